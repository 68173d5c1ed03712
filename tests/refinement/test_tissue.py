"""Tissue that enhances by less than the noise: what its perfusion map must show, and what it must not."""

import numpy as np
import pytest
from scipy import ndimage

from dcedenoise import Series, denoise
from dcedenoise.core.options import Options
from dcedenoise.core.series import Slab
from dcedenoise.pipeline import Pipeline
from dcedenoise.refinement import tissue
from tests.memory import growth
from tests.scenes import noise, rmse

SPACING, SHAPE, FRAMES = (2.0, 1.0, 1.0), (7, 80, 80), 30
Z, Y, X = np.indices(SHAPE) * np.reshape(SPACING, (3, 1, 1, 1))
AGE = np.maximum(np.arange(FRAMES) - 5, 0) / 6
BOLUS = AGE**3 * np.exp(3 - 3 * AGE)


def away(row, column):
    return np.sqrt((Z - 6) ** 2 + (Y - row) ** 2 + (X - column) ** 2)


def scanned(level, height, seed=0):
    """With 15 HU of correlated noise."""
    grain = ndimage.gaussian_filter(noise((FRAMES, *SHAPE), seed=seed), (0, 0, 0.5, 0.5))
    return level + BOLUS[:, None, None, None] * height + 15 * grain / grain.std()


def heights(data, spacing=SPACING):
    """The bolus's height in each voxel of the refined series, by least squares."""
    weights = (BOLUS - BOLUS.mean()) / np.sum((BOLUS - BOLUS.mean()) ** 2)
    return np.tensordot(weights, denoise(data, spacing=spacing, refine=True).image, 1)


@pytest.mark.parametrize("step", [10, 30, 900])
def test_an_edge_of_the_anatomy_alone_makes_no_perfusion_edge(step):
    found = heights(scanned(30 + step * (X >= 40), np.full(SHAPE, 8.0)))
    profile = found.mean(axis=(0, 1))
    assert np.abs(profile[34:46] - 8).max() < 0.8
    assert abs(profile[40:42].mean() - profile[38:40].mean()) < 0.6


def test_nor_does_it_amid_anatomy_that_perfusion_follows():
    grey, patch = np.sin(Y / 2.5) > 0, (abs(X - 40) < 12) & (abs(Y - 40) < 24)
    truth = np.where(patch, 8, 5 + 6.0 * grey)
    found = heights(scanned(28 + 10 * grey, truth))

    def contrast(where):
        return found[where & grey].mean() - found[where & ~grey].mean()

    assert contrast(abs(X - 40) > 24) > 0.75 * 6
    assert abs(contrast((abs(X - 40) < 6) & (abs(Y - 40) < 18))) < 0.25 * 6


@pytest.mark.parametrize(("radius", "kept"), [(5, 0.5), (10, 0.75)])
def test_a_lesion_with_no_edge_in_the_anatomy_is_kept(radius, kept):
    lesion = away(40, 40) < radius
    height = np.where(lesion, 0, 10.0)
    found = heights(scanned(35 - BOLUS.mean() * height, height))  # not even the mean over time shows it
    assert found[lesion].mean() < (1 - kept) * 10
    assert rmse(found, 10, away(40, 40) > radius + 6) < 0.85


def test_even_tissue_shows_no_blocks():
    found = heights(scanned(35, np.full(SHAPE, 8.0)))
    assert rmse(found, 8) < 0.7  # a single voxel's samples give 6
    for axis in (1, 2):
        steps = np.abs(np.diff(found, axis=axis)).mean(axis=(0, 3 - axis))[:76].reshape(-1, 4).mean(axis=0)
        assert steps.max() < 1.25 * steps.min()


def test_vessels_and_bone_leave_no_halo_and_a_thin_vessel_keeps_its_peak():
    distance = np.minimum(np.hypot(Y - 20, X - 20) - 4, np.hypot(Y - 20, X - 55) - 1)
    thin = np.hypot(Y - 20, X - 55) <= 1
    height = np.where(thin, 70, np.where(distance <= 0, 350, 6.0))
    found = heights(scanned(np.where(Y >= 60, 1100 + noise(SHAPE, 150), 35), np.where(Y >= 60, 0, height)))
    for beside in ((distance > 2) & (distance < 6), (Y > 53) & (Y < 58)):
        assert found[beside].mean() == pytest.approx(6, abs=0.6)
        assert found[beside].std() < 1
    assert found[thin].mean() == pytest.approx(70, rel=0.04)


def test_windows_are_in_millimetres():
    one_slice_differs = np.where(Z == 6, 2, 8.0)
    data = scanned(35, one_slice_differs)
    assert heights(data, (30, 1, 1))[3].mean() == pytest.approx(2, abs=0.4)
    even = scanned(35, np.full(SHAPE, 8.0))
    assert rmse(heights(even), 8) < 0.7 * rmse(heights(even, (30, 1, 1)), 8)


def test_slices_from_another_time_are_not_pooled():
    data = scanned(35, np.where(Z < 6, 2, 8.0)).astype(np.float32)
    times = np.arange(FRAMES)[:, None] * 3.0 + 1.5 * (np.arange(7) >= 3)
    series = Series(shape=data.shape, spacing=SPACING, times=times, load=Slab(data).cut)
    np.testing.assert_allclose(heights(series, None).mean(axis=(1, 2)), [2, 2, 2, 8, 8, 8, 8], atol=0.5)


def test_a_mask_that_differs_between_slices_keeps_the_rest_out():
    mask = away(40, 40) < 25 - 3 * abs(Z - 6)
    mask[0] = False
    data = scanned(35, np.full(SHAPE, 8.0))
    spoilt = np.where(mask, data, 1e4)
    images = [denoise(each, mask=mask, spacing=SPACING, refine=True).image[:, mask] for each in (data, spoilt)]
    np.testing.assert_array_equal(*images)
    assert rmse(images[0], 35 + 8 * BOLUS[:, None]) < 1.3


@pytest.mark.parametrize(("memory", "slice_mm"), [(1e9, 10), (1, 4)])
def test_working_memory_does_not_grow_with_the_slices(monkeypatch, memory, slice_mm):
    monkeypatch.setattr(tissue, "_MEMORY_BYTES", memory)

    def prepare(slices):
        series = Series(shape=(12, slices, 40, 40), load=lambda z, _: Slab(noise((12, 1, 40, 40), seed=z)))
        pipeline = Pipeline(series, Options(refine=True, threads=1, max_size=5, spacing=(slice_mm, 1, 1)))
        return lambda: pipeline.run([])

    assert growth(prepare, 6, 16) < 1.1
