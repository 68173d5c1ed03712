"""Fits the tissue's enhancement in Gaussian windows, as wide as the data allow at each place.

In each window, enhancement is a straight line in the voxels' level, as in the guided filter (He, Sun and Tang 2013).
The level has far less noise, so where perfusion follows the anatomy, the fit has the anatomy's sharp edges. Where it
does not, the slope is 0. The fit starts with the widest window. Each narrower one changes it only as far as it
disagrees beyond its own noise: a smooth form of the rule of Reiß, Rozenholc and Cuenod, section 2.2.

That noise is measured, on principal components that hold no enhancement and pass through the same windows. CT has far
less noise at low frequencies than its correlation between nearby pixels would suggest.

A *line* is (2, shapes, cells): for each shape of enhancement, the intercept and slope of its amount in the level.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dcedenoise.devices.filters import cell_means, combine, combined
from dcedenoise.devices.passes import Array, device_pass
from dcedenoise.refinement.grid import TRUNCATION, Grid
from dcedenoise.refinement.normalisation import Run
from dcedenoise.refinement.pca import principal_components, standardised_scatter
from dcedenoise.refinement.projection import Projection

# Each window's deviation in mm, from a lobe's size to a lacune's. With it, the squared standard errors of disagreement
# at which it changes the mean, and the slope, by half. They rise with the number of windows that chance can fool.
_WINDOWS = ((7.0, 2.0, 3.0), (3.5, 3.0, 12.0), (1.75, 4.0, 48.0))
_RARITY = 0.5  # a small lesion seldom shows in the weaker shapes, so they need more, by this power of their rank
_SHAPES = 4  # tissue curves differ in height, delay, breadth and leakage
_NOISE_SHAPES = 2  # enough to give a slice's noise in the widest window to about 10%
_SMOOTH_PRIOR = 0.3  # in the noise's energy: shapes that the data do not settle are taken to be slow ones
_PRIOR_PERIOD = 1 / 8  # of the run: about the length of a bolus
FEWEST_FRAMES = 3  # a level, one shape and one of noise

EMPTY = np.float64(1e-6)  # the weight of a window that holds no tissue, so that nothing is divided by 0
_FLAT = np.float64(1e-4)  # the same for the level's variance
_LEAST_NOISE = 1e-12  # and for the noise
# Where one window found a lesion, the next will find its edge: the evidence beyond chance is handed down.
_CHANCE = np.float64(3.0)
_INHERITED = 2.0
_MOST_INHERITED = np.float64(6.0)


class GuidedFilter:
    def __init__(self, grid: Grid, slice_mm: float) -> None:
        self._grid, self._device, self._slice_mm = grid, grid.device, slice_mm
        self._widths = [grid.width(mm) for mm, _, _ in _WINDOWS]
        self.slices_wanted = int(TRUNCATION * self._widths[0] / slice_mm)

    def enhancement(self, around: Mapping[int, Sums], run: Run) -> tuple[np.ndarray, Array]:
        """The tissue's shapes, (shapes, frames), and their lines in slice 0 among `around`, (2, shapes, H, W)."""
        device, levels = self._device, [sums.level for sums in around.values()]
        shares = [self._shares(np.array(list(around)), width) for width in self._widths]
        windows = [
            Window(self._grid, width, self._mixed(own, levels), around[0].level[0])
            for width, own in zip(self._widths, shares, strict=True)
        ]
        curves = self._mixed(shares[1], [sums.curves[0] for sums in around.values()])
        shapes, count = self._shapes(curves, windows[1], run)
        amounts = device.empty((len(around), 2, len(shapes), *self._grid.shape))
        for sums, pair in zip(around.values(), amounts, strict=True):
            for k in range(2):
                combine(device, pair[k], shapes, sums.curves[k])
        line, inherited = (device.zeros(amounts.shape[1:], np.float64) for _ in range(2))
        for level, (window, own, (_, *evidence)) in enumerate(zip(windows, shares, _WINDOWS, strict=True)):
            rarity = np.arange(1, len(shapes) + 1) ** (_RARITY * level)
            first, last = np.flatnonzero(own)[[0, -1]].tolist()
            stack = amounts.reshape(len(around), -1, self._grid.shape[1])[first : last + 1]
            mixed = combined(device, own[None, first : last + 1], stack).reshape(line.shape)
            # The widest is compared with no enhancement at all, which proves no lesion.
            window.improve(line, inherited, mixed, np.outer(evidence, rarity), count, passes_on=level > 0)
        return shapes[:count], self._grid.expand(line)

    def _mixed(self, shares: np.ndarray, arrays: list[Array]) -> Array:
        """The sum of each slice's share of its array."""
        total = self._device.empty(arrays[0].shape, arrays[0].dtype)
        as_image = (1, -1, total.shape[-1])
        for count, z in enumerate(np.flatnonzero(shares).tolist()):
            share = np.full((1, 1), shares[z], total.dtype)
            combine(self._device, total.reshape(as_image), share, arrays[z].reshape(as_image), count > 0)
        return total

    def _shapes(self, curves: Array, window: Window, run: Run) -> tuple[np.ndarray, int]:
        """Principal components of the smoothed curves: so many of enhancement, and then some of noise."""
        rows, columns = self._grid.shape
        cells = np.add.outer(np.arange(0, rows, 2) * columns, np.arange(0, columns, 2)).ravel()  # the rest add nothing
        white = np.prod(self._grid.pixel_mm) / (4 * np.pi * window.width**2)  # a window's noise, roughly
        smooth = self._grid.blur(curves, window.width)
        energy = standardised_scatter(self._device, smooth, cells, window.around[0], white, EMPTY)
        frames = np.arange(len(run.frames))
        slow = np.exp(-np.abs(frames[:, None] - frames) / (_PRIOR_PERIOD * len(frames)))
        prior = _SMOOTH_PRIOR * np.median(np.linalg.eigvalsh(energy)) * slow / np.linalg.norm(slow, 2)
        shapes = principal_components(energy + prior, run, len(frames))
        # The middle ones: the weakest are those in which the noise happened to be low.
        count, middle = min(_SHAPES, len(shapes) // 2), len(shapes) // 2
        return np.vstack([shapes[:count], shapes[middle : middle + _NOISE_SHAPES]]), count

    def _shares(self, offsets: np.ndarray, width: float) -> np.ndarray:
        """Each slice's share of a window."""
        away = offsets * self._slice_mm / width
        shares = np.exp(-0.5 * away**2) * (np.abs(away) <= TRUNCATION)
        return (shares / shares.sum()).astype(np.float32)


class Window:
    def __init__(self, grid: Grid, width: float, levels: Array, own_weight: Array) -> None:
        """`levels` has the sums of 1, the level and its square, mixed over the slices; `own_weight` is of one slice."""
        self._grid, self._levels, self._own_weight = grid, levels, own_weight
        self.width, self.around = width, grid.blur(levels, width)
        self._moments = grid.device.empty((4, *grid.shape), np.float64)
        describe_window(grid.device, self._moments, self.around, grid.blur(own_weight, width))

    def improve(
        self, line: Array, inherited: Array, amounts: Array, needed: np.ndarray, signals: int, *, passes_on: bool
    ) -> None:
        """Changes the line, and the evidence for the next width. `amounts` are sums like those of `Sums.curves`.

        The shapes after the first `signals` hold only noise. `needed` is the evidence that takes half of a step.
        """
        grid, device = self._grid, self._grid.device
        unexplained, squares = (device.empty(line.shape, np.float64) for _ in range(2))
        subtract_line(device, unexplained, amounts, line, self._levels)
        steps = grid.blur(unexplained, self.width)
        fit_steps(device, steps, squares, self._moments, self._own_weight)
        noise = np.array([device.get(squares[k, signals:]).mean() for k in range(2)])
        noise = np.maximum(noise / (device.get(self._own_weight).mean() + EMPTY), _LEAST_NOISE)
        # One cell's disagreement is itself noisy, so it is averaged over the window.
        evidence = grid.blur(squares, self.width), self._moments, noise, needed
        take_steps(device, line, inherited, steps, *evidence, np.float64(_INHERITED * passes_on))


@device_pass("refinement/guided_filter.h", over=(1, 2))
def describe_window(
    moments: Array, around: Array, own_around: Array, empty: np.float64 = EMPTY, flat: np.float64 = _FLAT
) -> None:
    """Each window's weight, the mean and the variance of its levels, and its weight within the slice itself."""
    weight = around[0] + empty
    level = around[1] / weight
    moments[...] = weight, level, np.maximum(around[2] / weight - level**2, 0) + flat, own_around + empty


@device_pass("refinement/guided_filter.h", over=(1, 2, 3))
def subtract_line(unexplained: Array, amounts: Array, line: Array, levels: Array) -> None:
    unexplained[...] = amounts - line[0] * levels[:2, None] - line[1] * levels[1:, None]


@device_pass("refinement/guided_filter.h", over=(1, 2, 3))
def fit_steps(steps: Array, squares: Array, moments: Array, own_weight: Array) -> None:
    """Turns each window's unexplained sums into steps of the mean and slope, and squares them times their precision."""
    weight, level, variance, _ = moments
    mean = steps[0] / weight
    slope = (steps[1] / weight - mean * level) / variance
    precision = own_weight * weight
    steps[...] = mean, slope
    squares[...] = mean**2 * precision, slope**2 * variance * precision


@device_pass("refinement/guided_filter.h", over=(1, 2, 3))
def take_steps(
    line: Array,
    inherited: Array,
    steps: Array,
    squares: Array,
    moments: Array,
    noise: Array,
    needed: Array,
    passed_on: np.float64,
    chance: np.float64 = _CHANCE,
    most: np.float64 = _MOST_INHERITED,
) -> None:
    _, level, _, own_weight = moments
    evidence = squares / own_weight / noise[:, None, None, None] + inherited
    odds = ((evidence / needed[..., None, None]) ** 2) ** 2
    mean, slope = odds / (odds + 1) * steps
    line += mean - slope * level, slope
    inherited[...] = np.clip(passed_on * (evidence - chance), 0, most)


class Sums(NamedTuple):
    """A slice's weighted sums in each cell: all that a fit in any window needs of it."""

    level: Array  # float64 (3, cells): of 1, the level and its square
    curves: Array  # (2, frames, cells): of the enhancement, and of that times the level

    @classmethod
    def of(cls, noisy: Array, projection: Projection, share: Array, variance: Array, run: Run, grid: Grid) -> Sums:
        """Each voxel's weight is its share of tissue over its noise's variance."""
        device = grid.device
        powers, weights = device.empty((3, *share.shape), np.float64), device.empty((2, *share.shape))
        weigh_levels(device, powers, weights, projection.estimate[0], share, variance, run.level_length)
        level, curves = device.empty((3, *grid.shape), np.float64), device.empty((2, len(noisy), *grid.shape))
        grid.pool(level, powers, weights[0])
        pool_curves(device, curves, noisy, projection.noisy[0], run.level_curve, weights, *grid.cell_pixels.tolist())
        return cls(level, curves)


@device_pass("refinement/guided_filter.h", over=(1, 2))
def weigh_levels(
    powers: Array, weights: Array, along: Array, share: Array, variance: Array, level_length: float
) -> None:
    """Powers 0 to 2 of the level; and the weight, alone and times the level."""
    level, weight = along / level_length, share / variance
    powers[...] = np.ones_like(level), level, level.astype(float) ** 2
    weights[...] = weight, weight * level


@device_pass("refinement/guided_filter.h", over=(1, 2, 3))
def pool_curves(
    cells: Array, noisy: Array, along: Array, level_curve: Array, weights: Array, down: int, across: int
) -> None:
    """The samples less their own level, times each of the two weights."""
    for t, (frame, part) in enumerate(zip(noisy, level_curve, strict=True)):
        cells[:, t] = cell_means((frame - part * along) * weights, down, across)
