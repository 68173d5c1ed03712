"""Moves a user's CuPy arrays to the host and back, without importing CuPy."""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import DTypeLike


def is_cupy(array: Any) -> bool:
    return isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))


def on_host(array: Any) -> Any:
    """A CuPy array as a NumPy array; anything else as it is."""
    return array.get() if is_cupy(array) else array


def at_home(data: Any) -> AbstractContextManager[object]:
    """Makes the GPU that holds the data, if one does, CuPy's current device."""
    return data.device if is_cupy(data) else nullcontext()


def beside(data: Any, array: Any) -> Any:
    """The array on the device that holds the data."""
    with at_home(data):
        return sys.modules["cupy"].asarray(array) if is_cupy(data) else array


def empty_beside(data: Any, shape: tuple[int, ...], dtype: DTypeLike) -> Any:
    with at_home(data):
        return (sys.modules["cupy"] if is_cupy(data) else np).empty(shape, dtype)


def copy_into(target: Any, source: Any) -> None:
    """Between (T, H, W) arrays of one type. Nothing is done if they are the same."""
    if not is_cupy(target):
        if not np.may_share_memory(target, source):
            target[...] = source
        return
    with target.device:
        if not is_cupy(source):
            upload(target, source)
        elif source.data.ptr != target.data.ptr:
            target[...] = source


def upload(target: Any, source: np.ndarray) -> None:
    """One slice of a volume is contiguous only frame by frame, and gathering it first would be a pass on the host."""
    if target.flags.c_contiguous and (source.flags.c_contiguous or source.ndim < 3):
        target.set(np.ascontiguousarray(source))
    else:
        for frame, given in zip(target, source, strict=True):
            upload(frame, given)
