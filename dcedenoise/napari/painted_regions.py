"""A labels layer as a mask of a series: what is marked on the screen is what counts."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from napari.layers import Labels

from dcedenoise import InputError
from dcedenoise.napari.layer_data import ORDER, LayerGrid, samples_of

_MOST_OFF_GRID = 0.1  # voxels, as for a mask from a file
_CURE = "Select the series in the layer list, make a new labels layer, and paint in that."


class PaintedRegion:
    """Made from the layer at the start of a run. `mask` then needs no layer, and may run in any thread."""

    def __init__(self, layer: Labels, image: LayerGrid, role: str, *, may_repeat: bool) -> None:
        """`may_repeat` lets a layer without slices count on every slice, as napari shows it."""
        self._title = f"The {role} layer “{layer.name}”"
        if layer.ndim > len(image.axes):
            raise InputError(f"{self._title} has more axes than the series. {_CURE}")
        self._image, self._array = image, samples_of(layer)
        self._own = LayerGrid.of(layer, image.axes[-layer.ndim :])  # napari matches layers by their last axes
        lengths = dict(zip(ORDER, image.series_shape, strict=True))
        lacking = {axis for axis in "zyx" if axis not in self._own.axes and lengths[axis] > 1}
        if lacking - ({"z"} if may_repeat else set()):
            raise InputError(f"{self._title} has too few axes to say on which slice it lies. {_CURE}")
        self._to_labels = self._match()

    def _match(self) -> np.ndarray:
        """The matrix from the image's indices in space to those of the labels."""
        own, count = self._own, len(self._own.axes)
        kept = [index for index, axis in enumerate(own.axes) if axis != "t"]
        lengths = np.array(self._image.shape[-count:])[kept]
        if np.array_equal(own.matrix, np.eye(count + 1)) and np.array_equal(np.array(own.shape)[kept], lengths):
            return np.eye(len(kept) + 1)  # a bare array of the series' size has no place of its own
        image = self._image.matrix[-count - 1 :, -count - 1 :]
        matrix = np.linalg.solve(own.matrix_in(self._image.units), image)[np.ix_([*kept, count], [*kept, count])]
        whole = np.rint(matrix)
        drift = np.abs(matrix - whole) @ [*(lengths - 1), 1]
        steps = np.abs(whole[:-1, :-1])[:, lengths > 1].sum(axis=0)
        if drift.max() > _MOST_OFF_GRID or np.any(steps != 1):
            raise InputError(f"{self._title} does not lie on the series' voxels. {_CURE}")
        return whole

    def mask(self, check: Callable[[], None]) -> np.ndarray:
        """(Z, H, W). A brush marks one frame only, so a voxel that is marked in any frame counts."""
        from scipy.ndimage import affine_transform  # slow to import

        marked = self._in_any_frame(check)
        if not marked.any():
            raise InputError(f"{self._title} is empty. Paint some voxels in it, or choose another.")
        axes = self._own.axes
        shape = self._image.shape[-len(axes) :]
        spatial = [length for axis, length in zip(axes, shape, strict=True) if axis != "t"]
        placed = affine_transform(marked.view(np.uint8), self._to_labels, output_shape=spatial, order=0).view(bool)
        if not placed.any():
            raise InputError(f"{self._title} marks nothing inside the series. {_CURE}")
        if "t" in axes:
            placed = np.expand_dims(placed, axes.index("t"))
        return np.broadcast_to(self._own.to_tzyx(placed)[0], self._image.series_shape[1:])

    def _in_any_frame(self, check: Callable[[], None]) -> np.ndarray:
        if "t" not in self._own.axes:
            return np.asarray(self._array) != 0
        axis = self._own.axes.index("t")
        marked = np.zeros(np.delete(self._own.shape, axis), bool)
        for frame in range(self._own.shape[axis]):
            check()
            marked |= np.asarray(self._array[(*[slice(None)] * axis, frame)]) != 0
        return marked
