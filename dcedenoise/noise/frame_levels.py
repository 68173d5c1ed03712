"""How frames differ: in their noise level, when a protocol changes the dose, and in being hit by artefacts."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dcedenoise.noise import robust
from dcedenoise.noise.sampling import Detail

POINTS = 8000  # in each frame; they give its level to about 1%
_FRAMES_TO_CENTRE = 5  # with fewer, taking out the mean mixes the frames' noise too much to undo
_FRAMES_TO_SPARE = 12  # with fewer, a frame that stands out may be the whole bolus
_POINTS_TO_JUDGE = 1000  # leaves five points beyond the tail's quantile
_FARTHEST = 1e6  # noise deviations, well inside float32
_TAIL = 0.995  # streaks cover few points, so only a far quantile sees them
_DISTURBED = 1.4  # times the typical frame's tail
_MOST_DISTURBED = 4.0  # so that even the worst frame still counts in the tests
_MOVED = 1.6  # times the typical frame's ratio of jumps at edges to jumps elsewhere
_JUMP_LEVEL = 0.9  # sudden motion shows only at the edges that lie across it
_TYPICAL_FRAME = 0.6  # the quantile of the frames' tails; a little above the median, as clean frames scatter too
_LOG_VARIANCE = 3.0  # over the number of points: how much chance alone scatters the logarithm of a frame's level


class Measurement(NamedTuple):
    """Of each frame in one slice."""

    levels: np.ndarray  # rough noise deviations; 0 for a blank frame
    tails: np.ndarray  # how far the worst samples lie from their neighbours in time, in those deviations
    moved: np.ndarray  # whether it stands out at the anatomy's edges
    points: int


class FrameLevels(NamedTuple):
    """Of each frame in the whole series."""

    factors: np.ndarray  # noise over the root mean square of all frames; 0 for a blank or missing frame
    disturbance: np.ndarray  # 1, or up to 4 for a frame with streaks, which counts that much less in the tests
    moved: np.ndarray  # True for a frame with sudden motion
    scale: float  # a rough overall noise level; 0 if there is none

    def doubting(self, frames: Iterable[int]) -> FrameLevels:
        """With these frames given the least weight."""
        doubted = np.isin(np.arange(len(self.factors)), list(frames))
        return self._replace(
            disturbance=np.where(doubted, _MOST_DISTURBED, self.disturbance), moved=self.moved & ~doubted
        )


def measure(found: Detail) -> Measurement:
    """Measures the fine detail of one slice."""
    detail, calm = found
    levels, tails = np.zeros((2, len(detail)))
    moved = np.zeros(len(detail), bool)
    if not detail.size:
        return Measurement(levels, tails, moved, 0)
    noisy = np.array([np.count_nonzero(row) for row in detail[:, :calm] != 0]) > calm / 4
    detail = detail[noisy]
    if len(detail) >= _FRAMES_TO_CENTRE:
        # Taking out the anatomy's mean mixes a little of every frame's noise into each; undo that.
        detail -= detail.mean(axis=0)
        mixed = robust.deviation(detail[:, :calm]) ** 2
        unmixed = (mixed - mixed.mean() / (len(detail) - 1)) / (1 - 2 / len(detail))
        levels[noisy] = np.sqrt(np.maximum(unmixed, mixed / 10))
    else:
        levels[noisy] = robust.deviation(detail[:, :calm])
    if len(detail) >= _FRAMES_TO_SPARE and calm >= _POINTS_TO_JUDGE and levels[noisy].all():
        detail /= levels[noisy, None]
        tails[noisy], moved[noisy] = _jumps(np.clip(detail, -_FARTHEST, _FARTHEST, out=detail).astype(np.float32), calm)
    return Measurement(levels, tails, moved, calm)


def _jumps(detail: np.ndarray, calm: int) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's tail, and whether it has moved."""
    detail -= robust.cut_spikes(detail.copy(), 0)
    elsewhere, at_edges = np.split(np.abs(detail, out=detail), [calm], axis=1)
    elsewhere.sort()
    at_edges.sort()
    ratio = np.ones(len(detail))
    if at_edges.shape[1] >= _POINTS_TO_JUDGE / 10:
        sides = at_edges, elsewhere
        ratio = np.divide(*(np.maximum(robust.quantile_of_sorted(side, _JUMP_LEVEL), 1) for side in sides))
    return robust.quantile_of_sorted(elsewhere, _TAIL), ratio > _MOVED * np.median(ratio)


def combine(measurements: list[Measurement], missing: np.ndarray) -> FrameLevels:
    """Pools the measurements of several slices."""
    measurements = [one for one in measurements if one.levels.any()]
    factors, disturbance = np.where(missing, 0.0, 1.0), np.ones(len(missing))
    if not measurements:
        return FrameLevels(factors, disturbance, np.zeros(len(missing), bool), 0.0)
    levels, tails, moved, points = map(np.array, zip(*measurements, strict=True))
    overall = levels.mean(axis=1)
    factors = np.average(levels / overall[:, None], axis=0, weights=points)
    noisy = factors > 0

    # Shrink towards equality by as much as sampling alone would scatter them.
    logs = np.log(factors[noisy])
    logs -= logs.mean()
    logs *= max(0.0, 1 - _LOG_VARIANCE / points.sum() / max(logs.var(), 1e-12))
    factors[noisy] = np.exp(logs) / np.sqrt(np.mean(np.exp(2 * logs)))

    tail = tails.mean(axis=0)
    if typical := np.quantile(tail[noisy], _TYPICAL_FRAME):
        disturbance = np.where(tail > _DISTURBED * typical, np.minimum((tail / typical) ** 2, _MOST_DISTURBED), 1)
    has_moved = moved.mean(axis=0) >= 0.5
    return FrameLevels(factors, np.where(has_moved, 1, disturbance), has_moved, float(np.median(overall)))
