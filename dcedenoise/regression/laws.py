"""The noise's distribution: the laws that a calibration can simulate, and a robust estimate of their scale.

Each law has standard deviation 1. Slopes, jumps and outliers barely move the estimate of the scale.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

_GAUSSIAN_INTERQUARTILE_RANGE = 1.349  # in standard deviations
# Silverman's rule of thumb: the bandwidth is 0.9 times the spread times n to the power −1/5.
_SILVERMAN_FACTOR, _SILVERMAN_POWER = 0.9, -0.2
_SIMULATED_SAMPLES = 2**17  # enough that the law's own quantiles add next to no error
_ROUNDING = 8 * np.finfo(float).eps  # relative: a smaller departure is arithmetic, not noise
_UPPER_LEVELS = (0.75, 0.9, 0.97)  # quantiles to try in turn where the median departure is 0
_FEWEST_ABOVE_LEVEL = 20  # fewer departures than this are taken for jumps of a noise-free signal


@dataclass(frozen=True)
class NoiseLaw:
    """Hashable, so that a calibration is simulated once for each law."""

    kind: Literal["laplace", "gaussian", "student", "residuals"]
    degrees_of_freedom: float = np.inf
    residuals: bytes = field(default=b"", repr=False)
    bandwidth: float = 0.0

    @classmethod
    def from_residuals(cls, residuals: np.ndarray) -> NoiseLaw:
        """The sample's law, smoothed with Silverman's bandwidth.

        Unsmoothed, the quantile of a large window would stick to one residual and seem to have no error.
        """
        centred = np.sort(residuals).astype(np.float64) - np.median(residuals)
        centred /= np.abs(centred).max()  # so that the squares neither overflow nor vanish
        lower, upper = np.quantile(centred, [0.25, 0.75])
        spread = min(centred.std(), (upper - lower) / _GAUSSIAN_INTERQUARTILE_RANGE or np.inf)
        bandwidth = _SILVERMAN_FACTOR * spread * len(centred) ** _SILVERMAN_POWER
        deviation = np.hypot(centred.std(), bandwidth)
        return cls("residuals", residuals=(centred / deviation).tobytes(), bandwidth=float(bandwidth / deviation))

    def draw(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
        """Independent samples."""
        if self.kind == "laplace":
            return rng.laplace(scale=np.sqrt(0.5), size=shape)
        if self.kind == "gaussian":
            return rng.standard_normal(shape)
        if self.kind == "student":
            return rng.standard_t(self.degrees_of_freedom, shape) * np.sqrt(1 - 2 / self.degrees_of_freedom)
        return rng.choice(np.frombuffer(self.residuals), shape) + self.bandwidth * rng.standard_normal(shape)


def estimate_scale(x: np.ndarray, y: np.ndarray, law: NoiseLaw, seed: int) -> float:
    """The median departure of y from the line through its two neighbours, over that of the law on the same design.

    `x` is sorted. The result is 0 for data without noise, and for fewer than three observations.
    """
    if len(x) < 3:
        return 0.0
    span = x[2:] - x[:-2]
    fraction = np.divide(x[1:-1] - x[:-2], span, out=np.full(len(span), 0.5), where=span > 0)
    observed = _departures(y, fraction)
    observed[observed <= _ROUNDING * np.abs(y[1:-1])] = 0

    rng = np.random.default_rng(seed)
    expected = _departures(law.draw(rng, _SIMULATED_SAMPLES + 2), rng.choice(fraction, _SIMULATED_SAMPLES))
    # Coarsely rounded noise leaves most departures at 0, and shows only in the upper quantiles.
    levels = [0.5, *(level for level in _UPPER_LEVELS if (1 - level) * len(observed) >= _FEWEST_ABOVE_LEVEL)]
    ratios = np.quantile(observed, levels) / np.quantile(expected, levels)
    return float(next((ratio for ratio in ratios if ratio > 0), 0.0))


def _departures(y: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    """How far each inner y lies from the line through its neighbours; its x is `fraction` of the way between them."""
    return np.abs(y[1:-1] - y[:-2] - fraction * (y[2:] - y[:-2]))
