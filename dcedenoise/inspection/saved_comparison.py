"""A result in files. Slices are read as they are looked at, and nothing is denoised but the voxel that is asked for.

A neighbourhood is found again from the original and the options. Nothing guarantees that it is the one that made the
saved curve, so each is checked against what was saved.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from dcedenoise.core.series import Invalid, Series
from dcedenoise.inspection.comparison import Comparison, ShownSlice, Verdict, Voxel
from dcedenoise.inspection.shared_reading import thread_safe
from dcedenoise.median.backends.base import Stop
from dcedenoise.median.neighbourhood import Inspector, Neighbourhood
from dcedenoise.pipeline import Pipeline
from dcedenoise.workflow.saved.consistency import excess
from dcedenoise.workflow.saved.result import SavedResult

_PROBES = 8  # voxels that are checked before any is asked for
_PARTS_KEPT = 32  # more slices than a neighbourhood reaches
_BYTES_KEPT = 2**29  # of the result's slices, so that the next click beside the last reads no file
_DEVIATIONS_IN_MAD = 1.4826  # of Gaussian noise
_UNCHECKED = "Not checked against the saved result: a refined one keeps nothing of its first stage without --maps."


class SavedComparison(Comparison):
    def __init__(self, saved: SavedResult) -> None:
        original = thread_safe(saved.original)
        super().__init__(original, saved.options, None, original)
        self._saved, self._result = saved, thread_safe(saved.result)
        self._map_files = [thread_safe(series) for series in saved.maps[:3]] if saved.maps else []
        self._inspector: Inspector | None = None
        self._sizes: list[int] = []
        self._probes_differ = False
        slice_bytes = 4 * math.prod(self.shape) // self.shape[1]
        self._slices = lru_cache(maxsize=min(_PARTS_KEPT, _BYTES_KEPT // slice_bytes))(partial(_slice_of, self._result))
        self._curves_in = lru_cache(maxsize=_PARTS_KEPT)(self._read_part)
        self.has_maps, self.doubts = bool(saved.maps), saved.doubts
        self.no_rings = saved.no_rings or "The neighbourhoods are being prepared."
        self.files_missing = saved.files_missing
        self.provenance = "saved result, " + ("" if saved.recorded else "no options recorded; assuming ")
        if not saved.denoised:
            self.result_name = "corrected"

    def prepare(self) -> None:
        """The noise of the whole series is measured again, after any correction of its motion."""
        if self._saved.no_rings:
            return
        pipeline = Pipeline(self.series, self.options)
        inspector, series = Inspector(pipeline.procedure), pipeline.volume.series
        if self.has_maps or not self.refined:
            z = self.shape[1] // 2
            plane = self._planes(z, series)
            probes = [inspector.neighbourhood((z, *place)) for place in _probes(plane)]
            if differing := sum(bool(self._difference(found, plane)) for found in probes):
                self._probes_differ = True
                count = f"{differing} of {len(probes)} voxels that were tried"
                self.doubts = (*self.doubts, f"The options do not reproduce the result in {count}. {self._cause}")
        self._inspector, self._sizes = inspector, pipeline.procedure.plan.sizes.tolist()
        self.series, self.motion, self.no_rings = series, pipeline.motion, ""

    @property
    def sizes(self) -> list[int]:
        """Before `prepare` has run, the sizes that occur in the middle slice."""
        if self._sizes:
            return self._sizes
        plane = self.plane(self.shape[1] // 2)
        largest = plane.size[plane.stop == Stop.LARGEST].max(initial=0) or self.options.max_size
        return sorted({1, int(largest), *np.unique(plane.size[plane.stop == Stop.REJECTED]).tolist()})

    def neighbourhood(self, voxel: Voxel) -> Neighbourhood:
        assert self._inspector
        return self._inspector.neighbourhood(voxel)

    def verdict(self, found: Neighbourhood) -> Verdict:
        if difference := self._difference(found, self.plane(found.voxel[0])):
            return Verdict(True, f"These rings did not make the saved result: {difference}. {self._cause}")
        if not self.refined:
            return Verdict(False, "These rings reproduce the saved curve.")
        if self._probes_differ:  # equal sizes are weak evidence, since most are the largest
            return Verdict(True, f"These rings may not have made the saved result: other voxels' differ. {self._cause}")
        return Verdict(False, "Size and stopping reason agree with the saved maps." if self.has_maps else _UNCHECKED)

    @property
    def _cause(self) -> str:
        if not self._saved.recorded:
            return "It records no options, so give the flags that it was made with."
        return "It was made from other samples, or by another version of dcedenoise."

    def _difference(self, found: Neighbourhood, plane: ShownSlice) -> str:
        """How the neighbourhood differs from what was saved, in words; "" if there is none."""
        _, row, column = found.voxel
        if not self.refined:
            saved, exact = plane.denoised[:, row, column], found.estimate
            exact = np.where(plane.having(Invalid.PADDING, ..., row, column), np.nan, exact)  # DICOM stores it again
            if apart := excess(exact, saved, self._saved.storage, (plane.original, plane.denoised)):
                return f"their curve differs from it by up to {apart:.3g} {self.unit}".strip()
        if self.has_maps and found.size != plane.size[row, column]:
            return f"its neighbourhood had a size of {plane.size[row, column]}"
        return (
            "its growth stopped for another reason" if self.has_maps and found.stop != plane.stop[row, column] else ""
        )

    def _denoised(self, z: int) -> np.ndarray:
        return self._slices(z)

    def _part(self, z: int, frame: int, rows: range, columns: range) -> np.ndarray:
        return self._curves_in(z, rows, columns)[frame]

    def _read_part(self, z: int, rows: range, columns: range) -> np.ndarray:
        """All frames, so that playing them reads no file."""
        return self._denoised(z)[:, rows.start : rows.stop, columns.start : columns.stop].copy()

    def _maps(self, z: int, original: np.ndarray, denoised: np.ndarray) -> Sequence[np.ndarray]:
        if self._map_files:
            size, stop, sigma = (_slice_of(series, z)[0] for series in self._map_files)
            return size.astype(np.int32), stop.astype(np.uint8), sigma
        # Without saved maps, estimate just enough to choose the first frame and the grey scales.
        frame = len(original) // 2 if self.options.reference is None else self.options.reference
        with np.errstate(invalid="ignore"):
            removed = np.abs(original[frame] - denoised[frame])
            changed = ((original != denoised) & np.isfinite(original)).any(axis=0)
        removed = removed[np.isfinite(removed) & (removed > 0)]
        sigma = _DEVIATIONS_IN_MAD * np.median(removed) if removed.size else 0
        return changed.astype(np.int32), np.zeros(changed.shape, np.uint8), (changed * sigma).astype(np.float32)


def _slice_of(series: Series, z: int) -> np.ndarray:
    return series.read_slab(z, z + 1).values[:, 0]


def _probes(plane: ShownSlice) -> list[list[int]]:
    """Denoised voxels from all over the slice and of all sizes, or any if none was denoised."""
    places = np.argwhere(plane.size > 0 if plane.size.any() else plane.size == 0)
    places = places[np.argsort(plane.size[*places.T], kind="stable")]
    # Most have the largest size, so half of them are taken from the smallest.
    shares = np.concatenate([np.linspace(0.2, 0.9, _PROBES // 2), np.geomspace(0.001, 0.1, _PROBES // 2)])
    return places[np.unique((shares * len(places)).astype(int))].tolist()
