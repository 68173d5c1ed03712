import numpy as np
import pytest

from dcedenoise.regression.laws import NoiseLaw, estimate_scale

RNG = np.random.default_rng(0)
GAUSSIAN = NoiseLaw("gaussian")
SKEWED = NoiseLaw.from_residuals(RNG.exponential(size=2000))
EVEN = np.linspace(0, 1, 20_000)
UNEVEN = np.sort(RNG.random(EVEN.size))


@pytest.mark.parametrize(
    ("law", "x"),
    [(NoiseLaw("laplace"), EVEN), (GAUSSIAN, UNEVEN), (NoiseLaw("student", 3), EVEN.round(3)), (SKEWED, UNEVEN)],
)
def test_the_scale_is_found_under_a_steep_slope_with_jumps(law, x):
    y = 1e6 * x + 50 * np.floor(10 * x) + 3 * law.draw(np.random.default_rng(1), x.size)
    assert estimate_scale(x, y, law, seed=0) == pytest.approx(3, rel=0.04)


def test_gross_outliers_barely_move_it():
    y = np.random.default_rng(1).normal(size=EVEN.size)
    y[::50] = 1e9
    assert estimate_scale(EVEN, y, GAUSSIAN, seed=0) == pytest.approx(1, rel=0.12)


def test_coarsely_rounded_noise_is_not_taken_for_none():
    y = np.random.default_rng(1).normal(scale=0.3, size=EVEN.size).round()
    assert y.std() / 2 < estimate_scale(EVEN, y, GAUSSIAN, seed=0) < 2 * y.std()
