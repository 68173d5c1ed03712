"""Runs any model over many curves, and says how well it fits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dcedenoise.analysis.perfusion.bolus import Bolus
from dcedenoise.analysis.perfusion.circulant import Circulant
from dcedenoise.analysis.perfusion.deconvolution import Deconvolution
from dcedenoise.analysis.perfusion.kinetics import KINETICS, KineticSearch
from dcedenoise.analysis.perfusion.samples import Samples
from dcedenoise.analysis.perfusion.settings import FEWEST_FRAMES, MODELS, Residue
from dcedenoise.core import threads

EXAMPLES = 1000  # curves to learn from; more cost time, and add little
_FEWEST_SEEN = 0.5  # of a curve's samples
_BATCH_SAMPLES = 250_000  # bounds the memory

Curve = tuple[np.ndarray, np.ndarray]  # times and values


class Fitter:
    """Curves are (T, count), with NaN for a missing sample."""

    def __init__(
        self, model: str, residue: Residue | None, inputs: Sequence[Curve], end: float, baseline_frames: int
    ) -> None:
        """`inputs` are the artery, and any portal vein. `end` is the last time at which a tissue is seen.

        With no baseline frames, the curves are concentrations. With some, each has a level of its own.
        """
        self._unit = np.abs(inputs[0][1]).max()  # dividing by it keeps float32 in range
        bolus, *portal = (Bolus(times, values / self._unit, end) for times, values in inputs)
        self._names, self._free_level = MODELS[model], baseline_frames > 0
        self._circulant, self._baseline = Circulant(bolus), baseline_frames
        self._model: Deconvolution | KineticSearch | None = None
        if model in KINETICS:
            self._model = KineticSearch(bolus, KINETICS[model], portal[0] if portal else None)
        elif model == "deconvolution":
            self._model = Deconvolution(bolus, residue, free_level=self._free_level)

    @property
    def residue(self) -> Residue | None:
        """The shape that a deconvolution assumes."""
        return self._model.residue if isinstance(self._model, Deconvolution) else None

    def learn(self, times: np.ndarray, curves: np.ndarray) -> None:
        """From curves that are like those to be fitted."""
        frames = 2 * np.isfinite(curves).sum(axis=1) > curves.shape[1]
        if not isinstance(self._model, Deconvolution) or np.count_nonzero(frames) < FEWEST_FRAMES:
            return
        times, curves = times[frames], curves[frames]
        complete = np.flatnonzero(np.isfinite(curves).all(axis=0))
        chosen = complete[np.linspace(0, len(complete) - 1, min(len(complete), EXAMPLES)).astype(int)]
        with threads.serial_blas():
            self._model.learn(times, self._samples(curves, chosen))

    def fit(self, times: np.ndarray, curves: np.ndarray, wanted: np.ndarray, workers: int) -> dict[str, np.ndarray]:
        """Each map's float32 values, which are NaN for the curves that are not `wanted` or cannot be fitted."""
        maps = {name: np.full(curves.shape[1], np.nan, np.float32) for name in self._names}
        finite = np.isfinite(curves)
        seen = np.count_nonzero(finite, axis=0)
        wanted = wanted & (seen >= max(FEWEST_FRAMES, _FEWEST_SEEN * len(times)))
        if not wanted.any():
            return maps
        # Without the frames that all lack, most curves are complete.
        frames = np.any(finite & wanted, axis=1)
        times, curves = (times, curves) if frames.all() else (times[frames], curves[frames])
        baseline = self._baseline and max(int(np.count_nonzero(frames[: self._baseline])), 1)
        with threads.serial_blas():
            fit = self._model.prepare(times) if self._model else self._circulant.prepare(times, baseline)
            tmax = self._circulant.prepare_tmax(times, baseline) if isinstance(self._model, Deconvolution) else None

        def fit_some(some: np.ndarray) -> None:
            samples = self._samples(curves, some)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                found = fit(samples)
                if tmax:
                    found["tmax"] = tmax(samples)
                found["r_squared"] = np.clip(1 - found["misfit"] / _variation(samples), 0, 1)
                found["fit_error"] = self._unit * np.sqrt(found["misfit"] / samples.counts)
            for name, values in maps.items():
                values[some] = np.where(np.isfinite(found[name]), found[name], np.nan)

        # Complete curves go apart from the others, since they are faster.
        groups = [np.flatnonzero(wanted & ((seen == len(times)) == complete)) for complete in (True, False)]
        batches = [group[span] for group in groups for span in threads.spans(len(group), _BATCH_SAMPLES // len(times))]
        threads.run(fit_some, batches, workers)
        return maps

    def _samples(self, curves: np.ndarray, which: np.ndarray) -> Samples:
        scaled = np.multiply(curves.take(which, axis=1).T, 1 / float(self._unit), order="C")
        return Samples(scaled, free_level=self._free_level)


def _variation(samples: Samples) -> np.ndarray:
    """Each curve's summed squares about its mean."""
    return samples.energy if samples.free_level else samples.energy - samples.values.sum(axis=1) ** 2 / samples.counts
