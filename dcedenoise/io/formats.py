"""Tell formats by their names. Each format's module, and its library, is imported only when needed."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from types import ModuleType

_SUFFIXES = {".nii": "NIfTI", ".nii.gz": "NIfTI", ".tif": "TIFF", ".tiff": "TIFF", ".npy": "npy", ".png": "PNG"}


def format_of(path: str | Path) -> str | None:
    name = str(path).lower()
    return next((kind for suffix, kind in _SUFFIXES.items() if name.endswith(suffix)), None)


def module_of(kind: str) -> ModuleType:
    """The module with `open_file(path, options)` and `create(path, like, shape, dtype, description)`."""
    return import_module(f"dcedenoise.io.{kind.lower()}")
