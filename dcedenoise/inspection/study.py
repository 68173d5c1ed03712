"""A result that was just made, and is in memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dcedenoise.core.errors import InputError
from dcedenoise.core.series import Series
from dcedenoise.denoising import Result, pipeline_of
from dcedenoise.devices.transfer import on_host
from dcedenoise.inspection.comparison import Comparison, Voxel
from dcedenoise.median.neighbourhood import Neighbourhood


class Study(Comparison):
    def __init__(self, result: Result, scanned: Series | None = None) -> None:
        """With `scanned`, the input as it was read, a correction can be compared with it."""
        if not isinstance(result, Result):
            raise InputError(f"The result is a {type(result).__name__}. Give what dcedenoise.denoise returned.")
        self._result, self._pipeline = result, pipeline_of(result)
        super().__init__(self._pipeline.volume.series, self._pipeline.options, result.motion, scanned)

    @property
    def sizes(self) -> list[int]:
        return self._pipeline.procedure.plan.sizes.tolist()

    def neighbourhood(self, voxel: Voxel) -> Neighbourhood:
        return self._result.neighbourhood(voxel)

    @property
    def _image(self) -> Any:
        return self._result.image.reshape(self.shape)

    def _denoised(self, z: int) -> np.ndarray:
        return on_host(self._image[:, z])

    def _part(self, z: int, frame: int, rows: range, columns: range) -> np.ndarray:
        return on_host(self._image[frame, z, rows.start : rows.stop, columns.start : columns.stop])

    def _maps(self, z: int, original: np.ndarray, denoised: np.ndarray) -> Sequence[np.ndarray]:
        result = self._result
        return [on_host(array.reshape(self.shape[1:])[z]) for array in (result.size, result.stop, result.sigma)]
