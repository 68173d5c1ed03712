"""Chooses the vessels and the baseline from a whole series, and then makes its maps slice by slice."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcedenoise.analysis.perfusion import vessels
from dcedenoise.analysis.perfusion.candidates import Candidates, arrivals
from dcedenoise.analysis.perfusion.fitting import EXAMPLES, Fitter
from dcedenoise.analysis.perfusion.kinetics import KINETICS
from dcedenoise.analysis.perfusion.measured import MeasuredSeries
from dcedenoise.analysis.perfusion.models import FIT_MAPS, MODELS
from dcedenoise.analysis.perfusion.settings import Settings
from dcedenoise.analysis.perfusion.vessels import Vessel
from dcedenoise.core.errors import InputError
from dcedenoise.core.progress import Progress

_SOFT_TISSUE_HU = (-30, 100)  # the model learns from these voxels, if there are enough: not from fat or bone
_LEARNING_SLICES = 5  # each slice gives its share of the examples as if there were no more than these
# A voxel has no fit if the model explains less than this share, and errs by so many times the typical voxel's error.
_FAILED_SHARE, _FAILED_ERROR = 0.5, 8.0
_EARLY_TISSUE_SECONDS = 1.0  # before the artery, at half height: then that is probably a vein
_LARGEST_SCALE = 8.0  # beyond it, the artery is mostly tissue, and its shape is not to be trusted


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Perfusion:
    """What `perfusion` returns.

    Attributes:
        maps: float32 arrays of the spatial shape, by name. They are NaN where there is no fit.
        units: Of each map.
        artery: The one that was used, and why.
        vein: The same, or None.
        settings: All that shaped the maps, such as "baseline_frames", and "artery_scale" for partial volume.
        warnings: What calls for a look, each with what to try. They are also issued as `QualityWarning`.
    """

    maps: dict[str, np.ndarray]
    units: dict[str, str]
    artery: Vessel
    vein: Vessel | None
    settings: dict[str, Any]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Perfusion(model={self.settings['model']!r}, shape={self.maps['r_squared'].shape})"


class Mapper:
    """Constructing it reads the series once."""

    def __init__(
        self, source: MeasuredSeries, settings: Settings, workers: int, progress: Progress | None = None
    ) -> None:
        self.source, self.settings, self._workers = source, settings, workers
        self.names = MODELS[settings.model]
        self.warnings: list[str] = []
        self._advance = _counter(2 * source.shape[1], progress)
        given_artery = None if settings.artery is None else vessels.given_vessel(settings.artery, "artery", source)
        candidates, examples = self._survey()
        self.artery = given_artery or vessels.find_artery(candidates)
        vessels.check_first_pass(self.artery)
        self.vein = self._vein(candidates)
        self.scale = self._scale()
        self.baseline = self._baseline()
        self._fitter = Fitter(settings.model, self.artery.times, self._input(), source.times.max(), self.baseline)
        times = source.times[:, source.shape[1] // 2]
        self._fitter.learn(times, examples)
        errors = self._fitter.fit(times, examples[:, ::5], np.ones(examples[0, ::5].shape, bool), 1)["fit_error"]
        self._typical_error = float(np.median(errors[np.isfinite(errors)])) if np.isfinite(errors).any() else np.inf
        self._check_plausible(times, examples)

    def slices(self) -> Iterator[dict[str, np.ndarray]]:
        """Each slice's (H, W) maps, in order."""
        for z in range(self.source.shape[1]):
            maps = self.fit(self.source, z)
            failed = (maps["r_squared"] < _FAILED_SHARE) & (maps["fit_error"] > _FAILED_ERROR * self._typical_error)
            for name in set(maps) - set(FIT_MAPS):
                maps[name][failed] = np.nan
            self._advance()
            yield maps

    def fit(self, source: MeasuredSeries, z: int) -> dict[str, np.ndarray]:
        """One slice's (H, W) maps, failed fits included. `source` is this series, or the same before denoising."""
        values, tissue = source.read(z)
        wanted = source.within_mask(z, tissue).ravel()
        maps = self._fitter.fit(source.times[:, z], values.reshape(len(values), -1), wanted, self._workers)
        return {name: image.reshape(tissue.shape) for name, image in maps.items()}

    def record(self) -> dict[str, Any]:
        """All that shaped the maps, as JSON keeps it."""
        settings, kinetic = self.settings, self.settings.model in KINETICS

        def of_vessel(vessel: Vessel) -> dict[str, Any]:
            peak, arrival = round(float(vessel.curve.max()), 2), round(vessel.arrival, 2)
            return {"reason": vessel.reason, "peak_hu": peak, "arrival_s": arrival, "voxels": vessel.voxels.tolist()}

        return {
            "model": settings.model,
            "baseline_frames": self.baseline,
            "artery": of_vessel(self.artery),
            "vein": of_vessel(self.vein) if self.vein else None,
            "artery_scale": round(self.scale, 4),
            "haematocrit": float(settings.haematocrit) if kinetic else None,
            "haematocrit_factor": None if kinetic else float(settings.haematocrit_factor),
            "density": float(settings.density),
        }

    def _survey(self) -> tuple[Candidates, np.ndarray]:
        """The voxels that look like blood, and (T, count) curves of typical tissue on the middle slice's clock."""
        times, found = self.source.times, []
        soft: list[np.ndarray] = []
        other: list[np.ndarray] = []
        slices = self.source.shape[1]
        middle, share = times[:, slices // 2], 2 * EXAMPLES // min(slices, _LEARNING_SLICES)
        for z in range(slices):
            values, tissue = self.source.read(z)
            found.append(Candidates.in_slice(z, values, tissue, times[:, z]))
            wanted = self.source.within_mask(z, tissue)
            is_soft = wanted & (values[0] > _SOFT_TISSUE_HU[0]) & (values[0] < _SOFT_TISSUE_HU[1])
            for kept, where in ((soft, is_soft), (other, wanted)):
                row, column = (index[:: np.count_nonzero(where) // share + 1] for index in np.nonzero(where))
                kept.append(_on_clock(values[:, row, column], times[:, z], middle))
            self._advance()
        examples = np.hstack(soft)
        if examples.shape[1] < EXAMPLES / 2:
            examples = np.hstack(other)
        if not examples.size:
            raise InputError("There is no voxel to fit: all are air, padding, or outside the mask. Check the mask.")
        complete = np.flatnonzero(np.isfinite(examples).all(axis=0))
        examples = examples[:, complete[:: len(complete) // (2 * EXAMPLES) + 1]]
        return Candidates(*map(np.concatenate, zip(*found, strict=True))), examples

    def _vein(self, candidates: Candidates) -> Vessel | None:
        given = self.settings.vein
        if given is not None:
            return None if given is False else vessels.given_vessel(given, "vein", self.source)
        if not len(self.artery.voxels):  # a curve is taken to be calibrated
            return None
        vein = vessels.find_vein(candidates, self.artery)
        if vein is None:
            self.warnings.append(
                "No vein was found that empties within the scan, so the artery is not corrected for partial volume. "
                "If it is thinner than a few voxels, flows and volumes are too high. Give --vein (vein=)."
            )
        return vein

    def _scale(self) -> float:
        """A vein of smaller area than the artery is mostly just thin, and then the artery is the better measure."""
        if self.vein is None:
            return 1.0
        ratio = vessels.partial_volume(self.artery, self.vein)
        if ratio >= 1 or self.settings.vein is not None:
            return ratio
        only_vein = vessels.is_filled(self.vein, self.source) and not vessels.is_filled(self.artery, self.source)
        return ratio if only_vein else 1.0

    def _baseline(self) -> int:
        given, artery = self.settings.baseline, self.artery
        clock = self.source.times.mean(axis=1)
        if given is not None:
            if given > (most := np.count_nonzero(clock < artery.arrival)):
                raise InputError(f"baseline is {given}, but the artery has filled after {most} frames. Give fewer.")
            return int(given)
        before = vessels.frames_before(artery.curve)
        if before < 2 and len(artery.voxels):
            raise InputError(
                "The artery rises from the very first frame, so the scan may have begun after the contrast arrived. "
                "If that frame has none, give --baseline 1 (baseline=1)."
            )
        own = self.source.times[:, artery.voxels[0, 0]] if len(artery.voxels) else clock
        return max(int(np.count_nonzero(own <= artery.times[before - 1])), 1)

    def _input(self) -> np.ndarray:
        """The artery as the model needs it. Every amount that is fitted is in inverse proportion to it."""
        settings = self.settings
        blood = 1 / (1 - settings.haematocrit) if settings.model in KINETICS else 1 / settings.haematocrit_factor
        curve = self.artery.curve * self.scale * blood * settings.density
        curve[: vessels.frames_before(curve) - 1] = 0  # only noise
        return curve

    def _check_plausible(self, times: np.ndarray, examples: np.ndarray) -> None:
        if self.scale > _LARGEST_SCALE:
            self.warnings.append(
                f"The vein's area is {self.scale:.0f} times the artery's, so the artery is mostly tissue. "
                "Look at both, and give a larger one with --artery (artery=)."
            )
        if examples.size:
            tissue = examples.mean(axis=1)
            if arrivals((tissue - tissue[0])[None], times)[0] < self.artery.arrival - _EARLY_TISSUE_SECONDS:
                self.warnings.append(
                    "The tissue enhances before the artery, which may be a vein, or lie behind a blockage. "
                    "Look at it, and give another with --artery (artery=)."
                )


def _on_clock(curves: np.ndarray, times: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Curves of another clock are taken as they are if that is only shifted, which is just a delay, and else left."""
    shift = times - other
    return curves if np.ptp(shift) < np.diff(times).min() / 4 else curves[:, :0]


def _counter(total: int, progress: Progress | None) -> Callable[[], object]:
    finished = iter(range(1, total + 1))
    return lambda: progress and progress(next(finished, total), total)
