"""Finds frames that share their noise, and the independent frames behind them.

Interpolation, overlapping rotations, repeats and a subtracted baseline all mix independent frames linearly. The
covariance in time of the fine spatial detail shows how. PCA whitening, rotated to keep each new frame at
its place in time, gives frames that every test, calibration and filter may treat as independent.
"""

from __future__ import annotations

import numpy as np

from dcedenoise.core.mixing import Mixing
from dcedenoise.core.volume import Slice
from dcedenoise.devices.passes import Device
from dcedenoise.noise import robust
from dcedenoise.noise.sampling import calm_detail

_POINTS_TO_NOTICE = 6000  # a quick first look, since most series share nothing
_POINTS_TO_MEASURE = 24_000  # they give a correlation to about 0.01
_POINTS_WANTED_PER_FRAME = 24  # long series need more
_POINTS_PER_FRAME = 4  # with fewer, chance alone would make directions look free of noise
_MOST_FRAMES = 1024  # mixing costs the square of their number
_FEWEST_FRAMES = 8  # with fewer, enhancement cannot be told from shared noise; only repeats are found
_KEPT_POINTS = 0.9  # the rest, with the most energy, may lie on vessels and moving edges
_POLISHES = 10  # rounds of the median polish, which settles in a few
# Signal adds variance along a few directions in time, and leaves the noise even along all others. Only sharing
# makes some direction far quieter than the typical one.
_QUIET = 0.5
_SLIGHT_OVERLAP = 0.08  # sharing also shows as this much more correlation at lag 1 than at lag 3
_NO_NOISE = 0.02  # of a frame's variance: directions below it hold only rounding, and are left as they are
_GAP = (4.0, 0.2)  # a jump by this factor from below this share also separates rounding from noise
_UNRELATED = 0.1  # the median correlation of two frames: sharing is local in time, and signal is not
_NO_ANATOMY = 0.1  # of the variance of a curve's mean: a baseline that is left with less has been subtracted
_BASELINE_NOISE = 0.2  # of a typical frame's variance: the least that a blank frame must have left in the others
_EQUAL_SCATTER = 0.12  # between a frame and a difference of two; without subtraction, they differ by 0.3 or far more
_POINTS_TO_JUDGE = 1000  # give a scatter to a quarter of that
_BESIDE_BASELINE = 5.0  # noise deviations, within which most of the frame next to a subtracted one lies


def find_mixing(device: Device, sample: list[Slice], missing: np.ndarray) -> Mixing | None:
    """From a few slices; None if the frames are independent. `missing` frames are skipped."""
    return _find(device, sample, missing, _POINTS_TO_NOTICE) and _find(device, sample, missing, _POINTS_TO_MEASURE)


def _find(device: Device, sample: list[Slice], missing: np.ndarray, points: int) -> Mixing | None:
    present = np.flatnonzero(~missing)
    if not sample or not 2 <= len(present) <= _MOST_FRAMES:
        return None
    detail, curves = _points(device, sample, present, max(points, _POINTS_WANTED_PER_FRAME * len(present)))
    # A blank frame has no detail, and is no repeat of another blank one.
    first_with: dict[bytes | int, int] = {}
    original = np.array([first_with.setdefault(row.tobytes() if row.any() else t, t) for t, row in enumerate(detail)])
    distinct = np.flatnonzero(original == np.arange(len(original)))
    if not _repeats_are_whole(device, sample, present, original):
        return None
    unmix, mix = _separate_any(_rows(detail, distinct), _rows(curves, distinct)) or (np.eye(len(distinct)),) * 2
    if len(distinct) == len(present) and np.array_equal(unmix, np.eye(len(present))):
        return None
    mixing = Mixing(np.zeros((len(unmix), len(missing))), np.zeros((len(missing), len(unmix))))
    mixing.unmix[:, present[distinct]] = unmix
    mixing.mix[present] = mix[np.searchsorted(distinct, original)]
    return mixing


def _points(device: Device, sample: list[Slice], frames: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The fine detail and the samples at points away from edges, each (frames, points)."""
    found = [calm_detail(device, part.values, part.complete, count // len(sample)) for part in sample]
    detail, curves = found[0] if len(found) == 1 else map(np.hstack, zip(*found, strict=True))
    return _rows(detail, frames), _rows(curves, frames)


def _rows(points: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Mostly all are wanted, and then nothing is copied."""
    return points if len(frames) == len(points) else points[frames]


def _repeats_are_whole(device: Device, sample: list[Slice], frames: np.ndarray, original: np.ndarray) -> bool:
    """Equal detail may also come from a picture without noise that only brightens."""
    pairs = [frames[[t, first]].tolist() for t, first in enumerate(original) if first != t]
    return all(
        np.array_equal(*(device.get(part.values[t])[part.complete] for t in pair)) for part in sample for pair in pairs
    )


def _separate_any(detail: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """As `_separate`, also where a frame was subtracted and then removed, being blank."""
    if len(detail) >= _FEWEST_FRAMES and detail.shape[1] >= _POINTS_TO_JUDGE:
        # The first frame is then a difference of two frames, like any other, and holds no anatomy.
        pairs = (detail[0], detail[len(detail) // 2]), (curves[0], curves[1])
        scatters = [robust.deviation(np.array([first, first - other])) for first, other in pairs]
        if all(abs(alone - difference) < _EQUAL_SCATTER * difference for alone, difference in scatters):
            with_blank = _separate(*(np.pad(points, ((1, 0), (0, 0))) for points in (detail, curves)))
            return with_blank and (with_blank[0][:, 1:], with_blank[1][1:])
    return _separate(detail, curves)


def _separate(detail: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The matrices that unmix and mix these frames, of which none repeats another."""
    frames, points = detail.shape
    if frames < _FEWEST_FRAMES or points < _POINTS_PER_FRAME * frames:
        return None
    covariance = _covariance(detail)
    baseline = _subtracted_baseline(covariance, curves)
    noisy = np.flatnonzero(detail.any(axis=1) | (baseline is not None))
    if len(noisy) < _FEWEST_FRAMES:
        return None
    whitened = _whiten(covariance if len(noisy) == frames else _covariance(detail[noisy]), points)
    unmix, mix = np.eye(frames), np.eye(frames)
    if whitened:
        unmix, mix = np.zeros((len(whitened[0]), frames)), np.zeros((frames, len(whitened[0])))
        unmix[:, noisy], mix[noisy] = whitened
    if baseline is not None:
        # Any level will do, since the baseline is subtracted again. Each curve's mean spreads its noise evenly.
        return unmix - unmix.mean(axis=1, keepdims=True), mix - baseline @ mix
    return (unmix, mix) if whitened else None


def _covariance(detail: np.ndarray) -> np.ndarray:
    """Of the noise, without what all frames have in common: the anatomy, or a subtracted baseline.

    That part adds u[s] + u[t] to each entry. Most pairs of frames share no noise, so Tukey's median polish finds u.
    """
    detail = detail - detail.mean(axis=0)
    energy = np.einsum("tp,tp->p", detail, detail)
    kept = detail.compress(energy <= np.quantile(energy, _KEPT_POINTS), axis=1)
    covariance = kept @ kept.T / kept.shape[1]
    off_diagonal = ~np.eye(len(covariance), dtype=bool)
    for _ in range(_POLISHES):
        common = robust.quantile(covariance[off_diagonal].reshape(len(covariance), -1))
        common -= common.mean() / 2
        covariance -= common[:, None] + common
    return covariance


def _subtracted_baseline(covariance: np.ndarray, curves: np.ndarray) -> np.ndarray | None:
    """The weights, adding up to 1, of frames whose mean is 0 in every voxel; None if there are none."""
    frames, variance = len(covariance), np.median(np.diag(covariance))
    squares = curves @ curves.T / curves.shape[1]
    if not variance > 0:
        return None
    weights = np.linalg.solve(squares + (1e-6 * variance + 1e-12 * squares.max()) * np.eye(frames), np.ones(frames))
    weights /= weights.sum()
    # The detail is a little quieter than the samples where noise is smooth, which only makes this stricter.
    if weights @ squares @ weights > _NO_ANATOMY * variance / frames:
        return None
    # A frame that is merely blank has left no noise in the others, and the anatomy is still in them.
    blank = int(np.argmax(weights))
    if not curves[blank].any():
        beside = curves[blank + 1 if blank + 1 < frames else blank - 1]
        noise = np.median(np.abs(np.diff(curves, axis=0))) + np.sqrt(variance)
        has_anatomy = np.quantile(np.abs(beside), _KEPT_POINTS) > _BESIDE_BASELINE * noise
        if has_anatomy or covariance[blank, blank] < _BASELINE_NOISE * variance:
            return None
    return weights


def _whiten(covariance: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The matrices that unmix and mix; None if the noise is independent already, or is not noise."""
    frames = len(covariance)
    if not (np.diag(covariance) > 0).all():
        return None
    deviations = np.sqrt(np.diag(covariance))
    correlation = covariance / deviations / deviations[:, None]
    variances, directions = np.linalg.eigh(correlation)
    by_chance = (1 - np.sqrt(frames / points)) ** 2  # the lower edge of Marchenko and Pastur's law
    is_even = variances[0] > _QUIET * by_chance * np.median(variances) > _NO_NOISE * by_chance
    next_frame, later = (np.median(np.diag(correlation, lag)) for lag in (1, 3))
    is_even &= next_frame - later < _SLIGHT_OVERLAP + 2 / np.sqrt(points)
    count = _count_noisy(variances)
    if is_even or count < _FEWEST_FRAMES or np.median(np.abs(correlation)) > _UNRELATED + 1 / np.sqrt(points):
        return None
    roots, directions = np.sqrt(variances[-count:]), directions[:, -count:]
    # Of all ways to whiten, this one gives the frames that are narrowest in time, in their order.
    rotation = np.linalg.eigh(directions.T * np.arange(frames) @ directions)[1]
    unmix, mix = rotation.T @ (directions / roots).T / deviations, deviations[:, None] * (directions * roots) @ rotation
    # Still anatomy must be the same in every independent frame.
    gains = unmix.sum(axis=1)
    if not np.abs(gains).min() > _NO_NOISE * np.abs(gains).max():
        return None
    return unmix / gains[:, None], mix * gains


def _count_noisy(variances: np.ndarray) -> int:
    """How many of the directions, in rising order of variance, hold more than rounding."""
    factor, below = _GAP
    floored = np.maximum(variances, _NO_NOISE / factor)
    gaps = np.flatnonzero((floored[1:] > factor * floored[:-1]) & (floored[:-1] < below))
    return int(np.count_nonzero(variances > max([_NO_NOISE, *floored[gaps]])))
