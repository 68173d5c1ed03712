"""Runs every pass of motion correction on a device, with tiny and awkward data."""

import numpy as np

from dcedenoise.core.series import Series, Slab
from dcedenoise.core.store import SeriesStore
from dcedenoise.motion import cells, gauss_newton, membrane, mismatch, resampling
from dcedenoise.motion.buffering import DeviceBuffer, FrameReader
from dcedenoise.motion.modes import mark_squeezed
from dcedenoise.motion.pyramid import Level
from dcedenoise.motion.warp import Warp, displacement_lengths, grid_of

SPACING = np.array([2.5, 1.1, 1.3])


def run_passes(device, shape=(4, 3, 11, 13), modes=2):
    """Call it within `device.in_use()`. It returns all results by name, on the host. It needs four frames or more."""
    rng = np.random.default_rng(0)

    def random(*size, scale=1.0):
        return device.put(rng.normal(0, scale, size), np.float32)

    frames, cell_shape = shape[0], shape[1:]
    warp = Warp(random(frames, 3, 4, scale=0.03), random(frames, modes), random(modes, 3, *cell_shape))
    seen = rng.random(shape) < 0.9
    seen[1] = seen[..., 4:7, 4:7] = False
    level = Level(random(*shape, scale=100), device.put(seen), SPACING, SPACING / 2)
    found = mismatch.measure(device, level, warp, rng.normal(0, 0.2, (frames, frames)))
    results = found._asdict() | _fitting(device, level, warp, found, random) | _whole_frames(device, level, warp, rng)
    return {name: array if isinstance(array, np.ndarray) else device.get(array) for name, array in results.items()}


def _fitting(device, level, warp, found, random):
    frames, slices, rows, columns = level.frames.shape
    patient = np.indices(level.shape).sum(axis=0) % 5 > 0
    results = dict(zip(("mean", "largest"), displacement_lengths(device, warp, level.grid, patient), strict=True))

    rigid, of_modes = device.empty((5, *level.shape)), device.empty((len(warp.patterns), *level.shape))
    gauss_newton.rigid_jacobian(device, rigid, found.gradient, patient, level.grid, np.arange(1, 6, dtype=np.int32))
    gauss_newton.mode_jacobian(device, of_modes, found.gradient, warp.patterns)
    results["hessians"], results["rhs"] = gauss_newton.normal_equations(
        device, rigid, found.weight, found.weighted_residual
    )
    gauss_newton.update_residuals(device, found.weighted_residual, found.weight, warp.coefficients, of_modes)
    results["pooled"] = device.empty((frames, 3, slices, -(-rows // 4), -(-columns // 4)))
    gauss_newton.pool_gradients(device, results["pooled"], found.weighted_residual, found.gradient, 4)
    results["products"] = cells.gram_matrix(device, cells.subsampled(device, found.aligned, 3))

    diffusivity = np.ones((3, *level.shape), np.float32)
    diffusivity[0, -1] = diffusivity[1, :, -1] = diffusivity[2, ..., -1] = 0
    moving = np.s_[slices == 1 :]
    results["fields"] = random(2, len(found.gradient[moving]), *level.shape)
    data_term = found.gradient[moving], found.weight[2:4], found.weighted_residual[2:4]
    membrane.solve(device, results["fields"], *data_term, device.put(diffusivity), np.array([0.5, 2.0]))
    results["squeezed"] = device.zeros(level.shape, bool)
    mark_squeezed(device, results["squeezed"], random(2, 3, *level.shape, scale=0.4), level.grid[1])
    return results


def _whole_frames(device, level, warp, rng):
    """On a grid that is finer than the level's, with padding, holes, a lost slice and blank frames."""
    frames, slices, rows, columns = level.frames.shape
    shape = frames, slices, 2 * rows + 1, 3 * columns + 2
    values, padding = rng.normal(0, 100, shape), np.zeros(shape, bool)
    padding[..., :3, :4] = padding[2, ..., -2:] = True
    values[..., 9, 9] = values[1] = np.nan
    values[0, 0, 5:8, 6], values[3] = np.inf, 7
    values[2, 1:2] = values[3, :, -1, 0] = np.nan
    padding[np.arange(frames) != 3, :, -1, 0] = True  # so no frame sees that voxel
    series = Series(shape=shape, load=Slab.padded(values, padding).cut)
    store = SeriesStore(series, DeviceBuffer(device, shape))
    for z in range(slices):
        store.write_slice(z, series.read_slab(z, z + 1))

    reader, grid = FrameReader(device, store), grid_of((0, 0, 0), SPACING / (1, 2, 3))
    results = {"small": device.empty(level.frames.shape), "small seen": device.empty(level.frames.shape, bool)}
    for t in range(frames):
        frame = reader.read(t)
        small = results["small"][t : t + 1], results["small seen"][t : t + 1]
        cells.pool_cells(device, *small, frame.filled[None], frame.seen[None], 1, 2, 3)
        results[f"blank {t}"] = np.array(frame.blank)
        if t == 3:
            store.write_frame(t, resampling.unmoved(device, frame))
        elif t != 1:
            store.write_frame(t, resampling.resampled(device, frame, grid, warp, level.grid, t))
    slab = resampling.with_unseen_filled(device, store.as_series(), series, np.arange(frames) != 1).read_slab(0, slices)
    for kind in (np.int16, np.float32, np.float64):
        samples = DeviceBuffer(device, (2, 1, 3, 5))
        samples.write(0, 0, rng.normal(0, 100, (2, 1, 3, 5)).astype(kind))
        results[f"copy of {kind.__name__}"] = samples.read(slice(None), slice(None))
    return results | {"aligned": slab.values, "invalid": slab.invalid}
