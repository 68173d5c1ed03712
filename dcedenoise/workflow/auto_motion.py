"""Decides, for the commands that make maps, whether a scan needs a motion correction, and of which kind."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dcedenoise.core.body import shows_skull
from dcedenoise.core.errors import InputError
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.options import MOTIONS, Options
from dcedenoise.core.series import Series
from dcedenoise.io.history import record_of
from dcedenoise.pipeline import correct_motion
from dcedenoise.workflow.preparation import filled_beside

AUTO, DECLINED = "auto", "none"  # beside the models, as values of `motion`
_SLICES = 5  # of the probe, spread through the scan
_CELL_MM, _FEWEST_CELLS = 1.5, 64  # of the probe; a small animal keeps that many to a side
_STILL = 0.2  # of a cell: the registration of a patient who lies still finds less


class AutoMotion(NamedTuple):
    """The wish to correct motion if there is any."""

    reference: int | None = None

    @classmethod
    def taken_from(cls, given: dict[str, Any], *, by_default: bool) -> AutoMotion | None:
        """Leaves in the keyword arguments `given` only what `Options` takes."""
        motion = given.pop("motion", AUTO if by_default else None)
        if motion != AUTO:
            given["motion"] = None if motion == DECLINED else motion
            return None
        return cls(Options(motion=MOTIONS[0], reference=given.pop("reference", None)).reference)


def settle_motion(
    series: Series, options: Options, auto: AutoMotion | None, *, has_outlines: bool
) -> tuple[Options, list[str]]:
    """The options with the model and the reference that the series needs, and notes that say what was decided."""
    notes = []
    if auto and (model := _needed_model(series, options)):
        options = replace(options, motion=model, reference=auto.reference)
        what = "The head moved" if model == "rigid" else "The patient moved, and the scan shows no skull"
        notes.append(f"{what}, so the correction is {model}. --motion {DECLINED} declines it.")
    if options.motion and options.reference is None and has_outlines:
        options = replace(options, reference=_first_picture(CheckedInput(series, options).series))
        frame = f"frame {options.reference}, the first with a picture" if options.reference else "the first frame"
        notes.append(f"Voxels, masks and regions are taken to lie on {frame}. If not, give --reference.")
    return options, notes


def _first_picture(series: Series) -> int:
    """The first frame that is not blank in all slices. Mostly one slice tells."""
    first = series.shape[0]
    for z in range(series.shape[1]):
        slab = series.read_slab(z, z + 1)
        images = enumerate(zip(slab.values[:first], slab.measured(), strict=False))
        first = next((t for t, (image, seen) in images if seen.any() and np.ptp(image[seen])), first)
        if not first:
            break
    return first % series.shape[0]


def _needed_model(series: Series, options: Options) -> str | None:
    """By registering a small copy of a few slices."""
    if record_of(series).aligned or filled_beside(series):  # we corrected it before
        return None
    volume = CheckedInput(series, options)
    frames, slices, *plane = series.shape
    stride = -(-slices // _SLICES)
    side = int(np.clip(round(_CELL_MM / max(volume.spacing[1:])), 1, max(min(plane) // _FEWEST_CELLS, 1)))
    rows, columns = (length // side for length in plane)
    small = []
    for z in range((slices - 1) % stride // 2, slices, stride):
        slab = volume.series.read_slab(z, z + 1)
        values = np.where(slab.measured(), slab.values, np.float32(np.nan))[:, 0, : rows * side, : columns * side]
        small.append(values.reshape(frames, rows, side, columns, side).mean(axis=(2, 4)))
    model = "rigid" if any(shows_skull(np.sort(images, axis=0)[frames // 4]) for images in small) else "deformable"
    spacing = np.multiply(volume.spacing, (stride, side, side))
    probe = replace(options, motion=model, spacing=spacing.tolist(), mask=None, sigma=None)
    try:
        motion = correct_motion(CheckedInput(np.stack(small, axis=1), probe), probe)
    except InputError:  # too small or too blank to be corrected
        return None
    return model if motion and motion.largest_displacement.max() > _STILL * spacing[1:].max() else None
