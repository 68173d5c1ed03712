"""Finds out whether a GPU can be used, and if not, what is missing and how to get it.

The NVIDIA driver is asked first and directly, which needs no CuPy and makes no context on a GPU.
"""

from __future__ import annotations

import ctypes
import importlib
import importlib.util
import sys
from types import ModuleType
from typing import NamedTuple

from dcedenoise.core.errors import BackendError
from dcedenoise.devices import kernel_cache

_OLDEST_CUDA = 12
_FIRST_DRIVERS = {12: 525, 13: 580}  # by the major version of CUDA
_INSUFFICIENT_DRIVER = 35  # cudaError_t
_FIRST_CUPY_TO_FIND_WHEELS = 14  # earlier ones look for NVRTC only in a CUDA Toolkit

_NO_DEVICE = 100  # CUresult
_CAPABILITY = (75, 76)  # CUdevice_attribute: major and minor


class NoGpuError(BackendError):
    """There is no driver, or it shows no GPU. That is normal; any other BackendError is of a GPU that is there."""


class Card(NamedTuple):
    name: str
    capability: tuple[int, ...]
    memory: int  # bytes


def device_count() -> int:
    """The GPUs that the cuda back end can use: 0 if the driver, CuPy or NVRTC is missing or unfit."""
    try:
        return load_cupy().cuda.runtime.getDeviceCount()
    except BackendError:
        return 0


def load_cupy() -> ModuleType:
    """CuPy, with a driver, a device and NVRTC behind it. No context is made on a GPU."""
    # The driver comes first because importing CuPy is slow, and machines without a GPU stop here.
    supported = _require_gpu()
    if supported[0] < _OLDEST_CUDA:
        raise BackendError(
            f"The NVIDIA driver is too old: it supports CUDA {supported[0]}.{supported[1]}. "
            f"Install driver {_FIRST_DRIVERS[_OLDEST_CUDA]} or later."
        )
    cupy = _import_cupy(supported)
    _start_runtime(cupy, supported)
    try:
        cupy.cuda.nvrtc.getVersion()
    except (ImportError, OSError, RuntimeError) as error:
        raise BackendError(
            f"CuPy cannot load NVRTC, the CUDA compiler ({_gist(error)}). {nvrtc_advice(cupy)}"
        ) from error
    return cupy


def nvrtc_advice(cupy: ModuleType) -> str:
    """How to get NVRTC for the installed CuPy. It names none of our extras, which might install a second CuPy."""
    cuda = cupy.cuda.runtime.runtimeGetVersion() // 1000
    wheels = f'pip install -U "cuda-toolkit[nvrtc,cudart]=={cuda}.*"'
    if int(cupy.__version__.split(".")[0]) < _FIRST_CUPY_TO_FIND_WHEELS:
        return (
            f"Set CUDA_PATH to a CUDA Toolkit {cuda}, and on Linux add its lib64 to LD_LIBRARY_PATH. "
            f"Or upgrade CuPy to {_FIRST_CUPY_TO_FIND_WHEELS}, and {wheels}."
        )
    return f"Get a current NVRTC and its headers: {wheels}."


def driver_version() -> tuple[int, int] | None:
    """The newest CUDA that the installed driver supports, or None without one. It does not start the driver."""
    number = ctypes.c_int()
    try:
        failed = _library().cuDriverGetVersion(ctypes.byref(number))
    except (OSError, AttributeError):
        return None
    return None if failed else (number.value // 1000, number.value % 1000 // 10)


def cards() -> list[Card]:
    """The GPUs that this process may see, in CUDA's order. There must be a driver; BackendError if it fails."""
    library, count = _library(), ctypes.c_int()
    status = library.cuInit(0)
    if status == _NO_DEVICE:
        return []
    _check(library, status)
    _check(library, library.cuDeviceGetCount(ctypes.byref(count)))
    return [_card(library, number) for number in range(count.value)]


def _require_gpu() -> tuple[int, int]:
    """The newest CUDA that the driver supports. NoGpuError without a driver or a GPU."""
    supported = driver_version()
    if supported is None:
        needs = "The cuda back end needs an NVIDIA GPU and its driver (in a container, `--gpus all`)."
        if not importlib.util.find_spec("cupy"):
            needs += f" It also needs CuPy: {_install(13)}, or [cuda12] with a driver before {_FIRST_DRIVERS[13]}."
        raise NoGpuError(f"No NVIDIA driver was found. {needs}")
    if not cards():
        raise NoGpuError("The NVIDIA driver finds no GPU. Check `nvidia-smi` and CUDA_VISIBLE_DEVICES.")
    return supported


def _import_cupy(supported: tuple[int, int]) -> ModuleType:
    try:
        with kernel_cache.tolerating_no_folder():
            cupy = importlib.import_module("cupy")
        _ = cupy.cuda.runtime  # uninstalling one of two CuPy packages leaves an empty shell that still imports
    except Exception as error:  # a broken installation can raise anything
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise BackendError(f"CuPy is not installed. Install it: {_install(supported[0])}.") from error
        raise BackendError(
            f"CuPy cannot be imported ({_gist(error)}). Uninstall every cupy package, then {_install(supported[0])}."
        ) from error
    return cupy


def _start_runtime(cupy: ModuleType, supported: tuple[int, int]) -> None:
    try:
        cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        if getattr(error, "status", None) == _INSUFFICIENT_DRIVER:
            raise BackendError(
                f"The NVIDIA driver is too old for this CuPy: it supports CUDA {supported[0]}.{supported[1]}. "
                f"Update the driver (CUDA 13 needs {_FIRST_DRIVERS[13]}), "
                f"or uninstall CuPy and {_install(supported[0])}."
            ) from error
        raise BackendError(
            f"CuPy's CUDA runtime does not start ({_gist(error)}). "
            "Check `nvidia-smi`; a driver that was just updated needs a reboot."
        ) from error


def _install(cuda: int) -> str:
    return f'pip install ".[cuda{min(cuda, max(_FIRST_DRIVERS))}]" in the dcedenoise checkout'


def _gist(error: Exception) -> str:
    """The line that names the cause: CuPy wraps import errors in a page of advice."""
    lines = str(error.__cause__ or error).strip().splitlines()
    return lines[0] if lines else type(error).__name__


def _library() -> ctypes.CDLL:
    return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")


def _card(library: ctypes.CDLL, number: int) -> Card:
    """What the driver will not say stays blank: it is only for reports."""
    device, name, memory = ctypes.c_int(), ctypes.create_string_buffer(256), ctypes.c_size_t()
    capability = [ctypes.c_int() for _ in _CAPABILITY]
    library.cuDeviceGet(ctypes.byref(device), number)
    library.cuDeviceGetName(name, len(name), device)
    library.cuDeviceTotalMem_v2(ctypes.byref(memory), device)
    for part, attribute in zip(capability, _CAPABILITY, strict=True):
        library.cuDeviceGetAttribute(ctypes.byref(part), attribute, device)
    return Card(name.value.decode(errors="replace"), tuple(part.value for part in capability), memory.value)


def _check(library: ctypes.CDLL, status: int) -> None:
    if status:
        name = ctypes.c_char_p()
        library.cuGetErrorName(status, ctypes.byref(name))
        raise BackendError(
            f"The NVIDIA driver does not start ({(name.value or b'error').decode()}, {status}). "
            "Check `nvidia-smi`; a driver that was just updated needs a reboot."
        )
