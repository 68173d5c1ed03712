"""Model-based deconvolution: each curve's answer is the mean over a dictionary, weighted by likelihood and prior.

One noisy curve cannot tell a short transit from a long delay. Many curves together can, so their prior is learnt
(empirical Bayes), by expectation maximisation (Dempster, Laird and Rubin 1977). Even many hardly show the residue's
shape, and a shape that was learnt from each scan would scatter flow between patients. So one shape is assumed.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from dcedenoise.analysis.perfusion.averaging import Dictionary, group
from dcedenoise.analysis.perfusion.bolus import Bolus
from dcedenoise.analysis.perfusion.matching import Entries, Matches
from dcedenoise.analysis.perfusion.residues import Residues
from dcedenoise.analysis.perfusion.samples import Samples, centred
from dcedenoise.analysis.perfusion.settings import USUAL_RESIDUE, Residue
from dcedenoise.core import threads

_FEWEST_TO_LEARN = 500  # curves
_PLAIN = 2.5  # noise deviations, below which a curve has no timing to speak of
_TEACHING = 6.0  # and below which it fits too many entries to teach anything
_ENOUGH_TEACHERS = 0.5  # of the curves; fewer are mostly vessels, and are trusted less
_PARAMETERS = 4  # size, shape, transit and delay
# Before learning: transit times scatter about 6 s by a factor of 2.5, and delays about 1 s by 4 s, with long tails.
_USUAL_TRANSIT, _TRANSIT_FACTOR, _USUAL_DELAY, _DELAY_SPREAD = 6.0, 2.5, 1.0, 4.0
_RESIDUES: tuple[Residue, ...] = (USUAL_RESIDUE, 1.0, "linear", 5.0, 50.0)  # that are tried if none is given
_LEAKS = (0.1, 0.35)  # shares of the contrast that stay in the tissue, as in a tumour
_UNUSUAL = 0.01  # the prior of any other shape beside the assumed one: a curve must plainly show it
_REFUTED = 5.0  # times another residue's mean misfit; scans with motion and a thin artery stay below that
_UNLEARNT = 0.1  # of the prior stays so, for a lesion too small to be learnt from
_ROUNDS = 30  # more would only make the prior spiky
_NEGLIGIBLE = 7.0  # a log-likelihood this far below the best is left out of the learning
_INDISTINCT = 2.0  # noise deviations: entries this near, at the size of a strong curve, are merged to save time
_STRONG = 0.75  # the quantile of the curves' sizes that counts as strong
_RADII = (0.04, 0.3)  # of a curve's length: a finer merging would save little, and a coarser one mix all delays
_BATCH_CURVES = 100  # that are matched at a time, which bounds the memory
_POOR, _RETRIED = 4.0, 1.5  # a fit is retried above so many typical misfits and strong energies, within so many radii


class Deconvolution:
    def __init__(self, bolus: Bolus, residue: Residue | None, *, free_level: bool) -> None:
        """Without a residue, all shapes are equally likely until `learn` settles on one."""
        self.residue, residues = residue, _RESIDUES if residue is None else (residue,)
        self._shapes = [*((one, 0.0) for one in residues), *((residues[0], leak) for leak in _LEAKS)]
        self._residues, self._free_level = Residues(bolus, self._shapes), free_level
        transit, delay = self._residues.transit, self._residues.delay
        usual = np.exp(-0.5 * (np.log(transit / _USUAL_TRANSIT) / np.log(_TRANSIT_FACTOR)) ** 2)
        usual /= 1 + ((delay - _USUAL_DELAY) / _DELAY_SPREAD) ** 2
        self._prior = usual / usual.sum()
        if residue:
            self._assume(residue)
        self._groups: np.ndarray | None = None  # of merged entries
        self._radius = _RADII[1]
        self._typical_misfit = self._strong_energy = 0.0
        self._freedom: float | None = None

    def learn(self, times: np.ndarray, samples: Samples) -> None:
        """The noise and the prior, from complete curves."""
        if len(samples.values) < _FEWEST_TO_LEARN:
            return
        entries, every = self._entries(times), np.arange(len(samples.values))
        if self.residue is None:
            self._assume(self._plain_residue(entries, samples))
        spans = threads.spans(len(every), _BATCH_CURVES)
        best = np.concatenate([(samples.values[some] @ entries.shapes.T).argmax(axis=1) for some in spans])
        size = np.maximum(np.einsum("nt,nt->n", samples.values, entries.shapes[best]), 0)
        misfits = self._learn_noise(samples.values - size[:, None] * entries.shapes[best])
        strength = size / np.sqrt(self._variance(misfits, samples, every))
        plain = np.flatnonzero(strength > _TEACHING)
        if len(plain):
            matches, (_, _, fit), _ = self._match(entries, samples, plain)
            kept = fit > -_NEGLIGIBLE
            places = matches.curve[kept], matches.entry[kept]
            likelihood = sparse.csr_array((np.exp(fit[kept]), places), (len(plain), len(self._prior)))
            self._learn_prior(likelihood, min(len(plain) / len(every) / _ENOUGH_TEACHERS, 1.0))
        self._radius = float(np.clip(_INDISTINCT / max(np.quantile(strength, _STRONG), 1), *_RADII))
        self._strong_energy = float(np.quantile(samples.energy, _STRONG))
        self._groups = group(entries.shapes, self._prior, self._radius)

    def prepare(self, times: np.ndarray) -> Callable[[Samples], dict[str, np.ndarray]]:
        """A function that fits curves with these times."""
        entries, residues = self._entries(times), self._residues
        timings = self._prior * [np.ones(len(self._prior)), residues.delay, residues.peak_time]
        amounts = self._prior * [1 / entries.lengths, 1 / entries.lengths / residues.transit]
        whole = Dictionary(entries.shapes, *(np.ascontiguousarray(each.T, np.float32) for each in (timings, amounts)))
        coarse = None if self._groups is None else whole.merged(self._groups)

        def fit(samples: Samples) -> dict[str, np.ndarray]:
            every = np.arange(len(samples.values))
            found = (coarse or whole).average(samples, every, self._variance)
            # Where the dictionary's steps may be all that limits a fit, as in a vessel, it is made again between them.
            again = found[-1] < (_RETRIED * self._radius) ** 2 * samples.energy
            again &= (found[-1] > _POOR * self._typical_misfit) & (samples.energy > _POOR * self._strong_energy)
            if samples.seen is None:
                which = np.flatnonzero(again)
                for some in threads.spans(len(which), _BATCH_CURVES):
                    found[:, which[some]] = self._exactly(entries, samples, which[some])
            elif coarse is None:  # few curves, so each can have the dictionary at its own times
                for one in np.flatnonzero(again):
                    seen = samples.seen[one] > 0
                    alone = Samples(samples.values[one, seen][None], free_level=self._free_level)
                    found[:, [one]] = self._exactly(self._entries(times[seen]), alone, np.zeros(1, int))
            delay, peak_time, volume, flow, misfit = found
            plain = samples.energy - misfit > _PLAIN**2 * self._variance(misfit, samples, every)
            timed = np.where(plain, 1, np.nan)
            return {
                "flow": 6000 * flow,
                "volume": 100 * volume,
                "transit": timed * volume / flow,
                "time_to_peak": timed * peak_time,
                "delay": timed * delay,
                "misfit": misfit,
            }

        return fit

    def _plain_residue(self, entries: Entries, samples: Samples) -> Residue:
        """The usual residue, unless the curves refute it. Vessels have no say."""
        tissue = samples.values[samples.energy <= np.quantile(samples.energy, _STRONG)]
        residues, biases = [residue for residue, _ in self._shapes], entries.bias_of_each_shape(tissue)
        assumed = biases[[residue == USUAL_RESIDUE for residue in residues]].min()
        return residues[biases.argmin()] if assumed > _REFUTED * biases.min() else USUAL_RESIDUE

    def _assume(self, residue: Residue) -> None:
        shares = np.where([shape == (residue, 0) for shape in self._shapes], 1, _UNUSUAL)
        self.residue, self._prior = residue, np.outer(shares / shares.sum(), self._margin(0)).ravel()

    def _margin(self, axis: int) -> np.ndarray:
        """The prior, summed over the shapes (0), or over transit and delay (1)."""
        return self._prior.reshape(len(self._shapes), -1).sum(axis=axis)

    def _entries(self, times: np.ndarray) -> Entries:
        curves = self._residues.at(times)
        return Entries(self._residues, centred(curves) if self._free_level else curves)

    def _match(
        self, entries: Entries, samples: Samples, which: np.ndarray
    ) -> tuple[Matches, tuple[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
        """The matches of some curves, what their sliding gives, and the curves' misfits."""
        energy = samples.energy[which]
        matches = entries.match(samples.values[which], lambda rough, some: self._variance(rough, samples, which[some]))
        misfit = np.maximum(energy - matches.most(matches.size) ** 2, 0)
        for _ in range(2):  # the noise follows from the misfit, and the misfit from the sliding
            slid = matches.slide(self._variance(misfit, samples, which))
            misfit = np.maximum(energy - matches.most(slid[1]), 0)
        return matches, slid, misfit

    def _exactly(self, entries: Entries, samples: Samples, which: np.ndarray) -> np.ndarray:
        """As `Dictionary.average`."""
        matches, (steps, _, fit), misfit = self._match(entries, samples, which)
        weights = np.exp(fit) * self._prior[matches.entry]
        delay, peak_time, transit, volume = entries.between(matches.entry, steps)
        volume = np.maximum(volume, 0) * matches.size
        means = matches.total(weights * [delay, peak_time, volume, volume / transit]) / matches.total(weights)
        return np.vstack([means, misfit])

    def _learn_noise(self, residuals: np.ndarray) -> np.ndarray:
        """Denoising leaves noise in only a few directions in time. Counts those, and returns each curve's misfit.

        The fit absorbs the noisiest directions, so as many as it has parameters are taken off the count.
        """
        misfits = np.einsum("nt,nt->n", residuals, residuals)
        self._typical_misfit = float(np.median(misfits))
        evened = residuals / np.sqrt(misfits + self._typical_misfit + 1e-30)[:, None]
        energies = np.linalg.eigvalsh((evened.T @ evened).astype(float))
        self._freedom = max(float(energies.sum() / max(energies[-1], 1e-30)) - _PARAMETERS, 1.0)
        return misfits

    def _variance(self, misfit: np.ndarray, samples: Samples, some: np.ndarray) -> np.ndarray:
        """Of the noise along any one direction in time. It is at least what float32 resolves."""
        if self._freedom:
            misfit = (misfit + self._typical_misfit) / 2
        freedom = self._freedom or np.maximum(samples.counts[some] - _PARAMETERS, 1).astype(np.float32)
        return np.maximum(misfit / freedom, 1e-6 * samples.energy[some] + 1e-30)

    def _learn_prior(self, likelihood: sparse.csr_array, trust: float) -> None:
        """Of transit and delay, which are taken to be alike for every shape."""
        usual, shares, learnt = self._margin(0), self._margin(1), trust * (1 - _UNLEARNT)
        for _ in range(_ROUNDS):
            self._prior *= likelihood.T @ (1 / (likelihood @ self._prior)) / likelihood.shape[0]
            self._prior = np.outer(shares, learnt * self._margin(0) + (1 - learnt) * usual).ravel()
