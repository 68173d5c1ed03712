"""Refinement must beat its pilot on ordinary data, and never be clearly worse on awkward data."""

import numpy as np
import pytest
from scipy import ndimage

from dcedenoise import denoise, phantom
from tests.scenes import noise, rmse

HEAD = phantom.head(96, 36, seed=4)
NOISE = phantom.scan(HEAD.truth, seed=4) - HEAD.truth
LEFT = np.arange(96) < 48


def gain(truth, noisy, where=HEAD.regions["head"]):
    return rmse(denoise(noisy, refine=True).image, truth, where) / rmse(denoise(noisy).image, truth, where)


def shifted(shifts):
    return np.stack(
        [ndimage.shift(frame, (by, by / 2), mode="nearest") for frame, by in zip(HEAD.truth, shifts, strict=True)]
    )


def streaks():
    added = np.zeros_like(NOISE)
    for frame in (3, 11, 12, 25):
        added[frame] = sum(130 * (-1) ** k * np.eye(96, k=11 * k + frame) for k in range(-4, 3))
    return added


@pytest.mark.parametrize(("frames", "largest"), [(1, 1.0), (2, 0.95), (4, 0.85), (12, 0.7), (36, 0.7), (210, 0.7)])
def test_any_frame_count(frames, largest):
    truth = phantom.head(96, frames, seed=4).truth
    assert gain(truth, phantom.scan(truth, seed=4)) < largest


@pytest.mark.parametrize(
    ("truth", "added", "largest"),
    [
        pytest.param(HEAD.truth, NOISE * np.where(np.arange(36) < 20, 1, 2.5)[:, None, None], 0.7, id="dose"),
        pytest.param(HEAD.truth, NOISE + streaks(), 0.7, id="streaks"),
        pytest.param(HEAD.truth, NOISE / 20, 0.7, id="faint noise"),
        pytest.param(shifted(np.sin(1.7 * np.arange(36))), NOISE, 0.7, id="breathing"),
        pytest.param(shifted(3 * np.isin(np.arange(36), (9, 22))), NOISE, 0.8, id="jerks"),
        pytest.param(shifted(9 * (np.arange(36) == 14)), NOISE, 0.9, id="a large jerk"),
        pytest.param(shifted(0.7 * (np.arange(36) == 14)), NOISE, 0.8, id="a slight jerk"),
        pytest.param(shifted(noise(36, 2)), NOISE, 1.0, id="shaking"),
    ],
)
def test_awkward_data(truth, added, largest):
    assert gain(truth, truth + added) < largest


def test_noise_whose_grain_turns_from_place_to_place():
    white = noise(NOISE.shape)
    along_rows, along_columns = (ndimage.gaussian_filter1d(white, 1.5, axis=axis) for axis in (1, 2))
    added = np.where(LEFT, along_rows, along_columns)
    assert gain(HEAD.truth, HEAD.truth + 20 * added / added.std()) < 0.85


def test_beside_a_region_without_noise():
    noisy = np.where(LEFT, -2000, HEAD.truth + NOISE)
    np.testing.assert_array_equal(denoise(noisy, refine=True).image[..., LEFT], -2000)
    assert gain(HEAD.truth, noisy, HEAD.regions["head"] & ~LEFT & (np.arange(96) < 52)) < 0.9


@pytest.mark.parametrize("height", [150, 200])
def test_peaks_are_kept_even_for_a_vessel_with_a_curve_of_its_own(height):
    truth = HEAD.truth.copy()
    truth[27:30, 30:32, 60:62] += height * np.array([0.45, 1, 0.45])[:, None, None]
    error = denoise(truth + NOISE, refine=True).image - truth
    assert abs((error - NOISE)[28, 30:32, 60:62].mean()) < 0.1 * height
    artery = HEAD.regions["artery"]
    assert (
        abs(error[truth[:, artery].mean(axis=1).argmax(), artery].mean())
        < 0.015 * np.ptp(truth[:, artery], axis=0).mean()
    )


def test_a_brief_enhancement_that_the_pilot_lost_comes_back():
    truth = HEAD.truth.copy()
    truth[27:30, 30:33, 60:63] += np.array([35, 70, 35])[:, None, None]
    noisy = phantom.scan(truth, seed=1)
    plain, refined = ((denoise(noisy, refine=on).image - noisy)[28, 30:33, 60:63].mean() for on in (False, True))
    assert plain < -35
    assert abs(refined) < 7


def test_values_far_beyond_the_noise_are_kept():
    data = noise((6, 24, 24), 1e3)
    np.testing.assert_allclose(denoise(data, sigma=1e-20, refine=True).image, data, atol=1e-2)


def test_neighbourhoods_still_describe_the_first_stage():
    noisy = HEAD.truth + NOISE
    plain, refined = denoise(noisy), denoise(noisy, refine=True)
    assert refined.refined
    np.testing.assert_array_equal(refined.size, plain.size)
    np.testing.assert_array_equal(refined.neighbourhood((40, 40)).estimate, plain.image[:, 40, 40])
