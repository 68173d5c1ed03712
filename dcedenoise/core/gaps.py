"""Stands in for samples that are missing in some frames, so that a voxel's other samples can be denoised.

A stand-in is drawn from a probabilistic PCA of the slice's curves (Tipping and Bishop 1999),
given the voxel's other samples. So it follows a bolus, and has noise like a real sample. It is never output.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.core import threads
from dcedenoise.core.limits import LARGEST_VALUE
from dcedenoise.core.series import Invalid, Slab

_COMPONENTS = 8  # the level, and the shapes of vessels, tissues and motion
_SAMPLED_VOXELS = 10_000  # from which the model is learnt
_MOSTLY_ABSENT = 0.75  # of the voxels; a few rounds cannot learn such a frame from the rest
_CHANCE = 2.0  # standard errors by which a voxel's change may exceed the noise's, and still be noise
_ROUNDS = 3  # of learning from curves whose gaps the round before has filled
_SLICE_VARIANCE_WORTH = 4  # in samples, beside a voxel's own
_FARTHEST = 1e6  # typical steps at which a sample is clipped, so that an outlier does not swamp the model
_BATCH_SAMPLES = 500_000  # bounds the memory
_SEED = 19990901  # any fixed number: two runs must give the same result


class Gaps(NamedTuple):
    """A slice's invalid samples, sorted by what the stages do about them."""

    outside: np.ndarray | None  # (H, W): padding, if it is the same in every frame. These voxels are left out
    samples: np.ndarray | None  # (T, H, W): all other invalid samples, which get stand-ins

    @classmethod
    def marked_in(cls, slab: Slab) -> Gaps:
        """Those that a slab of one slice marks."""
        if slab.invalid is None:
            return cls(None, None)
        invalid = slab.invalid[:, 0]
        in_any, in_all = np.bitwise_or.reduce(invalid), np.bitwise_and.reduce(invalid)
        if Invalid.PADDING.where(in_any ^ in_all) is not None:
            return cls(None, (~Invalid.STREAKED).where(invalid))
        others = Invalid.MISSING | Invalid.FILLED
        return cls(Invalid.PADDING.where(in_all), None if others.where(in_any) is None else others.where(invalid))

    def with_missing(self, values: np.ndarray, empty_frames: np.ndarray) -> Gaps:
        """With the empty frames and the samples that are not finite. Values beyond float32 never give None either."""
        in_range = values.dtype.kind != "f" or max(-float(values.min()), float(values.max())) <= LARGEST_VALUE
        if in_range and not empty_frames.any():
            return self
        absent = ~np.isfinite(values) | empty_frames[:, None, None]
        return Gaps(self.outside, absent if self.samples is None else absent | self.samples)


def bridged(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Each gap takes its voxel's first sample, so that a voxel without noise still shows none."""
    return np.where(gaps, np.take_along_axis(values, gaps.argmin(axis=0)[None], axis=0), values)


class Examples(NamedTuple):
    """Curves to learn from, (voxels, frames) each."""

    curves: np.ndarray
    absent: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, gaps: np.ndarray, usable: np.ndarray) -> Examples:
        rows, columns = np.nonzero(usable)
        chosen = np.s_[:: len(rows) // _SAMPLED_VOXELS + 1]
        return cls(*(array[:, rows[chosen], columns[chosen]].T for array in (values, gaps)))

    @property
    def show_every_frame(self) -> bool:
        return bool(len(self.absent) and self.absent.mean(axis=0).max() < _MOSTLY_ABSENT)


def fill_gaps(values: np.ndarray, gaps: np.ndarray, usable: np.ndarray, examples: Examples) -> None:
    """Fills `values`, (T, H, W), in place at the `gaps` of the `usable` voxels, each of which has some samples."""
    sample, absent = examples
    sample = sample.astype(float)
    interpolate_in_time(sample.T, absent.T, absent.T)  # a first guess
    origin = np.median(sample)
    unit = np.median(np.abs(np.diff(sample, axis=1))) or np.ptp(sample) or 1.0

    def scaled(curves: np.ndarray) -> np.ndarray:
        return np.clip((curves - origin) / unit, -_FARTHEST, _FARTHEST)

    sample, rng = scaled(sample), np.random.default_rng(_SEED)
    for _ in range(_ROUNDS):
        model = _Model(sample)
        sample = model.draw(sample, absent, rng)
    rows, columns = np.nonzero(usable & gaps.any(axis=0))
    for batch in threads.spans(len(rows), _BATCH_SAMPLES // len(values)):
        voxels = np.s_[:, rows[batch], columns[batch]]
        drawn = model.draw(scaled(values[voxels].T.astype(float)), gaps[voxels].T, rng)
        values[voxels] = np.where(gaps[voxels], drawn.T * unit + origin, values[voxels])


class _Model:
    """Curves are their mean, plus a few components, plus independent noise.

    The prior of the components that change over time is scaled by how much each voxel is seen to change. With one prior
    for all, that of moving bone, the noise of still tissue would be taken for the start of a large change.
    """

    def __init__(self, curves: np.ndarray) -> None:
        frames = curves.shape[1]
        self._mean = curves.mean(axis=0)
        deviations = curves - self._mean
        variances, directions = np.linalg.eigh(deviations.T @ deviations / len(curves))
        count = min(_COMPONENTS, frames // 2)
        self._noise = max(np.median(variances[:-count]), 1e-12 * variances[-1], 1e-30)
        self._loadings = directions[:, -count:] * np.sqrt(np.maximum(variances[-count:] - self._noise, 0))
        self._is_level = directions[:, -count:].sum(axis=0) ** 2 > frames / 2

    def draw(self, curves: np.ndarray, absent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(voxels, frames) with new values where they are absent."""
        loadings, seen = self._loadings, ~absent
        frames, count = loadings.shape
        deviations = np.where(seen, curves - self._mean, 0)
        products = (loadings[:, :, None] * loadings[:, None]).reshape(frames, -1)
        prior = np.where(self._is_level, 1, self._stillness(deviations, seen)[:, None])
        normal = (seen @ products).reshape(-1, count, count) + self._noise * prior[..., None] * np.eye(count)
        fitted = np.linalg.solve(normal, (deviations @ loadings)[..., None])[..., 0] @ loadings.T
        squares = np.sum((deviations - fitted) ** 2, axis=1, where=seen)
        freedom = np.maximum(seen.sum(axis=1) - count / 2, 0)  # the prior holds back about half of the components
        variance = (squares + _SLICE_VARIANCE_WORTH * self._noise) / (freedom + _SLICE_VARIANCE_WORTH)
        noise = np.sqrt(variance)[:, None] * rng.standard_normal(curves.shape)
        return np.where(seen, curves, self._mean + fitted + noise)

    def _stillness(self, deviations: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """How many times less each voxel changes over its own samples than the model's usual voxel; at least 1."""
        samples, shapes = np.maximum(seen.sum(axis=1), 1), self._loadings[:, ~self._is_level]
        change = np.sum(deviations**2, axis=1) - deviations.sum(axis=1) ** 2 / samples
        by_chance = self._noise * (samples + _CHANCE * np.sqrt(2 * samples))
        usual = seen @ np.sum(shapes**2, axis=1) - np.sum((seen @ shapes) ** 2, axis=1) / samples
        return np.maximum(usual / np.maximum(change - by_chance, self._noise), 1)


def interpolate_in_time(
    values: np.ndarray, gaps: np.ndarray, unusable: np.ndarray, times: np.ndarray | None = None
) -> None:
    """Draws straight lines across the `gaps` of (T, ...) values, in place. A voxel without samples gets NaN."""
    voxels = np.s_[:, gaps.any(axis=0)]
    curves, frames = values[voxels], np.arange(len(values))[:, None]
    seen = np.isfinite(curves) & ~gaps[voxels] & ~unusable[voxels]
    before = np.maximum.accumulate(np.where(seen, frames, -1), axis=0)
    after = np.minimum.accumulate(np.where(seen, frames, len(values))[::-1], axis=0)[::-1]
    before, after = np.where(before < 0, after, before), np.where(after == len(values), before, after)
    start, end = (
        np.take_along_axis(np.where(seen, curves, np.nan), at % len(values), axis=0) for at in (before, after)
    )
    clock = np.arange(len(values)) if times is None else times
    now, first, last = (clock[at % len(values)] for at in (frames, before, after))
    lines = start + (end - start) * (now - first) / np.where(last > first, last - first, 1)
    values[voxels] = np.where(gaps[voxels], lines, curves)
