from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from dcedenoise.core.estimators import Estimator
from dcedenoise.regression.calibration import calibrate
from dcedenoise.regression.laws import NoiseLaw

SIZES = (5, 8, 13, 21, 34)
LAPLACE = NoiseLaw("laplace"), stats.laplace(scale=0.5**0.5)
GAUSSIAN = NoiseLaw("gaussian"), stats.norm()
STUDENT = NoiseLaw("student", 6), stats.t(6, scale=(4 / 6) ** 0.5)


def calibration(name, law, sizes=SIZES, **changes):
    options = {"rule": "ring", "prescription": "one-parameter", "r": 2, "alpha": 1, "draws": 20_000, "seed": 0}
    return calibrate(sizes, Estimator.parse(name), law, **options | changes)


@pytest.mark.parametrize(
    ("name", "laws", "rule", "r", "alpha", "prescription"),
    [
        ("median", LAPLACE, "ring", 2, 1, "one-parameter"),
        ("median", LAPLACE, "lepski", 2, 1, "sequential"),
        ("mean", GAUSSIAN, "ring", 2, 0.5, "sequential"),
        ("huber", STUDENT, "ring", 1, 0.2, "one-parameter"),
        (0.8, GAUSSIAN, "ring", 2, 1, "sequential"),
    ],
)
def test_the_calibration_condition_holds_on_fresh_noise(name, laws, rule, r, alpha, prescription):
    law, reference = laws
    constants = calibration(name, law, rule=rule, prescription=prescription, r=r, alpha=alpha)
    noise = reference.rvs((20_000, SIZES[-1]), random_state=1) - reference.ppf(0.5 if isinstance(name, str) else name)
    locate = Estimator.parse(name).locate
    windows = np.column_stack([locate(noise[:, :size]) for size in SIZES])
    error = 0
    for k, (inner, outer) in enumerate(pairwise(SIZES)):
        newcomer = locate(noise[:, inner if rule == "ring" else 0 : outer])
        limits = constants.critical[: k + 1] * constants.test_levels[k, : k + 1]
        rejected = (np.abs(newcomer[:, None] - windows[:, : k + 1]) > limits).any(axis=1)
        error += np.mean(np.abs(windows[:, k]) ** r * rejected)
    assert error == pytest.approx(alpha * np.mean(np.abs(windows[:, -1]) ** r), rel=0.15)


def test_the_error_levels_of_means_are_the_exact_ones():
    sizes = np.array(SIZES)
    constants = calibration("mean", LAPLACE[0])
    np.testing.assert_allclose(constants.window_levels, sizes**-0.5, rtol=0.03)
    exact = np.sqrt(1 / np.diff(sizes)[:, None] + 1 / sizes[:-1])
    np.testing.assert_allclose(constants.test_levels, np.tril(exact), rtol=0.03)


def test_a_quantile_is_calibrated_about_its_own_location():
    asymptotic = np.sqrt(0.9 * 0.1 / 400) / stats.norm.pdf(stats.norm.ppf(0.9))
    assert calibration(0.9, GAUSSIAN[0], (400,), draws=4000).window_levels[0] == pytest.approx(asymptotic, rel=0.05)


def test_the_margin_is_the_next_windows_bound_with_the_last_critical_value_one():
    constants = calibration("median", LAPLACE[0])
    plain, wider = (constants.thresholds(3, margin=margin)[:, 0] for margin in (False, True))
    np.testing.assert_allclose(wider - plain, 3 * constants.window_levels[1:] * [*constants.critical[1:], 1])


@pytest.mark.parametrize(("law", "reference"), [LAPLACE, GAUSSIAN, STUDENT])
def test_named_laws_are_standardised(law, reference):
    assert stats.kstest(law.draw(np.random.default_rng(0), 50_000), reference.cdf).statistic < 0.01


def test_residuals_calibrate_like_the_law_they_came_from_whatever_their_units():
    law = NoiseLaw.from_residuals(np.random.default_rng(0).normal(100, 7, 5000))
    from_sample, from_name = (calibration("median", each).thresholds(1, margin=False) for each in (law, GAUSSIAN[0]))
    np.testing.assert_allclose(from_sample, from_name, rtol=0.06)


def test_tied_residuals_leave_large_windows_an_error():
    law = NoiseLaw.from_residuals(np.repeat([-1.0, 0, 1], [10, 80, 10]))
    assert calibration("median", law, (101,), draws=1000).window_levels[0] > 0.01
