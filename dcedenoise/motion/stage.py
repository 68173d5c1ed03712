"""Motion correction as a stage of the pipeline: registers small copies, and then resamples each frame once."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from dcedenoise.core import threads
from dcedenoise.core.body import body_or_everything
from dcedenoise.core.errors import InputError
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.motion import Motion, make_motion
from dcedenoise.core.options import Options
from dcedenoise.core.progress import Progress, ProgressSpan
from dcedenoise.core.series import Series
from dcedenoise.devices.host import NumpyDevice, best_on_host
from dcedenoise.devices.passes import Device
from dcedenoise.motion import buffering, deformable, pyramid, rigid
from dcedenoise.motion.buffering import FrameReader
from dcedenoise.motion.cells import subsampled, window_means
from dcedenoise.motion.modes import Modes
from dcedenoise.motion.resampling import resampled, unmoved, with_unseen_filled
from dcedenoise.motion.warp import Warp, displacement_lengths, grid_of

_STILL = 0.02  # of a pixel: a frame that moves less keeps its samples
_SMALLEST_SIDE = 16  # pixels; a smaller image holds too few edges
_FAILED = (0.25, 2.0)  # a frame's unmatched share of edges must exceed this, and this many times the typical frame's
_SHARES_OF_TIME = (1, 1, 10, 6)  # of copying, shrinking, measuring and resampling, in a usual scan
_BYTES_OF_A_SMALL_SAMPLE = 104  # all levels, their mismatch, a batch's windows, and up to one mode for each frame
_BYTES_OF_A_VOXEL = 40  # two frames with their holes, and the result
_MOST_CELLS = 50_000  # that are compared in choosing the reference


class MotionStage:
    """Constructing it checks that the volume can be corrected."""

    def __init__(self, volume: CheckedInput, options: Options) -> None:
        frames, slices, rows, columns = volume.shape
        if frames < 2:
            raise InputError("motion needs two frames or more, and the input has one. Check --axes, or drop --motion.")
        if min(rows, columns) < _SMALLEST_SIDE:
            raise InputError(f"motion needs images of {_SMALLEST_SIDE} pixels a side, not {rows}×{columns}. Drop it.")
        if options.reference is not None and options.reference >= frames:
            raise InputError(f"reference is {options.reference}. Count the frames from 0, up to {frames - 1}.")
        self._series, self._options, self._spacing = volume.remote or volume.series, options, volume.spacing
        # Between unevenly spaced slices, interpolation would put tissue in the wrong place.
        self._axes = np.array([slices > 1 and volume.positions is None, True, True])

    def run(self, device_for: Callable[[int], Device], progress: Progress | None) -> tuple[Series, bool, Motion]:
        """The aligned series, whether it lies on a GPU, and what was found. `device_for` is told the bytes needed."""
        copying, shrinking, measuring, moving = ProgressSpan(progress).parts(_SHARES_OF_TIME)
        frames, device, resident = buffering.buffered(self._series, device_for, self._working_bytes(), copying)
        with threads.serial_blas(), device.in_use():
            levels = pyramid.build(device, frames, np.array(self._spacing), shrinking)
            shows_anything = np.array([seen.any() for seen in device.get(levels[-1].seen)])
            pictures, modes_grid = np.flatnonzero(shows_anything), levels[-1].grid
            motion, warp = self._measure(device, levels, pictures, measuring)
            del levels
            reader, grid = FrameReader(device, frames), grid_of((0, 0, 0), self._spacing)
            for t, _ in moving.split(pictures.tolist()):
                frame, moves = reader.read(t), motion.largest_displacement[t] > _STILL * min(self._spacing)
                moved = resampled(device, frame, grid, warp, modes_grid, t) if moves else unmoved(device, frame)
                frames.write_frame(t, moved if resident else device.get(moved))
                del frame, moved  # or they would stay in memory while the next frame is read
        # Samples on the host are filled there: that is less work than sending them to a GPU and back.
        filler = device if resident or isinstance(device, NumpyDevice) else best_on_host(self._options.workers)
        return with_unseen_filled(filler, frames.as_series(), self._series, shows_anything), resident, motion

    def _working_bytes(self) -> int:
        shape = self._series.shape
        small = pyramid.finest_samples(shape, np.array(self._spacing))
        return _BYTES_OF_A_SMALL_SAMPLE * small + _BYTES_OF_A_VOXEL * math.prod(shape[1:])

    def _measure(
        self, device: Device, levels: list[pyramid.Level], pictures: np.ndarray, progress: ProgressSpan
    ) -> tuple[Motion, Warp]:
        model, reference, shape = self._options.motion, self._options.reference, self._series.shape[1:]
        finest = levels[-1]
        if not len(pictures):
            raise InputError("motion needs a picture, and every frame is blank. Check the input.")
        if reference is None:
            reference = _choose_reference(device, finest, pictures)
        elif reference not in pictures:
            raise InputError(f"reference is {reference}, and that frame is blank. Choose another.")
        field: rigid.Poses | Modes
        translations = rotations = None
        if model == "rigid":
            poses, left = rigid.align(device, levels, int(reference), self._axes, progress)
            field, (translations, rotations) = poses, poses.about((np.array(shape) - 1) / 2 * self._spacing)
        else:
            field, left = deformable.align(device, levels, int(reference), self._axes, progress)
        patient = body_or_everything(device.get(finest.frames[reference]), finest.spacing.tolist())
        warp = field.warp(device)
        mean, largest = displacement_lengths(device, warp, finest.grid, patient)
        failed = left > max(_FAILED[0], _FAILED[1] * np.median(left[pictures]))
        motion = make_motion(
            field,
            model=model,
            reference=int(reference),
            shifts=translations,
            turns=rotations,
            mean_displacement=mean,
            largest_displacement=largest,
            failed=tuple(np.flatnonzero(failed).tolist()),
            shape=shape,
            spacing=self._spacing,
        )
        return motion, warp


def _choose_reference(device: Device, level: pyramid.Level, candidates: np.ndarray) -> int:
    """A frame in a typical position, while the patient was calm.

    It is the candidate whose edges correlate best with those of most others, and of the frames before and after.
    """
    stride = level.frames[0].size // _MOST_CELLS + 1
    sharp, smooth = (
        device.get(subsampled(device, frames, stride))[candidates]
        for frames in (level.frames, window_means(device, level.frames, (3, 3, 3)))
    )
    edges = (sharp - smooth).astype(float)
    edges /= np.maximum(np.linalg.norm(edges, axis=1, keepdims=True), 1e-30)
    alike = edges @ edges.T
    to_next = np.pad(np.diag(alike, 1), 1, "edge") if len(alike) > 1 else np.ones(2)
    calm = np.minimum(to_next[:-1], to_next[1:])
    return int(candidates[np.argmax(2 * np.median(alike, axis=1) + calm)])
