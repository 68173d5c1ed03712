"""Compartment models: of leaky tissue (Sourbron and Buckley 2013), and of the liver (Materne et al. 2000).

Each is a sum of one or two terms with sizes of 0 or more. A term is the artery's curve itself, its integral, or its
convolution with an exponential of some rate, and is delayed. The liver's second term is the portal vein's convolution
with the first term's exponential, and is not delayed.

Many curves are fitted at once, by least squares. The terms come from a table over rates and delays. A coarse search of
it finds the right valley, and Levenberg-Marquardt steps its floor. The terms' sizes are solved exactly at every step
(Golub and Pereyra 1973).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from dcedenoise.analysis.perfusion.bolus import Bolus
from dcedenoise.analysis.perfusion.samples import Samples, centred
from dcedenoise.core import threads

PLASMA, INTEGRAL, EXPONENTIAL, PORTAL = "plasma", "integral", "exponential", "portal"

Maps = dict[str, np.ndarray]

# Their steps are so fine that straight lines between them err by about 0.1%.
_RATES = np.geomspace(5e-5, 4.0, 121)  # per second
_DELAYS = np.arange(-9.0, 30.1, 0.25)  # seconds
_COARSE_RATES, _COARSE_DELAY_STEP = np.arange(24, 121, 10), 6  # in the table's cells
_LONGEST_STEP = 12.0  # in the table's cells: about one step of the coarse search
_MOST_STEPS = 40
_SETTLED = 0.01  # of the noise's variance: a smaller gain is not worth another step
_FIRST_DAMPING = 1e-4
_PLAIN = 4.0  # noise deviations that a fit must explain, for its rates and delay to mean anything
_BATCH_SAMPLES = 50_000  # stay in the cache


class Kinetics(NamedTuple):
    terms: tuple[str, ...]  # the exponentials come first
    parameters: Callable[[np.ndarray, np.ndarray], Maps]  # from the terms' sizes, and the rates per second
    delays: tuple[float, float] = (_DELAYS[0], _DELAYS[-1])


def _patlak(sizes: np.ndarray, rates: np.ndarray) -> Maps:
    return {"ktrans": 60 * sizes[0], "vp": sizes[1]}


def _tofts(sizes: np.ndarray, rates: np.ndarray) -> Maps:
    return {"ktrans": 60 * sizes[0], "ve": _fraction(sizes[0] / rates[0])}


def _extended_tofts(sizes: np.ndarray, rates: np.ndarray) -> Maps:
    return _tofts(sizes, rates) | {"vp": sizes[1]}


def _two_compartment(sizes: np.ndarray, rates: np.ndarray) -> Maps:
    """From the response's start, first slope and area, and the product of its rates."""
    flow = sizes.sum(axis=0)
    vp = flow**2 / np.sum(sizes * rates, axis=0)
    ve = np.maximum(np.sum(sizes / rates, axis=0) - vp, 0)
    ps = rates.prod(axis=0) * vp * ve / flow
    return {"flow": 6000 * flow, "ps": 60 * np.nan_to_num(ps), "ve": _fraction(ve), "vp": np.nan_to_num(vp)}


def _liver(sizes: np.ndarray, rates: np.ndarray) -> Maps:
    flow = sizes.sum(axis=0)
    inflows = {"flow": 6000 * flow, "arterial_flow": 6000 * sizes[0], "portal_flow": 6000 * sizes[1]}
    return inflows | {"arterial_fraction": sizes[0] / flow, "volume": 100 * flow / rates[0], "transit": 1 / rates[0]}


def _fraction(ve: np.ndarray) -> np.ndarray:
    """Above 1, the scan was too short to see the contrast wash out."""
    return np.where(ve <= 1, ve, np.nan)


KINETICS = {
    "patlak": Kinetics((INTEGRAL, PLASMA), _patlak),
    "tofts": Kinetics((EXPONENTIAL,), _tofts),
    "extended-tofts": Kinetics((EXPONENTIAL, PLASMA), _extended_tofts),
    "two-compartment": Kinetics((EXPONENTIAL, EXPONENTIAL), _two_compartment),
    # With a longer delay, the artery would pass for the portal vein.
    "liver": Kinetics((EXPONENTIAL, PORTAL), _liver, (0.0, 6.0)),
}
_ROWS = {
    INTEGRAL: len(_RATES),
    PLASMA: len(_RATES) + 1,
    PORTAL: len(_RATES) + 2,
}  # where each begins in the table


class _State(NamedTuple):
    """For each curve. The normal equations are of the sizes, and then of the place."""

    place: np.ndarray  # in the table: the delay, and each exponential's rate
    sizes: np.ndarray
    misfit: np.ndarray
    curvature: np.ndarray
    slope: np.ndarray


class KineticSearch:
    def __init__(self, bolus: Bolus, model: Kinetics, portal: Bolus | None) -> None:
        self._bolus, self._model, self._portal = bolus, model, portal
        self._free = model.terms.count(EXPONENTIAL)
        # For each term with a rate: which of the free rates it has, and the first of its rows in the table.
        self._rated = [(term, 0) for term in range(self._free)] + [(0, _ROWS[PORTAL])] * (PORTAL in model.terms)
        self._fixed = [_ROWS[term] for term in model.terms[len(self._rated) :]]
        self._delays = np.flatnonzero((model.delays[0] <= _DELAYS) & (model.delays[1] >= _DELAYS))
        self._terms = np.vstack([_responses(bolus), bolus.values], dtype=np.float32)

    def prepare(self, times: np.ndarray) -> Callable[[Samples], Maps]:
        table = self._bolus.read(self._terms, times - _DELAYS[:, None])
        if self._portal:
            undelayed = np.broadcast_to(times, table.shape[1:])
            table = np.vstack([table, self._portal.read(_responses(self._portal), undelayed)])
        return partial(self._fit, np.ascontiguousarray(table))

    def _fit(self, table: np.ndarray, samples: Samples) -> Maps:
        count = len(samples.values)
        state = self._evaluate(table, samples, np.arange(count), self._coarse(table, samples))
        freedom = np.maximum(samples.counts - state.slope.shape[1], 1)
        damping, going = np.full(count, _FIRST_DAMPING), np.arange(count)
        first = np.array([self._delays[0]] + [0] * self._free)
        last = np.array([self._delays[-1]] + [len(_RATES) - 1] * self._free) - 0.001
        for _ in range(_MOST_STEPS):
            step, gain = _step(state.curvature[going], state.slope[going], damping[going])
            worthwhile = gain > _SETTLED * state.misfit[going] / freedom[going] + 1e-9 * samples.energy[going]
            going, step = going[worthwhile], step[worthwhile, len(self._model.terms) :]
            if not len(going):
                break
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
            trial = self._evaluate(table, samples, going, np.clip(state.place[going] + step, first, last))
            better = trial.misfit < state.misfit[going]
            for old, new in zip(state, trial, strict=True):
                old[going[better]] = new[better]
            damping[going] *= np.where(better, 0.2, 20)
        rates = np.exp(np.interp(state.place[:, 1:].T, np.arange(len(_RATES)), np.log(_RATES)))
        maps = self._model.parameters(state.sizes.T.astype(float), rates)
        maps["delay"] = np.interp(state.place[:, 0], np.arange(len(_DELAYS)), _DELAYS)
        faint = samples.energy - state.misfit <= _PLAIN**2 * state.misfit / freedom
        for name in {"delay", "ve", "transit", "arterial_fraction"} & set(maps):
            maps[name][faint] = np.nan
        return maps | {"misfit": state.misfit}

    def _coarse(self, table: np.ndarray, samples: Samples) -> np.ndarray:
        """The best place on a coarse grid, for each curve."""
        choices, delays = combinations(_COARSE_RATES, self._free), self._delays[::_COARSE_DELAY_STEP]
        rows = np.array([[rates[i] + start for i, start in self._rated] + self._fixed for rates in choices])
        terms = [table[row[:, None], delays].reshape(-1, table.shape[2]) for row in rows.T]
        terms = [centred(term) if samples.free_level else term for term in terms]
        products = {(i, j): samples.products(terms[i], terms[j]) for i in range(len(terms)) for j in range(i + 1)}
        best = np.empty(len(samples.values), int)
        for some in threads.spans(len(best), _BATCH_SAMPLES // len(terms[0])):
            pulls = [samples.values[some] @ term.T for term in terms]
            own = products if samples.seen is None else {pair: each[some] for pair, each in products.items()}
            best[some] = _sizes(pulls, own)[1].argmax(axis=1)
        choice, delay = np.divmod(best, len(delays))
        place = np.column_stack([delays[delay], rows[choice, : self._free]])
        return np.maximum(place - 0.001, 0)  # just inside a cell, so that the last row has one too

    def _evaluate(self, table: np.ndarray, samples: Samples, which: np.ndarray, place: np.ndarray) -> _State:
        spans = threads.spans(len(which), _BATCH_SAMPLES // table.shape[2])
        parts = [self._evaluate_some(table, samples, which[some], place[some]) for some in spans]
        return _State(*map(np.concatenate, zip(*parts, strict=True)))

    def _evaluate_some(self, table: np.ndarray, samples: Samples, which: np.ndarray, place: np.ndarray) -> _State:
        count, cell = len(self._model.terms), place.astype(int)
        share = (place - cell).astype(np.float32)
        # The terms, their slopes along the delay, and the exponentials' along their rates.
        vectors = np.empty((len(place), 2 * count + len(self._rated), table.shape[2]), np.float32)

        def along_delay(rows: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
            start = table[rows, cell[:, 0]]
            slope = table[rows, cell[:, 0] + 1] - start
            return start + share[:, :1] * slope, slope

        for term, (rate, start) in enumerate(self._rated):
            (slow, slope), (fast, _) = (along_delay(start + cell[:, rate + 1] + step) for step in (0, 1))
            vectors[:, count + term], vectors[:, 2 * count + term] = slope, fast - slow
            vectors[:, term] = slow + share[:, rate + 1, None] * vectors[:, 2 * count + term]
        for term, row in enumerate(self._fixed, len(self._rated)):
            vectors[:, term], vectors[:, count + term] = along_delay(row)
        vectors, values = samples.alike(vectors, which), samples.values[which]
        gram = (vectors @ vectors.swapaxes(1, 2)).astype(float)
        pulls = np.einsum("nkt,nt->kn", vectors[:, :count], values).astype(float)
        sizes = np.column_stack(_sizes(list(pulls), {pair: gram[:, *pair] for pair in np.ndindex(count, count)})[0])
        residual = values - np.einsum("nk,nkt->nt", sizes.astype(np.float32), vectors[:, :count])

        # How each unknown moves the curve, as a sum of the vectors. A size of 0 stays there.
        effects = np.zeros((len(place), count + place.shape[1], vectors.shape[1]))
        for term in range(count):
            effects[:, term, term], effects[:, count, count + term] = sizes[:, term] > 0, sizes[:, term]
        for term, (rate, _) in enumerate(self._rated):
            effects[:, count + 1 + rate, 2 * count + term] = sizes[:, term]
        slope = np.einsum("nuk,nk->nu", effects, np.einsum("nkt,nt->nk", vectors, residual))
        misfit = np.einsum("nt,nt->n", residual, residual)
        return _State(place, sizes, misfit, effects @ gram @ effects.swapaxes(1, 2), slope)


def _responses(bolus: Bolus) -> np.ndarray:
    """Its convolution with each rate's exponential, and last its integral."""
    ages, rates = bolus.ages + bolus.step / 2, _RATES[:, None]
    return bolus.convolved(np.vstack([-np.expm1(-rates * ages) / rates, ages]))


def _step(curvature: np.ndarray, slope: np.ndarray, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step in all unknowns, and the fall in the misfit that it promises."""
    diagonal = np.einsum("nii->ni", curvature)
    diagonal += np.maximum(damping[:, None], 1e-8) * diagonal + 1e-30
    step = np.linalg.solve(curvature, slope[..., None])[..., 0]
    return step, np.einsum("nu,nu->n", step, slope)


def _sizes(pulls: list[np.ndarray], gram: dict[Any, np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Least squares for one or two sizes of 0 or more, and the energy that they explain."""
    own = [np.maximum(gram[term, term], 1e-30) for term in range(len(pulls))]
    if len(pulls) == 1:
        size = np.maximum(pulls[0], 0) / own[0]
        return [size], size * pulls[0]
    # Each step is the best for one size, given the other; from the free solution, three reach the bounded one.
    apart = np.maximum(own[1] - gram[1, 0] ** 2 / own[0], 1e-6 * own[1])
    second = np.maximum(pulls[1] - gram[1, 0] / own[0] * pulls[0], 0) / apart
    first = np.maximum(pulls[0] - gram[1, 0] * second, 0) / own[0]
    second = np.maximum(pulls[1] - gram[1, 0] * first, 0) / own[1]
    return [first, second], first * pulls[0] + second * pulls[1]
