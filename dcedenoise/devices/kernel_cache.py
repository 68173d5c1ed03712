"""CuPy's folder of compiled kernels, and keeping them in memory where it cannot be written."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FOLDER_VARIABLE = "CUPY_CACHE_DIR"
_MEMORY_VARIABLE = "CUPY_CACHE_IN_MEMORY"


def folder() -> Path:
    # Unlike Path's, this expanduser does not raise for a user without a home, and it is the one that CuPy calls.
    return Path(os.environ.get(FOLDER_VARIABLE, os.path.expanduser("~/.cupy/kernel_cache")))  # noqa: PTH111


def obstacle() -> str:
    """Why no kernel can be stored there, or "". It makes the folder, as CuPy would."""
    try:
        folder().mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder(), buffering=0) as file:
            file.write(b"0")
    except OSError as error:
        return error.strerror or type(error).__name__
    return ""


def is_in_memory() -> bool:
    return os.environ.get(_MEMORY_VARIABLE) == "1"


def keep_in_memory() -> None:
    """CuPy reads this at each compilation."""
    os.environ[_MEMORY_VARIABLE] = "1"


@contextmanager
def tolerating_no_folder() -> Iterator[None]:
    """Import CuPy within this. Since version 14, the import otherwise fails if the folder cannot be made."""
    if not obstacle():
        yield
        return
    keep_in_memory()
    given = os.environ.get(FOLDER_VARIABLE)
    os.environ[FOLDER_VARIABLE] = str(Path(__file__).parent)  # any that exists: nothing is read or written there
    try:
        yield
    finally:
        if given is None:
            del os.environ[FOLDER_VARIABLE]
        else:
            os.environ[FOLDER_VARIABLE] = given
