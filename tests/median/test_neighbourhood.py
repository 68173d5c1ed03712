import numpy as np
import pytest

from dcedenoise import InputError, Stop, denoise
from tests.scenes import noise, varied


@pytest.mark.parametrize(
    ("shape", "options"),
    [((1, 1, 14, 15), {}), ((25, 1, 14, 15), {"alpha": 6}), ((70, 3, 8, 9), {"estimator": "huber", "alpha": 6})],
)
def test_reproduces_voxels_exactly(shape, options):
    data = varied(shape).astype(np.float32)
    data[:, 0, 2, 2], data[0, 0, 3, 6], data[-1, 0, 5, 5] = np.nan, np.nan, 4000
    result = denoise(data, max_size=40, **options)
    of_each_stop = [tuple(np.argwhere(result.stop == stop)[0]) for stop in np.unique(result.stop)]
    corner = tuple(length - 1 for length in shape[1:])
    for voxel in [(0, 3, 6), (0, 5, 5), corner, *of_each_stop, *list(np.ndindex(shape[1:]))[::13]]:
        found = result.neighbourhood(voxel)
        np.testing.assert_array_equal(found.estimate, result.image[:, *voxel])
        np.testing.assert_array_equal(found.original, data[:, *voxel])
        assert (found.size, found.stop) == (result.size[voxel], result.stop[voxel])
        failed = [test for test in found.tests if not test.passed]
        assert bool(failed) == bool(len(found.failed_ring)) == (found.stop == Stop.REJECTED)
        assert all((test.statistic <= test.critical) == test.passed for test in found.tests)
        assert all(test.ring == len(found.rings) for test in failed)
        places = np.vstack([found.members, found.failed_ring, found.rejected])
        assert len(np.unique(places, axis=0)) == len(places)
        assert ((places >= 0) & (places < shape[1:])).all()
        assert [0, 2, 2] not in places.tolist()


def test_the_estimate_is_the_median_of_the_members():
    data = noise((6, 30, 30), 10)
    found = denoise(data).neighbourhood((15, 15))
    assert [len(ring) for ring in found.rings] == [1, 4, 16, 36, 92]
    assert found.rings[0].tolist() == [[0, 15, 15]]
    np.testing.assert_allclose(found.estimate, np.median(data[:, *found.members[:, 1:].T], axis=1), atol=1)
    assert "largest" in found.reason


def beside_bone(frames):
    bolus = 30 * np.exp(-(((np.arange(frames) - 20) / 6) ** 2))[:, None, None]
    return np.where(np.arange(30) < 15, 40, 900) + bolus + noise((frames, 30, 30), 10)


@pytest.fixture(scope="module")
def with_53_frames():
    data = beside_bone(53)
    return data, denoise(data)


@pytest.mark.parametrize("voxel", [(15, 14), (15, 15), (0, 0)])
def test_with_53_frames_the_estimate_is_the_median_of_curves_moved_to_the_voxels_level(with_53_frames, voxel):
    data, result = with_53_frames
    found = result.neighbourhood(voxel)
    stored = data[:, *found.members[:, 1:].T].T
    assert found.mixing is None
    np.testing.assert_allclose(np.median(found.samples, axis=0), result.image[:, *voxel], atol=0.5)
    np.testing.assert_allclose(found.samples[0], found.original, atol=1e-3)
    assert np.ptp(found.samples - stored, axis=1).max() < 2  # each is shifted as a whole, up to rounding
    if voxel != (0, 0):
        assert np.abs(found.samples - stored).max() > 800


def test_where_frames_share_noise_the_mixing_leads_from_the_median_to_the_estimate():
    frames = beside_bone(30)
    data = np.stack([frames[:-1], (frames[1:] + frames[:-1]) / 2], axis=1).reshape(-1, 30, 30)[:-1]
    result = denoise(data)
    found = result.neighbourhood((15, 14))
    assert found.mixing.shape == (57, 29)
    rebuilt = found.original + found.mixing @ (np.median(found.samples, axis=0) - found.samples[0])
    np.testing.assert_allclose(rebuilt, result.image[:, 15, 14], atol=0.5)
    np.testing.assert_allclose(found.estimate, result.image[:, 15, 14], atol=1e-3)


def test_voxels_across_an_edge_are_rejected():
    data = noise((10, 30, 30)) + 20 * (np.arange(30) >= 15)
    found = denoise(data).neighbourhood((15, 14))
    assert (found.members[:, 2] < 15).all()
    assert [0, 15, 15] in found.rejected.tolist()


@pytest.mark.parametrize("voxel", [(0, 8, 0), (-1, 0, 0), (1, 1), (0, 1.5, 2), 7])
def test_a_bad_voxel_is_refused(voxel):
    with pytest.raises(InputError, match=r"Count from 0|whole numbers"):
        denoise(noise((3, 2, 8, 8)), sigma=1, max_size=5).neighbourhood(voxel)
