"""A denoising result beside its input, as the figure and the page need them: 4D, on the host, slice by slice."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from dcedenoise.core.errors import InputError
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.motion import Motion
from dcedenoise.core.options import Options
from dcedenoise.core.series import Invalid, Series, Slab
from dcedenoise.denoising import Result, pipeline_of
from dcedenoise.devices.transfer import on_host
from dcedenoise.inspection.orientation import orient
from dcedenoise.io.messages import printable
from dcedenoise.median.neighbourhood import Neighbourhood
from dcedenoise.workflow.motion_files import correction_note

_AIR = (-1100, -900)  # HU
_FRAMES_NAMED = 8  # more would not fit a line of the figure's caption
Voxel = tuple[int, int, int]


class ShownSlice(NamedTuple):
    """One slice. The arrays may be the caller's, so they are never written to."""

    original: np.ndarray  # (T, H, W)
    denoised: np.ndarray  # (T, H, W)
    invalid: np.ndarray | None  # (T or 1, H, W), of `Invalid`
    size: np.ndarray  # (H, W)
    stop: np.ndarray  # (H, W)
    sigma: np.ndarray  # (H, W)

    def images(self, frame: int) -> np.ndarray:
        """Original and denoised, (2, H, W) float32, with NaN where there is nothing to show."""
        pair = np.array([self.original[frame], self.denoised[frame]], np.float32)
        pair[np.isinf(pair)] = np.nan
        pair[:, self.having(Invalid.PADDING, frame)] = np.nan
        return pair

    def having(self, reasons: Invalid, *index: Any) -> np.ndarray:
        """Which of the samples `original[index]` are invalid for one of these reasons."""
        invalid = np.broadcast_to(np.uint8(0) if self.invalid is None else self.invalid, self.original.shape)
        return (invalid[index] & reasons.value) != 0


class Verdict(NamedTuple):
    """Whether a neighbourhood is the one that made the curve that is shown."""

    differs: bool = False
    words: str = ""


def looks_like_ct(unit: str, images: np.ndarray) -> bool:
    """Arrays and most NIfTI files state no unit, but air near −1000 beside tissue indicates Hounsfield units."""
    if unit:
        return unit == "HU"
    image = images[len(images) // 2]
    return bool(np.mean((_AIR[0] < image) & (image < _AIR[1])) > 0.03 and np.mean(np.abs(image) < 200) > 0.05)


def name_frames(frames: Sequence[int]) -> str:
    """Such as "frame 3" or "frames 3, 4"."""
    named = ", ".join(map(str, frames[:_FRAMES_NAMED]))
    if len(frames) > _FRAMES_NAMED:
        named += f" and {len(frames) - _FRAMES_NAMED} more"
    return f"frame {named}" if len(frames) == 1 else f"frames {named}"


class Comparison(ABC):
    """The base of `MemoryComparison`, for a result in memory, and `SavedComparison`, for one in files."""

    has_maps = True  # if not, a slice's size says only whether a voxel changed, and its noise is a guess
    provenance = ""  # the words before the options in the title
    files_missing: tuple[str, ...] = ()  # options that were arrays, and are not at hand
    no_rings = ""  # why `neighbourhood` cannot be asked; "" if it can
    doubts: tuple[str, ...] = ()

    def __init__(self, series: Series, options: Options, motion: Motion | None, scanned: Series | None) -> None:
        """`series` is what the denoising started from, and `scanned` the same before any correction."""
        self.series, self.options, self.motion, self.scanned = series, options, motion, scanned
        self.shape = series.shape
        self.spacing = CheckedInput(series, Options(spacing=options.spacing)).spacing[1:]
        self.has_millimetres = series.spacing is not None or options.spacing is not None
        self.refined = bool(options.refine)
        self.result_name = "refined" if self.refined else "denoised"
        self.unit = printable(series.unit)[:20]
        self.orientation = orient(series.affine)
        self._planes = lru_cache(maxsize=2)(self._plane)
        self.uncorrected = lru_cache(maxsize=1)(self._uncorrected)

    @property
    @abstractmethod
    def sizes(self) -> list[int]:
        """The neighbourhood sizes at which growth pauses for a test."""

    @abstractmethod
    def neighbourhood(self, voxel: Voxel) -> Neighbourhood: ...

    @abstractmethod
    def _denoised(self, z: int) -> np.ndarray:
        """One denoised slice, (T, H, W)."""

    @abstractmethod
    def _maps(self, z: int, original: np.ndarray, denoised: np.ndarray) -> Sequence[np.ndarray]:
        """Size, stopping reason and noise."""

    def prepare(self) -> None:  # noqa: B027 (a result in memory is ready)
        """Do the long work that neighbourhoods need. Another thread may look at the images meanwhile."""

    def verdict(self, found: Neighbourhood) -> Verdict:
        return Verdict()

    @property
    def unaligned(self) -> tuple[int, ...]:
        return self.motion.failed if self.motion else ()

    @property
    def correction(self) -> str:
        note = correction_note(self.motion, self.series, self.options) if self.motion else ""
        return note + (f" Not aligned: {name_frames(self.unaligned)}." if self.unaligned else "")

    @property
    def input_name(self) -> str:
        """The label of the images that the denoising started from."""
        return "corrected" if self.motion else "original"

    @property
    def has_uncorrected(self) -> bool:
        return bool(self.motion and self.scanned)

    @cached_property
    def is_ct(self) -> bool:
        return looks_like_ct(self.unit, self.plane(self.shape[1] // 2).original)

    def plane(self, z: int) -> ShownSlice:
        return self._planes(z, self.series)

    def times(self, z: int) -> np.ndarray | None:
        """Seconds of each frame in a slice, if they are known."""
        return None if self.series.times is None else self.series.times[:, z]

    def filled_frames(self, voxel: Voxel) -> list[int]:
        """The frames in which the voxel's tissue had moved out of the scan."""
        z, row, column = voxel
        return np.flatnonzero(self.plane(z).having(Invalid.FILLED, ..., row, column)).tolist()

    def patch(self, z: int, frame: int, rows: range, columns: range) -> np.ndarray:
        """Part of a denoised image, without reading the input. It is NaN where it lies outside."""
        patch = np.full((len(rows), len(columns)), np.nan, np.float32)
        top, left = max(rows.start, 0), max(columns.start, 0)
        inside = self._part(z, frame, range(top, rows.stop), range(left, columns.stop))
        patch[top - rows.start :, left - columns.start :][: inside.shape[0], : inside.shape[1]] = inside
        return patch

    def denoised_series(self) -> Series:
        """With the input's clock, geometry and invalid samples."""
        series = self.series

        def load(start: int, stop: int) -> Slab:
            values = np.stack([self._denoised(z) for z in range(start, stop)], axis=1)
            return series.read_slab(start, stop).with_values(values)

        return replace(series, load=load)

    @abstractmethod
    def _part(self, z: int, frame: int, rows: range, columns: range) -> np.ndarray:
        """A rectangle of a denoised image. The ranges may end beyond it."""

    def _plane(self, z: int, series: Series) -> ShownSlice:
        slab, denoised = series.read_slab(z, z + 1), self._denoised(z)
        original, invalid = slab.values[:, 0], None if slab.invalid is None else slab.invalid[:, 0]
        size, stop, sigma = self._maps(z, original, denoised)
        return ShownSlice(original, denoised, invalid, size, stop, sigma)

    def _uncorrected(self, z: int) -> np.ndarray:
        """(T, H, W) as they were scanned, with NaN where there is nothing to show."""
        slab = (self.scanned or self.series).read_slab(z, z + 1)
        return np.where(slab.measured(), slab.values, np.nan)[:, 0]


class MemoryComparison(Comparison):
    """A result that was just made, and is in memory."""

    def __init__(self, result: Result, scanned: Series | None = None) -> None:
        """With `scanned`, the input as it was read, a correction can be compared with it."""
        if not isinstance(result, Result):
            raise InputError(f"The result is a {type(result).__name__}. Give what dcedenoise.denoise returned.")
        self._result, self._pipeline = result, pipeline_of(result)
        super().__init__(self._pipeline.volume.series, self._pipeline.options, result.motion, scanned)

    @property
    def sizes(self) -> list[int]:
        return self._pipeline.procedure.plan.sizes.tolist()

    def neighbourhood(self, voxel: Voxel) -> Neighbourhood:
        return self._result.neighbourhood(voxel)

    @property
    def _image(self) -> Any:
        return self._result.image.reshape(self.shape)

    def _denoised(self, z: int) -> np.ndarray:
        return on_host(self._image[:, z])

    def _part(self, z: int, frame: int, rows: range, columns: range) -> np.ndarray:
        return on_host(self._image[frame, z, rows.start : rows.stop, columns.start : columns.stop])

    def _maps(self, z: int, original: np.ndarray, denoised: np.ndarray) -> Sequence[np.ndarray]:
        result = self._result
        return [on_host(array.reshape(self.shape[1:])[z]) for array in (result.size, result.stop, result.sigma)]
