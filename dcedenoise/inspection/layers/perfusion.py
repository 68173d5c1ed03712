"""Perfusion maps and their vessels, as the page shows them."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from dcedenoise.core.body import find_body
from dcedenoise.inspection.comparison import Comparison
from dcedenoise.inspection.curves import Curves
from dcedenoise.inspection.layers.alignment import misalignment
from dcedenoise.inspection.perfusion import panels, scales
from dcedenoise.inspection.sharing import shared
from dcedenoise.workflow.perfusion.layout import VesselCurves
from dcedenoise.workflow.saved.analyses import SavedPerfusion

_COLOURS = {"artery": panels.ARTERY, "vein": panels.VEIN}
_LEAST_SHARE = 1 / 3  # of the artery's enhancement, which its voxels show in any denoising of the same series
_MOST_MARKED = 5000  # voxels of a vessel; a drawn mask may have millions


class PerfusionLayers:
    def __init__(self, found: SavedPerfusion, study: Comparison) -> None:
        self._found, self._study = found, study
        self._maps = {name: shared(image) for name, image in found.maps.items()}
        self._tissue = lru_cache(maxsize=2)(self._find_tissue)
        self.names, self.vessels = list(found.maps), list(found.vessels)
        self.doubts = [*misalignment(found.correction, study), *self._missing_artery()]

    def values(self, name: str, z: int) -> np.ndarray:
        return self._maps[name].read_slab(z, z + 1).values[0, 0]

    def coloured(self, name: str, z: int) -> np.ndarray:
        """NaN where the perfusion figure is grey: in bone and air, and for times where the fit is poor."""
        image = scales.well_fitted(name, self._found.kinds[name], self.values(name, z), self.values("r_squared", z))
        return np.where(self._tissue(z), image, np.nan)

    def curves(self, name: str) -> Curves:
        vessel = self._found.vessels[name]
        values = {"enhancement": vessel.measured, "scaled_enhancement": vessel.scaled}
        return Curves(vessel.times, values, "HU", by_frame=bool(len(vessel.voxels)))

    def describe(self) -> dict[str, Any]:
        found, middle, maps = self._found, self._study.shape[1] // 2, {}
        for name, kind in found.kinds.items():
            scale = (kind.scale[0], kind.scale[1] * scales.widening(kind, self.coloured(name, middle)))
            maps[name] = {"title": kind.title, "unit": kind.unit, "range": scale, "colours": scales.colours(kind)}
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
        values = self._study.plane(z).denoised
        body = find_body(np.fmax.reduce(values), (1.0, *self._study.spacing))
        return body & panels.is_soft(values, self._found.baseline)

    def _missing_artery(self) -> list[str]:
        """Patients of one protocol may share a grid, but not the place of an artery."""
        artery = self._found.vessels["artery"]
        if not len(artery.voxels):
            return []
        z = int(artery.voxels[0, 0])
        _, rows, columns = artery.voxels[artery.voxels[:, 0] == z].T
        curves = self._study.plane(z).denoised[:, rows, columns]
        if np.fmax.reduce(np.fmax.reduce(curves) - np.fmin.reduce(curves)) >= _LEAST_SHARE * artery.measured.max():
            return []
        return ["The artery of the perfusion maps does not enhance in these images. The maps may be of another series."]
