"""Chooses a window at each point by sequential tests (the paper's section 2.2).

The windows are nested sets of the observations nearest to the point. A window is set by its count, not its width. So
it has the size that was calibrated wherever it lies: in a gap, among ties, or at an end of the data, where it is
one-sided.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcedenoise.core import threads
from dcedenoise.core.estimators import Estimator
from dcedenoise.regression.calibration import Rule

_POINTS_AT_ONCE = 2**13  # bounds the memory of the tables of windows and estimates
_BLOCK_SAMPLES = 2**16  # stays in the cache
_ROUNDING = 32 * np.finfo(float).eps  # relative; with no noise, means of equal values must still pass as equal


@dataclass(frozen=True)
class Selector:
    """Sorted observations, and the procedure to run on them. `thresholds` is (K, K), in the units of y."""

    x: np.ndarray
    y: np.ndarray
    sizes: tuple[int, ...]
    estimator: Estimator
    scale: float
    rule: Rule
    thresholds: np.ndarray

    def select(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each of the sorted points: the estimate, and the start and size of its window."""
        estimate = np.empty(len(points))
        start, size = np.empty((2, len(points)), dtype=np.intp)
        for part in threads.spans(len(points), _POINTS_AT_ONCE):
            estimate[part], start[part], size[part] = self._grow(points[part])
        return estimate, start, size

    def _grow(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `select`: each point's window grows until a step differs too much from any smaller window."""
        starts = window_starts(self.x, points, self.sizes)
        all_points = growing = np.arange(len(points))
        chosen = np.zeros(len(points), dtype=np.intp)
        estimates = np.empty(starts.shape)
        estimates[0] = self._window_estimates(starts[0], 0)
        for k in range(len(self.sizes) - 1):
            if self.rule == "ring":
                newcomer = self._ring_estimates(starts[k, growing], starts[k + 1, growing], k)
            else:
                newcomer = self._window_estimates(starts[k + 1, growing], k + 1)
            distances = np.abs(newcomer - estimates[: k + 1, growing]) - _ROUNDING * np.abs(newcomer)
            accepted = (distances <= self.thresholds[k, : k + 1, None]).all(axis=0)
            growing = growing[accepted]
            chosen[growing] = k + 1
            estimates[k + 1, growing] = (
                self._window_estimates(starts[k + 1, growing], k + 1) if self.rule == "ring" else newcomer[accepted]
            )
        return estimates[chosen, all_points], starts[chosen, all_points], np.array(self.sizes)[chosen]

    def _window_estimates(self, starts: np.ndarray, k: int) -> np.ndarray:
        """The estimate over window k, for each of its starts."""
        windows = sliding_window_view(self.y, self.sizes[k])
        estimates = np.empty(len(starts))
        for part in threads.spans(len(starts), _BLOCK_SAMPLES // self.sizes[k]):
            estimates[part] = self.estimator.locate(windows[starts[part]], self.scale)
        return estimates

    def _ring_estimates(self, inner_starts: np.ndarray, outer_starts: np.ndarray, k: int) -> np.ndarray:
        """The estimate over what window k + 1 adds to window k, for each pair of starts."""
        inner, outer = self.sizes[k : k + 2]
        estimates = np.empty(len(inner_starts))
        for part in threads.spans(len(estimates), _BLOCK_SAMPLES // (outer - inner)):
            rings = gather_rings(self.y, inner_starts[part], outer_starts[part], inner, outer)
            estimates[part] = self.estimator.locate(rings, self.scale)
        return estimates


def geometric_sizes(largest: int) -> tuple[int, ...]:
    """The paper's sizes 5, 6, 7, 9, 12, ... up to `largest`; `largest` alone if that is under 5."""
    sizes: list[int] = []
    while (size := 5 ** (len(sizes) + 1) // 4 ** len(sizes)) <= largest:
        sizes.append(size)
    return tuple(sizes) or (largest,)


def sort_observations(x: np.ndarray, y: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Order by x. Ties are shuffled, as a window that ends among them must take a fair sample of their y."""
    if (x[1:] > x[:-1]).all():
        return x, y
    # Shuffling from a sorted order makes the result independent of the order of the input.
    shuffled = np.random.default_rng(seed).permutation(np.lexsort((y, x)))
    order = shuffled[np.argsort(x[shuffled], kind="stable")]
    return x[order], y[order]


def window_starts(x: np.ndarray, points: np.ndarray, sizes: tuple[int, ...]) -> np.ndarray:
    """(sizes, points): the index in sorted `x` at which each window starts. `points` must be sorted too.

    Of equally near observations it takes those that centre the window best.
    """
    before, through = np.searchsorted(x, points, "left"), np.searchsorted(x, points, "right")
    # Distances on an even grid differ by rounding, which must not decide between left and right.
    rounding = 4 * np.finfo(float).eps * max(abs(x[0]), abs(x[-1]))
    starts = np.empty((len(sizes), len(points)), dtype=np.intp)
    for k, size in enumerate(sizes):
        offset = max(before[0] - size, 0)
        nearby = x[offset : through[-1] + size]
        # A window moves on by one when the point passes halfway between its first member and the next outsider.
        switches = (nearby[:-size] + nearby[size:]) / 2
        earliest = offset + np.searchsorted(switches, points - rounding, "left")
        latest = offset + np.searchsorted(switches, points + rounding, "right")
        starts[k] = np.clip((before + through - size) // 2, earliest, latest)
    return starts


def gather_rings(
    y: np.ndarray, inner_starts: np.ndarray, outer_starts: np.ndarray, inner: int, outer: int
) -> np.ndarray:
    """(points, outer - inner): what each outer window adds on both sides of its inner one."""
    runs = sliding_window_view(y, outer - inner)
    on_the_left = np.arange(outer - inner) < (inner_starts - outer_starts)[:, None]
    return np.where(on_the_left, runs[outer_starts], runs[outer_starts + inner])
