"""Nested windows of the observations nearest to a point.

A window is set by its count, not its width. So it has the size that was calibrated wherever it lies: in a gap, among
ties, or at an end of the data, where it turns one-sided.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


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
