"""Stand-ins for the voxels that are left out. Copies of the nearest pilot add no edge, and leak no value."""

from __future__ import annotations

import numpy as np

from dcedenoise.devices.filters import nearest_valid
from dcedenoise.devices.passes import Array, device_pass


class NearestUsable:
    """Remembers its last answer, since padding and many masks are the same in every slice."""

    def __init__(self) -> None:
        self._usable = self._nearest = np.empty(0)

    def __call__(self, usable: np.ndarray) -> np.ndarray:
        """The row and the column of the usable voxel nearest to each voxel: int32 (2, H, W)."""
        if not np.array_equal(usable, self._usable):
            self._usable, self._nearest = usable, nearest_valid(usable)
        return self._nearest


@device_pass("refinement/outliers.h", over=(0, 1, 2))
def copy_nearest(noisy: Array, pilot: Array, nearest: Array) -> None:
    holes = (nearest != np.indices(nearest.shape[1:])).any(axis=0)
    noisy[:, holes] = pilot[:, holes] = pilot[:, *nearest[:, holes]]
