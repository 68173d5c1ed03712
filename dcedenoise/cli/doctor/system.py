"""What we need to know of a machine to understand a fault on it."""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from dcedenoise.core import threads
from dcedenoise.core.errors import BackendError
from dcedenoise.core.version import __version__
from dcedenoise.devices import availability, kernel_cache

_PACKAGES = (
    *("numpy", "scipy", "pydicom"),
    *("cupy", "cupy-cuda11x", "cupy-cuda12x", "cupy-cuda13x", "nvidia-cuda-nvrtc", "nvidia-cuda-nvrtc-cu12"),
)
_VARIABLES = ("CUDA_VISIBLE_DEVICES", "CUPY_GPU_MEMORY_LIMIT")


def facts() -> Iterator[tuple[str, str]]:
    """Labels and their texts."""
    yield "dcedenoise", __version__
    yield "Python", f"{platform.python_version()} on {platform.platform()}"
    found = (f"{name} {one.version}" for name in _PACKAGES for one in metadata.distributions(name=name))
    yield "Packages", ", ".join(dict.fromkeys(found))
    processor = _read("/proc/cpuinfo", r"model name\s*: (.+)") or platform.processor() or platform.machine()
    yield "CPU", f"{processor}; cores in use: {threads.usable_cores()}"
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        yield "Memory", _gigabytes(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if settings := [f"{name}={os.environ[name]}" for name in _VARIABLES if name in os.environ]:
        yield "Settings", ", ".join(settings)
    with suppress(BackendError):  # the list of back ends gives the reason
        yield from _cuda()


def _cuda() -> Iterator[tuple[str, str]]:
    supported = availability.driver_version()
    if supported is None:
        yield "Driver", "none from NVIDIA"
        return
    release = _read("/proc/driver/nvidia/version", r"\s(\d{3}\.[\d.]+)\s") or "NVIDIA"
    yield "Driver", f"{release}, for CUDA {supported[0]}.{supported[1]}"
    cards = availability.cards()
    for number, card in enumerate(cards):
        capability = ".".join(map(str, card.capability))
        yield f"GPU {number}", f"{card.name}, compute capability {capability}, {_gigabytes(card.memory)}"
    if cards:
        yield "Kernel cache", _cache()
        cupy = availability.load_cupy()
        yield "In use", "CuPy {} with NVRTC {}.{}".format(cupy.__version__, *cupy.cuda.nvrtc.getVersion())


def _cache() -> str:
    folder = kernel_cache.FOLDER_VARIABLE if kernel_cache.FOLDER_VARIABLE in os.environ else "CuPy's default folder"
    if obstacle := kernel_cache.obstacle():
        return (
            f"{folder} cannot be written ({obstacle}), so each run compiles its kernels again. "
            f"Set {kernel_cache.FOLDER_VARIABLE} to a folder that can."
        )
    return "in memory, so each run compiles its kernels again" if kernel_cache.is_in_memory() else f"{folder}, writable"


def _read(file: str, pattern: str) -> str:
    with suppress(OSError):
        if found := re.search(pattern, Path(file).read_text(errors="replace")):
            return found[1]
    return ""


def _gigabytes(size: int) -> str:
    return f"{size / 1e9:.1f} GB"
