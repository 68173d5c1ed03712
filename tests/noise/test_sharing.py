"""Frames that share their noise must come out as well as if they had been mixed after denoising."""

from functools import cache

import numpy as np
import pytest
from scipy import interpolate, ndimage

from dcedenoise import denoise, phantom
from dcedenoise.core.options import Options
from dcedenoise.core.volume import Volume
from dcedenoise.denoising import pipeline_of
from dcedenoise.devices.host import CpuDevice
from dcedenoise.noise.estimate import estimate
from tests.scenes import noise, rmse

HEAD = phantom.head(96, 28, seed=6)
NOISY = phantom.scan(HEAD.truth, seed=6).astype(np.float32)
INSIDE = HEAD.regions["head"]


def resampled(series, degree):
    return interpolate.make_interp_spline(np.arange(28), series, degree)(np.arange(0, 27, 0.6))


CHANGES = {
    "linear": lambda series: resampled(series, 1),
    "spline": lambda series: resampled(series, 3),
    "overlapping rotations": lambda series: (series[1:] + series[:-1]) / 2,
    "slight overlap": lambda series: 0.8 * series[1:] + 0.2 * series[:-1],
    "last repeated": lambda series: series[[*range(28), *[27] * 30]],
    "each twice": lambda series: np.repeat(series, 2, axis=0),
    "first subtracted": lambda series: series - series[0],
    "first subtracted and removed": lambda series: series[1:] - series[0],
    "baseline subtracted": lambda series: series - series[:4].mean(axis=0),
    "subtracted and interpolated": lambda series: resampled(series - series[0], 1),
}


def mixing_of(data):
    volume = Volume(data, Options())
    estimate(volume, CpuDevice(1), 1)
    return volume.mixing


@cache
def denoised_first(refine):
    return denoise(NOISY, refine=refine).image


@pytest.mark.parametrize(("name", "refine"), [(name, name in ("linear", "baseline subtracted")) for name in CHANGES])
def test_as_good_as_denoising_first(name, refine):
    change = CHANGES[name]
    data, truth = np.rint(change(NOISY)), change(HEAD.truth)
    result = denoise(data, refine=refine)
    allowed = 1.35 if "subtracted" in name else 1.15  # subtraction takes away the anatomy, which guides both modes
    assert rmse(result.image, truth, INSIDE) < allowed * rmse(change(denoised_first(refine)), truth, INSIDE)
    stated = result.frame_noise * np.sqrt(np.mean(result.sigma[INSIDE] ** 2))
    np.testing.assert_allclose(stated, (data - truth)[:, INSIDE].std(axis=1), rtol=0.15, atol=0.5)


def test_repeats_stay_repeats_and_a_subtracted_frame_stays_blank():
    repeated = denoise(NOISY[[0, 1, 1, 2]]).image
    np.testing.assert_array_equal(repeated[1], repeated[2])
    np.testing.assert_allclose(repeated[[0, 1, 3]], denoise(NOISY[:3]).image, atol=1e-3)
    assert np.abs(denoise(NOISY - NOISY[0]).image[0]).max() < 0.01


def test_a_given_sigma_is_that_of_the_stored_frames():
    white = noise((31, 64, 64), 10)
    result = denoise((white[1:] + white[:-1]) / 2, sigma=10 / 2**0.5)
    np.testing.assert_allclose(result.sigma, 10 / 2**0.5, rtol=1e-5)
    assert np.mean(result.size == 149) > 0.9
    assert rmse(result.image, 0) < 1.3


def test_back_ends_and_threads_agree():
    data = np.rint(resampled(NOISY[:, 30:62, 30:62], 1))
    expected = denoise(data, backend="numpy", threads=1, max_size=21)
    assert pipeline_of(expected).volume.mixing
    np.testing.assert_array_equal(denoise(data, threads=3, max_size=21).image, expected.image)


def test_what_is_masked_or_missing_stays_as_it_was():
    data = resampled(NOISY, 1).astype(np.float32)
    data[7], data[20:24, 40:50, 40:50] = np.nan, np.nan
    image, best = (denoise(series, mask=INSIDE).image for series in (data, resampled(NOISY, 1)))
    np.testing.assert_array_equal(np.isnan(image), np.isnan(data))
    np.testing.assert_array_equal(image[:, ~INSIDE], data[:, ~INSIDE])
    ours, best = (np.nanstd((each - resampled(HEAD.truth, 1))[:, INSIDE]) for each in (image, best))
    assert ours < 1.1 * best


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(NOISY, id="plain"),
        pytest.param(noise((28, 96, 96)), id="pure noise"),
        pytest.param(NOISY + noise((96, 96), 15), id="textured anatomy"),
        pytest.param((NOISY + noise((96, 96), 15)) * (np.arange(28) > 0)[:, None, None], id="a blank frame"),
        pytest.param(HEAD.truth + (NOISY - HEAD.truth) * np.linspace(0.5, 3, 28)[:, None, None], id="falling dose"),
        pytest.param(NOISY + noise((96, 96), 30) * np.sin(np.arange(28) / 9)[:, None, None], id="grainy enhancement"),
        pytest.param(
            phantom.scan(np.stack([ndimage.shift(f, 2 * np.sin(t), mode="nearest") for t, f in enumerate(HEAD.truth)])),
            id="motion",
        ),
    ],
)
def test_signal_is_not_taken_for_shared_noise(data):
    assert mixing_of(data) is None
