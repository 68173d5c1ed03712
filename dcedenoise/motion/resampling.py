"""Makes the corrected frames: interpolates each once with a sharp kernel, and fills in what had left the scan.

Interpolation marks tissue that a frame did not see with NaN. That is then filled from the voxel's other frames.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from dcedenoise.core.gaps import interpolate_in_time
from dcedenoise.core.series import Invalid, Series, Slab
from dcedenoise.devices.filters import combine
from dcedenoise.devices.passes import Array, Device, device_pass
from dcedenoise.motion import warp
from dcedenoise.motion.buffering import FilledFrame
from dcedenoise.motion.cells import as_images

_TAPS = 8  # along rows and columns: kSharpTaps in kernels/motion/resampling.h
_SLICE_TAPS = 6  # slices are coarser than the anatomy, so more would only ring
_PHASE_BITS = 10  # of a place between two voxels; rounding to them moves an edge of 1000 HU by under 0.5 HU
_PHASES = 2**_PHASE_BITS
# The frequencies that are kept true, in cycles to a voxel. Cubic splines cost a thin vessel 3% of its peak.
_BAND = 0.35
_SLICE_BAND = 0.3
_NEVER_SEEN = 2  # in the outcome of `fill_unseen`


def resampled(
    device: Device, frame: FilledFrame, grid: np.ndarray, motion: warp.Warp, modes_grid: np.ndarray, t: int
) -> Array:
    """Frame t where its voxels have moved to. Padding stays where it is. Tissue that the scan did not see is NaN."""
    moved = device.empty(frame.stored.shape)
    field = device.empty((3 if len(motion.patterns) else 0, *motion.patterns.shape[2:]))
    if len(field):
        combine(device, as_images(field[None]), motion.coefficients[t : t + 1], as_images(motion.patterns))
    through = _weights(_SLICE_TAPS, _SLICE_BAND) if len(moved) > 1 else np.ones((_PHASES, 1), np.float32)
    samples = frame.stored, frame.filled, frame.seen[None], frame.padding
    matrix = motion.matrices[t : t + 1]
    resample_frame(device, moved, *samples, grid, matrix, modes_grid, field, through, _weights(_TAPS, _BAND))
    return moved


def unmoved(device: Device, frame: FilledFrame) -> Array:
    """The same for a frame that keeps its samples."""
    kept = device.empty(frame.stored.shape)
    keep_frame(device, kept, frame.stored, frame.seen[None], frame.padding)
    return kept


def with_unseen_filled(device: Device, moved: Series, source: Series, rewritten: np.ndarray) -> Series:
    """The corrected series, with the unseen tissue interpolated in time and marked as filled.

    `moved` has NaN there in the frames that were `rewritten`, and gives new float32 arrays that the device holds.
    The samples stay on the device. The slabs' masks are on the host.
    """

    def load(start: int, stop: int) -> Slab:
        with device.in_use():
            slab = moved.read_slab(start, stop)
            values, shape = slab.values, slab.values.shape
            unseen, outcome = device.empty(shape, bool), device.empty(shape[1:], np.uint8)
            fill_unseen(device, values, unseen, outcome, _padding_by_frame(slab), rewritten)
            worst = device.get(outcome).max(axis=(1, 2))
            for z in np.flatnonzero(worst == _NEVER_SEEN).tolist():
                stored = device.put(source.read_slab(start + z, start + z + 1).values[:, 0], np.float32)
                restore_never_seen(device, values[:, z], stored, unseen[:, z], outcome[z])
            return slab.marked(Invalid.FILLED, device.get(unseen)) if worst.any() else slab

    return replace(moved, load=load)


@cache
def _weights(taps: int, band: float) -> np.ndarray:
    """For each phase, those with the least error over the band that reproduce a straight line: (phases, taps)."""
    nodes, phases = np.arange(taps) - (taps - 1) // 2, np.arange(_PHASES) / _PHASES
    moments = np.array([np.ones(taps), nodes])
    system = np.block([[np.sinc(2 * band * (nodes[:, None] - nodes)), moments.T], [moments, np.zeros((2, 2))]])
    wanted = np.vstack([np.sinc(2 * band * (nodes[:, None] - phases)), np.ones(_PHASES), phases])
    return np.ascontiguousarray(np.linalg.solve(system, wanted)[:taps].T.round(9), np.float32)


def _padding_by_frame(slab: Slab) -> np.ndarray:
    padding = Invalid.PADDING.where(slab.invalid)
    return np.zeros((1, *slab.values.shape[1:]), bool) if padding is None else padding


@device_pass("motion/resampling.h", over=(0, 1, 2))
def resample_frame(
    moved: Array,
    stored: Array,
    filled: Array,
    seen: Array,
    padding: Array,
    grid: Array,
    matrix: Array,
    field_grid: Array,
    field: Array,
    through: Array,
    in_plane: Array,
    phase_bits: int = _PHASE_BITS,
    beyond: float = warp.BEYOND_EDGE,
    unseen: float = np.nan,
) -> None:
    """The displacement is the matrix's plus the (3 or 0, Z, H, W) field's, which has its own grid.

    The weights, `through` the slices and `in_plane`, have a row for each phase.
    """
    displacements = warp.rigid_displacements(grid, matrix[0], moved.shape)
    lines = zip(warp.places_on(grid, moved.shape), *field_grid, strict=True)
    on_field = [(place - start) / step for place, start, step in lines]
    for displacement, component in zip(displacements, field, strict=False):
        displacement += warp.trilinear(component, on_field)
    indices = warp.indices_after(displacements, grid)
    places = np.rint(np.array(warp.clamped(indices, moved.shape)) * 2**phase_bits).astype(np.int32)
    # With this margin, the first tap's index is that of the voxel at or before the place.
    padded = np.pad(filled, [((taps - 1) // 2, taps // 2) for taps in (through.shape[1], _TAPS, _TAPS)], "edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, _TAPS, axis=2)
    for z, image in enumerate(moved):
        (slices, rows, columns), phases = np.divmod(places[:, z], 2**phase_bits)
        deep, down, across = through[phases[0]], in_plane[phases[1]], in_plane[phases[2]]
        sums = np.zeros((*image.shape, _TAPS), np.float32)
        for depth in range(through.shape[1]):
            plane = sum(down[..., j, None] * windows[slices + depth, rows + j, columns] for j in range(_TAPS))
            sums += deep[..., depth, None] * plane
        image[...] = sum(across[..., j] * sums[..., j] for j in range(_TAPS))
    moved[~warp.seen_at(seen[0], indices, beyond)] = unseen
    np.copyto(moved, stored, where=padding)


@device_pass("motion/resampling.h", over=(0, 1, 2))
def keep_frame(kept: Array, stored: Array, seen: Array, padding: Array, unseen: float = np.nan) -> None:
    kept[...] = np.where(seen[0] | padding, stored, unseen)


@device_pass("motion/resampling.h", over=(1, 2, 3))
def fill_unseen(
    values: Array, unseen: Array, outcome: Array, padding: Array, rewritten: Array, infinity: float = np.inf
) -> None:
    """Interpolates linearly in time across NaN. `padding` has every frame, or one for all.

    A voxel's outcome is 0 if it had no gap, 1 if its gaps were filled, and 2 if no frame saw it.
    """
    unseen[...] = np.isnan(values) & rewritten[:, None, None, None]
    padding = np.broadcast_to(padding, values.shape)
    for z in range(values.shape[1]):
        interpolate_in_time(values[:, z], unseen[:, z], padding[:, z])
    outcome[...] = np.where(np.any(unseen & np.isnan(values), axis=0), _NEVER_SEEN, unseen.any(axis=0))


@device_pass("motion/resampling.h", over=(0, 1, 2))
def restore_never_seen(values: Array, stored: Array, unseen: Array, outcome: Array) -> None:
    """In one slice, gives the voxels that no frame saw their uncorrected samples."""
    np.copyto(values, stored, where=unseen & (outcome == _NEVER_SEEN))
