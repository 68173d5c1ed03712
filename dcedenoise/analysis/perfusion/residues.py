"""A dictionary of tissue curves: the artery convolved with residue functions of many shapes, lengths and delays.

A residue function is the share of the contrast that is still in the tissue, by the time since it entered.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from dcedenoise.analysis.perfusion.bolus import Bolus
from dcedenoise.analysis.perfusion.settings import Residue

_AGES = np.linspace(0, 40, 4001)  # in mean transit times; by the end, even the widest residue has left
_TRANSITS = np.geomspace(1.0, 40.0, 30)  # seconds, from a vessel to an infarct
_DELAYS = np.arange(-6.0, 20.1, 0.5)  # seconds

Shape = tuple[Residue, float]  # and the share of the contrast that leaks out of the vessels instead, and stays


class Residues:
    """Its arrays have one entry for each point of `grid`, flattened. Every curve is that of a blood volume of 1."""

    def __init__(self, bolus: Bolus, shapes: Sequence[Shape]) -> None:
        self._bolus, self.grid = bolus, (len(shapes), len(_TRANSITS), len(_DELAYS))
        ages = (bolus.ages + bolus.step / 2) / _TRANSITS[:, None]
        integrals = [(1 - leak) * np.interp(ages, _AGES, _integral(order)) + leak * ages for order, leak in shapes]
        self._curves = bolus.convolved(np.vstack(integrals))
        grid = np.meshgrid(range(len(shapes)), _TRANSITS, _DELAYS, indexing="ij")
        _, self.transit, self.delay = np.reshape(grid, (3, -1))
        self.peak_time = np.repeat(bolus.peak_times(self._curves), len(_DELAYS)) + self.delay

    def at(self, times: np.ndarray) -> np.ndarray:
        """(entries, T)."""
        return self._bolus.read(self._curves, times - _DELAYS[:, None]).reshape(-1, len(times))


def _integral(order: Residue) -> np.ndarray:
    """Of the residue over the ages. Order 1 is an exponential, and a high order nearly a box."""
    if isinstance(order, str):
        return 1 - np.maximum(1 - _AGES / 2, 0) ** 2
    return _AGES * special.gammaincc(order, order * _AGES) + special.gammainc(order + 1, order * _AGES)
