import tempfile

import numpy as np
import pytest

import dcedenoise
from dcedenoise.devices.host import CpuDevice, NumpyDevice
from dcedenoise.motion import buffering
from dcedenoise.motion.buffering import FilledFrame
from dcedenoise.motion.resampling import resampled
from dcedenoise.motion.rigid import Poses
from dcedenoise.motion.warp import grid_of
from tests.motion import bodies
from tests.motion.bodies import FRAMES
from tests.scenes import noise, rmse

SPACING = (3.0, 1.5, 1.5)


def moved(device, volume, shift):
    pose, grid, seen = np.eye(4), grid_of((0, 0, 0), (1, 1, 1)), np.ones(volume.shape, bool)
    pose[:3, 3] = shift
    values = resampled(
        device, FilledFrame(volume, volume, seen, ~seen, False), grid, Poses(pose[None]).warp(device), grid, 0
    )
    return values, np.isfinite(values)


def test_whole_steps_copy_the_samples_and_say_what_was_not_seen(device):
    volume = noise((5, 20, 20), 100)
    values, seen = moved(device, volume, (1, -2, 0))
    assert np.array_equal(values[:-1, 2:], volume[1:, :-2])
    assert seen.sum() == seen[:-1, 2:].size == seen[:-1, 2:].sum()


def test_a_thin_vessel_keeps_its_peak(device):
    def vessel(centre):
        return np.exp(-0.5 * np.sum((np.indices((1, 24, 24))[1:] - centre) ** 2, axis=0), dtype=np.float32)

    assert moved(device, vessel(12.5), (0, 0.5, 0.5))[0][0, 12, 12] == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("slices", [1, 4])
def test_numpy_gives_the_extension_s_values(slices):
    volume = noise((slices, 20, 24), 100)
    plain, compiled = (moved(device, volume, (0.3, -1.7, 2.2))[0] for device in (NumpyDevice(), CpuDevice(2)))
    assert np.array_equal(plain, compiled, equal_nan=True)


def test_tissue_that_left_the_slab_is_filled_and_marked():
    shifts = np.zeros((FRAMES, 3))
    shifts[[6, 11], 0] = 3.0
    data = bodies.scan(bodies.shifted(shifts), slices=6)
    result = dcedenoise.denoise(data, motion="rigid", reference=0, spacing=SPACING, max_size=9)
    assert np.argwhere(result.filled[:, :, 32, 32]).tolist() == [[6, 5], [11, 5]]
    truth = bodies.scan(bodies.still, slices=6, sigma=0)
    assert rmse(result.image[[6, 11], 5, 20:44, 20:44], truth[[6, 11], 5, 20:44, 20:44]) < 10


def test_padding_stays_where_it_is_and_enters_no_value():
    shifts = np.zeros((FRAMES, 3))
    shifts[8:, 2] = 3.7
    padding = np.broadcast_to(np.arange(64) >= 44, (FRAMES, 1, 64, 64))
    data = np.where(padding, -3000, bodies.scan(bodies.shifted(shifts)))
    found = dcedenoise.register(np.ma.array(data, mask=padding), reference=0, spacing=SPACING)
    assert found.motion.shifts[8:, 2] == pytest.approx(3.7, abs=0.1)
    assert np.all(found.image[padding] == -3000)
    assert found.image[~padding].min() > -1100
    assert found.filled[8:, 0, 32, 42:44].all()
    assert not found.filled[padding].any()


def test_the_noise_of_each_frame_follows_its_resampling():
    shifts = np.zeros((FRAMES, 3))
    shifts[8:] = 1.5, 0.75, 0.75  # half a voxel, which smooths white noise most
    data, truth = bodies.scan(bodies.shifted(shifts), 6, sigma=30), bodies.scan(bodies.still, 6, sigma=0)
    options = {"motion": "rigid", "reference": 0, "spacing": SPACING}
    left = (dcedenoise.register(data, **options).image - truth)[:, 1:4, 20:44, 20:44]
    factors = dcedenoise.denoise(data, max_size=5, **options).frame_noise
    assert left[8:].std() < 0.85 * left[:8].std()
    # The model measures at the scale of two pixels, where less is lost than in single voxels.
    assert left[8:].std() / left[:8].std() < factors[8:].mean() / factors[:8].mean() < 0.9


def test_a_scratch_file_gives_the_same_and_leaves_nothing(tmp_path, monkeypatch):
    data = bodies.scan(bodies.breathing, frames=4)
    in_memory = dcedenoise.register(data).image
    monkeypatch.setattr(buffering, "_LARGEST_IN_MEMORY", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert np.array_equal(dcedenoise.register(data).image, in_memory)
    assert not list(tmp_path.iterdir())
