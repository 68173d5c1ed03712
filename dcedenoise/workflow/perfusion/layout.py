"""How a perfusion study's files and maps are named, coded and shown. It imports none of the slow fitting code."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dcedenoise.analysis.perfusion.settings import MODELS, QUANTITIES, Settings, unit_of
from dcedenoise.workflow.result_folder import ResultFolder

FOLDER = ResultFolder("dcedenoise perfusion", 2, "perfusion.json")
FIGURE, REGIONS = "perfusion.png", "regions.csv"
MONTAGE_SLICES = 20  # to a page; more would be too small to read
CURVES = {
    "artery": "the artery's enhancement: as it was used, corrected for partial volume, and as it was measured",
    "vein": "the vein's enhancement: with the area of the artery that was used, and as it was measured",
    "portal": "the portal vein's enhancement, twice: it is used as it was measured",
}

# Fixed, so that patients can be compared. Normal brain lies in the lower half, and a lesion or a tumour fits in.
_SCALES: dict[str, tuple[float, float]] = {
    "flow": (0, 100),
    "arterial_flow": (0, 100),
    "portal_flow": (0, 100),
    "arterial_fraction": (0, 1),
    "volume": (0, 8),
    "transit": (0, 15),
    "time_to_peak": (0, 20),  # from when the artery fills
    "tmax": (0, 12),  # the stroke threshold of 6 s is its middle
    "delay": (0, 10),
    "ktrans": (0, 0.5),
    "ps": (0, 0.5),
    "ve": (0, 0.6),
    "vp": (0, 0.15),
    "r_squared": (0, 1),
    "fit_error": (0, 10),
}
_LIVER_SCALES = {"flow": (0, 200), "portal_flow": (0, 200), "volume": (0, 50), "transit": (0, 30)}
_IN_THE_BRAIN = {"flow": "Flow, CBF", "volume": "Volume, CBV", "transit": "Transit time, MTT"}
# PS3.16 Annex D.
_DICOM_CODES = {
    "flow": ("126390", "DCM", "Absolute Regional Blood Flow"),
    "volume": ("126391", "DCM", "Absolute Regional Blood Volume"),
    "transit": ("113052", "DCM", "Mean Transit Time"),
    "time_to_peak": ("113069", "DCM", "Time To Peak"),
    "tmax": ("113084", "DCM", "Tmax"),
    "ktrans": ("126312", "DCM", "Ktrans"),
    "ve": ("126314", "DCM", "ve"),
    "vp": ("126331", "DCM", "vp"),
    "r_squared": ("126220", "DCM", "R2-Coefficient"),
}
_OUR_SCHEME = "99DCEDENOISE"  # for what DICOM has no code for; a private scheme starts with 99 (PS3.3 8.2)
_UCUM = {
    "ml/100 ml/min": "ml/(100.ml)/min",
    "ml/100 g/min": "ml/(100.g)/min",
    "ml/100 ml": "ml/(100.ml)",
    "ml/100 g": "ml/(100.g)",
    "1/min": "/min",
    "HU": "[hnsf'U]",
    "": "1",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class VesselCurves:
    """What the folder keeps of the artery or the vein."""

    voxels: np.ndarray  # rows of (slice, row, column); none if a curve was given
    reason: str
    times: np.ndarray
    measured: np.ndarray  # the enhancement in HU
    scaled: np.ndarray  # so that artery and vein have one area


def folder_beside(output: Path) -> Path:
    """Where a batch puts the study of a series: its whole name with .perfusion added."""
    return output.with_name(f"{output.name}.perfusion")


class MapKind(NamedTuple):
    title: str
    unit: str
    scale: tuple[float, float]
    code: tuple[str, str, str]  # DICOM's value, scheme and meaning

    @property
    def ucum(self) -> str:
        """The unit as DICOM writes it."""
        return _UCUM.get(self.unit, self.unit)

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


def kinds_of(settings: Settings, arrival: float) -> dict[str, MapKind]:
    """The model's maps, by name. `arrival` is the artery's, in seconds."""
    kinds = {}
    for name in MODELS[settings.model]:
        title, unit = QUANTITIES[name].title, unit_of(name, settings.density)
        code = _DICOM_CODES.get(name, (name, _OUR_SCHEME, title.replace("×", "x")))
        if name == "flow" and settings.model == "two-compartment":  # its artery is plasma
            title, code = "Plasma flow", ("plasma_flow", _OUR_SCHEME, "Plasma flow")
        title = _IN_THE_BRAIN.get(name, title) if "tmax" in MODELS[settings.model] else title
        low, high = (_SCALES | _LIVER_SCALES if settings.model == "liver" else _SCALES)[name]
        start = round(arrival) if name == "time_to_peak" else 0
        kinds[name] = MapKind(title, unit, (start + low, start + high), code)
    return kinds
