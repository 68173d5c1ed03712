"""What happens to the samples before the tests, each step on its own."""

import numpy as np
import pytest

from dcedenoise import denoise
from dcedenoise.core.volume import Slice
from dcedenoise.denoising import pipeline_of
from dcedenoise.median.coding import Coding, FrameSteps, level_of
from dcedenoise.median.spikes import without_spikes
from dcedenoise.median.timeblocks import TimeBlocks
from tests.scenes import noise


def as_slice(values):
    return Slice(0, values, values, values, None, None, *np.ones((2, *values.shape[1:]), bool), 0)


def levels(device, counts, factors, sigma):
    factors = np.float32(factors)
    scale = FrameSteps(np.arange(len(factors), dtype=np.int32), np.ones_like(factors), factors)
    return level_of(device, counts, np.full(counts.shape[1:], sigma, np.float32), scale, counts.dtype.type(0))


def test_a_lone_spike_is_mended_and_a_vessel_or_a_step_is_not(device):
    data = noise((16, 20, 20))
    data[5, 3, 3] += 30
    data[8, :, 10] += 30
    data[9:, 15, 15] += 30
    mended = without_spikes(device, data, np.ones((20, 20), np.float32), np.ones(16))
    assert np.argwhere(mended != data).tolist() == [[5, 3, 3]]
    assert mended[5, 3, 3] == pytest.approx(data[[4, 6], 3, 3].mean())


def test_a_level_weighs_each_frame_by_its_noise(device):
    counts, factors = np.repeat([10.0, 5.5], 10).reshape(20, 1, 1), np.repeat([1, 2], 10)
    assert levels(device, counts, factors, 1).item() == pytest.approx(10.2)


def test_levels_lose_their_noise_and_keep_their_edges(device):
    truth = np.where(np.arange(60) < 30, 0, 100.0) * np.ones((60, 1))
    shared = levels(device, np.tile(truth + noise((60, 60), 2), (25, 1, 1)), np.ones(25), 10)
    assert (shared - truth)[:, :25].std() < 0.7
    assert np.abs(shared - truth)[:, 29:31].mean() < 2


def test_coding_counts_each_frame_in_its_own_steps_and_decoding_undoes_that(device):
    data, blocks = noise((3, 4, 5), 10), TimeBlocks(3)
    coding = Coding(np.arange(3), np.array([1.0, 2, 4]), 0.5, blocks)
    curves, sigma = np.zeros((4, 5, blocks.slots), np.int16), np.empty((4, 5), np.float32)
    coding.encode(device, as_slice(data), np.full((4, 5), 10.0), curves, sigma)
    assert (sigma == 20).all()
    np.testing.assert_array_equal(curves[..., blocks.slot_of_frame], np.rint(data.transpose(1, 2, 0) / [0.5, 1, 2]))
    image = np.empty(data.shape, np.float32)
    coding.decode(device, data, -curves, image)
    assert (np.abs(image).max(axis=(1, 2)) <= [0.25, 0.5, 1]).all()


def test_pre_selection_is_stricter_along_the_noises_grain():
    white = noise((16, 96, 96))
    plan = pipeline_of(denoise(white + np.roll(white, 1, axis=2))).procedure.plan
    bound = dict(zip(map(tuple, plan.offsets.tolist()), plan.select_bounds, strict=True))
    assert bound[0, 0, 1] / bound[0, 1, 0] == pytest.approx(0.5**0.5, abs=0.04)
