"""Compares curves with the whole dictionary, and with what lies between its entries.

Two residue shapes differ less than two neighbouring entries do. On the bare grid, the shape would win that happens to
have an entry in the right place. So each entry may slide along its slopes in transit and delay, by about half a step.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dcedenoise.analysis.perfusion.residues import Residues
from dcedenoise.core import threads

_SLIDE = 0.5  # steps of the grid: the standard deviation of an entry's place
_BETWEEN = 0.003  # of a curve's energy: the most that is lost by lying between entries
_NEGLIGIBLE = 7.0  # an entry whose log-likelihood is further below the best is left out
_RIDGE = 1e-5  # on the slopes, which may be 0 or parallel
_BATCH_ENTRIES = 500_000  # curves times entries: they stay in the cache


class Matches(NamedTuple):
    """One item for each likely entry of each curve, in the order of the curves. Every curve has one at least."""

    starts: np.ndarray  # of each curve's items
    curve: np.ndarray
    entry: np.ndarray
    size: np.ndarray  # along the entry's curve of length 1
    along: np.ndarray  # (2, items): the same along its slopes
    spans: np.ndarray  # (3, items): the slopes' two squared lengths, and their product

    def slide(self, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each curve's noise: the items' steps in transit and delay, explained energies and log-likelihoods."""
        noise = variance[self.curve]
        stiffness = noise / np.maximum((_SLIDE * self.size) ** 2, 1e-6 * noise)
        first, second, both = self.spans[0] + stiffness, self.spans[1] + stiffness, self.spans[2]
        determinant = np.maximum(first * second - both**2, stiffness**2)
        moves = np.array([second * self.along[0] - both * self.along[1], first * self.along[1] - both * self.along[0]])
        moves /= determinant
        explained = self.size**2 + np.sum(moves * self.along, axis=0)
        fit = explained / (2 * noise) - np.log(determinant / stiffness**2) / 2
        steps = np.clip(moves / np.maximum(self.size, 1e-30), -1, 1)
        return steps, explained, fit - self.most(fit)[self.curve]

    def most(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values, self.starts)

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts, axis=-1)


class Entries:
    """The dictionary at some times."""

    def __init__(self, residues: Residues, curves: np.ndarray) -> None:
        self._residues = residues
        norms = np.sqrt(np.einsum("kt,kt->k", curves, curves))
        self.lengths = np.where(norms > 0.01 * norms.max(), norms, np.inf)  # else it hardly begins within the scan
        self.shapes = curves / self.lengths[:, None]

    def between(self, entry: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The delay, peak time, transit time and volume of curves of length 1, at these steps from some entries."""
        values, by_transit, by_delay = self._quantities.take(entry, axis=2)
        return values + by_transit * steps[0] + by_delay * steps[1]

    @cached_property
    def _quantities(self) -> np.ndarray:
        """Those four, and their slopes: (3, 4, entries)."""
        residues = self._residues
        grid = np.reshape(
            [residues.delay, residues.peak_time, residues.transit, 1 / self.lengths], (-1, *residues.grid)
        )
        return np.reshape([grid, *np.gradient(grid, axis=(2, 3))], (3, len(grid), -1))

    @cached_property
    def _slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """For one step in transit and in delay, (entries, 2, T); and their spans, as in `Matches`."""
        slopes = np.stack(np.gradient(self.shapes.reshape(*self._residues.grid, -1), axis=(1, 2)), axis=3)
        slopes = slopes.reshape(len(self.shapes), 2, -1)
        slopes -= np.einsum("kit,kt->ki", slopes, self.shapes)[..., None] * self.shapes[:, None]
        spans = [np.einsum("kt,kt->k", slopes[:, i], slopes[:, j]) for i, j in ((0, 0), (1, 1), (0, 1))]
        return slopes, np.array(spans)

    def bias_of_each_shape(self, values: np.ndarray) -> np.ndarray:
        """The energy of the mean residual of (curves, T) values, when each is fitted with that shape alone."""
        biases = []
        for own in np.arange(len(self.shapes)).reshape(self._residues.grid[0], -1):
            best = own[(values @ self.shapes[own].T).argmax(axis=1)]
            terms = np.concatenate([self.shapes[best, None], self._slopes[0][best]], axis=1, dtype=float)
            gram = terms @ terms.swapaxes(1, 2) + _RIDGE * np.diag([1e-6, 1, 1])
            fitted = np.sum(np.linalg.solve(gram, terms @ values[..., None]) * terms, axis=1)
            biases.append(np.sum(np.mean(values - fitted, axis=0) ** 2))
        return np.array(biases)

    def match(self, values: np.ndarray, variance_of: Callable[[np.ndarray, slice], np.ndarray]) -> Matches:
        """For (curves, T) values. `variance_of` gives some curves' noise, roughly, from their misfits."""
        slopes, spans = self._slopes
        parts = []
        for some in threads.spans(len(values), _BATCH_ENTRIES // len(self.shapes)):
            sizes = values[some] @ self.shapes.T
            top = sizes.argmax(axis=1)
            best, energy = sizes[np.arange(len(top)), top], np.einsum("nt,nt->n", values[some], values[some])
            variance = variance_of(np.maximum(energy - np.maximum(best, 0) ** 2, 0), some)
            least = np.sqrt(np.maximum((1 - _BETWEEN) * best**2 - 2 * _NEGLIGIBLE * variance, 0))
            likely = sizes > least.astype(np.float32)[:, None]
            likely[np.arange(len(top)), top] = True
            curve, entry = np.divmod(np.flatnonzero(likely), len(self.shapes))
            along = np.einsum("nit,nt->in", slopes[entry], values[some][curve])
            parts.append((curve + some.start, entry, np.maximum(sizes[curve, entry], 0), along))
        curve, entry, size, along = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        starts = np.flatnonzero(np.diff(curve, prepend=-1))
        return Matches(starts, curve, entry, size.astype(float), along.astype(float), spans[:, entry].astype(float))
