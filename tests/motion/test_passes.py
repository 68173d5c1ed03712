"""Each pass gives its reference's bits, and the references give what NumPy and SciPy do."""

import numpy as np
import pytest
from scipy import ndimage

from dcedenoise.devices.filters import gaussian_taps
from dcedenoise.devices.host import CpuDevice
from dcedenoise.motion import cells, gauss_newton, membrane, warp
from dcedenoise.motion.cells import positive_median
from tests.devices.passes.recording import Recorder, assert_same_on
from tests.motion.tour import run_passes
from tests.scenes import noise


@pytest.mark.parametrize(
    "shape, modes",
    [((5, 1, 11, 13), 5), ((4, 1, 8, 263), 0), ((4, 7, 37, 8), 1)],
    ids=["one slice", "wide and rigid", "tall"],
)
def test_each_pass_equals_its_reference(shape, modes):
    device = Recorder()
    device.batch_samples = 4000  # so that there are several batches
    results = run_passes(device, shape, modes)
    for portable in (False, True):
        assert_same_on(CpuDevice(3, portable), device.calls)
    assert [bool(results[f"blank {t}"]) for t in range(4)] == [False, True, False, True]
    assert all(np.isfinite(array).all() for name, array in results.items() if name != "aligned")


def test_alignment_interpolates_linearly(device):
    frames, seen = noise((1, 4, 9, 11), 100), np.ones((1, 4, 9, 11), bool)
    patterns, spacing = noise((1, 3, 4, 9, 11), 2), np.array([2.0, 1.0, 0.5])
    field = np.zeros((1, 3, 4), np.float32), np.ones((1, 1), np.float32), patterns
    aligned, found = np.empty_like(frames), np.empty_like(seen)
    warp.align_frames(device, aligned, found, frames, seen, warp.grid_of((1, 2, 3), spacing), *field)
    indices = np.indices(frames.shape[1:]) + patterns[0] / spacing[:, None, None, None]
    assert aligned[0] == pytest.approx(ndimage.map_coordinates(frames[0], indices, order=1, mode="nearest"), abs=1e-3)
    inside = (indices >= -0.5) & (indices <= np.reshape(frames.shape[1:], (3, 1, 1, 1)) - 0.5)
    assert np.array_equal(found[0], inside.all(axis=0))


@pytest.mark.parametrize("shape", [(2, 4, 9, 11), (1, 1, 3, 2)])
def test_smoothing_repeats_the_outer_cells(device, shape):
    volumes = noise(shape, 100)
    expected = ndimage.uniform_filter(volumes, (1, 3, 1, 5), mode="nearest")
    assert cells.window_means(device, volumes, (3, 1, 5)) == pytest.approx(expected, abs=1e-3)
    expected = ndimage.gaussian_filter(volumes, 0.5, mode="nearest", axes=(1, 2, 3))
    assert cells.smoothed(device, volumes, [gaussian_taps(0.5, 4)] * 3) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("count", "scale"), [(1, 1), (2, 1e30), (7, 1e-20), (8192, 1), (20_001, 1e30)])
def test_the_median_by_counting_is_exact(device, count, scale):
    spread = np.abs(noise((count,))) + 1
    for values in (spread * np.float32(scale), np.rint(spread)):
        assert positive_median(device, np.append(values, np.zeros(5, np.float32))) == np.median(values.astype(float))
    assert positive_median(device, np.zeros(count, np.float32)) == 0


def test_the_sums_are_those_of_matrix_products(device):
    jacobian, weight, weighted_residual = noise((3, 9, 2, 150, 7))
    hessians, rhs = gauss_newton.normal_equations(device, jacobian[:4], weight, weighted_residual)
    assert hessians == pytest.approx(np.einsum("izyx,jzyx,tzyx->tij", jacobian[:4], jacobian[:4], weight), abs=1e-3)
    assert rhs == pytest.approx(np.einsum("izyx,tzyx->ti", jacobian[:4], weighted_residual), abs=1e-3)
    frames = weighted_residual.reshape(9, -1)
    assert cells.gram_matrix(device, frames) == pytest.approx(frames.astype(float) @ frames.T, abs=1e-3)


def test_the_membrane_reaches_the_least_squares_solution(device):
    shape = (2, 3, 4)
    start, gradient, (root, weighted_residual, _) = noise((3, 3, *shape))
    diffusivity = np.ones((3, *shape), np.float32)
    diffusivity[0, -1] = diffusivity[1, :, -1] = diffusivity[2, ..., -1] = 0
    field = start[None].copy()
    membrane.solve(device, field, gradient, root[None] ** 2, weighted_residual[None], diffusivity, np.array([0.25]))

    def weighted_terms(change):
        steps = (0.5 * np.diff(change, axis=axis).ravel() for axis in (1, 2, 3))
        return np.concatenate([(root * np.sum(gradient * change, axis=0)).ravel(), *steps])

    matrix = np.array([weighted_terms(unit.reshape(start.shape)) for unit in np.eye(start.size)]).T
    wanted = np.concatenate([(weighted_residual / root).ravel(), -weighted_terms(start)[weighted_residual.size :]])
    assert (field[0] - start).ravel() == pytest.approx(np.linalg.lstsq(matrix, wanted)[0], abs=0.01)
