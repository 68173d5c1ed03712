"""The one way from a series to its perfusion maps. The Python call, the command, a batch and the viewer all take it.

They differ only in their `Destination`: arrays, a folder or scratch files.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any
from warnings import warn

import numpy as np

from dcedenoise.analysis.perfusion.maps import Mapper
from dcedenoise.analysis.perfusion.measured import MeasuredSeries, times_of
from dcedenoise.analysis.perfusion.settings import UNENHANCED, Settings, check_portal, residue_name
from dcedenoise.analysis.perfusion.vessels import Vessel, partial_volume
from dcedenoise.core import background
from dcedenoise.core.background import ReadAhead
from dcedenoise.core.errors import InputError, QualityWarning
from dcedenoise.core.options import Options
from dcedenoise.core.progress import Progress, ProgressSpan
from dcedenoise.core.series import Series
from dcedenoise.workflow.auto_motion import AutoMotion, settle_motion
from dcedenoise.workflow.perfusion.layout import MapKind, VesselCurves, kinds_of
from dcedenoise.workflow.preparation import Prepared, lack_of_refinement, mark_filled, prepare, will_denoise

_SHARE_OF_PREPARING = 0.6  # of the time, about, in a run that denoises or corrects motion

SliceMaps = Mapping[str, np.ndarray]  # (H, W) each, by name


@dataclass(frozen=True, eq=False, kw_only=True)
class PerfusionStudy:
    """All that is known of a study but its maps."""

    prepared: Prepared
    mapper: Mapper
    options: Options

    @property
    def kinds(self) -> dict[str, MapKind]:
        return kinds_of(self.mapper.settings, self.mapper.artery.arrival)

    @property
    def warnings(self) -> tuple[str, ...]:
        doubts = (*self.prepared.warnings, *lack_of_refinement(self.prepared.record), *self.mapper.warnings)
        return tuple(dict.fromkeys(doubts))  # the denoiser and the fit may both name fills

    @property
    def denoising(self) -> str:
        """In a few words."""
        prepared = self.prepared
        words = "denoised earlier by dcedenoise" if prepared.record.denoised else "not denoised"
        words = "denoised with refinement" if prepared.denoised_here else words
        if correction := prepared.record.correction:
            words += f", corrected {'' if prepared.motion else 'earlier '}for {correction['model']} motion"
        return words

    def preparation(self) -> dict[str, Any]:
        """What perfusion.json says of the denoising and the motion, whether this run or an earlier one did them."""
        record = self.prepared.record
        if self.prepared.denoised_here:
            options: dict[str, Any] | None = replace(denoising_options(self.options), refine=True).settings()
        else:
            options = record.denoising.settings() if record.denoising else None
        return {
            "denoising": {"summary": self.denoising, "options": options},
            "motion": record.correction,
            "record": record.as_json(),
        }

    def vessel_curves(self) -> dict[str, VesselCurves]:
        """Of the artery, and of the vein and the portal vein if there are any."""
        artery, vein, scale = self.mapper.artery, self.mapper.vein, self.mapper.scale
        scaled = {"artery": (artery, artery.curve * scale)}
        if vein:
            # A given vein always scales the artery. So one too thin to do so must come back with the same area.
            scaled["vein"] = (vein, vein.curve * scale / partial_volume(artery, vein))
        if portal := self.mapper.portal:
            scaled["portal"] = (portal, portal.curve)
        return {
            name: VesselCurves(voxels=one.voxels, reason=one.reason, times=one.times, measured=one.curve, scaled=curve)
            for name, (one, curve) in scaled.items()
        }

    def choices(self) -> list[str]:
        """A sentence each on the artery, the vein, the baseline and any residue."""
        mapper = self.mapper
        if mapper.vein is None:
            vein = "Vein: none, so the artery is not corrected for partial volume."
        elif mapper.scale == 1:
            vein = f"Vein: {_describe(mapper.vein)} It is no fuller than the artery, which is left as it is."
        else:
            vein = f"Vein: {_describe(mapper.vein)} The artery is scaled by {mapper.scale:.2f} to match its area."
        why = "before the artery starts to rise" if mapper.settings.baseline is None else "as given"
        frames = "frame" if mapper.baseline == 1 else f"{mapper.baseline} frames"
        choices = [f"Artery: {_describe(mapper.artery)}", vein, f"Baseline: the first {frames}, {why}."]
        if mapper.portal:
            choices.insert(2, f"Portal vein: {_describe(mapper.portal)}")
        if mapper.residue:
            choices.append(f"Residue: {residue_name(mapper.residue)}. Absolute flow and transit time depend on it.")
        return choices


class Destination(ABC):
    """Where the maps go."""

    @property
    def has_regions(self) -> bool:
        return False

    def reserve(self, series: Series, settings: Settings, options: Options) -> AbstractContextManager[object]:
        """It is entered before any pixel is read, so that a refusal comes at once, and left after `write`."""
        return nullcontext()

    @abstractmethod
    def write(self, study: PerfusionStudy, slices: Iterator[SliceMaps]) -> None:
        """Each slice is fitted when it is asked for."""


class MapArrays(Destination):
    maps: dict[str, np.ndarray]  # (Z, H, W) each

    def write(self, study: PerfusionStudy, slices: Iterator[SliceMaps]) -> None:
        shape = study.prepared.series.shape[1:]
        self.maps = {name: np.empty(shape, np.float32) for name in (*study.mapper.names, UNENHANCED)}
        for z, images in enumerate(slices):
            for name, image in images.items():
                self.maps[name][z] = image


def perfusion_to(
    destination: Destination,
    source: Series | Prepared,
    settings: Settings,
    options: Options,
    *,
    denoise: bool = False,
    force_denoise: bool = False,
    auto_motion: AutoMotion | None = None,
    progress: Progress | None = None,
) -> PerfusionStudy:
    """Prepare the series unless the caller has, choose its vessels, and fit it slice by slice.

    `denoise` leaves a series alone whose record shows a denoising, and `force_denoise` does not.
    """
    series = source.series if isinstance(source, Prepared) else source
    times_of(series, settings.times)  # before the long denoising
    check_portal(settings.portal, settings.model)
    with destination.reserve(series, settings, options):
        if isinstance(source, Prepared):
            fitting = ProgressSpan(progress)
        else:
            outlined = destination.has_regions or _has_outlines(settings, options)
            options, notes = settle_motion(series, options, auto_motion, has_outlines=outlined)
            is_slow = options.motion or will_denoise(series, denoise=denoise, force=force_denoise)
            share = _SHARE_OF_PREPARING if is_slow else 0
            preparing, fitting = ProgressSpan(progress).parts([share, 1 - share])
            series = mark_filled(series, options)
            source = prepare(
                series, denoising_options(options), denoise=denoise, force_denoise=force_denoise, progress=preparing
            )
            source.notes.extend(notes)
        with background.allowing(options.workers), ReadAhead() as ahead:
            samples = MeasuredSeries(ahead.of(source.series), settings.times, options)
            doubts: list[str] = []
            try:
                mapper = Mapper(samples, settings, options.workers, fitting, doubts)
            except InputError:
                for doubt in dict.fromkeys((*source.warnings, *doubts)):  # they often name the cause
                    warn(doubt, QualityWarning, stacklevel=1)
                raise
            study = PerfusionStudy(prepared=source, mapper=mapper, options=options)
            destination.write(study, mapper.slices())
    return study


def denoising_options(options: Options) -> Options:
    """A drawn mask says only where to fit. The artery mostly lies outside it or at its edge, and is denoised too."""
    return replace(options, mask=None) if isinstance(options.mask, np.ndarray) else options


def _has_outlines(settings: Settings, options: Options) -> bool:
    """Whether the user gave a place in the image, which a motion correction must not move."""
    is_place = (
        np.ndim(one) > 1 if isinstance(one, np.ndarray) else isinstance(one, tuple) and not np.ndim(one[0])
        for one in (settings.artery, settings.vein, settings.portal)
    )
    return isinstance(options.mask, np.ndarray) or any(is_place)


def _describe(vessel: Vessel) -> str:
    course = f"peak {vessel.curve.max():.0f} HU, half of it reached at {vessel.arrival:.1f} s"
    if not len(vessel.voxels):
        return f"a given curve; {course}."
    first = ",".join(map(str, vessel.voxels[0]))
    place = f"voxel {first}" if len(vessel.voxels) == 1 else f"{len(vessel.voxels)} voxels, among them {first}"
    reason = "As given" if vessel.reason == "given" else f"Chosen as {vessel.reason}"
    return f"{place} (slice, row, column); {course}. {reason}."
