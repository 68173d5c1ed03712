"""The location M-estimators of the paper's section 1, on floating-point samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dcedenoise.errors import InputError

HUBER_CORNER = 1.345  # in noise standard deviations: 95% efficient under Gaussian noise
_HUBER_BISECTIONS = 40


@dataclass(frozen=True)
class Estimator:
    """The mean, Huber's estimator or a quantile; the median is the quantile at 0.5."""

    kind: Literal["quantile", "mean", "huber"]
    quantile: float = 0.5

    @classmethod
    def parse(cls, name: str | float) -> Estimator:
        """From "median", "mean", "huber" or a quantile's level between 0 and 1."""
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
        ordered = np.sort(samples, axis=-1)
        return (ordered[..., lower] + ordered[..., upper]) / 2


def _huber(samples: np.ndarray, corner: float) -> np.ndarray:
    """The root of the clipped residuals' sum, which lies within one corner of the median."""
    centre = np.median(samples, axis=-1)
    step = corner
    for _ in range(_HUBER_BISECTIONS):
        step /= 2
        centre = centre + step * np.sign(np.clip(samples - centre[..., None], -corner, corner).sum(axis=-1))
    return centre
