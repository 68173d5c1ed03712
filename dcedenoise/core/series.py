"""An image sequence with its clock and geometry: what the file code hands to the method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntFlag
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from dcedenoise.core.errors import InputError


class Invalid(IntFlag):
    """Why a sample is no measurement. A mask of these is uint8 with time first, and 0 at the valid samples.

    It has a single frame if all frames are alike, and is None if all samples are valid. It always lies on the host.
    """

    PADDING = 1  # outside the reconstructed field, or set to one value by another program
    MISSING = 2  # not finite. Readers leave this to the stages, which look at every sample anyway
    FILLED = 4  # the tissue had left the scan, and motion correction interpolated it in time
    STREAKED = 8  # the frame has motion streaks in this slice, and the denoiser predicted it from the others

    def where(self, mask: np.ndarray | None) -> np.ndarray | None:
        """True at the samples that have this reason, or None if there are none."""
        found = None if mask is None else (mask & self.value).astype(bool)
        return found if found is not None and found.any() else None

    def added(self, mask: np.ndarray | None, samples: np.ndarray) -> np.ndarray | None:
        """A new mask, in which those samples have this reason too."""
        if not samples.any():
            return mask
        reasons = samples * np.uint8(self.value)
        return reasons if mask is None else reasons | mask


@dataclass(frozen=True, eq=False)
class Slab:
    """Consecutive slices over all frames."""

    values: np.ndarray  # (T, slices, H, W) in real units
    invalid: np.ndarray | None = None  # (T or 1, slices, H, W), of `Invalid`

    def __new__(cls, *fields: Any, **_: Any) -> Slab:
        slab = super().__new__(cls)
        if len(fields) == 4:  # a pickle of release 6a201e1: values, padding in any frame, in each, and filled samples
            values, in_any, in_each, _filled = fields
            padding = in_each if in_each is not None or in_any is None else in_any[None]
            vars(slab).update(values=values, invalid=None if padding is None else Invalid.PADDING.added(None, padding))
        return slab

    @classmethod
    def padded(cls, values: np.ndarray, is_padding: np.ndarray) -> Slab:
        """From a mask of the samples that are padding."""
        in_any = np.logical_or.reduce(is_padding)
        is_constant = not in_any.any() or np.array_equal(in_any, is_padding.all(axis=0))
        return cls(values, Invalid.PADDING.added(None, in_any[None] if is_constant else is_padding))

    @property
    def padding(self) -> np.ndarray | None:
        """(slices, H, W): True where any frame holds padding. None if none does."""
        return Invalid.PADDING.where(None if self.invalid is None else np.bitwise_or.reduce(self.invalid))

    def measured(self) -> np.ndarray:
        """True at the samples that a fit may use, in the shape of `values`. A streaked frame's prediction is one."""
        with np.errstate(over="ignore"):
            finite = np.isfinite(self.values.astype(np.float32, copy=False))
        return finite if self.invalid is None else finite & (self.invalid & (~Invalid.STREAKED).value == 0)

    def having(self, reason: Invalid) -> np.ndarray:
        """True at the samples that are invalid for this reason, in the shape of `values`."""
        found = np.zeros(self.values.shape, bool)
        if self.invalid is not None:
            found[...] = self.invalid & reason.value
        return found

    def marked(self, reason: Invalid, samples: np.ndarray) -> Slab:
        return Slab(self.values, reason.added(self.invalid, samples))

    def with_values(self, values: np.ndarray) -> Slab:
        return Slab(values, self.invalid)

    def cut(self, start: int, stop: int) -> Slab:
        """Some of its slices."""
        invalid = None if self.invalid is None else self.invalid[:, start:stop]
        return Slab(self.values[:, start:stop], invalid if invalid is not None and invalid.any() else None)


@dataclass(eq=False, repr=False, kw_only=True)
class Series:
    """A (T, Z, H, W) sequence as `dcedenoise.read` returns it.

    Attributes:
        shape: Frames, slices, rows and columns.
        times: Seconds since the first image, (T, Z), or None if unknown.
        spacing: Millimetres between slices, rows and columns, or None if unknown.
        positions: Millimetres of each slice along the slice normal, (Z,), or None if evenly spaced or unknown.
        affine: 4×4 matrix from (column, row, slice, 1) to RAS millimetres, as in NIfTI, or None if unknown.
        unit: "HU" for CT, otherwise the file's unit or "".
        modality: As DICOM names it, such as "CT" or "MR", or "" if unknown.
        clock: What ordered the frames, such as "AcquisitionTime", or "".
        notes: What a user should know about how the files were read.
    """

    shape: tuple[int, int, int, int]
    times: np.ndarray | None = None
    spacing: tuple[float, float, float] | None = None
    positions: np.ndarray | None = None
    affine: np.ndarray | None = None
    unit: str = ""
    modality: str = ""
    clock: str = ""
    notes: list[str] = field(default_factory=list)
    load: Callable[[int, int], Slab]  # from the reader; everyone else calls `read_slab`
    origin: Any = None  # what a writer needs of the source files; only the file code looks inside

    @cached_property
    def _whole(self) -> Slab:
        return self.load(0, self.shape[1])

    @property
    def data(self) -> np.ndarray:
        """All samples, (T, Z, H, W) float32, in real units."""
        return self._whole.values

    @property
    def padding(self) -> np.ndarray | None:
        """True at the voxels outside the reconstructed field, (Z, H, W), or None if there are none."""
        return self._whole.padding

    def read_slab(self, start: int, stop: int) -> Slab:
        """The slices from `start` up to, but not including, `stop`, over all frames. Only those are kept in memory.

        Example:
            >>> import dcedenoise.io
            >>> series = dcedenoise.io.open_series("data_samples/head")
            >>> series.read_slab(0, 1).values.shape
            (48, 1, 160, 160)
        """
        if not (isinstance(start, Integral) and isinstance(stop, Integral) and 0 <= start < stop <= self.shape[1]):
            raise InputError(f"The slab is {start!r} to {stop!r}. Give 0 ≤ start < stop ≤ {self.shape[1]}.")
        if "_whole" not in self.__dict__:
            return self.load(start, stop)
        return self._whole.cut(start, stop)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the samples, so it needs no files."""
        whole = self.read_slab(0, self.shape[1])
        return vars(self) | {"_whole": whole, "load": whole.cut}

    def __repr__(self) -> str:
        return f"Series(shape={self.shape}, spacing={self.spacing}, unit={self.unit!r})"
