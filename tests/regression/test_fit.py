from functools import partial

import numpy as np
import pytest

from dcedenoise.core.errors import InputError
from dcedenoise.regression import regress, validation
from dcedenoise.regression.calibration import calibrate

ESTIMATORS = ["median", "mean", "huber", 0.8]
X = np.arange(200.0)
STEP = np.where(X < 100, 0.1, 5.3)
Y = STEP + np.random.default_rng(0).laplace(scale=0.3, size=X.size)
quick = partial(regress, draws=1000)


def test_a_jump_survives_and_the_noise_goes():
    fit = quick(X, Y)
    assert np.abs(fit.estimate - STEP).mean() < np.abs(Y - STEP).mean() / 4
    assert fit.estimate[98] < 1 and fit.estimate[101] > 4
    assert fit.size[99] < 15 and fit.size[0] > 70


def test_chosen_points_get_the_same_fit_as_all_points():
    chosen = [150, 3, 150, 99]
    np.testing.assert_array_equal(quick(X, Y, at=chosen).estimate, quick(X, Y).estimate[chosen])
    assert quick(X, Y, at=3).estimate.shape == (1,)
    assert quick(X, Y, at=[]).window.shape == (0, 2)


def test_a_long_series_is_fitted_the_same_across_its_blocks():
    y = np.random.default_rng(0).normal(size=20_000)
    fit = partial(quick, np.arange(y.size), y, windows=40)
    np.testing.assert_array_equal(fit().estimate[::37], fit(at=np.arange(0, y.size, 37)).estimate)


@pytest.mark.parametrize("x", [X, X // 7], ids=["distinct", "tied"])
def test_the_order_of_the_rows_does_not_matter(x):
    order = np.random.default_rng(0).permutation(x.size)
    np.testing.assert_array_equal(quick(x[order], Y[order]).estimate, quick(x, Y).estimate[order])


def test_large_groups_of_ties_are_sampled_fairly_even_if_sorted_by_y():
    levels = np.array([0.0, 10, 20])
    y = levels[:, None] + np.sort(np.random.default_rng(0).normal(size=(3, 2000)))
    fit = quick(np.repeat(levels, 2000), y.ravel(), at=levels, estimator=0.8, noise="gaussian")
    assert fit.scale == pytest.approx(1, rel=0.06)
    np.testing.assert_allclose(fit.estimate, levels + 0.84, atol=0.25)


def test_missing_values_are_left_out_and_gaps_are_filled():
    x, y = X.copy(), Y.copy()
    x[5], y[40:50] = np.nan, np.nan
    kept = ~np.isnan(x + y)
    fit = quick(x, y)
    np.testing.assert_array_equal(fit.estimate, quick(X[kept], Y[kept], at=x).estimate)
    np.testing.assert_array_equal(fit.estimate, quick(x, np.ma.array(Y, mask=np.isnan(y))).estimate)
    assert np.flatnonzero(np.isnan(fit.estimate)).tolist() == np.flatnonzero(fit.size == 0).tolist() == [5]


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_units_do_not_matter(name, factor):
    fit, converted = quick(X, Y, estimator=name), quick(0.1 * X + 1e9, factor * (Y + 40), estimator=name)
    np.testing.assert_array_equal(converted.size, fit.size)
    np.testing.assert_allclose(converted.estimate, factor * (fit.estimate + 40))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_constant_stays_constant_over_the_largest_window(name):
    fit = quick(X, np.full(X.size, 0.1), estimator=name)
    np.testing.assert_allclose(fit.estimate, 0.1)
    assert fit.scale == 0 and (fit.size == fit.sizes[-1]).all()


def test_a_noise_free_step_comes_back_exactly():
    np.testing.assert_array_equal(quick(X, STEP).estimate, STEP)


@pytest.mark.parametrize("count", range(1, 6))
def test_under_six_observations_share_one_window(count):
    fit = quick(X[:count], Y[:count])
    np.testing.assert_array_equal(fit.estimate, np.full(count, np.median(Y[:count])))


@pytest.mark.parametrize("calibration", ["one-parameter", "sequential"])
@pytest.mark.parametrize("alpha", [1, 50])
def test_a_single_test_is_calibrated(calibration, alpha):
    fit = quick(X[:6], Y[:6], calibration=calibration, alpha=alpha)
    assert fit.sizes.tolist() == [5, 6]
    assert np.isfinite(fit.thresholds).all() and np.isfinite(fit.estimate).all()


def test_listed_windows_are_used_as_far_as_the_data_fill_them():
    fit = quick(X, Y, windows=[1, 3, 9, 500])
    assert fit.sizes.tolist() == [1, 3, 9] and fit.size.max() == 9


@pytest.mark.parametrize("option", [{"margin": True}, {"alpha": 0.1}, {"scale": 2}])
def test_options_that_smooth_more_never_shrink_a_window(option):
    plain, smoother = quick(X, Y).size, quick(X, Y, **option).size
    assert (smoother >= plain).all() and (smoother > plain).any()


def test_a_rerun_is_identical_and_the_seed_is_used():
    first = quick(X // 2, Y)
    calibrate.cache_clear()
    again = quick(X // 2, Y)
    np.testing.assert_array_equal(again.thresholds, first.thresholds)
    np.testing.assert_array_equal(again.estimate, first.estimate)
    assert not np.array_equal(quick(X // 2, Y, seed=1).critical, first.critical)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": Y[1:]}, "one x for each y"),
        ({"x": [], "y": []}, "no observation"),
        ({"y": Y * np.nan}, "no observation"),
        ({"y": Y * np.inf}, "infinite"),
        ({"y": Y + 1j}, "real numbers"),
        ({"x": X.astype(str)}, "real numbers"),
        ({"x": X[:, None]}, "one dimension"),
        ({"at": [[1], [1, 2]]}, "flat sequence"),
        ({"at": np.broadcast_to(0.0, validation.MAX_POINTS + 1)}, "past the limit"),
        ({"estimator": 90}, "between 0 and 1"),
        ({"rule": "rr"}, "'ring' or 'lepski'"),
        ({"calibration": None}, "'one-parameter' or 'sequential'"),
        ({"margin": "no"}, "False or True"),
        ({"windows": validation.MAX_WINDOW + 1}, "from 1 to 20,000"),
        ({"windows": [9, 5]}, "increasing"),
        ({"windows": 100.0}, "integer"),
        ({"noise": "cauchy"}, "'laplace', 'gaussian'"),
        ({"noise": 0.5}, "goes in `scale`"),
        ({"noise": np.ones(50)}, "that vary"),
        ({"noise": "student", "r": 3}, "no moment of order 3"),
        ({"scale": -1}, "scale is -1"),
        ({"r": 0.5}, "from 1 to 4"),
        ({"alpha": np.nan}, "alpha is nan"),
        ({"draws": 10**6}, "draws is"),
        ({"seed": 0.5}, "whole number"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        regress(**{"x": X, "y": Y} | change)
