"""Finds the frames in which the patient moved during the rotation, and predicts them from the frames around.

Such a frame has broad streaks of several HU, as much as brain enhances. They are smooth, so they show only in blurred
frames, where CT has little noise. There every frame but a streaked one is a weighted sum of its neighbours in time.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dcedenoise.core.series import Invalid
from dcedenoise.core.volume import Slice, Volume
from dcedenoise.devices.filters import binned, cell_means, gaussian_taps
from dcedenoise.devices.passes import Array, Device, device_pass
from dcedenoise.noise.model import Noise

_FEWEST_FRAMES = 12  # with fewer, one frame may be the whole bolus
_CELL_GRAINS, _MOST_CELLS_ACROSS = 4, 64  # a cell has about 4 mm, which is narrower than a streak
_FEWEST_CELLS = 400  # that are steady; with fewer, chance would pass for streaks
_STEADY = 3.0  # times the typical cell's variance over time, above which a cell holds a vessel or moving bone
_NEIGHBOURS = 6  # frames that predict a frame in the search
_STREAKED = 1.8  # times the typical frame's error of prediction; clean frames stay below 1.5
_DISPLACED = 0.15  # of the contrast at strong edges: a frame that differs so much there has jerked, and is kept
_STRONG_EDGE = 10.0  # noise deviations between adjacent cells
_MEASURED_BEYOND = 2.5  # noise deviations of doubt in a prediction, beyond which the measured sample has a say


def without_streaks(device: Device, part: Slice, sigma: np.ndarray, noise: Noise, volume: Volume) -> Slice:
    """The slice with its streaked frames predicted, and marked as such. Its values must lie on the device."""
    frames, usable = np.flatnonzero(noise.factors), sigma > 0
    side = max(_CELL_GRAINS * noise.texture.grain, -(-max(usable.shape) // _MOST_CELLS_ACROSS))
    if len(frames) < _FEWEST_FRAMES:
        return part
    share, level = cell_means(np.array([usable, sigma], np.float32), side, side)
    if np.count_nonzero(whole := share == 1) < _FEWEST_CELLS:
        return part
    cells = device.get(binned(device, part.values, usable, side))[frames] / np.median(level[whole])
    marked = np.zeros(len(part.values), bool)
    marked[frames] = find_streaked(cells, whole, noise.factors[frames])
    if not marked.any():
        return part
    is_timed = volume.series.times is not None and not volume.mixing
    times = np.asarray(volume.series.times)[:, part.z] if is_timed else np.arange(len(marked))
    mended = predicted(device, part.values, sigma, frames, marked, times)
    if volume.mixing:  # each stored frame of which one of these makes up the most
        marked = marked[np.abs(volume.mixing.mix).argmax(axis=1)]
    return replace(part, values=mended, invalid=Invalid.STREAKED.added(part.invalid, marked[:, None, None] & usable))


def predicted(
    device: Device, values: Array, sigma: np.ndarray, frames: np.ndarray, streaked: np.ndarray, times: np.ndarray
) -> Array:
    """A copy of (T, H, W) values, whose `streaked` frames come from the other `frames`."""
    sources, weights = np.full((len(times), 4), -1, np.int32), np.zeros((len(times), 2, 4), np.float32)
    for t in np.flatnonzero(streaked).tolist():
        sources[t], weights[t] = _interpolation(t, frames[~streaked[frames]], times)
    mended = device.empty(values.shape, np.result_type(values.dtype, np.float32))
    predict_frames(device, mended, values, device.put(sigma), sources, weights)
    return mended


def find_streaked(cells: np.ndarray, whole: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """True for each such frame, from the means of cells in noise deviations, (T, rows, columns)."""
    count = len(cells)
    anatomy = np.partition(cells, count // 2, axis=0)[count // 2]
    change = np.clip(cells - anatomy, -1e6, 1e6).astype(np.float32)
    variance = np.sort(change**2, axis=0)[: count - count // 8].mean(axis=0)  # without the streaks themselves
    steady = whole & (variance <= _STEADY * np.median(variance[whole]))
    if np.count_nonzero(steady) < _FEWEST_CELLS:
        return np.zeros(count, bool)
    blurred = _blurred(change * steady)[:, steady] / _blurred(steady[None].astype(np.float32))[:, steady]
    errors = _prediction_errors(blurred[:, :: blurred.shape[1] // (2 * _FEWEST_CELLS) + 1].astype(float)) / factors
    streaked = errors > _STREAKED * np.median(errors)
    streaked[streaked] = [not _is_displaced(change, anatomy, whole, t) for t in np.flatnonzero(streaked).tolist()]
    return streaked


def _blurred(images: np.ndarray) -> np.ndarray:
    """By a Gaussian of one cell."""
    taps = gaussian_taps(1, truncation=2)
    down, across = (
        sum(
            np.float32(tap) * np.eye(length, k=lag, dtype=np.float32) for lag, tap in enumerate(taps, -(len(taps) // 2))
        )
        for length in images.shape[1:]
    )
    return down @ images @ across


def _prediction_errors(frames: np.ndarray) -> np.ndarray:
    """The median error of each frame's regression on the nearest others, from (T, cells)."""
    frames = frames - frames.mean(axis=1, keepdims=True)
    errors = np.empty(len(frames))
    for t, frame in enumerate(frames):
        first = min(max(t - _NEIGHBOURS // 2, 0), len(frames) - _NEIGHBOURS - 1)
        others = frames[[other for other in range(first, first + _NEIGHBOURS + 1) if other != t]]
        weights = np.linalg.lstsq(others @ others.T, others @ frame, rcond=1e-9)[0]
        errors[t] = np.median(np.abs(frame - weights @ others))
    return errors


def _is_displaced(change: np.ndarray, anatomy: np.ndarray, whole: np.ndarray, t: int) -> bool:
    """Whether the anatomy's strong edges lie elsewhere than in both adjacent frames."""
    contrast = np.hypot(*np.gradient(anatomy.astype(float)))
    edges = whole & (contrast > _STRONG_EDGE)
    adjacent = [other for other in (t - 1, t + 1) if 0 <= other < len(change)]
    least = min(np.abs(change[t] - change[other])[edges].sum(dtype=float) for other in adjacent)
    return bool(least > _DISPLACED * contrast[edges].sum())


def _interpolation(t: int, clean: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Four clean frames around frame t, and their weights in a cubic and in a straight line, (2, 4).

    Near an end of the series it repeats frames, and both are the straight line or the nearest frame.
    """
    sources = clean.take(np.searchsorted(clean, t) + np.arange(-2, 2), mode="clip")
    at = times[sources] - times[t]
    later = -at[1] / (at[2] - at[1]) if at[1] < 0 < at[2] else 0.5
    line = np.array([0, 1 - later, later, 0])
    if not np.all(np.diff(at) > 0) or not at[1] < 0 < at[2]:
        return sources, np.array([line, line])
    return sources, np.array([np.linalg.inv(np.vander(at / np.ptp(at)))[-1], line])


@device_pass("median/streaks.h", over=(0, 1, 2))
def predict_frames(
    mended: Array, values: Array, sigma: Array, sources: Array, weights: Array, beyond: float = _MEASURED_BEYOND
) -> None:
    """A copy of the samples, in which each frame with `sources` is predicted from those.

    In a vessel the curve rises or bends too fast for a sure prediction. The measured sample then stays, as far as
    it lies within that doubt, so that no peak is shaved.
    """
    mended[...] = values
    for t in np.flatnonzero(sources[:, 0] >= 0):
        around = values[sources[t]].astype(mended.dtype)
        cubic, line = (around[1] + sum(map(np.multiply, row, around - around[1])) for row in weights[t])
        doubt = np.maximum(np.abs(around[2] - around[1]) / 2 + 2 * np.abs(cubic - line) - beyond * sigma, 0)
        np.copyto(mended[t], np.minimum(np.maximum(mended[t], cubic - doubt), cubic + doubt), where=sigma > 0)
