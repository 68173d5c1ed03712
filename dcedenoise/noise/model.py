"""What is known about the noise: its level in space and time, its correlation and its tails."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dcedenoise.core.volume import Slice

LAGS = 7  # grains to either side over which correlation is measured
_WEIGHT_OF_A_MOVED_FRAME = 2.0  # lets one displaced frame stop growth on its own
_KNOTS_PER_DEVIATION, _LAST_KNOT = 20, 140  # no draw lies beyond seven deviations
_LEVELS_TO_A_SIDE = 64  # taken from a given map, to learn its range


def white() -> np.ndarray:
    """The in-plane correlation of independent noise."""
    correlation = np.zeros((2 * LAGS + 1, 2 * LAGS + 1))
    correlation[LAGS, LAGS] = 1
    return correlation


@dataclass(frozen=True, eq=False)
class Texture:
    """The distribution of the noise in one frame, at unit variance."""

    in_plane: np.ndarray  # correlation by row and column lag, centred. A lag counts in grains
    between_slices: float = 0.0  # correlation of adjacent slices
    tails: float = 0.0  # from 0 for Gaussian noise to 1 for Laplace noise
    grain: int = 1  # the pixels to a side of the smallest square that the scan resolves
    binned_noise: float = 1.0  # the deviation of such a square's mean

    def correlation_at(self, offsets: np.ndarray) -> np.ndarray:
        """The correlation of voxels that lie (..., 3) slices, rows and columns apart, in whole grains."""
        rows, columns = np.moveaxis(np.clip(offsets[..., 1:] // self.grain, -LAGS - 1, LAGS + 1) + LAGS + 1, -1, 0)
        return np.pad(self.in_plane, 1)[rows, columns] * self.between_slices ** (offsets[..., 0] ** 2.0)

    def correlation_of_slices(self, slices: np.ndarray) -> np.ndarray:
        """Between the same pixel in each pair of these slices: (n, n)."""
        return self.between_slices ** ((slices[:, None] - slices) ** 2.0)

    def simulate(self, places: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Noise at (n, 3) places: (draws, n)."""
        return self.imprint(places, rng.standard_normal((draws, len(places)), np.float32))

    def imprint(self, places: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """The same, from independent normal numbers of that shape."""
        eigenvalues, eigenvectors = np.linalg.eigh(self.correlation_at(places[:, None] - places))
        # The symmetric root changes little when the correlation does, and so do the critical values.
        root = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 1e-3))) @ eigenvectors.T
        root /= np.linalg.norm(root, axis=0)
        noise = normal @ root.astype(np.float32)
        return _with_tails(noise, self.tails) if self.tails else noise


def _with_tails(noise: np.ndarray, tails: float) -> np.ndarray:
    """Moves each normal number towards the same quantile of the Laplace distribution, by an interpolated table."""
    gaussian = np.arange(_LAST_KNOT + 1) / _KNOTS_PER_DEVIATION
    laplace = np.array([-math.log(math.erfc(value / math.sqrt(2))) for value in gaussian]) / math.sqrt(2)
    heights = gaussian + tails * (laplace - gaussian)
    slopes = np.append(np.diff(heights), 0)
    intercepts = heights - slopes * np.arange(len(heights))
    stretched = np.abs(noise)
    stretched *= _KNOTS_PER_DEVIATION
    knots = stretched.astype(np.intp)
    stretched *= slopes.astype(np.float32).take(knots, mode="clip")
    stretched += intercepts.astype(np.float32).take(knots, mode="clip")
    stretched /= np.sqrt(np.mean(np.square(stretched)))
    return np.copysign(stretched, noise, out=stretched)


@dataclass(frozen=True, eq=False)
class CoarseMap:
    """One slice's noise level at the centres of square cells."""

    values: np.ndarray
    cell: int  # pixels

    def expand(self, shape: tuple[int, ...]) -> np.ndarray:
        """The level at every pixel, by linear interpolation."""
        image = self.values.astype(np.float32)
        for axis, length in enumerate(shape):
            place = np.clip((np.arange(length) + 0.5) / self.cell - 0.5, 0, image.shape[axis] - 1)
            before = place.astype(int)
            weight = np.expand_dims(place - before, 1 - axis).astype(np.float32)
            start = image.take(before, axis)
            image = start + weight * (image.take(before + 1, axis, mode="clip") - start)
        return image


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of sample (t, z, row, column) has the deviation factors[t] × the map of slice z at (row, column)."""

    factors: np.ndarray  # root mean square 1 over the frames with noise; 0 for a blank or missing frame
    disturbance: np.ndarray  # 1, or more for a frame with artefacts
    moved: np.ndarray  # True for a frame with sudden motion
    texture: Texture
    maps: list[CoarseMap] | np.ndarray  # one for each slice, or the user's (Z, H, W), which is of the stored frames
    # Where frames share their noise, all above is of the independent frames behind them.
    stored_factors: np.ndarray  # as `factors`, for the stored frames
    stored_gain: float  # their noise over the maps

    @property
    def weights(self) -> np.ndarray:
        """Each frame's weight in the tests. Streaks should not stop growth, and one displaced frame should."""
        return np.where(self.moved, _WEIGHT_OF_A_MOVED_FRAME, 1 / self.disturbance)

    def map_of(self, part: Slice) -> np.ndarray:
        """The slice's noise map, (H, W): 0 where a voxel is left out."""
        if isinstance(self.maps, np.ndarray):
            level = self.maps[part.z] / self.stored_gain
        else:
            level = self.maps[part.z].expand(part.usable.shape)
        return np.where(part.usable & np.isfinite(level), level, 0).astype(np.float32)

    def sample_of_levels(self) -> np.ndarray:
        """Values of the noise map from all over the volume."""
        if isinstance(self.maps, np.ndarray):
            _, rows, columns = self.maps.shape
            return (
                self.maps[:, :: 1 + rows // _LEVELS_TO_A_SIDE, :: 1 + columns // _LEVELS_TO_A_SIDE] / self.stored_gain
            )
        return np.concatenate([coarse.values.ravel() for coarse in self.maps])
