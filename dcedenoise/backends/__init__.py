"""Three back ends that give one answer, and the choice among them."""

from __future__ import annotations

import warnings
from contextlib import suppress

from dcedenoise.backends.base import Backend
from dcedenoise.backends.cpu import CpuBackend
from dcedenoise.backends.numpy import NumpyBackend
from dcedenoise.errors import BackendError


def choose(name: str, workers: int, device: int | None = None) -> Backend:
    """The back end of that name, which never falls back; for "auto", the best that works."""
    if name == "cuda" or (name == "auto" and device is not None):
        from dcedenoise.backends.cuda import CudaBackend

        return CudaBackend(device)
    if name == "cpu":
        return CpuBackend(workers)
    if name == "auto":
        with suppress(BackendError, ImportError):
            return choose("cuda", workers)
        try:
            return CpuBackend(workers)
        except BackendError as error:
            warnings.warn(f"Using the slow NumPy back end. {error}", RuntimeWarning, stacklevel=2)
    return NumpyBackend(workers)
