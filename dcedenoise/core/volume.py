"""The input as the stages see it: one slice at a time, with stand-ins at its gaps, and its usable voxels."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from dcedenoise.core.body import find_body
from dcedenoise.core.errors import InputError
from dcedenoise.core.examination import Examiner, Mark, holding_noise
from dcedenoise.core.gaps import Examples, Gaps, bridged, fill_gaps
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.limits import LARGEST_VALUE
from dcedenoise.core.mixing import Mixing
from dcedenoise.core.options import Options
from dcedenoise.core.series import Invalid, Slab

FEWEST_PRESENT = 0.25  # of a voxel's frames; with fewer, its curve would be mostly guessed
_THINNING = 7  # any middling sample will do, so not all are sorted


@dataclass(frozen=True, eq=False)
class Slice:
    """One slice over all frames. The arrays may be the caller's, so they are never written to.

    `values` lie where the slice was examined. If the input lies there too, so do `original` and `imputed`, unless
    there are gaps or a mixing. All else is on the host.
    """

    z: int
    original: np.ndarray  # (T, H, W)
    imputed: np.ndarray  # the same with stand-ins at its gaps
    values: np.ndarray  # the frames that the stages work on: those, or the independent ones behind them
    invalid: np.ndarray | None  # (T or 1, H, W), of `Invalid`
    gaps: np.ndarray | None  # (T, H, W): the invalid samples that get stand-ins, which is all but constant padding
    usable: np.ndarray  # (H, W): inside the mask and the field, with enough samples, and holding noise
    complete: np.ndarray  # (H, W): usable, and without stand-ins
    # A middling sample: subtracting it cancels an offset of integer data exactly. All slices that hold noise have the
    # same one, or they could not be pooled.
    typical: Any

    @property
    def exact_type(self) -> np.dtype:
        """The smallest floating-point type that holds the samples."""
        return np.result_type(self.values.dtype, np.float32)

    def as_slab(self, values: np.ndarray) -> Slab:
        """(T, H, W) values with this slice's mask of invalid samples."""
        return Slab(values[:, None], None if self.invalid is None else self.invalid[:, None])

    def crop(self, rows: slice, columns: slice) -> Slice:
        arrays = {name: value for name, value in vars(self).items() if np.ndim(value) > 1}
        return replace(self, **{name: array[..., rows, columns] for name, array in arrays.items()})


class Volume(CheckedInput):
    """It examines each slice as it is asked for. Its series may be replaced only before the first."""

    def __init__(self, data: Any, options: Options, examiner: Examiner | None = None) -> None:
        super().__init__(data, options, examiner)
        self.mixing: Mixing | None = None
        self._examiner = self._host
        self._latest: Slice | None = None
        self._typical: Any = None
        self._probed: dict[int, Slab] = {}  # read in the search for empty frames, and not yet examined

    @contextmanager
    def examined_by(self, examiner: Examiner) -> Iterator[None]:
        """Meanwhile, slices are examined where that works, and their values lie there."""
        self._examiner = examiner
        try:
            yield
        finally:
            self._examiner = self._host

    def unmix(self, mixing: Mixing, examined: list[Slice]) -> list[Slice]:
        """From now on, give independent frames as the slices' values. Returns the same for slices examined before."""
        self.mixing, self._latest, self._typical = mixing, None, None
        self.missing = np.zeros(len(mixing.unmix), bool)
        return [self._with_values(part) for part in examined]

    @cached_property
    def missing(self) -> np.ndarray:
        """Those of the frames that the stages work on that hold no samples. They are passed over."""
        return self._empty_frames

    @cached_property
    def _empty_frames(self) -> np.ndarray:
        """Stored frames that are all NaN or all padding in the middle and outer slices."""
        empty = np.ones(self.shape[0], bool)
        for z in dict.fromkeys((self.shape[1] // 2, 0, self.shape[1] - 1)):
            slab = self._read(z)
            if not self._host.is_remote(slab.values):
                self._probed[z] = slab
            values = slab.values[:, 0]
            padding = Invalid.PADDING.where(slab.invalid)
            blank = np.zeros_like(empty) if padding is None else padding.all(axis=(1, 2, 3))
            empty &= blank | ~np.isfinite(self._host.fetch(values[:, self.shape[2] // 2, self.shape[3] // 2]))
            for t in np.flatnonzero(empty & ~blank).tolist():
                empty[t] = not np.isfinite(self._host.fetch(values[t])).any()
            if not empty.any():
                break
        return empty & ~empty.all()

    def sample(self, count: int) -> list[Slice]:
        """Up to `count` slices that hold noise, spread through the volume."""
        inside = np.arange(self.shape[1]) if self.mask is None else np.flatnonzero(self.mask.any(axis=(1, 2)))
        found: list[Slice] = []
        for group in np.array_split(inside, count):
            from_the_middle = map(self.slice, np.roll(group, -(len(group) // 2)).tolist())
            found += islice((part for part in from_the_middle if part.usable.any()), 1)
        return found

    def slice(self, z: int) -> Slice:
        latest, examiner = self._latest, self._examiner
        if latest is None or latest.z != z or (self.remote is not None and not examiner.reaches(latest.values)):
            latest = self._examine(z)
        latest = self._latest = replace(latest, values=examiner.place(latest.values))
        return latest

    def forget(self) -> None:
        """Let go of the slices that are kept for the next call."""
        self._latest = None
        self._probed.clear()

    def _examine(self, z: int) -> Slice:
        examiner, empty = self._examiner, self._empty_frames  # first, since finding them may read this slice
        slab = self._probed.pop(z, None) or self._read(z)
        gaps = Gaps.marked_in(slab)
        if gaps.samples is None and not empty.any():
            original = slab.values[:, 0] if examiner.reaches(slab.values) else examiner.fetch(slab.values[:, 0])
            values = examiner.place(original)
            usable, marks = holding_noise(examiner, values, self._present(z, gaps, examiner, values))
            if Mark.UNSOUND not in marks:
                # Equal samples then round alike in the stages, and give one result whatever their type.
                if values.itemsize > 4 and Mark.FINE not in marks and _fits_float32(self._typical or 0):
                    values = examiner.place(values, np.float32)
                return self._with_values(Slice(z, original, original, values, _mask_of(slab), None, usable, usable, 0))
        return self._with_values(self._examine_gaps(z, slab.with_values(examiner.fetch(slab.values)), gaps))

    def _examine_gaps(self, z: int, slab: Slab, marked: Gaps) -> Slice:
        """On the host."""
        held, original = ~self._empty_frames, slab.values[:, 0]
        imputed, gaps, present = self._without_gaps(z, original, marked)
        complete = present if gaps is None else present & ~gaps[held].any(axis=0)
        judged = imputed if gaps is None or np.array_equal(present, complete) else bridged(imputed, gaps)
        usable, _ = holding_noise(self._host, self._host.place(judged), present)
        if gaps is not None and (usable & ~complete).any():
            some, absent = imputed[held], gaps[held]
            examples = Examples.of(some, absent, usable)
            if not examples.show_every_frame and self._examples_from_middle.show_every_frame:
                examples = self._examples_from_middle
            fill_gaps(some, absent, usable, examples)
            imputed[held] = some
        if gaps is not marked.samples:
            slab = slab.marked(Invalid.MISSING, ~np.isfinite(slab.values))
        return Slice(z, original, imputed, imputed, _mask_of(slab), gaps, usable, usable & complete, 0)

    @cached_property
    def _examples_from_middle(self) -> Examples:
        """For slices that lack whole frames, as the outer ones do once motion is corrected."""
        z, held = self.shape[1] // 2, ~self._empty_frames
        slab = self.series.read_slab(z, z + 1)
        values, gaps, present = self._without_gaps(z, slab.values[:, 0], Gaps.marked_in(slab))
        return Examples.of(values[held], (np.zeros(values.shape, bool) if gaps is None else gaps)[held], present)

    def _present(self, z: int, gaps: Gaps, examiner: Examiner, values: Any) -> np.ndarray:
        """The voxels inside the mask and the field."""
        present = np.ones(self.shape[2:], bool) if self.mask is None else self.mask[z].copy()
        if gaps.outside is not None:
            present &= ~gaps.outside
        if self.body_only:  # wherever the patient is in any frame
            present &= find_body(examiner.highest(examiner.place(values)), self.spacing)
        return present

    def _without_gaps(
        self, z: int, values: np.ndarray, marked: Gaps
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """A slice's samples with 0 at its gaps, those gaps, and the voxels that may be denoised if they hold noise."""
        gaps = marked.with_missing(values, self._empty_frames).samples
        present = self._present(z, marked, self._host, values)
        if gaps is None:
            return values, None, present
        values = np.where(gaps, 0, values).astype(np.result_type(values.dtype, np.float32), copy=False)
        if float(np.abs(values).max()) > LARGEST_VALUE:
            raise InputError("The input has values beyond 3.4e38, which a float32 result cannot hold. Rescale it.")
        return values, gaps, present & (gaps[~self._empty_frames].mean(axis=0) <= 1 - FEWEST_PRESENT)

    def _with_values(self, part: Slice) -> Slice:
        examiner = self._examiner
        if self.mixing:
            original, imputed = map(examiner.fetch, (part.original, part.imputed))
            part = replace(part, original=original, imputed=imputed, values=self.mixing.independent(imputed))
        values = examiner.place(part.values)
        if self._typical is None and part.usable.any():
            samples = np.sort(examiner.fetch(values[int(np.argmin(self.missing))])[part.usable][::_THINNING])
            self._typical = samples[len(samples) // 2]
        return replace(part, values=values, typical=0 if self._typical is None else self._typical)


def _mask_of(slab: Slab) -> np.ndarray | None:
    return None if slab.invalid is None else slab.invalid[:, 0]


def _fits_float32(value: Any) -> bool:
    return float(np.float32(value)) == float(value)
