"""Finds the classes' curves: samples the voxels, splits them finely by k-means, and joins the clusters that are alike.

The sample is weighted and of bounded size: rare curves are all kept, and common ones are thinned. Joining by a test
with one tolerance, which so fixes the number of classes, follows the idea of DCE-HiSET.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.analysis.classes.evidence import Evidence, planes_with_blends, roughness
from dcedenoise.analysis.classes.similarity import CurveTest, nearest
from dcedenoise.core import threads

MOST_CLASSES = 255  # a label is one byte

# Of the sample.
_MOST_VOXELS = 16_000  # the time to cluster them does not grow with the volume
_MOST_SAMPLES = 4_000_000  # of all curves together; it bounds the memory for long series
_CELL = 2.0  # tolerances: curves closer than about this count as the same kind when thinning
_CELL_AXES = 3  # the level, and the two slowest changes in time
_COMMONNESS = 0.25  # a cell keeps voxels in proportion to this power of its size
_BLEND_PRIORITY = 0.01  # no class starts from blends, unless there is nothing else
_SEED = 20181008  # any fixed number: two runs must give the same classes

# Of the clustering.
_ROUNDS = 12  # of moving voxels and joining clusters; few voxels still move after that
_SMALL_CLUSTER = 50  # voxels: the denoiser's errors come in patches of about this size, so fewer must differ by more
_EVEN = 0.2  # of the default tolerance: steps up to this size are those of the noise that denoising leaves
# Steps between a texture's patches: in level, and fewer in shape, which is what tells tissues apart.
_ROUGH_STEPS = (4.0, 2.0)
_FEW_VOXELS = 5  # fewer than one voxel with its four neighbours have no inside
_FRAMES_TO_SEE_NOISE = 12  # with fewer, a bolus jumps from frame to frame as noise does
_NOISE_IN_JUMPS = 0.75  # of their mean square: a half for white noise, and more since a test picked these voxels
_BLEND_MISS = 2.0  # tolerances between a sliver and a blend, as the errors of three curves add up
_PAIRS_AT_ONCE = 1024  # their curves stay in the cache


class Sample(NamedTuple):
    """Each array has a row for each voxel."""

    curves: np.ndarray
    observed: np.ndarray
    variance: np.ndarray
    roughness: np.ndarray
    is_blend: np.ndarray
    weight: np.ndarray  # the voxels that it stands for
    cell: np.ndarray  # a number that alike curves share

    def take(self, which: np.ndarray) -> Sample:
        return Sample(*(array[which] for array in self))


class Centres(NamedTuple):
    """Mean curves, (n, T) each."""

    classes: np.ndarray
    slivers: np.ndarray  # of the clusters that are only partial volume


def draw_sample(evidence: Evidence, tolerance: float) -> Sample:
    """Reads each slice once."""
    rng = np.random.default_rng(_SEED)
    most = min(_MOST_VOXELS, _MOST_SAMPLES // evidence.shape[0])
    parts: list[Sample] = []
    for plane, blend in planes_with_blends(evidence, tolerance):
        rows, columns = np.nonzero(plane.present)
        cell = _cells(plane.block_means[:, rows, columns], blend[rows, columns], _CELL * tolerance)
        kept, weight = _thin(cell, blend[rows, columns], np.ones(len(cell)), most, rng)
        rows, columns = rows[kept], columns[kept]
        parts.append(
            Sample(
                curves=plane.curves[:, rows, columns].T,
                observed=plane.observed[:, rows, columns].T,
                variance=plane.variance[rows, columns],
                roughness=roughness(plane, rows, columns),
                is_blend=blend[rows, columns],
                weight=weight,
                cell=cell[kept],
            )
        )
        whole = Sample(*map(np.concatenate, zip(*parts, strict=True)))
        kept, weight = _thin(whole.cell, whole.is_blend, whole.weight, most, rng)
        parts = [whole.take(kept)._replace(weight=weight)]
    return parts[0]._replace(curves=parts[0].curves.astype(float))


class _Clusters(NamedTuple):
    """Means over each cluster's voxels, and their number."""

    curves: np.ndarray
    variance: np.ndarray
    roughness: np.ndarray
    weight: np.ndarray

    def take(self, which: np.ndarray) -> _Clusters:
        return _Clusters(*(array[which] for array in self))


class Clustering:
    """Rough tissue, such as bone, gets wider classes. A tolerance below the default narrows those in proportion."""

    def __init__(self, test: CurveTest, tolerance: float, default: float) -> None:
        self._test, self._tolerance = test, tolerance
        self._rough_steps = np.array(_ROUGH_STEPS) * min(1, tolerance / default)
        self._even = _EVEN * default

    def find(self, sample: Sample) -> Centres:
        """From the voxels that are no blends."""
        pure = sample if sample.is_blend.all() else sample.take(~sample.is_blend)
        clusters = _k_means_step(pure, self._seeds(pure))
        for _ in range(_ROUNDS):
            clusters = self._joined(_k_means_step(pure, clusters.curves))
        is_class = self._not_slivers(clusters)
        return Centres(clusters.curves[is_class], clusters.curves[~is_class])

    def _seeds(self, sample: Sample) -> np.ndarray:
        """Farthest-point seeding, weighted towards common curves, until each is within half the tolerance of a seed."""
        curves = sample.curves - sample.curves.mean(axis=0)
        squares = (curves**2).sum(axis=1)
        chosen, gaps = [int(sample.weight.argmax())], np.full(len(curves), np.inf)
        while len(chosen) < MOST_CLASSES:
            gaps = np.minimum(gaps, squares - curves @ (2 * curves[chosen[-1]]) + squares[chosen[-1]])
            beyond = np.maximum(gaps / curves.shape[1] - (self._tolerance / 2) ** 2, 0)
            if not beyond.any():
                break
            chosen.append(int((beyond * sample.weight).argmax()))
        return sample.curves[chosen]

    def _effective_size(self, clusters: _Clusters) -> np.ndarray:
        """The number of voxels in even tissue that would give each cluster's curve as precisely; at least 1."""
        return np.maximum(1, clusters.weight / np.maximum(1, (clusters.roughness**2).sum(axis=1) / self._even**2))

    def _alike(self, one: _Clusters, other: _Clusters) -> np.ndarray:
        """Which pairs of clusters may be joined."""
        # Voxels were clustered by their noisy curves, so a cluster's mean counts as no less noisy than one voxel.
        variance = np.maximum(one.variance, other.variance)
        differences = other.curves - one.curves
        if differences.shape[1] >= _FRAMES_TO_SEE_NOISE:
            # An earlier denoiser leaves a few voxels as noisy as they were, and no noise map shows those.
            few = np.minimum(one.weight, other.weight) < _FEW_VOXELS
            jumps = np.mean(np.diff(differences[few]) ** 2, axis=1)
            variance[few] = np.maximum(variance[few], _NOISE_IN_JUMPS * jumps)
        limit = self._tolerance * np.sqrt(
            1 + _SMALL_CLUSTER / np.minimum(self._effective_size(one), self._effective_size(other))
        )
        texture = self._rough_steps * np.maximum(np.minimum(one.roughness, other.roughness) - self._even, 0)
        return self._test.excess(_beyond(differences, texture), variance) <= limit

    def _joined(self, clusters: _Clusters) -> _Clusters:
        """Of the pairs that are alike, the one that adds least to the scatter goes first (Ward's criterion)."""
        clusters = _Clusters(*map(np.copy, clusters))
        left = np.ones(len(clusters.weight), bool)
        costs = np.full((len(left), len(left)), np.inf)

        def compare(firsts: np.ndarray, seconds: np.ndarray) -> None:
            for span in threads.spans(len(firsts), _PAIRS_AT_ONCE):
                first, second = firsts[span], seconds[span]
                one, other = clusters.take(first), clusters.take(second)
                added = ((other.curves - one.curves) ** 2).sum(axis=1) / (1 / one.weight + 1 / other.weight)
                costs[first, second] = costs[second, first] = np.where(self._alike(one, other), added, np.inf)

        compare(*np.triu_indices(len(left), 1))
        while np.isfinite(costs.min()):
            kept, gone = divmod(int(costs.argmin()), len(left))
            clusters.weight[kept] += clusters.weight[gone]
            for means in (clusters.curves, clusters.variance, clusters.roughness):
                means[kept] += (means[gone] - means[kept]) * clusters.weight[gone] / clusters.weight[kept]
            left[gone] = False
            costs[gone] = costs[:, gone] = np.inf
            others = np.flatnonzero(left & (np.arange(len(left)) != kept))
            compare(np.full_like(others, kept), others)
        return clusters.take(left)

    def _not_slivers(self, clusters: _Clusters) -> np.ndarray:
        """False for the clusters with no even inside whose curve is a blend of two others.

        A sliver of one tissue within another is a peak, and so no edge, but it never reaches its tissue's curve.
        """
        effective_size, left = self._effective_size(clusters), np.ones(len(clusters.weight), bool)
        for one in np.argsort(clusters.weight, kind="stable"):
            if effective_size[one] < _FEW_VOXELS and left.sum() > 2:
                left[one] = False
                miss = _nearest_blend(clusters.curves[left] - clusters.curves[one])
                left[one] = self._test.excess(miss[None], clusters.variance[one])[0] > _BLEND_MISS * self._tolerance
        return left


def _cells(block_means: np.ndarray, is_blend: np.ndarray, side: float) -> np.ndarray:
    """Numbers the cells of a grid over the curves' first DCT coefficients. Irrational factors keep them apart."""
    blocks = len(block_means)
    cosines = np.cos(np.pi * np.arange(min(blocks, _CELL_AXES))[:, None] * (np.arange(blocks) + 0.5) / blocks)
    places = np.floor(cosines / np.linalg.norm(cosines, axis=1, keepdims=True) @ block_means / side)
    return np.pi ** np.arange(len(places)) @ places + is_blend / np.sqrt(2)


def _thin(
    cell: np.ndarray, is_blend: np.ndarray, weight: np.ndarray, most: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Priority sampling: the voxels to keep and their new weights. Each cell keeps its weight on average."""
    if len(cell) <= most:
        return np.arange(len(cell)), weight
    _, index = np.unique(cell, return_inverse=True)
    share = weight * np.bincount(index, weight)[index] ** (_COMMONNESS - 1) * np.where(is_blend, _BLEND_PRIORITY, 1)
    priority = share / (1 - rng.random(len(cell)))
    order = np.argpartition(-priority, most)
    kept = np.sort(order[:most])
    return kept, weight[kept] * np.maximum(1, priority[order[most]] / share[kept])


def _k_means_step(sample: Sample, centres: np.ndarray) -> _Clusters:
    """Each voxel goes to its nearest centre, and the centres move to their voxels' mean: Lloyd's step."""
    from scipy.sparse import csr_array  # slow to import

    used, cluster = np.unique(nearest(sample.curves, sample.observed, centres), return_inverse=True)
    members = csr_array((sample.weight, (cluster, np.arange(len(cluster)))))
    weight, seen = members.sum(axis=1), members @ sample.observed
    curves = np.divide(members @ (sample.curves * sample.observed), seen, out=centres[used], where=seen > 0)
    return _Clusters(curves, members @ sample.variance / weight, members @ sample.roughness / weight[:, None], weight)


def _nearest_blend(curves: np.ndarray) -> np.ndarray:
    """Of all blends of two of the curves, the one nearest to 0."""
    products = curves @ curves.T
    first, second = np.triu_indices(len(curves), 1)
    along = products[first, first] - products[first, second]
    across = along + products[second, second] - products[first, second]
    shares = np.clip(along / across, 0, 1)
    best = np.argmin(products[first, first] - 2 * shares * along + shares**2 * across)
    return (1 - shares[best]) * curves[first[best]] + shares[best] * curves[second[best]]


def _beyond(differences: np.ndarray, texture: np.ndarray) -> np.ndarray:
    """What is left of (n, T) differences once their level and their shape are each shortened by (n, 2) amounts."""
    level = differences.mean(axis=1, keepdims=True)
    left = np.zeros_like(differences)
    for part, amount in zip((level, differences - level), texture.T, strict=True):
        length = np.sqrt(np.mean(part**2, axis=1))
        left += part * np.divide(length - amount, length, out=np.zeros(len(length)), where=length > amount)[:, None]
    return left
