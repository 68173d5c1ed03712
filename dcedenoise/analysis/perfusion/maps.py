"""Chooses the vessels and the baseline from a whole series, and then makes its maps slice by slice."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dcedenoise.analysis.perfusion.bolus import frames_before
from dcedenoise.analysis.perfusion.circulant import TMAX_SECONDS
from dcedenoise.analysis.perfusion.fitting import Curve, Fitter
from dcedenoise.analysis.perfusion.measured import MeasuredSeries
from dcedenoise.analysis.perfusion.selection import Selection
from dcedenoise.analysis.perfusion.settings import (
    AMOUNTS,
    FIT_MAPS,
    LEAKY,
    MODELS,
    UNENHANCED,
    USUAL_RESIDUE,
    Settings,
    checked_residue,
    residue_name,
)
from dcedenoise.analysis.perfusion.survey import Survey
from dcedenoise.analysis.perfusion.vessels import Vessel, given_vessel
from dcedenoise.core.progress import Progress

# A voxel has no fit if the model explains less than this share, and errs by so many times the typical voxel's error.
_FAILED_SHARE, _FAILED_ERROR = 0.5, 8.0
_FOR_TYPICAL = 400  # curves
_UNFILLED = 0.3  # of the typical blood volume
_FLUID_HU = 15  # fluid and fat are less dense, and even dead brain denser


class Anatomy(NamedTuple):
    """What `stroke` needs beside the maps, in our order of axes."""

    unenhanced: np.ndarray  # (Z, H, W)
    spacing: tuple[float, float, float]
    voxel_ml: np.ndarray  # (Z,), or NaN if it is unknown
    axes: str  # of the maps


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Perfusion:
    """What `perfusion` returns.

    Attributes:
        maps: float32 arrays of the spatial shape, by name. They are NaN where there is no fit.
        units: Of each map.
        artery: The one that was used, and why.
        vein: The same, or None.
        portal: The portal vein of the model "liver", and else None.
        settings: All that shaped the maps, such as "baseline_frames", and "artery_scale" for partial volume.
        warnings: What calls for a look, each with what to try. They are also issued as `QualityWarning`.
    """

    maps: dict[str, np.ndarray]
    units: dict[str, str]
    artery: Vessel
    vein: Vessel | None
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    portal: Vessel | None = None
    _anatomy: Anatomy | None = None  # None only in a pickle of release 6a201e1

    def __repr__(self) -> str:
        return f"Perfusion(model={self.settings['model']!r}, shape={self.maps['r_squared'].shape})"


class Mapper:
    """Constructing it reads the series once."""

    def __init__(
        self, source: MeasuredSeries, settings: Settings, workers: int, progress: Progress | None, warnings: list[str]
    ) -> None:
        """Its doubts are added to `warnings` as they arise, so that a refusal loses none."""
        self.source, self.settings, self.warnings, self._workers = source, settings, warnings, workers
        self.names = MODELS[settings.model]
        self._advance = _counter(2 * source.shape[1], progress)
        warnings.extend(filter(None, [source.unit_warning]))
        survey = Survey(source, self._advance)
        warnings.extend(filter(None, [source.volume.fills.warning]))
        if jumps := ", ".join(map(str, np.flatnonzero(source.left_out.any(axis=1)))):
            warnings.append(
                f"In these frames (counted from 0), all the tissue of a slice jumps off its course: {jumps}. "
                "Those images were left out. Look at them in the input."
            )
        chosen = Selection(source, survey, settings, warnings)
        self.artery, self.vein, self.scale, self.baseline = chosen.artery, chosen.vein, chosen.scale, chosen.baseline
        self.portal = None if settings.portal is None else given_vessel(settings.portal, "portal vein", source)
        residue = checked_residue(settings.residue, settings.model)
        self._fitter = Fitter(settings.model, residue, self._inputs(), source.times.max(), self.baseline)
        self._fitter.learn(survey.times, survey.examples)
        self.residue = self._fitter.residue
        if residue is None and self.residue not in (None, USUAL_RESIDUE):
            warnings.append(
                f"The curves refute the usual residue, so it is {residue_name(self.residue)}. Flows "
                "can be compared only between scans with one residue: give them all the same --residue (residue=)."
            )
        some = survey.examples[:, :: survey.examples.shape[1] // _FOR_TYPICAL + 1]
        fits = self._fitter.fit(survey.times, some, np.ones(some.shape[1], bool), 1)
        self._typical = {name: _median(values) for name, values in fits.items()}

    def slices(self) -> Iterator[dict[str, np.ndarray]]:
        """Each slice's (H, W) maps, in order."""
        for z in range(self.source.shape[1]):
            maps = self.fit(self.source, z)
            failed = (maps["r_squared"] < _FAILED_SHARE) & (
                maps["fit_error"] > _FAILED_ERROR * self._typical["fit_error"]
            )
            for name in set(self.names) - set(FIT_MAPS):
                maps[name][failed] = np.nan
            self._advance()
            yield maps

    def fit(self, source: MeasuredSeries, z: int) -> dict[str, np.ndarray]:
        """One slice's (H, W) maps, failed fits included. `source` is this series, or the same before denoising."""
        part = source.read(z)
        curves = part.values.reshape(len(part.values), -1)
        maps = self._fitter.fit(source.times[:, z], curves, part.fitted.ravel(), self._workers)
        if "tmax" in maps and self._typical["r_squared"] > _FAILED_SHARE:
            # The bolus never came, so the residue's peak is noise. Without a time, the voxel would count as healthy.
            unfilled = (maps["r_squared"] < _FAILED_SHARE) & (maps["volume"] < _UNFILLED * self._typical["volume"])
            maps["tmax"][unfilled] = np.where(part.level.ravel() > _FLUID_HU, TMAX_SECONDS[1], np.nan)[unfilled]
        for name in set(maps) & set(AMOUNTS):
            maps[name] /= self.settings.density
        return {name: image.reshape(part.level.shape) for name, image in maps.items()} | {UNENHANCED: part.level}

    def record(self) -> dict[str, Any]:
        """All that shaped the maps, as JSON keeps it."""
        settings, kinetic = self.settings, self.settings.model in LEAKY

        def of_vessel(vessel: Vessel) -> dict[str, Any]:
            peak, arrival = round(float(vessel.curve.max()), 2), round(vessel.arrival, 2)
            return {"reason": vessel.reason, "peak_hu": peak, "arrival_s": arrival, "voxels": vessel.voxels.tolist()}

        return {
            "model": settings.model,
            "residue": self.residue,
            "baseline_frames": self.baseline,
            "artery": of_vessel(self.artery),
            "vein": of_vessel(self.vein) if self.vein else None,
            **({"portal": of_vessel(self.portal)} if self.portal else {}),
            "artery_scale": round(self.scale, 4),
            "haematocrit": float(settings.haematocrit) if kinetic else None,
            "haematocrit_factor": None if kinetic else float(settings.haematocrit_factor),
            "density": float(settings.density),
        }

    def _inputs(self) -> list[Curve]:
        """The vessels as the model needs them. Every amount that is fitted is in inverse proportion to them."""
        settings, inputs = self.settings, []
        blood = 1 / (1 - settings.haematocrit) if settings.model in LEAKY else 1 / settings.haematocrit_factor
        for vessel, scale in ((self.artery, self.scale), *([(self.portal, 1.0)] if self.portal else [])):
            curve = vessel.curve * scale * blood
            curve[: frames_before(curve) - 1] = 0  # only noise
            inputs.append((vessel.times, curve))
        return inputs


def _median(values: np.ndarray) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _counter(total: int, progress: Progress | None) -> Callable[[], object]:
    finished = iter(range(1, total + 1))
    return lambda: progress and progress(next(finished, total), total)
