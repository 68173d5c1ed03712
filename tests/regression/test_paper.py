"""The paper's statements, held against the public function."""

import numpy as np
import pytest

from dcedenoise.core.estimators import Estimator
from dcedenoise.regression import regress
from scripts import paper_table

ESTIMATORS = ["median", "mean", "huber", 0.25]


def random_problem(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, 150)
    y = rng.normal(scale=4) * (x > rng.uniform(-1, 1)) + rng.normal(scale=3) * x**2 + rng.standard_t(2, x.size)
    return x, y, rng.uniform(-1.1, 1.1, 12)


def by_distance(x, y, point):
    return y[np.argsort(np.abs(x - point))]


@pytest.mark.parametrize(("name", "rule"), [*((name, "ring") for name in ESTIMATORS), ("median", "lepski")])
def test_the_fit_is_the_algorithm_as_printed(name, rule):
    x, y, points = random_problem(0)
    fit = regress(x, y, at=points, estimator=name, rule=rule, windows=60, draws=1000)
    locate, sizes = Estimator.parse(name).locate, fit.sizes
    assert len(set(fit.size)) > 1
    for i, point in enumerate(points):
        values = by_distance(x, y, point)
        estimates = [locate(values[:size], fit.scale) for size in sizes]
        k = 0
        while k < len(sizes) - 1:
            newcomer = locate(values[sizes[k] if rule == "ring" else 0 : sizes[k + 1]], fit.scale)
            if any(abs(newcomer - estimates[j]) > fit.thresholds[k, j] for j in range(k + 1)):
                break
            k += 1
        members = by_distance(x, x, point)[: sizes[k]]
        assert (fit.size[i], *fit.window[i]) == (sizes[k], members.min(), members.max())
        assert fit.estimate[i] == pytest.approx(estimates[k])


@pytest.mark.parametrize(("name", "margin"), list(zip(ESTIMATORS, [False, True, False, True], strict=True)))
def test_stopping_late_is_bounded_on_every_draw(name, margin):
    # The paper prints the maximum from step k + 1, but its proof also passes through step k.
    locate = Estimator.parse(name).locate
    for seed in range(4):
        x, y, points = random_problem(seed)
        fit = regress(x, y, at=points, estimator=name, scale=1, margin=margin, windows=60, draws=1000)
        assert (fit.size > fit.sizes[0]).any()
        for point, estimate, size in zip(points, fit.estimate, fit.size, strict=True):
            values = by_distance(x, y, point)
            for k, smaller in enumerate(fit.sizes[fit.sizes < size]):
                assert abs(estimate - locate(values[:smaller])) <= fit.thresholds[k:, k].max() + 1e-9


@pytest.mark.parametrize(("level", "skewed"), [(0.1, False), (0.5, True), (0.95, True)])
def test_a_quantile_fit_covers_its_share_of_new_observations(level, skewed):
    rng = np.random.default_rng(0)
    draw = rng.exponential if skewed else rng.normal
    x = rng.uniform(0, 1, 10_000)
    signal = 4.0 * (x > 0.5) + x
    noise = draw(size=1000) if skewed else "gaussian"
    fit = regress(x, signal + draw(size=x.size), at=x[:1000], estimator=level, noise=noise, windows=150, draws=2000)
    assert np.mean(signal[:1000] + draw(size=(50, 1000)) <= fit.estimate) == pytest.approx(level, abs=0.02)


def test_the_ring_test_nears_the_oracle_at_a_jump_where_lepskis_does_not():
    errors = np.median(paper_table.absolute_errors("1a", repetitions=4000, seed=0, margin=False, draws=10_000), axis=1)
    lepski, ring, oracle = errors[2:]
    assert oracle < ring < 1.25 * oracle
    assert lepski > 2 * ring
    np.testing.assert_allclose(np.delete(errors, 2), np.delete(paper_table.PUBLISHED["1a"], 2), rtol=0.12)
