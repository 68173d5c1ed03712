"""One reading of a whole series: the tissue's mean curve, examples of its curves, and the possible vessels."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dcedenoise.analysis.perfusion.bolus import (
    arrivals,
    bad_frames,
    beyond_noise,
    frames_before,
    have_fallen,
    median_of_three,
)
from dcedenoise.analysis.perfusion.fitting import EXAMPLES
from dcedenoise.analysis.perfusion.measured import MeasuredSeries, MeasuredSlice
from dcedenoise.core.body import shows_skull
from dcedenoise.core.errors import InputError
from dcedenoise.core.gaps import interpolate_in_time

_LEARNING_SLICES = 5  # each slice gives its share of the examples as if there were no more than these
_AVERAGED = 4000  # voxels of a slice, for its mean curve
_TRIMMED = 0.1  # of them, at either end in each frame: more than vessels and moving edges make up
_FRAME_JUMP = 0.25  # of the typical voxel's rise: a whole frame that is off by less does little harm
_HIGHEST = 0.2  # the share of a slice's soft tissue, by its rise, in which vessels are sought
_MEASURED = 0.75  # of the slice's frames, that a vessel's voxel must have
_PER_FRAME = 40  # the highest that are kept, of those that peak in one frame of one slice
_DEEPEST_DIP = 0.25  # of the peak, below the baseline
_LONGEST_PATH = 4.0  # peaks that a curve may travel up and down: two for the first pass, and some for the second
_SURROUNDINGS_MM = 1.0  # to either side, and at least a pixel


class Candidates(NamedTuple):
    """Voxels of soft tissue with a bolus that stands out from their noise."""

    voxels: np.ndarray  # (count, 3): slice, row and column
    curves: np.ndarray  # (count, T), with NaN for a missing sample
    smooth: np.ndarray  # their enhancement, without gaps or spikes
    height: np.ndarray  # of that enhancement
    strength: np.ndarray  # the height, or the mean around the voxel if that is less; and 0 at the limit of the noise
    arrival: np.ndarray  # the time at half its own height
    fallen: np.ndarray


class _Tissue(NamedTuple):
    """Of one slice."""

    voxels: int
    curve: np.ndarray  # their trimmed mean, about its own level, with bad frames bridged
    bright: float  # how many times that curve its brighter part enhances, such as grey matter
    bad: np.ndarray  # the frames in which it jumps off its course


class Survey:
    """It marks in `source` the images whose whole tissue jumps off its course."""

    def __init__(self, source: MeasuredSeries, advance: Callable[[], object]) -> None:
        self.times = source.times[:, source.shape[1] // 2]
        self.is_head = has_voxels = False
        share = 2 * EXAMPLES // min(source.shape[1], _LEARNING_SLICES)
        tissues, found = [], []
        examples: tuple[list[np.ndarray], ...] = [], [], []  # by preference
        for z, times in enumerate(source.times.T):
            part = source.read(z)
            if tissue := _tissue(part.values, part.soft, times, source.held):
                tissues.append(tissue._replace(curve=np.interp(self.times, times, tissue.curve)))
                source.left_out[:, z] = tissue.bad
                part = source.read(z) if tissue.bad.any() else part
            self.is_head |= shows_skull(part.level)
            has_voxels |= bool(part.fitted.any())
            found.append(_candidates(z, part, times, source.volume.spacing, source.held))
            # Another clock will do if it is only shifted, which is just a delay.
            if np.ptp(times - self.times) < np.diff(times).min() / 4:
                places = part.fitted & part.soft, part.fitted, part.fitted | part.soft
                for kept, where in zip(examples, places, strict=True):
                    kept.append(_sample(part.values, where, share))
            advance()
        if not has_voxels:
            raise InputError("There is no voxel to fit: all are air, bone, padding or masked. Check the mask.")
        self.candidates = Candidates(*map(np.concatenate, zip(*found, strict=True)))
        choices = list(map(np.hstack, examples))
        self.examples = next((some for some in choices if some.shape[1] >= EXAMPLES / 2), choices[-1])
        weights = np.array([one.voxels for one in tissues]) / max(sum(one.voxels for one in tissues), 1)
        mean = weights @ np.reshape([one.curve for one in tissues], (-1, len(self.times)))
        self.tissue = mean - np.median(mean[: frames_before(mean)])  # its enhancement, on the middle slice's clock
        self.bright_peak = float(self.tissue.max() * max(weights @ [one.bright for one in tissues], 1))


def _sample(values: np.ndarray, where: np.ndarray, most: int) -> np.ndarray:
    rows, columns = (index[:: np.count_nonzero(where) // most + 1] for index in np.nonzero(where))
    return values[:, rows, columns]


def _tissue(values: np.ndarray, where: np.ndarray, times: np.ndarray, held: np.ndarray) -> _Tissue | None:
    """None if the slice has no tissue, or lacks many of the frames that the scan `held`."""
    curves = _sample(values, where, _AVERAGED)
    seen = np.isfinite(curves)
    frames = 2 * seen.sum(axis=1) > curves.shape[1]
    curves = curves[frames][:, seen[frames].all(axis=0)]
    if frames[held].mean() < _MEASURED or not curves.size:
        return None
    curves -= curves.mean(axis=0)
    trimmed, mean = int(_TRIMMED * curves.shape[1]), np.full(len(times), np.nan)
    mean[frames] = np.sort(curves, axis=1)[:, trimmed : curves.shape[1] - trimmed].mean(axis=1)
    usual_rise = np.median(np.subtract(*np.quantile(curves, (1 - _TRIMMED, _TRIMMED), axis=0)))
    bad = bad_frames(times, mean, _FRAME_JUMP * usual_rise)
    shape = mean[~bad] - mean[~bad].mean()
    bright = np.quantile(shape @ curves[~bad[frames]], 1 - _HIGHEST) / max(shape @ shape, 1e-30)
    return _Tissue(int(where.sum()), np.interp(times, times[~bad], mean[~bad]), float(bright), bad & frames)


def _candidates(
    z: int, part: MeasuredSlice, times: np.ndarray, spacing: tuple[float, ...], held: np.ndarray
) -> Candidates:
    rise = np.where(part.soft, np.fmax.reduce(part.values) - part.level, 0)
    least = np.quantile(rise[part.soft], 1 - _HIGHEST) if part.soft.any() else 0
    rows, columns = np.nonzero(part.soft & (rise >= least))
    curves = part.values[:, rows, columns]
    gaps = np.isnan(curves)
    bridged = curves.copy()
    interpolate_in_time(bridged, gaps, gaps, times)
    # A running median with Tukey's rule for the ends, which lets a curve start and end on a slope.
    inner = median_of_three(bridged[:-2], bridged[1:-1], bridged[2:])
    first, last = (median_of_three(bridged[a], inner[a], 3 * inner[a] - 2 * inner[b]) for a, b in ((0, 1), (-1, -2)))
    padded = np.vstack([first, first, inner, last, last])
    smooth = ((padded[:-2] + 2 * padded[1:-1] + padded[2:]) / 4).T
    lowest = smooth.min(axis=1) - np.minimum(smooth[:, 0], first)
    smooth -= smooth[:, :1].copy()
    top, height = smooth.argmax(axis=1), smooth.max(axis=1, initial=0)
    noise = beyond_noise(bridged.T)
    noise = np.maximum(noise, np.median(noise) if len(noise) else 0)  # among so many, some look quiet by chance
    plausible = (height > noise) & (gaps[held].mean(axis=0) <= 1 - _MEASURED)
    plausible &= lowest > -_DEEPEST_DIP * height
    plausible &= np.abs(np.diff(smooth, axis=1)).sum(axis=1) < _LONGEST_PATH * height
    # A wide vessel is less diluted, and one high voxel may be chance.
    sides = 2 * np.maximum(np.rint(_SURROUNDINGS_MM / np.array(spacing[1:])), 1).astype(int) + 1
    strength = np.minimum(height, ndimage.uniform_filter(rise, sides, mode="nearest")[rows, columns])
    strength *= 1 - np.divide(noise, height, out=np.ones_like(noise), where=plausible) ** 2
    order = np.flatnonzero(plausible)[np.lexsort((-strength[plausible], top[plausible]))]
    kept = order[np.arange(len(order)) - np.searchsorted(top[order], top[order]) < _PER_FRAME]
    voxels, smooth = np.column_stack([np.full(len(kept), z), rows[kept], columns[kept]]), smooth[kept]
    return Candidates(
        voxels, curves.T[kept], smooth, height[kept], strength[kept], arrivals(smooth, times), have_fallen(smooth)
    )
