"""The location M-estimators of the paper's section 1, on floating-point samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dcedenoise.core.errors import InputError

HUBER_CORNER = 1.345  # in noise standard deviations: 95% efficient under Gaussian noise
_HUBER_MAX_STEPS = 60  # enough for bisection alone; Newton's steps need three or four


@dataclass(frozen=True)
class Estimator:
    """The mean, Huber's estimator or a quantile; the median is the quantile at 0.5."""

    kind: Literal["quantile", "mean", "huber"]
    quantile: float = 0.5

    @classmethod
    def parse(cls, name: str | float) -> Estimator:
        """From "median", "mean", "huber" or a quantile's level between 0 and 1."""
        if isinstance(name, np.ndarray) and name.ndim:
            raise InputError(f"estimator is {name!r}. Give a single name or level.")
        if name == "median":
            return cls("quantile")
        if name == "mean":
            return cls("mean")
        if name == "huber":
            return cls("huber")
        try:
            level = float(name)
        except (TypeError, ValueError):
            level = np.nan
        if not 0 < level < 1:
            raise InputError(f"estimator is {name!r}. Give median, mean, huber, or a quantile between 0 and 1.")
        return cls("quantile", level)

    def ranks(self, count: int | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two order statistics, counted from 0, whose mean is the quantile of `count` samples.

        They differ only where the check loss has a whole interval of minima, as for the median of an even count.
        """
        position = np.round(self.quantile * np.asarray(count), 9)
        last = np.maximum(np.asarray(count) - 1, 0)
        return np.clip(np.ceil(position) - 1, 0, last).astype(int), np.clip(np.floor(position), 0, last).astype(int)

    def locate(self, samples: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """The estimate along the last axis. `scale` is the noise's standard deviation, which Huber's needs."""
        if self.kind == "mean":
            return samples.mean(axis=-1)
        if self.kind == "huber":
            return _huber(samples, HUBER_CORNER * scale)
        lower, upper = self.ranks(samples.shape[-1])
        # NumPy selects one rank with SIMD, but not two.
        parted = np.partition(samples, upper, axis=-1)
        below = parted[..., upper] if lower == upper else parted[..., :upper].max(axis=-1)
        return (below + parted[..., upper]) / 2


def _huber(samples: np.ndarray, corner: float) -> np.ndarray:
    """The root of the clipped residuals' sum. Where a whole interval is a root, its middle, which is the median."""
    median = Estimator("quantile").locate(samples)
    residuals = (samples - median[..., None]).reshape(-1, samples.shape[-1])
    return median + _huber_offsets(residuals, corner).reshape(median.shape)


def _huber_offsets(residuals: np.ndarray, corner: float) -> np.ndarray:
    """Each row's root, within one corner of 0. The sum is piecewise linear, so Newton's method ends exactly on it."""
    rounding = 16 * np.finfo(residuals.dtype).eps * corner * residuals.shape[1]
    offsets = np.zeros(len(residuals), residuals.dtype)
    rows = np.arange(len(residuals))
    offset, low, high = offsets.copy(), offsets - corner, offsets + corner
    clipped = np.clip(residuals, -corner, corner)
    for _ in range(_HUBER_MAX_STEPS):
        score = np.einsum("ij->i", clipped)  # faster than sum() on short rows
        moving = np.abs(score) > rounding
        if not moving.any():
            break
        if 2 * np.count_nonzero(moving) <= len(moving):  # dropping fewer rows costs more than it saves
            rows, residuals, clipped, score, offset, low, high, moving = (
                values[moving] for values in (rows, residuals, clipped, score, offset, low, high, moving)
            )
        low, high = np.where(score > 0, offset, low), np.where(score < 0, offset, high)
        slope = (np.abs(clipped, out=clipped) < corner).sum(axis=1, dtype=np.int32)
        newton = offset + score / np.maximum(slope, 1).astype(score.dtype)
        bracketed = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        offsets[rows] = offset = np.where(moving, bracketed, offset)
        np.clip(np.subtract(residuals, offset[:, None], out=clipped), -corner, corner, out=clipped)
    return offsets
