"""Error levels and critical values of the scalar procedure (the paper's sections 2.2 and 3.2), for noise of scale 1."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Literal

import numpy as np

from dcedenoise.core.critical import one_parameter, sequential
from dcedenoise.core.estimators import Estimator
from dcedenoise.regression.laws import NoiseLaw

Rule = Literal["ring", "lepski"]
Prescription = Literal["one-parameter", "sequential"]

_BLOCK_SAMPLES = 2**17  # simulated at a time, which bounds the memory
_POPULATION_SAMPLES = 2**20  # enough to locate the law itself far more exactly than any window does
_SMALLEST_LEVEL = 1e-12  # Lepski's two estimates can agree in every draw when their windows differ by a point or two
_SMALLEST_PROFILE = 0.1  # the paper's formula assumes alpha < 1, and can turn negative beyond


@dataclass(frozen=True)
class CriticalValues:
    """The constants of K tests between K + 1 windows."""

    window_levels: np.ndarray  # s_k, (K + 1,)
    test_levels: np.ndarray  # s_kj, (K, K); only j <= k is used
    critical: np.ndarray  # z_j, (K,)

    def thresholds(self, scale: float, *, margin: bool) -> np.ndarray:
        """(K, K): z_j s_kj, with z_{k+1} s_{k+1} added if `margin`. Infinite for j > k, where there is no test."""
        thresholds = self.critical * self.test_levels
        if margin:
            thresholds += (np.append(self.critical, 1.0) * self.window_levels)[1:, None]
        return np.where(np.tri(len(thresholds), dtype=bool), scale * thresholds, np.inf)


@lru_cache(maxsize=16)
def calibrate(
    sizes: tuple[int, ...],
    estimator: Estimator,
    law: NoiseLaw,
    *,
    rule: Rule,
    prescription: Prescription,
    r: float,
    alpha: float,
    draws: int,
    seed: int,
) -> CriticalValues:
    """Simulate nested windows of these sizes, and spend alpha times the largest one's risk on stopping early."""
    windows, rings = _simulate(sizes, estimator, law, draws, np.random.default_rng(seed))
    losses = np.abs(windows) ** r
    window_levels = losses.mean(axis=0) ** (1 / r)
    tests = len(sizes) - 1
    if tests == 0:
        return CriticalValues(window_levels, np.empty((0, 0)), np.empty(0))

    newcomers = rings if rule == "ring" else windows[:, 1:]
    statistics, test_levels = np.zeros((draws, tests, tests)), np.zeros((tests, tests))
    for k in range(tests):
        distances = np.abs(newcomers[:, k, None] - windows[:, : k + 1])
        test_levels[k, : k + 1] = np.maximum((distances**r).mean(axis=0) ** (1 / r), _SMALLEST_LEVEL)
        statistics[:, k, : k + 1] = distances / test_levels[k, : k + 1]

    budget = alpha * window_levels[-1] ** r
    if prescription == "sequential":
        critical = sequential(statistics, losses[:, :-1], budget)
    else:
        critical = one_parameter(statistics, losses[:, :-1], budget, _profile(window_levels, r, alpha))
    return CriticalValues(window_levels, test_levels, critical)


def _simulate(
    sizes: tuple[int, ...], estimator: Estimator, law: NoiseLaw, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The errors of the estimates over the windows, (draws, K + 1), and over the rings between them, (draws, K)."""
    # The model puts the noise's own location at 0: for a quantile fit, that quantile and not the centre.
    location = estimator.locate(law.draw(rng, _POPULATION_SAMPLES))
    windows, rings = np.empty((draws, len(sizes))), np.empty((draws, len(sizes) - 1))
    block = max(1, _BLOCK_SAMPLES // sizes[-1])
    for first in range(0, draws, block):
        rows = slice(first, first + block)
        noise = law.draw(rng, (len(windows[rows]), sizes[-1])) - location
        for k, size in enumerate(sizes):
            windows[rows, k] = estimator.locate(noise[:, :size])
        for k, (inner, outer) in enumerate(pairwise(sizes)):
            rings[rows, k] = estimator.locate(noise[:, inner:outer])
    return windows, rings


def _profile(window_levels: np.ndarray, r: float, alpha: float) -> np.ndarray:
    """The critical values of the paper's section 4.1, up to their common factor."""
    tests = len(window_levels) - 1
    squares = 2 * r * np.log(window_levels[:-1] / window_levels[-1]) + np.log(tests) - np.log(alpha)
    return np.sqrt(np.maximum(squares, _SMALLEST_PROFILE))
