"""The passes that examine, measure and judge a slice give the values that they name."""

import numpy as np
import pytest

from dcedenoise.core.examination import Examiner, Mark
from dcedenoise.devices.examiner import DeviceExaminer
from dcedenoise.median.calibration import energies_of
from dcedenoise.median.timeblocks import TimeBlocks
from dcedenoise.noise import robust, scatter
from dcedenoise.noise.residuals import noise_images
from tests.scenes import noise


def test_each_mark_is_set_where_it_applies(device):
    values = np.zeros((5, 3, 4))
    values[1, 1, 1], values[2:, 0, 3], values[4, 2, 0], values[0, 2, 3] = 7, 0.1, np.nan, -1e39
    for examiner in Examiner(), DeviceExaminer(device):
        marks = examiner.marks(values, 0)
        assert np.argwhere(Mark.VARIES.among(marks)).tolist() == [[0, 3], [1, 1], [2, 0], [2, 3]]
        assert np.argwhere(Mark.UNLIKE_NEXT.among(marks[:2])).tolist() == [[0, 2], [1, 0], [1, 1]]
        assert np.argwhere(Mark.UNLIKE_BELOW.among(marks[:1])).tolist() == [[0, 1], [0, 3]]
        assert np.argwhere(~Mark.AT_FLOOR.among(marks)).tolist() == [[0, 3]]
        assert np.argwhere(Mark.UNSOUND.among(marks)).tolist() == [[2, 0], [2, 3]]
        assert np.argwhere(Mark.FINE.among(marks[:2])).tolist() == [[0, 3]]
        assert examiner.highest(values[::-1])[1:, :2].tolist() == [[0, 7], [0, 0]]


def test_step_deviations_are_the_robust_ones_with_ties_and_empty_cells(device):
    frames = np.rint(noise((9, 23, 41), 2))
    frames[:, :7, :12] = np.nan
    expected = robust.deviation(robust.pooled_cells(frames[1::2] - frames[:-1:2], 5))
    assert np.isnan(expected).sum() == 2
    np.testing.assert_allclose(scatter.step_deviations(device, frames, 5), expected, rtol=1e-12)


def test_noise_images_lose_the_signal_and_keep_the_noise_in_its_place(device):
    level = np.where(np.arange(70) < 41, np.float32(1), np.float32(2))
    frames = noise((20, 50, 70)) * level + 40 * noise((20, 1, 1), seed=1) * noise((50, 70), seed=2)
    frames[:, 3, 60] = np.nan
    variance = scatter.variances(device, noise_images(device, frames, 4, 2))
    assert np.argwhere(np.isnan(variance)).tolist() == [[3, 60]]
    np.testing.assert_allclose(np.nanmean(variance, axis=0), level**2, rtol=0.25)


@pytest.mark.parametrize("frames", [1, 19, 53, 200])
def test_simulated_curves_have_the_energies_that_back_ends_test(device, frames):
    blocks, pools, weights = TimeBlocks(frames), noise((3, 50)), np.linspace(0.5, 2, frames)
    picks = np.random.default_rng(0).integers(50, size=(blocks.slots, 11), dtype=np.int32)
    expected = [blocks.energies(pool[picks] * blocks.arrange(weights)[:, None]) for pool in pools]
    np.testing.assert_allclose(energies_of(device, pools, picks, weights, blocks), expected, rtol=1e-4, atol=1e-4)
