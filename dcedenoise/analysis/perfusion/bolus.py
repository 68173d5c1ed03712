"""A bolus: how to tell one in sampled curves, and the arterial one as a function of continuous time."""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline, PchipInterpolator

from dcedenoise.analysis.perfusion.settings import FEWEST_FRAMES

_STEP_SECONDS = 0.05  # far below any transit time that a scan can resolve
_MOST_STEPS = 20_000  # bounds the memory; only a scan of over a quarter of an hour gets longer steps
_EARLIEST_SECONDS = 10.0  # by which a tissue may precede the artery
_NEARLY_EVEN = 2.5  # the ratio of successive intervals up to which a spline does not overshoot
_ONSET = 0.05  # of the peak: a curve below it still counts as unenhanced
_FALLEN = 0.6  # of its peak: a curve that has come down to this has seen the first pass
_ABOVE_NOISE = 5.0  # noise deviations
_CORNER = 0.1  # of its height: a real curve may bend by this in one frame, where the contrast arrives
_MOST_BAD = 0.15  # of the frames; a curve with more is plain noisy


def median_of_three(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def arrivals(enhancement: np.ndarray, times: np.ndarray) -> np.ndarray:
    """When each of (count, T) curves first reaches half its height."""
    half, rows = enhancement.max(axis=1) / 2, np.arange(len(enhancement))
    after = np.maximum((enhancement >= half[:, None]).argmax(axis=1), 1)
    low, high = enhancement[rows, after - 1], enhancement[rows, after]
    share = np.clip((half - low) / np.maximum(high - low, 1e-30), 0, 1)
    return times[after - 1] + share * (times[after] - times[after - 1])


def have_fallen(enhancement: np.ndarray) -> np.ndarray:
    """Whether each of (count, T) curves shows the end of its first pass."""
    later = np.arange(enhancement.shape[1]) > enhancement.argmax(axis=1)[:, None]
    return np.any(later & (enhancement < _FALLEN * enhancement.max(axis=1, keepdims=True)), axis=1)


def beyond_noise(curves: np.ndarray) -> np.ndarray:
    """For each of (count, T) curves, the change that its noise cannot explain."""
    # The median size of a second difference is 1.65 noise deviations.
    return _ABOVE_NOISE / 1.65 * np.median(np.abs(np.diff(curves, 2, axis=1)), axis=1)


def frames_before(curve: np.ndarray) -> int:
    """The frames before an enhancement's onset. The first counts by definition."""
    rising = curve[: curve.argmax() + 1]
    start = np.median(rising[: np.flatnonzero(rising <= rising.min() + 2 * _ONSET * np.ptp(rising))[-1] + 1])
    return int(np.flatnonzero(rising <= start + _ONSET * np.ptp(rising))[-1]) + 1


def bad_frames(times: np.ndarray, curve: np.ndarray, least: float = 0) -> np.ndarray:
    """True where the curve is NaN, or jumps off its neighbours' line by more than `least`, its noise and its bolus can.

    A Gaussian of height h and steepest slope s has a curvature of at most e × s² / h. Twice that is allowed.
    """
    bad = np.isnan(curve)
    while np.count_nonzero(~bad) > max(FEWEST_FRAMES, (1 - _MOST_BAD) * np.count_nonzero(~np.isnan(curve))):
        values, steps = curve[~bad], np.diff(times[~bad])
        steady = np.pad(median_of_three(values[:-2], values[1:-1], values[2:]), 1, "edge")
        height, slope = max(np.ptp(steady), 1e-30), np.max(np.abs(np.diff(steady)) / steps)
        line = (values[:-2] * steps[1:] + values[2:] * steps[:-1]) / (steps[:-1] + steps[1:])
        bends = np.minimum(np.e * slope**2 / height * steps[:-1] * steps[1:], height)
        allowed = np.concatenate([2 * slope * steps[:1], bends, 2 * slope * steps[-1:]])
        allowed = np.maximum(allowed, max(least, _CORNER * height)) + beyond_noise(values[None])[0]
        off = np.abs(values - [values[1], *line, values[-2]])
        if not (off > allowed).any():
            break
        # A bad second frame puts the first just as far off its only neighbour.
        off[[0, -1]] *= 0.75
        bad[np.flatnonzero(~bad)[np.argmax(off * (off > 0.75 * allowed))]] = True
    return bad


class Bolus:
    """It is 0 before its first sample, and stays level after its last."""

    def __init__(self, times: np.ndarray, values: np.ndarray, end: float) -> None:
        """`end` is the last time at which a tissue is seen."""
        span = max(end, times[-1]) + _EARLIEST_SECONDS - times[0]
        self.step = max(_STEP_SECONDS, span / _MOST_STEPS)
        self.ages = self.step * np.arange(int(span / self.step) + 2)
        self._start = float(times[0])
        # Straight lines between the samples would widen the bolus, and so raise every flow.
        growth = np.abs(np.diff(np.log(np.diff(times))))
        interpolate = CubicSpline if growth.max(initial=0) < np.log(_NEARLY_EVEN) else PchipInterpolator
        self.values = interpolate(times, values)(np.minimum(self._start + self.ages, times[-1]))

    def convolved(self, integrals: np.ndarray) -> np.ndarray:
        """With (..., ages) responses. Each is given by its integral up to `ages` plus half a step."""
        length = fft.next_fast_len(2 * len(self.ages), real=True)
        spectra = fft.rfft(np.diff(integrals, prepend=0), length) * fft.rfft(self.values, length)
        return fft.irfft(spectra, length)[..., : len(self.ages)].astype(np.float32)

    def read(self, curves: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Curves over `ages`, (count, ages), at times of any shape: (count, *times.shape)."""
        places = (times - self._start) / self.step
        before = np.clip(places, 0, len(self.ages) - 2).astype(int)
        share = np.clip(places - before, 0, 1).astype(np.float32)
        started = places > -1e-6
        earlier, later = (1 - share) * started, share * started
        values = np.empty((len(curves), *times.shape), np.float32)
        for curve, read in zip(curves, values, strict=True):  # one at a time, to stay in the cache
            read[:] = curve.take(before) * earlier + curve[1:].take(before) * later
        return values

    def peak_times(self, curves: np.ndarray) -> np.ndarray:
        return self._start + self.ages[curves.argmax(axis=-1)]
