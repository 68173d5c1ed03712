"""Examines slices on a device."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dcedenoise.core import examination
from dcedenoise.core.limits import LARGEST_VALUE
from dcedenoise.devices.passes import Array, Device, device_pass, sample_type
from dcedenoise.devices.transfer import is_cupy, on_host


@device_pass("core/examination.h", over=(0, 1))
def mark_voxels(marks: Array, values: Array, floor: Array, largest: float = LARGEST_VALUE) -> None:
    examination.mark_voxels(marks, values, floor, largest)


@device_pass("core/examination.h", over=(1, 2))
def find_extremes(extremes: Array, values: Array) -> None:
    """Each voxel's lowest and highest sample, passing over NaN."""
    extremes[...] = np.fmin.reduce(values), np.fmax.reduce(values)


def extremes_of(device: Device, values: Array) -> Array:
    extremes = device.empty((2, *values.shape[1:]), values.dtype)
    find_extremes(device, extremes, values)
    return extremes


class DeviceExaminer(examination.Examiner):
    def __init__(self, device: Device) -> None:
        self._device = device

    def is_remote(self, array: Any) -> bool:
        return is_cupy(array)

    def reaches(self, array: Any) -> bool:
        return self._device.holds(array)

    def place(self, samples: Any, dtype: DTypeLike | None = None) -> Array:
        return self._device.put(samples, sample_type(samples.dtype) if dtype is None else dtype)

    def fetch(self, array: Any) -> np.ndarray:
        return on_host(array)

    def marks(self, values: Array, floor: Any) -> np.ndarray:
        marks = self._device.empty(values.shape[1:], np.uint8)
        mark_voxels(self._device, marks, values, np.array([floor], values.dtype))
        return self._device.get(marks)

    def highest(self, values: Array) -> np.ndarray:
        return self._device.get(extremes_of(self._device, values)[1])
