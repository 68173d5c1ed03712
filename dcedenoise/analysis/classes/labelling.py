"""Gives every voxel a class: the nearest one, or where that is in doubt, the nearest of those found around it.

So the edge between two tissues does not go to a third, whose curve happens to lie between theirs.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from dcedenoise.analysis.classes.clustering import Centres
from dcedenoise.analysis.classes.evidence import NEIGHBOURS, Evidence, Plane, planes_with_blends, shifted
from dcedenoise.analysis.classes.similarity import CHUNK, distances, nearest
from dcedenoise.core import threads
from dcedenoise.core.stages import stream

_CLOSE = 2  # pixels within which no sure voxel is missed, not even the lone peak of a thin vessel
_REACH = 8  # pixels: the whole width of a blurred edge
_FARTHEST_BLEND = 0.6  # of the distance between two classes: a blend is within half of it from one, but for noise
_FARTHEST_NOISE = 10.0  # tolerances: well beyond what denoising leaves in a single voxel


class Labelled(NamedTuple):
    """One slice, (H, W) each."""

    labels: np.ndarray  # 0 for a voxel that is left out, and else 1 + the number of its centre
    pure: np.ndarray  # True where the voxel is sure of its class, and no sliver


def label_slices(evidence: Evidence, centres: Centres, tolerance: float) -> Iterator[Labelled]:
    """Each slice in turn."""
    return stream(_LabelStage(evidence, centres, tolerance), planes_with_blends(evidence, tolerance))


class _LabelStage:
    """A voxel is sure of its class if it is no blend, and one of its neighbours has the same."""

    reach = 1

    def __init__(self, evidence: Evidence, centres: Centres, tolerance: float) -> None:
        self._evidence, self._centres, self._tolerance = evidence, centres, tolerance
        self._apart = np.array([np.sqrt(np.mean((centres.classes - one) ** 2, axis=1)) for one in centres.classes])

    def prepare(self, given: tuple[Plane, np.ndarray]) -> tuple[tuple[Plane, Labelled], np.ndarray]:
        plane, blend = given
        curves, observed = (array.reshape(len(array), -1).T for array in (plane.curves, plane.observed))
        found = nearest(curves, observed, np.vstack(self._centres))
        sliver = found >= len(self._centres.classes)
        found[sliver] = nearest(curves[sliver], observed[sliver], self._centres.classes)
        labels = np.where(plane.present, found.reshape(blend.shape) + 1, 0).astype(np.uint8)
        agreed = np.any([shifted(labels, *step, 0) == labels for step in NEIGHBOURS], axis=0)
        sure = agreed & ~blend
        return (plane, Labelled(labels, sure & ~sliver.reshape(blend.shape))), np.where(sure, labels, 0)

    def finish(self, own: tuple[Plane, Labelled], near: Mapping[int, np.ndarray]) -> Labelled:
        plane, labelled = own
        sure = {z: np.pad(near[z], _REACH) for z in self._evidence.neighbours_of(plane.z)}
        in_doubt = np.argwhere(plane.present & (near[plane.z] == 0))
        for span in threads.spans(len(in_doubt), CHUNK):
            rows, columns = in_doubt[span].T
            around = self._classes_around(sure, plane.z, rows + _REACH, columns + _REACH)
            curves, observed = plane.curves[:, rows, columns].T, plane.observed[:, rows, columns].T
            labelled.labels[rows, columns] = self._choose(curves, observed, around) + 1
        return labelled

    def _classes_around(
        self, sure: Mapping[int, np.ndarray], z: int, rows: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """(voxels, classes): those of the sure voxels close by, and of the first one in each of eight directions."""
        each = np.arange(len(rows))
        around = np.zeros((len(rows), len(self._apart) + 1), bool)
        for image in sure.values():
            for down, right in product(range(-_CLOSE, _CLOSE + 1), repeat=2):
                around[each, image[rows + down, columns + right]] = True
        steps = np.arange(1, _REACH + 1)[:, None]
        for down, right in NEIGHBOURS:
            ray = sure[z][rows + steps * down, columns + steps * right]
            around[each, ray[(ray > 0).argmax(axis=0), each]] = True
        return around[:, 1:]

    def _choose(self, curves: np.ndarray, observed: np.ndarray, around: np.ndarray) -> np.ndarray:
        """The nearest class around each voxel; or the nearest of all, if no blend of those could be so far off."""
        costs = distances(curves, observed, self._centres.classes) / observed.sum(axis=1, keepdims=True)
        local_costs = np.where(around, costs, np.inf)
        local = local_costs.argmin(axis=1)
        farther = np.sqrt(local_costs.min(axis=1) - costs.min(axis=1))
        widest = (self._apart[local] * around).max(axis=1)
        explained = farther <= np.maximum(_FARTHEST_BLEND * widest, _FARTHEST_NOISE * self._tolerance)
        return np.where(explained, local, costs.argmin(axis=1))
