"""Chooses the artery (AIF), the vein (VOF) and the baseline, and checks them against the tissue's mean curve."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dcedenoise.analysis.perfusion import vessels
from dcedenoise.analysis.perfusion.bolus import arrivals, beyond_noise, frames_before
from dcedenoise.analysis.perfusion.measured import MeasuredSeries
from dcedenoise.analysis.perfusion.samples import centred
from dcedenoise.analysis.perfusion.settings import Settings
from dcedenoise.analysis.perfusion.survey import Survey
from dcedenoise.analysis.perfusion.vessels import Passage, Vessel
from dcedenoise.core.errors import InputError

_ABOVE_TISSUE = 1.6  # times the brighter tissue's peak, that a vessel must reach; the faintest real arteries have 2
_LONGEST_LEAD = 4.0  # seconds before the tissue: an artery gains nothing by being earlier still
_STRONG = 0.4  # of the height of the voxel that leads the tissue most clearly: the timing of lower ones is too noisy
_SMEARING_SECONDS = 1.0  # an artery that fills so much later must be e times as high to be preferred
_NEAR_BEST = 0.8  # of the score
_BEST = 3  # this one sets the score, since the very best may be chance
_ALIKE = 0.9  # the correlation with the best voxel, for another to join it
_MOST_VOXELS = 40  # their mean has little noise left
_TRIES = 6  # arteries, before it gives up
_SAME_VESSEL = 0.98  # the correlation with a failed artery from which a candidate is not tried again
_UNEXPLAINED = 0.15  # of a tissue's or a vein's variance, at most, by its artery; real veins leave up to 0.09
_UNCHECKED = 3.0  # times the usual limit of its noise, for an artery that no tissue can confirm
_VEIN_LAG = 1.0  # seconds after the artery, at least
_MOST_VEINS = 3000  # of the highest candidates are fitted
_WIDE_MM, _FILLED = 5.0, 0.85  # a vessel is wide if it enhances this far to either side by that share of its middle
_RETAINED = 1.5  # times an artery's area, which a kidney can reach within a scan by holding its contrast
_LARGEST_SCALE = 15.0  # real arteries reach about 12; beyond, the artery is mostly tissue
_CLIPPED = (0.03, 0.4)  # a top within that share of the peak lasts this share of the half-height's time; unclipped, 0.2


class _Organ(NamedTuple):
    name: str
    delays: tuple[float, float]  # seconds by which its mean curve may follow its artery
    least_volume: float  # ml/100 ml
    most_volume: float


_BRAIN = _Organ("a brain", (-1.5, 4.5), 1.0, 8.0)
# A liver fills from a vein. Contrast that leaks adds to the volume, and makes the fitted delay rough.
_BODY = _Organ("other tissue", (-6.0, 10.0), 0.5, 60.0)


class Selection:
    """Constructing it chooses. Its doubts are added to `warnings` as they arise, so that a refusal loses none."""

    def __init__(self, source: MeasuredSeries, survey: Survey, settings: Settings, warnings: list[str]) -> None:
        self._source, self._survey, self._settings, self._warn = source, survey, settings, warnings.append
        self._tissue, self._organ = survey.tissue, _BRAIN if survey.is_head else _BODY
        self._enhances = bool(self._tissue.max() > beyond_noise(self._tissue[None])[0])
        self._least_peak = _ABOVE_TISSUE * survey.bright_peak if self._enhances else 0
        given = settings.artery
        self.artery = self._find_artery() if given is None else vessels.given_vessel(given, "artery", source)
        if self.artery.curve.max() < self._least_peak:
            raise InputError(
                f"The artery enhances by only {self.artery.curve.max():.3g} HU, and the tissue by "
                f"{survey.bright_peak:.3g}. Choose a voxel inside it, or give its curve in HU."
            )
        self._check_clipping(self.artery, "artery")
        vessels.check_first_pass(self.artery)
        self.vein = self._vein()
        self.scale = self._scale()
        self.baseline = self._baseline()
        self._check_tissue()

    def _find_artery(self) -> Vessel:
        """The first that explains the tissue. One that the scan cuts short is tried last, for the refusal's sake."""
        fallen = self._survey.candidates.fallen
        whole = None
        for among in (fallen, ~fallen):
            for artery in self._arteries(among):
                if self._feeds_tissue(artery):
                    return artery
                whole = whole or (artery if among is fallen else None)
        if whole and self._enhances and not self._began_late():
            return whole  # with a warning
        raise InputError(f"No plausible artery was found: {self._why_no_artery()}")

    def _why_no_artery(self) -> str:
        if not self._enhances:
            return (
                "the tissue shows no bolus either. Check that this is the series with contrast, "
                "that its frames are in order, and that any motion is corrected."
            )
        if self._began_late():
            return "the tissue rises from the very first frame, so the scan began after the contrast had arrived."
        if self._tissue[-1] > _FILLED * self._tissue.max():
            return "the tissue is still at its peak in the last frame, so the scan may end within the first pass."
        return (
            "no voxel clear of bone has a whole bolus that is earlier and much higher than the tissue's. "
            "If the slices hold an artery, give it with --artery (artery=); if not, give its curve."
        )

    def _began_late(self) -> bool:
        return self._enhances and frames_before(self._tissue) < 2

    def _arteries(self, among: np.ndarray) -> Iterator[Vessel]:
        """The best first. A vein may be ten times as high, but does not precede the tissue."""
        found = self._survey.candidates
        lead = np.full(len(among), _LONGEST_LEAD)
        if self._enhances:
            lead = np.minimum(arrivals(self._tissue[None], self._survey.times)[0] - found.arrival, lead)
        left = among & (lead > 0) & (found.height > self._least_peak)
        for _ in range(_TRIES):
            if not left.any():
                return
            clearest = self._best(left * found.strength * lead**2)
            strong = left & (found.strength >= _STRONG * np.median(found.strength[clearest]))
            lateness = np.maximum(found.arrival - np.quantile(found.arrival[strong], 0.05), 0)
            chosen = self._best(strong * found.strength * np.exp(-lateness / _SMEARING_SECONDS))
            yield self._vessel(chosen, "the highest and earliest bolus before the tissue's")
            left &= _correlations(found.smooth, found.smooth[chosen[0]]) < _SAME_VESSEL
            left[chosen] = False

    def _feeds_tissue(self, artery: Vessel) -> bool:
        if not self._enhances:
            return bool(artery.curve.max() > _UNCHECKED * beyond_noise(artery.curve[None])[0])
        fit = Passage.of(artery, self._survey.times, self._tissue[None], venous=False)
        earliest, latest = self._organ.delays
        return bool(fit.unexplained[0] < _UNEXPLAINED and earliest <= fit.delay[0] <= latest)

    def _vein(self) -> Vessel | None:
        given = self._settings.vein
        if given is not None:
            return None if given is False else vessels.given_vessel(given, "vein", self._source)
        if not len(self.artery.voxels):  # a curve is taken to be calibrated
            return None
        vein = self._find_vein()
        if vein is None and not self._is_wide(self.artery):
            self._warn(
                "No vein was found, so the artery is not corrected for partial volume. "
                "If it is thinner than a few voxels, flows and volumes are too high. Give --vein (vein=)."
            )
        return vein

    def _find_vein(self) -> Vessel | None:
        """The largest area is the least diluted by tissue. A step from motion adds area too, but fits badly."""
        found, times = self._survey.candidates, self._survey.times
        later = (found.arrival > self.artery.arrival + _VEIN_LAG) & (found.height > self._least_peak)
        some = np.argsort(-found.strength * later, kind="stable")[: min(np.count_nonzero(later), _MOST_VEINS)]
        if not len(some):
            return None
        curves = np.array([np.interp(times, self._source.times[:, found.voxels[i, 0]], found.smooth[i]) for i in some])
        fit, score = Passage.of(self.artery, times, curves, venous=True), np.zeros(len(later))
        sure = np.where(fit.unexplained < _UNEXPLAINED, fit.area * (1 - 2 * np.sqrt(fit.unexplained)), 0)
        score[some] = sure * found.strength[some] / found.height[some]
        reason = "the largest area of those later curves that the artery explains"
        # A frame that spoilt the artery's curve may have spoilt this one less visibly.
        spoilt = ~np.isin(self._source.times[:, self.artery.voxels[0, 0]], self.artery.times)
        return self._vessel(self._best(score), reason, spoilt) if score.max() > 0 else None

    def _best(self, score: np.ndarray) -> np.ndarray:
        """The candidates' numbers. They share a clock and a shape, since others would smear the curve."""
        found, order = self._survey.candidates, np.argsort(-score, kind="stable")[: np.count_nonzero(score > 0)]
        clocks, slices = self._source.times.T, found.voxels[order, 0]
        order = order[vessels.same_clock(clocks, clocks[slices[0]])[slices]]
        order = order[_correlations(found.smooth[order], found.smooth[order[0]]) > _ALIKE]
        return order[score[order] >= _NEAR_BEST * score[order[:_BEST][-1]]][:_MOST_VOXELS]

    def _vessel(self, chosen: np.ndarray, reason: str, spoilt: np.ndarray | bool = False) -> Vessel:
        found = self._survey.candidates
        values, fullest = vessels.mean_of_fullest(found.curves[chosen])
        voxels = found.voxels[chosen[fullest]]
        return vessels.make_vessel(
            self._source.times[:, voxels[0, 0]], np.where(spoilt, np.nan, values), voxels, reason
        )

    def _scale(self) -> float:
        """A found vein of smaller area than the artery is just thin, and an aorta has no partial volume."""
        if self.vein is None:
            return 1.0
        self._check_clipping(self.vein, "vein")
        ratio = vessels.partial_volume(self.artery, self.vein)
        if ratio <= 0:
            raise InputError("The vein's curve does not follow the artery's. Give another with --vein (vein=).")
        if self._settings.vein is None and (ratio < 1 or (ratio < _RETAINED and self._is_wide(self.artery))):
            return 1.0
        if ratio > _LARGEST_SCALE:
            self._warn(
                f"The vein's area is {ratio:.0f} times the artery's, so the artery is mostly tissue. "
                "Look at both, and give a larger one with --artery (artery=)."
            )
        if self.vein.curve[-1] > _FILLED * self.vein.curve.max():
            self._warn(
                "The scan ends near the vein's peak, so its area is extrapolated, and all flows and volumes may be off "
                "by the same factor. Check that all frames were exported."
            )
        return ratio

    def _is_wide(self, vessel: Vessel) -> bool:
        """Whether it holds nothing but blood for some way around one of its voxels."""
        if not len(vessel.voxels):
            return False
        z = vessel.voxels[0, 0]
        part = self._source.read(z)
        rise = part.values[np.abs(self._source.times[:, z] - vessel.times[vessel.curve.argmax()]).argmin()] - part.level
        down, across = np.maximum(np.rint(_WIDE_MM / np.array(self._source.volume.spacing[1:])), 2).astype(int)
        rise = np.pad(rise, ((down, down), (across, across)))
        squares = (rise[i : i + 2 * down + 1, j : j + 2 * across + 1] for at, i, j in vessel.voxels if at == z)
        return any(square.mean() > _FILLED * square[down, across] for square in squares)

    def _baseline(self) -> int:
        given, artery = self._settings.baseline, self.artery
        clock = self._source.times.mean(axis=1)
        if given is not None:
            if given > (most := np.count_nonzero(clock < artery.arrival)):
                raise InputError(f"baseline is {given}, but the artery has filled after {most} frames. Give fewer.")
            return int(given)
        before = frames_before(artery.curve)
        if (before < 2 and len(artery.voxels)) or self._began_late():
            self._warn(
                "Curves rise from the very first frame, so the scan may have begun after the contrast arrived. "
                "Flows and volumes are then wrong. If that frame has no contrast, give --baseline 1 (baseline=)."
            )
        own = self._source.times[:, artery.voxels[0, 0]] if len(artery.voxels) else clock
        return max(int(np.count_nonzero(own <= artery.times[before - 1])), 1)

    def _check_clipping(self, vessel: Vessel, name: str) -> None:
        top, half = (vessel.times[vessel.curve > share * vessel.curve.max()] for share in (1 - _CLIPPED[0], 0.5))
        if len(top) > 2 and np.ptp(top) > _CLIPPED[1] * np.ptp(half) and top[-1] < vessel.times[-1]:
            self._warn(
                f"The {name}'s peak is flat, as if the values were clipped to a window. Flows and volumes are then "
                "too high. Use the scanner's own images."
            )

    def _check_tissue(self) -> None:
        if not self._enhances:
            self._warn(
                "Most of the tissue shows no bolus, so the artery could not be checked against it. "
                "Look at the artery, and check the frames' order and any motion."
            )
            return
        fit = Passage.of(self.artery, self._survey.times, self._tissue[None], venous=False)
        volume, (organ, (earliest, _), least, most) = 100 * fit.area[0] / self.scale, self._organ
        other = "Look at it, and give another with --artery (artery=)."
        if fit.delay[0] < earliest or arrivals(self._tissue[None], self._survey.times) < self.artery.arrival:
            self._warn(f"The tissue enhances before the artery, which may be a vein, or lie behind a blockage. {other}")
        elif not self._feeds_tissue(self.artery):
            self._warn(f"The tissue's mean curve does not follow the artery's, which may be an artefact. {other}")
        elif not least <= volume <= most:
            self._warn(
                f"The mean blood volume is {volume:.1f} ml/100 ml, and that of {organ} is {least:g} to {most:g}. "
                "So all flows and volumes are probably off by one factor. Look at the artery and the vein."
            )


def _correlations(curves: np.ndarray, other: np.ndarray) -> np.ndarray:
    curves, other = centred(curves), centred(other)
    return curves @ other / np.linalg.norm(curves, axis=1) / np.linalg.norm(other)
