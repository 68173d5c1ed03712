"""How frames differ: in their noise level, when a protocol changes the dose, and in being hit by artefacts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.noise import robust

_POINTS = 8000
_LAG = 2
_FRAMES_TO_CENTRE = 5
_FRAMES_TO_SPARE = 12  # with fewer, a frame that stands out may be the whole bolus
_POINTS_TO_JUDGE = 1000
_TAIL = 0.995
_DISTURBED = (1.4, 3.0)  # times the typical frame's tail: where a frame counts as disturbed, and the most it counts


class Measurement(NamedTuple):
    """Of each frame in one slice."""

    levels: np.ndarray  # rough noise deviations; 0 for a blank frame
    tails: np.ndarray  # how far the worst samples lie from their neighbours in time, in those deviations
    points: int


class Frames(NamedTuple):
    factors: np.ndarray  # noise over the root mean square of all frames; 0 for a blank or missing frame
    disturbance: np.ndarray  # 1, or up to 3 for a frame with streaks or a jerk, which tests heed that much less
    scale: float  # a rough overall noise level; 0 if there is none


def measure(values: np.ndarray, usable: np.ndarray) -> Measurement:
    """Measures the fine detail of one slice, (T, H, W)."""
    detail = _fine_detail(values, usable)
    levels, tails = np.zeros((2, len(values)))
    if not detail.size:
        return Measurement(levels, tails, 0)
    levels = robust.deviation(detail)
    noisy = levels > 0
    detail = detail[noisy]
    if len(detail) >= _FRAMES_TO_CENTRE:
        # Taking out the anatomy's mean mixes a little of every frame's noise into each; undo that.
        detail -= detail.mean(axis=0)
        mixed = robust.deviation(detail) ** 2
        unmixed = (mixed - mixed.mean() / (len(detail) - 1)) / (1 - 2 / len(detail))
        levels[noisy] = np.sqrt(np.maximum(unmixed, mixed / 10))
    if len(detail) >= _FRAMES_TO_SPARE and detail.shape[1] >= _POINTS_TO_JUDGE and levels[noisy].all():
        detail /= levels[noisy, None]
        tails[noisy] = robust.quantile(np.abs(detail - robust.cut_spikes(detail.copy(), 0)), _TAIL)
    return Measurement(levels, tails, detail.shape[1])


def combine(measurements: list[Measurement], missing: np.ndarray) -> Frames:
    """What several slices say together."""
    measurements = [one for one in measurements if one.levels.any()]
    factors, disturbance = np.where(missing, 0.0, 1.0), np.ones(len(missing))
    if not measurements:
        return Frames(factors, disturbance, 0.0)
    levels, tails, points = map(np.array, zip(*measurements, strict=True))
    overall = levels.mean(axis=1)
    factors = np.average(levels / overall[:, None], axis=0, weights=points)
    noisy = factors > 0

    # Shrink towards equality by as much as sampling alone would scatter them.
    logs = np.log(factors[noisy])
    logs -= logs.mean()
    logs *= max(0.0, 1 - 3 / points.sum() / max(logs.var(), 1e-12))
    factors[noisy] = np.exp(logs) / np.sqrt(np.mean(np.exp(2 * logs)))

    # Breathing raises the tails of many frames, so it raises the standard too.
    tail = tails.mean(axis=0)
    if typical := np.quantile(tail[noisy], 0.7):
        disturbance = np.where(tail > _DISTURBED[0] * typical, np.minimum(tail / typical, _DISTURBED[1]), 1)
    return Frames(factors, disturbance, float(np.median(overall)))


def _fine_detail(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Differences across small squares spread over the slice: (T, points)."""
    rows, columns = usable.shape
    down, across = min(_LAG, rows - 1), min(_LAG, columns - 1)
    paired = usable[: rows - down] & usable[down:]
    row, column = np.nonzero(paired[:, : columns - across] & paired[:, across:])
    chosen = np.linspace(0, len(row) - 1, min(len(row), _POINTS) if down + across else 0).astype(int)
    row, column = row[chosen], column[chosen]

    def difference(at: np.ndarray) -> np.ndarray:
        here = values[:, at, column].astype(float, order="C")
        return (here - values[:, at, column + across]) / np.sqrt(2) if across else here

    return (difference(row) - difference(row + down)) / np.sqrt(2) if down else difference(row)
