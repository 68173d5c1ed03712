"""The public function `regress` and its result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from dcedenoise.core.estimators import Estimator
from dcedenoise.regression import validation
from dcedenoise.regression.calibration import Prescription, Rule, calibrate
from dcedenoise.regression.laws import estimate_scale
from dcedenoise.regression.selection import Selector, sort_observations


@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """A fit at P points, in the order given, chosen among K + 1 windows.

    Attributes:
        x, estimate: (P,). The points and the fit there. A point that is NaN has the estimate NaN and the size 0.
        size: (P,). The number of observations in each chosen window.
        window: (P, 2). The smallest and largest x in each chosen window.
        scale: The noise's standard deviation, as given or estimated.
        sizes: (K + 1,). The sizes to choose from.
        critical: (K,). The paper's critical values z_j.
        thresholds: (K, K). In the units of y: growth stops at window k if the next step lies further than [k, j] from
            the estimate over any window j. Infinite for j > k.
    """

    x: np.ndarray
    estimate: np.ndarray
    size: np.ndarray
    window: np.ndarray
    scale: float
    sizes: np.ndarray
    critical: np.ndarray
    thresholds: np.ndarray

    def __repr__(self) -> str:
        return f"Regression(points={len(self.x)}, windows={len(self.sizes)}, scale={self.scale:.4g})"


def regress(
    x: ArrayLike,
    y: ArrayLike,
    *,
    at: ArrayLike | None = None,
    estimator: str | float = "median",
    rule: Rule = "ring",
    windows: int | ArrayLike = 500,
    noise: str | ArrayLike = "laplace",
    degrees_of_freedom: float = 3,
    scale: float | None = None,
    calibration: Prescription = "one-parameter",
    r: float = 2,
    alpha: float = 1,
    margin: bool = False,
    draws: int = 20_000,
    seed: int = 0,
) -> Regression:
    """Fit y against x, at each point over the largest window in which the data look constant.

    Windows grow wide where the signal is flat and stop short of jumps. The noise is taken to be independent, with
    one law and one scale throughout.

    Args:
        x, y: The observations, in any order; x may be uneven or tied. Pairs with a NaN or a masked value are left
            out.
        at: The points to estimate at. By default every x, also where y is missing.
        estimator: "median", "mean", "huber", or a quantile's level between 0 and 1. The mean is the fastest, but
            follows outliers and blurs jumps. Huber's clips residuals at 1.345 `scale`, and is the slowest.
        rule: "ring" tests the observations that a window would gain against every smaller window. "lepski" tests the
            whole enlarged window, in which a median notices a jump late.
        windows: A bound on the paper's sizes 5, 6, 7, 9, 12, ..., or a list of increasing sizes. A window holds that
            many of the nearest observations. Raise it for long, flat series; the time grows in proportion.
        noise: The law to calibrate for: "laplace", "gaussian", "student", or a sample of residuals, of which only the
            shape is used. It matters most for outer quantiles.
        degrees_of_freedom: Of the "student" law; above both 2 and `r`.
        scale: The noise's standard deviation, estimated robustly if not given. A larger one smooths more.
        calibration: "one-parameter" scales the paper's formula for the critical values, as its simulations do.
            "sequential" sets them one by one, each with an equal share of the error.
        r: The power to which errors count, from 1 to 4. A larger one guards more against stopping early; above 2, the
            mean error rests on rare draws, so raise `draws` too.
        alpha: Noise alone stops some windows early. This is the error that they may add, as a multiple of the largest
            window's. A smaller one smooths more.
        margin: Raise each threshold by the noise that the enlarged window would still hold. The paper's bound on the
            error needs it, but windows then stop later and its examples lose accuracy.
        draws: The number of simulations of pure noise. A calibration is kept for later calls with the same settings.
        seed: For the simulations and the order of tied x. The same input and seed give the same result.

    Raises:
        InputError: If the data or an option cannot be used.

    Example:
        >>> import numpy as np
        >>> import dcedenoise
        >>> x = np.linspace(0, 1, 200)
        >>> y = np.where(x < 0.5, 1, 5) + np.random.default_rng(0).laplace(scale=0.3, size=200)
        >>> dcedenoise.regress(x, y, at=[0.45, 0.55]).estimate.round().tolist()
        [1.0, 5.0]
    """
    x, y = validation.real_vector(x, "x"), validation.real_vector(y, "y")
    points = x if at is None else validation.real_vector(at, "at")
    x, y = validation.complete_pairs(x, y)
    sizes = validation.window_sizes(windows, len(x))
    locator = Estimator.parse(estimator)
    validation.check_choice(rule, "rule", get_args(Rule))
    validation.check_choice(calibration, "calibration", get_args(Prescription))
    validation.check_choice(margin, "margin", (False, True))
    validation.check_number(r, "r", 1, 4)
    validation.check_number(alpha, "alpha", 0.001, 1000)
    validation.check_number(seed, "seed", 0, 2**64 - 1, whole=True)
    validation.check_draws(draws, len(sizes))
    if scale is not None:
        validation.check_number(scale, "scale", 0, validation.MAX_MAGNITUDE)
    law = validation.noise_law(noise, degrees_of_freedom, r)

    x, y = sort_observations(x, y, seed)
    scale = estimate_scale(x, y, law, seed) if scale is None else float(scale)
    constants = calibrate(
        sizes, locator, law, rule=rule, prescription=calibration, r=float(r), alpha=float(alpha), draws=draws, seed=seed
    )
    thresholds = constants.thresholds(scale, margin=margin)
    estimate, size, window = _evaluate(Selector(x, y, sizes, locator, scale, rule, thresholds), points)
    return Regression(points, estimate, size, window, scale, np.array(sizes), constants.critical.copy(), thresholds)


def _evaluate(selector: Selector, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The estimates, and the sizes and ends of their windows, at points that may be unsorted, repeated or NaN."""
    known = ~np.isnan(points)
    distinct, position = np.unique(points[known], return_inverse=True)
    estimate, size = np.full(len(points), np.nan), np.zeros(len(points), dtype=np.intp)
    window = np.full((len(points), 2), np.nan)
    estimate[known], start, size[known] = (values[position] for values in selector.select(distinct))
    window[known] = np.column_stack([selector.x[start], selector.x[start + size[known] - 1]])
    return estimate, size, window
