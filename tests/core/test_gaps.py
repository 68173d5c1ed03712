"""Samples that are missing in some frames cost the others little."""

import numpy as np
import pytest

import dcedenoise
from dcedenoise import denoise, phantom
from dcedenoise.core.options import Options
from dcedenoise.core.volume import Volume
from tests.scenes import noise

HEAD = phantom.head(96, 30, seed=2)
NOISY = phantom.scan(HEAD.truth, seed=2).astype(np.float32)
FRAME, ROW, COLUMN = np.indices(NOISY.shape)
GAPS = {
    "scattered": noise(NOISY.shape) > 1.3,
    "half the image at the peak": (abs(FRAME - 8) < 3) & (COLUMN < 48),
    "every voxel at some time": (FRAME + ROW // 10) % 10 == 0,
    "out of the field for long": (FRAME > 14) & (ROW < 40),
}


@pytest.fixture(scope="module", params=[False, True], ids=["default", "refined"])
def whole(request):
    return denoise(NOISY, refine=request.param)


@pytest.mark.parametrize("name", GAPS)
def test_the_other_samples_are_denoised_and_peaks_are_kept(whole, name):
    gaps = GAPS[name]
    result = denoise(np.where(gaps, np.nan, NOISY), refine=whole.refined)
    np.testing.assert_array_equal(np.isnan(result.image), gaps)
    affected = ~gaps & gaps.any(axis=0) & HEAD.regions["head"]
    ours, best = ((image - HEAD.truth)[affected].std() for image in (result.image, whole.image))
    assert ours < 1.5 * best
    assert np.median(result.sigma / whole.sigma) == pytest.approx(1, abs=0.05)
    artery = HEAD.truth[:, HEAD.regions["artery"]]
    peak = artery.mean(axis=1).argmax()
    shaved = np.nanmean((result.image - whole.image)[peak, HEAD.regions["artery"]])
    assert abs(shaved) < 0.015 * np.ptp(artery, axis=0).mean()


def test_one_of_two_phases():
    data = noise((2, 48, 48), 10) + 100
    data[1, :20] = np.nan
    assert denoise(data).image[0, :20].std() < 4


def test_a_slice_that_lacks_whole_frames_does_not_flatten_its_neighbours_peak():
    truth = np.zeros((24, 5, 40, 40))
    truth[10] = 40
    data = truth + noise(truth.shape, 10)
    data[9:12, 0] = np.nan
    for refine in (False, True):
        assert denoise(data, refine=refine).image[10, 1].mean() == pytest.approx(40, abs=1)


def test_padding_that_moves_counts_as_missing_and_comes_back(tmp_path):
    outside = np.hypot(ROW - 47.5 - 3 * np.sin(FRAME), COLUMN - 47.5) > 42
    expected = denoise(np.where(outside, np.nan, NOISY)).image
    np.save(tmp_path / "a.npy", np.where(outside, -2000, NOISY)[:, None])
    from_file = denoise(dcedenoise.read(tmp_path / "a.npy")).image[:, 0]
    from_masked = denoise(np.ma.masked_array(np.where(outside, -2000, NOISY), outside)).image
    for image in (from_file, from_masked):
        np.testing.assert_array_equal(image, np.where(outside, -2000, expected))


def test_stand_ins_for_still_tissue_do_not_follow_moving_bone():
    """The tissue left the scan for good, as in an outer slice."""
    drift = np.cumsum(noise((32, 3), seed=1), axis=0)
    data = 30 + noise((32, 64, 64), 10)
    data[:, :16] += 1000 + np.tensordot(drift, noise((3, 16, 64), 40, seed=2), 1)
    gaps = np.zeros(data.shape, bool)
    gaps[16:, 40:] = True
    stand_ins = Volume(np.where(gaps, np.nan, data), Options()).slice(0).values[16:, 40:]
    assert stand_ins.mean(axis=0).std() < 5  # the mean of 16 samples, of 16 others, has 3.5
