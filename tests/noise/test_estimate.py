import numpy as np
import pytest
from scipy import ndimage

from dcedenoise import denoise, phantom
from dcedenoise.core.options import Options
from dcedenoise.core.volume import Volume
from dcedenoise.devices.host import CpuDevice
from dcedenoise.noise.estimate import estimate
from dcedenoise.noise.model import LAGS
from tests.scenes import noise, rmse


def estimated(data, **options):
    """The noise map in the data's spatial shape, and the whole estimate."""
    volume = Volume(data, Options(**options))
    found = estimate(volume, CpuDevice(1), 1)
    return np.reshape([found.map_of(volume.slice(z)) for z in range(volume.shape[1])], data.shape[1:]), found


@pytest.fixture(scope="module")
def head():
    return phantom.head(128, 40, seed=3)


@pytest.mark.parametrize("frames", [1, 2, 6, 8, 70])
def test_level_and_correlation_of_ct_noise_over_anatomy(frames):
    head = phantom.head(160, frames, seed=3)
    noisy = phantom.scan(head.truth)
    added, inside = noisy - head.truth, head.regions["head"]
    sigma, found = estimated(noisy)
    assert np.median(sigma[inside]) == pytest.approx(added[:, inside].std(), rel=0.1 if frames < 8 else 0.04)
    correlation = np.mean(added[..., 1:] * added[..., :-1]) / added.var()
    assert found.texture.in_plane[LAGS, LAGS + 1] == pytest.approx(correlation, abs=0.12 if frames < 8 else 0.03)


def test_very_smooth_noise():
    data = ndimage.gaussian_filter(noise((40, 160, 160)), (0, 3, 3), mode="wrap")
    result = denoise(data)
    assert np.median(result.sigma) == pytest.approx(data.std(), rel=0.06)
    assert np.median(result.size) > 100


def test_a_mask_one_voxel_wide():
    mask = np.arange(300)[:, None] == np.full(300, 101)
    assert np.median(estimated(noise((40, 300, 300)), mask=mask)[0][mask]) == pytest.approx(1, rel=0.06)


def test_the_map_follows_uneven_noise():
    level = np.linspace(5, 30, 128)
    sigma, _ = estimated(noise((30, 128, 128)) * level)
    np.testing.assert_allclose(sigma.mean(axis=0)[8:-8], level[8:-8], rtol=0.06)


def test_motion_does_not_inflate_the_map(head):
    moving = np.stack(
        [ndimage.shift(frame, (1.5 * np.sin(1.7 * t), 0), mode="nearest") for t, frame in enumerate(head.truth)]
    )
    noisy = phantom.scan(moving)
    assert np.diff(noisy, axis=0).std(axis=0).max() > 20 * 15
    assert (estimated(noisy)[0] / estimated(phantom.scan(head.truth))[0]).max() < 1.25


def test_a_change_of_dose_is_found(head):
    dose = np.where(np.arange(40) < 25, 1.0, 2.0)
    result = denoise(head.truth + noise(head.truth.shape, 10) * dose[:, None, None], max_size=5)
    np.testing.assert_allclose(result.frame_noise * np.median(result.sigma), 10 * dose, rtol=0.08)


def test_streaked_frames_are_marked_and_the_bolus_is_not(head):
    noisy = phantom.scan(head.truth)
    assert (estimated(noisy)[1].disturbance == 1).all()
    for frame in (5, 30):
        for shift in range(0, 60, 12):
            noisy[frame] += (200 * np.eye(128, k=shift + frame - 30)).astype(np.int16)
    assert np.flatnonzero(estimated(noisy)[1].disturbance > 1).tolist() == [5, 30]


@pytest.mark.parametrize(
    "spoil", [lambda data, air: np.where(air, -2000, data), lambda data, air: np.maximum(data, -960)]
)
def test_padding_and_clipped_air_are_left_out(head, spoil):
    noisy, air = phantom.scan(head.truth), head.truth[0] < -999
    spoiled = spoil(noisy, air)
    result = denoise(spoiled, max_size=5)
    np.testing.assert_array_equal(result.image[:, air], spoiled[:, air])
    assert not result.sigma[air].any()
    assert rmse(result.sigma / estimated(noisy)[0], 1, head.regions["head"]) < 0.04


@pytest.mark.parametrize("frames", [1, 30])
def test_laplace_tails_are_told_from_gaussian_ones(frames):
    shape = (frames, 160, 160) if frames == 1 else (frames, 96, 96)
    assert estimated(noise(shape))[1].texture.tails < 0.25
    assert estimated(np.random.default_rng(0).laplace(size=shape))[1].texture.tails > 0.75


def test_correlation_between_slices():
    data = noise((10, 4, 64, 64))
    assert estimated(data)[1].texture.between_slices < 0.05
    assert estimated(data[:, 1:] + data[:, :-1])[1].texture.between_slices == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(("frames", "step"), [(2, (0, 1)), (2, (1, 0)), (30, (1, 0)), (30, (1, -1))])
def test_the_correlation_runs_the_way_that_the_noise_does(frames, step):
    white = noise((frames, 192, 192) if frames == 2 else (frames, 96, 96))
    found = estimated(white + np.roll(white, step, axis=(1, 2)))[1].texture
    for lag in [(0, 1), (1, 0), (1, 1), (1, -1)]:
        expected = 0.5 if lag == step else 0
        tolerance = 0.04 if frames > 2 else 0.15
        assert found.correlation_at(np.array([0, *lag])) == pytest.approx(expected, abs=tolerance)


def test_simulated_noise_has_the_correlation_that_was_measured():
    white = noise((30, 128, 128))
    texture = estimated(white + np.roll(white, 1, axis=2))[1].texture
    drawn = texture.simulate(np.array([(0, 0, 0), (0, 0, 1), (0, 1, 0)]), 20_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(drawn.T)[0], [1, 0.5, 0], atol=0.05)


def test_each_slice_gets_its_own_map():
    levels = np.array([3.0, 5, 8, 13, 21, 13, 8])
    sigma, _ = estimated(noise((12, 7, 48, 48)) * levels[:, None, None])
    np.testing.assert_allclose(np.median(sigma, axis=(1, 2)), levels, rtol=0.05)
