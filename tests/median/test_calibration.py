"""The calibration is checked through the whole denoiser, on noise that it has not seen."""

import numpy as np
import pytest
from scipy import ndimage

from dcedenoise import Stop, denoise
from dcedenoise.core.options import Options
from dcedenoise.median.backends.numpy import trace
from dcedenoise.median.calibration import SELECTION_LEVEL
from dcedenoise.median.stage import coded_slab
from dcedenoise.pipeline import Pipeline
from tests.scenes import noise

INNER = np.s_[..., 10:-10, 10:-10]


def pure(kind, frames):
    shape = (frames, 120, 120)
    if kind == "laplace":
        return np.random.default_rng(7).laplace(0, 0.5**0.5, shape)
    data = noise(shape, seed=7)
    data = ndimage.gaussian_filter(data, (0, 0.8, 0.8), mode="wrap") if kind == "correlated" else data
    return data / data.std()


@pytest.mark.parametrize(
    ("kind", "frames", "alpha"),
    [
        *(("white", 1, 0.1), ("white", 3, 1.0), ("white", 16, 0.1), ("white", 53, 1.0)),
        *(("correlated", 1, 1.0), ("correlated", 16, 1.0), ("correlated", 53, 0.1)),
        *(("laplace", 1, 1.0), ("laplace", 3, 0.1), ("laplace", 16, 1.0)),
    ],
)
def test_ring_tests_stop_pure_noise_early_no_more_than_alpha_allows(kind, frames, alpha):
    result = denoise(pure(kind, frames), sigma=1, alpha=alpha)
    loss, stop = np.mean(result.image[INNER] ** 2, axis=0), result.stop[INNER]
    assert np.mean(loss * (stop == Stop.REJECTED)) <= alpha * loss[stop == Stop.LARGEST].mean()
    assert np.mean(stop == Stop.LARGEST) > 0.85


@pytest.mark.parametrize("estimator", ["mean", "huber", 0.2])
def test_each_estimator_is_calibrated_for_itself(estimator):
    assert np.mean(denoise(pure("correlated", 24), estimator=estimator).stop[INNER] == Stop.LARGEST) > 0.97


@pytest.mark.parametrize(("kind", "frames"), [("white", 1), ("white", 16), ("correlated", 16), ("laplace", 16)])
def test_pre_selection_has_its_stated_level(kind, frames):
    procedure = Pipeline(pure(kind, frames), Options(sigma=1, max_size=1024, radius=3, backend="numpy")).procedure
    slab, (rows, columns) = coded_slab(procedure, 0), np.mgrid[5:115:6, 5:115:6].reshape(2, -1)
    similar = trace(slab, procedure.plan, slab.first(procedure.plan) + rows * slab.sigma.shape[2] + columns).similar
    assert similar.shape[1] == 28
    assert 1 - similar.mean() == pytest.approx(SELECTION_LEVEL, rel=0.35)


def test_a_larger_alpha_stops_sooner():
    data = pure("white", 12) + 0.15 * np.abs(np.arange(120) % 20 - 10)
    sizes = [denoise(data, alpha=alpha).size.mean() for alpha in (0.05, 1, 5)]
    assert sizes[0] > sizes[1] > sizes[2]
