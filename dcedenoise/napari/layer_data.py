"""What stands behind an image layer: where its voxels lie in napari's world, its series, and what was made of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from napari.layers import Layer

from dcedenoise import InputError, Registration, Result, Series

ORDER = "tzyx"
_KEY = "dcedenoise"


@dataclass(frozen=True, eq=False)
class LayerGrid:
    """A layer's geometry as it was at one moment. It keeps no layer alive, and any thread may use it."""

    axes: str  # a letter of ORDER for each of the layer's axes
    shape: tuple[int, ...]
    matrix: np.ndarray  # from (indices, 1) to (world, 1)
    labels: tuple[str, ...]
    units: tuple[Any, ...]  # pint's

    @classmethod
    def of(cls, layer: Layer, axes: str) -> LayerGrid:
        origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
        matrix = np.eye(layer.ndim + 1)
        matrix[:-1, :-1] = np.transpose([layer.data_to_world(step) - origin for step in np.eye(layer.ndim)])
        matrix[:-1, -1] = origin
        return cls(axes, tuple(samples_of(layer).shape), matrix, tuple(layer.axis_labels), tuple(layer.units))

    @property
    def series_shape(self) -> tuple[int, int, int, int]:
        frames, slices, rows, columns = (self.shape[self.axes.index(a)] if a in self.axes else 1 for a in ORDER)
        return frames, slices, rows, columns

    def step(self, axis: str, unit: str | None = None) -> float | None:
        """Between two voxels along an axis. None if the layer lacks the axis, or states no unit of that kind for it."""
        if axis not in self.axes:
            return None
        index = self.axes.index(axis)
        length = float(np.linalg.norm(self.matrix[:-1, index]))
        if unit is None:
            return length
        return (length * self.units[index]).m_as(unit) if self.units[index].is_compatible_with(unit) else None

    def to_tzyx(self, array: np.ndarray) -> np.ndarray:
        """An array with the layer's axes, as (T, Z, H, W)."""
        letters = "".join(axis for axis in ORDER if axis not in self.axes) + self.axes
        return array[(None,) * (len(ORDER) - array.ndim)].transpose([letters.index(axis) for axis in ORDER])

    def to_layer_axes(self, array: np.ndarray) -> np.ndarray:
        """A (T, Z, H, W) series or a (Z, H, W) map with the layer's axes. A map shows in every frame."""
        is_map = array.ndim < len(ORDER)
        absent = [axis for axis in ORDER if axis not in self.axes]
        transposed = (array[None] if is_map else array).transpose([ORDER.index(axis) for axis in (*absent, *self.axes)])
        transposed = transposed[(0,) * len(absent)]
        if not is_map or "t" not in self.axes:
            return transposed
        # napari repeats a layer along the first axes that it lacks, and along no others.
        return transposed[0] if self.axes[0] == "t" else np.broadcast_to(transposed, self.shape)

    def placement(self, ndim: int) -> dict[str, Any]:
        """The arguments that lay a new layer on the last `ndim` axes."""
        matrix = self.matrix[-ndim - 1 :, -ndim - 1 :]
        scale = np.diag(matrix)[:-1]
        is_upright = np.array_equal(matrix[:-1, :-1], np.diag(scale))
        place = {"scale": scale, "translate": matrix[:-1, -1]} if is_upright else {"affine": matrix}
        return place | {"axis_labels": self.labels[-ndim:], "units": self.units[-ndim:]}

    def matrix_in(self, units: Sequence[Any] | None) -> np.ndarray:
        """`matrix` for a world in other units. Units of another kind are ignored, as napari ignores them."""
        matrix = self.matrix.copy()
        for row, own, other in zip(matrix[-2::-1], self.units[::-1], (units or ())[::-1], strict=False):
            if own.is_compatible_with(other):
                row *= (1 * own).m_as(other)
        return matrix

    def voxel_at(self, position: Sequence[float], units: Sequence[Any] | None) -> tuple[int, int, int] | None:
        """The (slice, row, column) at a place in the world, or None outside the image."""
        indices = np.linalg.solve(self.matrix_in(units), [*position[-len(self.axes) :], 1])
        named = dict(zip(self.axes, np.rint(indices[:-1]).astype(int).tolist(), strict=True))
        z, row, column = voxel = [named.get(axis, 0) for axis in ORDER[1:]]
        is_inside = all(0 <= index < length for index, length in zip(voxel, self.series_shape[1:], strict=True))
        return (z, row, column) if is_inside else None


def samples_of(layer: Layer) -> Any:
    """A layer's array; of a pyramid, the finest."""
    return layer.data[0] if layer.multiscale else layer.data


@dataclass(frozen=True, eq=False)
class Scan:
    """The original samples, with their clock and geometry, and the latest result made from them."""

    series: Series
    grid: LayerGrid
    array: Any = None  # the samples of a layer that another reader opened; `series` then has none
    made: Result | Registration | None = None

    @classmethod
    def foreign(cls, grid: LayerGrid, array: Any) -> Scan:
        """With as much of the spacing and the times as the layer's units state."""
        between, down, across = (grid.step(axis, "mm") for axis in "zyx")
        if grid.series_shape[1] == 1:
            between = between or across
        spacing = (between, down, across) if between and down and across else None
        scan = cls(Series(shape=grid.series_shape, spacing=spacing, load=_no_samples), grid, array)
        return scan.completed(None, grid.step("t", "s"))

    def completed(self, spacing: tuple[float, float, float] | None, interval: float | None) -> Scan:
        """With what the file did not state. What it did state stays."""
        frames, slices = self.series.shape[:2]
        times = self.series.times
        if times is None and interval:
            times = np.outer(np.arange(frames) * interval, np.ones(slices))
        series = replace(self.series, spacing=self.series.spacing or spacing, times=times, load=self.series.read_slab)
        return replace(self, series=series)

    def original(self, check: Callable[[], None]) -> Series | np.ndarray:
        """The samples for the library. `check` is called for each slab, so a run can end while it only reads."""
        if self.array is not None:
            return self.grid.to_tzyx(np.asarray(self.array))

        def load(start: int, stop: int) -> Any:
            check()
            return self.series.read_slab(start, stop)

        return replace(self.series, load=load)

    def newest(self, check: Callable[[], None]) -> Result | Series | np.ndarray:
        """The samples to analyse. After a correction alone, those that were not measured are NaN."""
        if self.made is None:
            return self.original(check)
        if isinstance(self.made, Result):
            return self.made
        image = np.where(self.made.filled, np.float32(np.nan), self.made.image)
        if self.array is None:
            for z in range(image.shape[1]):
                check()
                if (padding := self.series.read_slab(z, z + 1).padding) is not None:
                    image[:, z, padding[0]] = np.nan
        return image

    def curve(self, voxel: tuple[int, int, int]) -> np.ndarray:
        """One voxel's original samples."""
        z, row, column = voxel
        if self.array is None:
            return self.series.read_slab(z, z + 1).values[:, 0, row, column].copy()
        index = {"t": slice(None), "z": z, "y": row, "x": column}
        return np.atleast_1d(np.asarray(self.array[tuple(index[axis] for axis in self.grid.axes)]))


@dataclass(frozen=True, eq=False)
class LayerRecord:
    """What one of our layers shows. It lies in the layer's metadata."""

    scan: Scan
    data: Any  # the layer's array, to recognise a copy or a crop that inherited the metadata
    quantity: str = ""  # of a map, with its unit; "" for a series

    @property
    def metadata(self) -> dict[str, LayerRecord]:
        return {_KEY: self}

    def __deepcopy__(self, memo: object) -> LayerRecord:
        """Duplicating a layer must not read and copy the whole scan."""
        return self


def record_of(layer: Layer) -> LayerRecord | None:
    record = layer.metadata.get(_KEY)
    return record if isinstance(record, LayerRecord) and record.data is layer.data else None


def _no_samples(start: int, stop: int) -> NoReturn:
    raise InputError("This series only describes a layer's geometry. Take the samples from the layer.")
