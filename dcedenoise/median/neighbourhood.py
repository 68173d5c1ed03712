"""Recomputes one voxel, to show which voxels made its value and why its growth stopped."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dcedenoise.core.errors import InputError
from dcedenoise.core.volume import Slice
from dcedenoise.devices.delivery import restore
from dcedenoise.devices.host import best_on_host
from dcedenoise.median.backends.base import CodedSlab, Stop
from dcedenoise.median.backends.numpy import Trace, trace
from dcedenoise.median.coding import LEVEL_WINDOW
from dcedenoise.median.procedure import Procedure

_REASONS = {
    Stop.LEFT_OUT: "The voxel is masked, padding, missing in most frames or without noise, so it was left unchanged.",
    Stop.LARGEST: "The neighbourhood reached the largest size.",
    Stop.REJECTED: "The next ring differed from the voxels inside it.",
    Stop.EXHAUSTED: "Pre-selection left no more similar voxels within the radius.",
}


class RingTest(NamedTuple):
    """One ring against one neighbourhood inside it, at the level of time blocks that came closest to rejecting.

    `statistic` and `critical` are root mean squares of block sums over √(block length), in the input's units.
    """

    ring: int  # 1 is the ring next to the voxel
    against: int  # the neighbourhood of rings 0 to this one
    blocks: int
    statistic: float
    critical: float
    passed: bool


@dataclass(frozen=True, eq=False, repr=False)
class Neighbourhood:
    """What the median stage did at one voxel. Places are rows of (slice, row, column).

    Attributes:
        voxel: The voxel itself.
        rings: The accepted rings, nearest first. Ring 0 is the voxel.
        failed_ring: The ring that the test rejected; empty if there is none.
        rejected: The voxels that pre-selection tested and rejected.
        tests: Every ring test, in order.
        stop: Why growth stopped; `reason` says it in a sentence.
        original: The voxel's samples, (T,).
        estimate: Its denoised samples, (T,). With `refine=True` these are the pilot, not the final result.
        samples: The curves whose median was taken, (members, frames), in the order of `members`. From 20 frames on,
            each is moved to the voxel's own level first. Lone spikes are replaced, and gaps are filled in.
        mixing: None, unless frames share their noise. Then `samples` are of the independent frames behind them, and
            `estimate` is `original + mixing @ (median − samples[0])`, with `mixing` of shape (T, frames).
    """

    voxel: tuple[int, int, int]
    rings: list[np.ndarray]
    failed_ring: np.ndarray
    rejected: np.ndarray
    tests: list[RingTest]
    stop: Stop
    original: np.ndarray
    estimate: np.ndarray
    samples: np.ndarray
    mixing: np.ndarray | None

    @property
    def members(self) -> np.ndarray:
        """The voxels of all accepted rings."""
        return np.concatenate([np.empty((0, 3), int), *self.rings])

    @property
    def size(self) -> int:
        return len(self.members)

    @property
    def reason(self) -> str:
        return _REASONS[self.stop]

    def __repr__(self) -> str:
        return f"Neighbourhood(voxel={self.voxel}, size={self.size}, stop={self.stop.name})"


class Inspector:
    """Encodes only a voxel's surroundings, and runs the NumPy back end there."""

    def __init__(self, procedure: Procedure) -> None:
        self._procedure, self._device = procedure, best_on_host(1)
        self._slice_with_noise = lru_cache(maxsize=2 * procedure.plan.margin[0] + 1)(
            lambda z: procedure.prepare(self._device, procedure.volume.slice(z))
        )

    def neighbourhood(self, voxel: Sequence[int]) -> Neighbourhood:
        z, row, column = place = locate(voxel, self._procedure.volume.shape[1:])
        plan = self._procedure.plan
        slab = self._surroundings(z, row, column)
        found = trace(slab, plan, np.array([slab.first(plan)]))
        own, sigma = self._slice_with_noise(z)
        window = slice(row, row + 1), slice(column, column + 1)
        own, mixing = own.crop(*window), self._procedure.volume.mixing
        estimate = restore(own, self._decoded(own, found.correction)[:, None], sigma[window], mixing)

        size, stop = int(found.size[0]), Stop(found.stop[0])
        similar = np.flatnonzero(found.similar[0])
        kept = place + np.vstack([np.zeros(3, int), plan.offsets[similar]])
        accepted = int(np.searchsorted(plan.sizes, size))
        last_wanted = plan.sizes[min(accepted + (stop == Stop.REJECTED), len(plan.sizes) - 1)]
        tested = (
            len(plan.offsets)
            if stop == Stop.EXHAUSTED or len(kept) < last_wanted
            else np.append(0, similar + 1)[last_wanted - 1]
        )
        jumps = slab.jumps(plan)[: tested if size else 0]
        members = slab.first(plan) + np.append(0, slab.jumps(plan)[similar])[:size]
        curves = slab.curves.reshape(-1, plan.blocks.slots)
        candidate = (jumps != 0) & (slab.sigma.ravel()[slab.first(plan) + jumps] > 0)
        return Neighbourhood(
            voxel=place,
            rings=np.split(kept[:size], plan.sizes[:accepted]) if size else [],
            failed_ring=kept[size : last_wanted if stop == Stop.REJECTED else size],
            rejected=place + plan.offsets[np.flatnonzero(candidate & ~found.similar[0, : len(jumps)])],
            tests=self._tests(found, len(kept), float(slab.sigma.flat[slab.first(plan)])),
            stop=stop,
            original=own.original.ravel().astype(np.float32),
            estimate=estimate.ravel(),
            samples=self._decoded(own, curves[members] - curves[slab.first(plan)]).T,
            mixing=mixing.mix if mixing else None,
        )

    def _decoded(self, own: Slice, differences: np.ndarray) -> np.ndarray:
        """Coded differences from one voxel, (curves, slots), as curves in the input's units: (frames, curves)."""
        curves = np.empty((len(own.values), 1, len(differences)), np.float32)
        values = own.values.repeat(len(differences), axis=2)
        self._procedure.coding.decode(self._device, values, differences[None], curves)
        return curves[:, 0]

    def _surroundings(self, z: int, row: int, column: int) -> CodedSlab:
        """A slab whose slice is that one voxel."""
        procedure = self._procedure
        _, down, across = procedure.plan.margin
        pooled = procedure.pooled(z)
        halves = (down + LEVEL_WINDOW, across + LEVEL_WINDOW)
        sigma = np.zeros((len(pooled), 2 * halves[0] + 1, 2 * halves[1] + 1), np.float32)
        curves = np.zeros((*sigma.shape, procedure.plan.blocks.slots), np.int16)
        source, target = [], []
        for centre, half, length in zip((row, column), halves, procedure.volume.shape[2:], strict=True):
            start, stop = max(0, centre - half), min(length, centre + half + 1)
            source.append(slice(start, stop))
            target.append(slice(start - centre + half, stop - centre + half))
        for plane, other in enumerate(pooled):
            part, noise = self._slice_with_noise(other)
            coded = curves[plane][*target], sigma[plane][*target]
            procedure.coding.encode(self._device, part.crop(*source), noise[*source], *coded)
        inner = slice(LEVEL_WINDOW, -LEVEL_WINDOW)
        planes = {other - z: plane for plane, other in enumerate(pooled)}
        return CodedSlab(curves[:, inner, inner].copy(), sigma[:, inner, inner].copy(), planes)

    def _tests(self, found: Trace, available: int, sigma: float) -> list[RingTest]:
        plan = self._procedure.plan
        tests = []
        for k, j in np.argwhere(~np.isnan(found.ratios[0, :, :, 0])).tolist():
            level = int(np.argmax(found.ratios[0, k, j]))
            ratio = float(found.ratios[0, k, j, level])
            bound = sigma * self._procedure.coding.step * float(plan.ring_bounds[min(available, plan.sizes[k + 1]), j])
            critical = bound * float(np.sqrt(plan.ring_limits[k, j, level] / plan.blocks.frames))
            tests.append(
                RingTest(k + 1, j, int(plan.blocks.blocks[level]), critical * ratio**0.5, critical, ratio <= 1)
            )
        return tests


def locate(voxel: Sequence[int], shape: tuple[int, ...]) -> tuple[int, int, int]:
    """(slice, row, column) inside `shape`; a single slice may be left unnamed."""
    try:
        z, row, column = map(operator.index, (0, *voxel) if len(voxel) == 2 and shape[0] == 1 else voxel)
    except (TypeError, ValueError):
        raise InputError(
            f"The voxel is {voxel!r}. Give whole numbers: (slice, row, column), or (row, column) if there is one slice."
        ) from None
    if not all(0 <= index < length for index, length in zip((z, row, column), shape, strict=True)):
        raise InputError(
            f"Voxel {(z, row, column)} lies outside the image. Count from 0, up to {tuple(n - 1 for n in shape)}."
        )
    return z, row, column
