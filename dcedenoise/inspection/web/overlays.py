"""Perfusion maps and tissue classes, to lie over the images: from a saved folder, or computed as the commands would."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from dcedenoise.analysis.perfusion.settings import USUAL
from dcedenoise.core.body import find_body
from dcedenoise.core.options import Options
from dcedenoise.core.progress import Progress
from dcedenoise.core.series import Series, Slab
from dcedenoise.core.store import SeriesStore
from dcedenoise.inspection.comparison import Comparison
from dcedenoise.inspection.curve_tables import CurveTable
from dcedenoise.inspection.figure import perfusion_panels
from dcedenoise.inspection.figure.class_sheet import class_colours
from dcedenoise.inspection.shared_reading import thread_safe
from dcedenoise.io.history import record_of
from dcedenoise.workflow.perfusion.driver import Destination, PerfusionStudy, SliceMaps, perfusion_to
from dcedenoise.workflow.perfusion.layout import VesselCurves
from dcedenoise.workflow.saved.analyses import Correction, SavedClasses, SavedPerfusion
from dcedenoise.workflow.tissue_classes import find_classes

_COLOURS = {"artery": perfusion_panels.ARTERY, "vein": perfusion_panels.VEIN, "portal": perfusion_panels.PORTAL}
_LEAST_SHARE = 1 / 3  # of the AIF's peak, which its voxels reach in any denoising of the same series
_MOST_MARKED = 5000  # voxels of a vessel; a drawn mask may have millions
_UNREFINED = "The result was not refined. For measurements, denoise with --refine."


class PerfusionOverlay:
    """Perfusion maps (CBF, CBV, MTT and the rest) with their AIF and venous curve, as the page shows them."""

    def __init__(self, found: SavedPerfusion, comparison: Comparison) -> None:
        self._found, self._comparison = found, comparison
        self._maps = {name: thread_safe(image) for name, image in found.maps.items()}
        self._tissue = lru_cache(maxsize=2)(self._find_tissue)
        self.names, self.vessels = list(found.maps), list(found.vessels)
        self.doubts = [*_misalignment(found.correction, comparison), *self._missing_artery()]

    def values(self, name: str, z: int) -> np.ndarray:
        return self._maps[name].read_slab(z, z + 1).values[0, 0]

    def coloured(self, name: str, z: int) -> np.ndarray:
        """NaN where the perfusion figure is grey: in bone and air, and for times where the fit is poor."""
        image = perfusion_panels.well_fitted(name, self.values(name, z), self.values("r_squared", z))
        return np.where(self._tissue(z), image, np.nan)

    def curves(self, name: str) -> CurveTable:
        vessel = self._found.vessels[name]
        values = {"enhancement": vessel.measured, "scaled_enhancement": vessel.scaled}
        return CurveTable(vessel.times, values, "HU", by_frame=bool(len(vessel.voxels)))

    def describe(self) -> dict[str, Any]:
        found, middle, maps = self._found, self._comparison.shape[1] // 2, {}
        for name, kind in found.kinds.items():
            scale = (kind.scale[0], kind.scale[1] * perfusion_panels.widening(kind, self.coloured(name, middle)))
            maps[name] = {
                "title": kind.title,
                "unit": kind.unit,
                "range": scale,
                "colours": perfusion_panels.colours(kind),
            }
        return {
            "about": f"Model: {found.model}; {found.denoising}.",
            "warnings": [*self.doubts, *found.warnings],
            "maps": maps,
            "vessels": {name: self._describe(name, vessel) for name, vessel in found.vessels.items()},
        }

    def _describe(self, name: str, vessel: VesselCurves) -> dict[str, Any]:
        return {
            "reason": "As given." if vessel.reason == "given" else f"Chosen as {vessel.reason}.",
            "count": len(vessel.voxels),
            "voxels": vessel.voxels[:_MOST_MARKED].tolist(),
            "times": vessel.times.tolist(),
            "measured": vessel.measured.tolist(),
            "scaled": None if np.allclose(vessel.scaled, vessel.measured) else vessel.scaled.tolist(),
            "colour": _COLOURS[name],
        }

    def _find_tissue(self, z: int) -> np.ndarray:
        values = self._comparison.plane(z).denoised
        body = find_body(np.fmax.reduce(values), (1.0, *self._comparison.spacing))
        return body & perfusion_panels.is_soft(values, self._found.baseline)

    def _missing_artery(self) -> list[str]:
        """Patients of one protocol may share a grid, but not the place of an artery."""
        artery = self._found.vessels["artery"]
        if not len(artery.voxels):
            return []
        z = int(artery.voxels[0, 0])
        _, rows, columns = artery.voxels[artery.voxels[:, 0] == z].T
        curves = self._comparison.plane(z).denoised[:, rows, columns]
        if np.fmax.reduce(np.fmax.reduce(curves) - np.fmin.reduce(curves)) >= _LEAST_SHARE * artery.measured.max():
            return []
        return ["The artery of the perfusion maps does not enhance in these images. The maps may be of another series."]


class ClassOverlay:
    """Tissue classes, as the page shows them."""

    def __init__(self, found: SavedClasses, comparison: Comparison) -> None:
        self._found, self._comparison, self._labels = found, comparison, thread_safe(found.labels)
        self.count = len(found.sizes)
        self.doubts = _misalignment(found.correction, comparison)

    def labels(self, z: int) -> np.ndarray:
        return self._labels.read_slab(z, z + 1).values[0, 0]

    def curves(self, number: int) -> CurveTable:
        """A class spans slices, so a frame's time is their mean."""
        times = self._comparison.series.times
        values = {f"class_{number}_mean": self._found.curves[number - 1]}
        return CurveTable(None if times is None else times.mean(axis=1), values, self._comparison.unit)

    def describe(self) -> dict[str, Any]:
        found, colours = self._found, class_colours(self.count)[1:]
        return {
            "about": f"Tolerance: {found.tolerance:.3g} {self._comparison.unit}".strip() + ".",
            "warnings": self.doubts,
            "times": self.curves(1).times,
            "classes": [
                {"size": size, "curve": curve, "colour": to_hex(colour)}
                for size, curve, colour in zip(found.sizes, found.curves, colours, strict=False)
            ],
        }


class _ScratchMaps(Destination):
    """Each map in a scratch file, since those of a whole brain would fill gigabytes."""

    maps: dict[str, Series]

    def write(self, study: PerfusionStudy, slices: Iterator[SliceMaps]) -> None:
        stores = {name: SeriesStore.for_maps(1, study.prepared.series) for name in study.kinds}
        for z, images in enumerate(slices):
            for name, store in stores.items():
                store.write_slice(z, Slab(images[name][None, None]))
        self.maps = {name: store.as_series() for name, store in stores.items()}


def compute_perfusion(comparison: Comparison, progress: Progress) -> SavedPerfusion:
    scratch = _ScratchMaps()
    study = perfusion_to(scratch, comparison.denoised_series(), USUAL, _options(comparison), progress=progress)
    return SavedPerfusion(
        model=USUAL.model,
        baseline=study.mapper.baseline,
        kinds=study.kinds,
        maps=scratch.maps,
        vessels=study.vessel_curves(),
        denoising="computed from the result that is shown",
        correction=None,
        warnings=study.warnings if comparison.refined else (*study.warnings, _UNREFINED),
    )


def compute_classes(comparison: Comparison, progress: Progress) -> SavedClasses:
    classes, _ = find_classes(
        comparison.denoised_series(), _options(comparison), tolerance=None, denoise=False, progress=progress
    )
    labels = classes.labels[None]
    return SavedClasses(
        labels=Series(shape=labels.shape, load=Slab(labels).cut),
        sizes=classes.sizes.tolist(),
        curves=classes.curves,
        tolerance=classes.tolerance,
        correction=None,
    )


def _options(comparison: Comparison) -> Options:
    """The options that still apply after denoising."""
    return Options(
        **{name: getattr(comparison.options, name) for name in ("mask", "spacing", "backend", "device", "threads")}
    )


def _misalignment(correction: Correction | None, comparison: Comparison) -> list[str]:
    """A warning if the analysis followed a motion correction, and that differs from the images'."""
    shown = (
        comparison.options.motion,
        comparison.motion.reference if comparison.motion else comparison.options.reference,
    )
    if not comparison.options.motion and (earlier := record_of(comparison.series).correction):
        shown = earlier["model"], earlier["reference"]
    if correction in (None, shown):
        return []
    assert correction
    return [
        f"Made after a {correction[0]} correction to frame {correction[1]}, unlike these images. "
        "The overlay may not line up with them."
    ]
