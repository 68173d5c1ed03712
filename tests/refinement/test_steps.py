"""Each step of the refinement on its own, where a slip cannot hide behind the others."""

import numpy as np
import pytest
from scipy import ndimage

from dcedenoise import denoise
from dcedenoise.core.options import Options
from dcedenoise.core.stages import stream
from dcedenoise.devices.gpu import CudaDevice
from dcedenoise.noise.model import LAGS, Texture, white
from dcedenoise.pipeline import Pipeline
from dcedenoise.refinement import outliers, tips, wiener
from dcedenoise.refinement.dct import SIDE, STRIDE, Cuts, Tiles
from dcedenoise.refinement.grid import Grid
from dcedenoise.refinement.normalisation import Run
from dcedenoise.refinement.outliers import restore_peaks
from dcedenoise.refinement.pca import STEPS, find_components, scatter_matrices
from dcedenoise.refinement.projection import Curves, Projection, tissue_share
from dcedenoise.refinement.wiener import TileFilter
from tests import scenes
from tests.scenes import rmse

ONES = np.ones(12, np.float32)
RUN = Run(np.arange(12, dtype=np.int32), ONES)


def noise(*arguments, **options):
    return scenes.noise(*arguments, **options).astype(np.float32)


def ones(*shape):
    return np.ones(shape, np.float32)


def pooled(grid, images):
    cells = np.empty((len(images), *grid.shape), images.dtype)
    grid.pool(cells, images, ones(*images.shape[1:]))
    return cells


def along_rows():
    correlation = white()
    correlation[LAGS, [LAGS - 1, LAGS + 1]] = 0.5
    return correlation


def test_a_spike_goes_and_a_bolus_that_the_pilot_missed_stays(device):
    noisy, pilot = np.zeros((2, 12, 4, 4), np.float32)
    noisy[5, 0, 0], noisy[4:7, 1, 1], noisy[5, 2, 2] = 14, 14, 8
    expected = np.where(np.indices((4, 4)).sum(axis=0) == 0, 0, noisy)
    outliers.remove_spikes(device, noisy, pilot, 2 * ones(4, 4), ONES, ONES)
    np.testing.assert_array_equal(noisy, expected)


def test_the_filter_is_given_samples_without_spikes(device):
    data = noise((12, 24, 24))
    data[5, 9, 9] = 7.5  # too low for the median stage to mend
    pipeline = Pipeline(data, Options(refine=True))
    median, detail, _ = pipeline.slice_stages(device, lambda _: None, None)
    (done,) = stream(median, [pipeline.volume.slice(0)])
    _, scaled = detail.prepare(done._replace(image=np.zeros_like(data)))
    assert abs(scaled.runs[0].noisy[5, 9, 9]) < 1


@pytest.mark.parametrize("slices", [1, 2])
def test_the_block_filter_is_told_the_variance_of_what_it_is_given(monkeypatch, slices):
    told, apply = [], TileFilter.apply
    monkeypatch.setattr(TileFilter, "apply", lambda *given, **named: told.append(given) or apply(*given, **named))
    sigma = np.where(np.arange(64) < 24, 1.0, 3.0) * np.ones((64, 1))
    denoise(noise((20, slices, 64, 64)) * sigma, sigma=sigma, refine=True)
    assert len(told) == (2 if slices == 1 else 6)
    for _, (noisy, _), variance, _ in told:
        for side in (np.s_[..., :24], np.s_[..., 24:]):
            assert noisy[side].var() == pytest.approx(variance[side].mean(), rel=0.1)


def test_the_block_filter_expects_the_noise_along_the_right_axis():
    spectrum = wiener.noise_spectrum(Texture(along_rows())).reshape(SIDE, SIDE)
    assert spectrum[-1, 0] > 1.5
    assert spectrum[0, -1] < 0.2


def test_the_grid_keeps_a_slope_in_place(device):
    grid, slope = Grid(device, (30, 33), (1.0, 0.5)), np.add.outer(np.arange(30.0), 2 * np.arange(33.0))
    np.testing.assert_allclose(grid.expand(pooled(grid, slope[None]))[0, 1:-1, 2:-4], slope[1:-1, 2:-4], atol=1e-4)


def sketch_of(device, estimate, noisy=None):
    curves = Curves(*(np.float32(values) for values in (estimate if noisy is None else noisy, estimate)))
    return Projection.of(device, curves, np.ones(estimate.shape[1:], bool), RUN)


def test_vessels_and_bone_are_no_tissue_but_grey_matter_is(device):
    curves = np.zeros((12, 60, 60))
    curves[:, :, 20:30], curves[:, 50:54], curves[4:7, 10:13, 40:43] = 1, 70, 6
    share = tissue_share(sketch_of(device, curves), ones(60, 60), ones(60, 60), Grid(device, (60, 60), (1, 1)))
    assert max(share[50:54].max(), share[10:13, 40:43].max()) < 0.01
    assert share[20:45].min() > 0.95


def test_nearby_voxels_are_averaged_on_their_own_side_of_an_edge(device):
    truth = np.zeros((12, 20, 20))
    truth[4:8, :, 10:] = 3
    projection = sketch_of(device, truth + 0.2, truth)
    offsets = tips.nearest_offsets((1, 1, 1), 0)
    change = np.tensordot(projection.directions.T, tips.tips_step(device, {0: projection}, ones(20, 20), offsets)[0], 1)
    assert change.max() < -0.03
    assert change.min() > -0.2


def test_a_shaved_vessel_gets_its_peak_and_even_tissue_gets_no_noise(device):
    truth = np.zeros((12, 40, 40), np.float32)
    truth[4:7, 20] = np.reshape([6, 10, 6], (3, 1))
    estimate = ndimage.gaussian_filter1d(truth, 0.45, axis=1)
    result = estimate.copy()
    restore_peaks(device, truth + noise(truth.shape), result, ones(40, 40), RUN.level_curve)
    assert estimate[5, 20].mean() < 8.7
    assert result[5, 20].mean() == pytest.approx(10, abs=0.4)
    assert rmse(result[:, :15], 0) < 0.01


@pytest.mark.parametrize("shift", [0, 2])
def test_tiles_hold_every_block_and_fit_the_kernels(shift):
    for length in [*range(SIDE, 300), 511, 512, 1000, 8192]:
        cuts = Cuts.of(length, shift)
        assert cuts.side <= 96  # kLargestTile
        assert cuts.pixels.min() >= 0 and cuts.pixels.max() < cuts.side
        blocks = {
            start - offset + place
            for start, offset in zip(cuts.starts, cuts.offsets, strict=True)
            for place in range(0, cuts.pixels.shape[1] - STRIDE, STRIDE)
        }
        assert blocks == set(range(-STRIDE - shift, length, STRIDE))


def test_a_filter_that_keeps_everything_gives_the_samples_back(device):
    data = noise((4, 21, 110), 100)
    kept = TileFilter(device, Texture(white()), 1).apply(
        Curves(data, data), 1e-4 * ones(21, 110), wiener.Round(2, 0.0, 1.0)
    )
    np.testing.assert_allclose(kept, data, atol=0.05)


def test_energies_are_exact_beside_bone(device):
    curves = np.rint(STEPS * scenes.noise((1, 6, 5000))).astype(np.int32)
    bone = np.where(np.arange(5000) % 2, 16_000 * int(STEPS), 0).astype(np.int32)
    level, (with_bone,), (without,) = (
        np.eye(6) - 1 / 6,
        scatter_matrices(device, curves + bone),
        scatter_matrices(device, curves),
    )
    np.testing.assert_allclose(level @ with_bone @ level, level @ without @ level, atol=0.01)


@pytest.mark.parametrize("bone", [100, 50_000])
def test_a_tiles_components_hold_a_faint_curve_within_bone(device, bone):
    """The brighter bone is beyond what the finest steps can count, and would lose its curve if it were clipped."""
    curve = bone + 8 * np.cos(np.arange(12) / 4)
    data = (noise((12, 32, 32)) + curve[:, None, None] * (np.arange(32) < 16)).astype(np.float32)
    tiles = Tiles.of(Cuts.of(32, 0), Cuts.of(32, 0))
    (basis,) = find_components(device, data, data, ones(32, 32), tiles, [slice(0, 1)], 1).bases
    np.testing.assert_allclose(basis @ (curve @ basis), curve, atol=0.3)


@pytest.mark.parametrize("size", [1, 2, 7, 20])
def test_jacobi_gives_orthonormal_vectors_that_nearly_diagonalise(size):
    samples = noise((50, size, 63)) + 10 * noise((50, size, 1), seed=1) * noise((50, 1, 63), seed=2)
    matrices = samples @ samples.swapaxes(1, 2)
    with np.errstate(all="ignore"):
        vectors = wiener.jacobi_eigenvectors(matrices.transpose(1, 2, 0), wiener.SWEEPS, wiener.NEGLIGIBLE).transpose(
            2, 0, 1
        )
    assert np.abs(vectors @ vectors.swapaxes(1, 2) - np.eye(size)).max() < 1e-5
    found = np.sort(np.einsum("bki,bij,bkj->bk", vectors, matrices, vectors))
    np.testing.assert_allclose(found[:, -1], np.linalg.eigvalsh(matrices)[:, -1], rtol=1e-4)
    np.testing.assert_allclose(found, np.linalg.eigvalsh(matrices), rtol=0.2)


@pytest.mark.parametrize("shift", [0, 2])
def test_a_gpu_takes_all_tiles_of_a_usual_slice_at_once(shift):
    """A second batch of a few tiles would double the launches, and leave most of the GPU idle."""
    tiles = Tiles.of(Cuts.of(512, shift), Cuts.of(512, shift))
    assert tiles.batches(CudaDevice.batch_samples) == [slice(0, len(tiles.corners))]
