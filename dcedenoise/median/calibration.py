"""Calibrates the vector-valued tests on simulated noise, and writes the result down as a plan.

It follows section 3.2 of Reiß, Rozenholc and Cuenod, with the test of their section 6.
"""

from __future__ import annotations

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from dcedenoise.core import critical, threads
from dcedenoise.core.estimators import HUBER_CORNER, Estimator
from dcedenoise.devices.host import best_on_host
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.median.plan import Plan
from dcedenoise.median.timeblocks import LEAVES, LEVELS, TimeBlocks
from dcedenoise.noise.model import Texture

# The share of equal curves that pre-selection rejects. Losing those costs little, as others take their place,
# and a strict test is what keeps the peaks of thin vessels.
SELECTION_LEVEL = 0.12
_NOMINAL_LEVEL = 0.002  # at which the levels of a test are balanced against each other
# Deviations at which a frame's share of a statistic is bounded. It lets one frame reject on its own, as it may
# hold the whole bolus or a sudden movement. Frames with streaks weigh less, and lone spikes are gone by then.
_CLIP = 8.0
_NEIGHBOURHOOD_DRAWS = 3000  # simulated neighbourhoods of one frame; they give error levels to about 1%
_DRAWS_FOR_ONE_FRAME = 20_000  # short curves average less over time, and so need more
_SIMULATED_SAMPLES = 250_000  # frames of all simulated curves together
_CURVE_DRAWS = (1000, 20_000)  # fewest and most
_NO_CORNER = 1e9  # Huber's estimator with no corner is the mean
_UNTESTED = 1e30  # a limit that no energy reaches
_LEAST_INDEPENDENT = 0.05  # of the variance, between two voxels; no bound may fall to 0

_SEED = 20090401  # any fixed number: two runs must give the same plan


def calibrate(
    weights: np.ndarray,
    offsets: np.ndarray,
    sizes: np.ndarray,
    texture: Texture,
    estimator: Estimator,
    alpha: float,
    workers: int = 1,
) -> Plan:
    """Frames are independent, so neighbourhoods are simulated for one frame and curves are drawn from those.

    `weights` holds the deviation of each frame's noise as the back ends will see it.
    """
    frames, rings, device = len(weights), len(sizes) - 1, best_on_host(workers)
    blocks = TimeBlocks(frames)
    members = np.vstack([np.zeros((1, 3), int), offsets[: sizes[-1] - 1]])
    draws = max(_NEIGHBOURHOOD_DRAWS, _DRAWS_FOR_ONE_FRAME // frames)
    curves = int(np.clip(_SIMULATED_SAMPLES // frames, *_CURVE_DRAWS))
    normal, picks = _random_numbers(draws, len(members), blocks.slots, curves)
    noise = texture.imprint(members, normal)
    truth = np.quantile(noise, estimator.quantile) if estimator.quantile != 0.5 else 0.0

    # A ring that the candidates cannot fill is tested too, with an error level interpolated in 1 / count.
    counts = [np.array([*(n for n in (1, 3, 9, 27, 81, 243) if n < full), full]) for full in np.diff(sizes)]
    groups = [(0, sizes), *zip(sizes[:-1], counts, strict=True)]
    estimates, *located = _locate(estimator, noise, groups, workers)

    tests = np.tril_indices(rings)
    differences = [located[k][-1] - estimates[j] for k, j in zip(*tests, strict=True)]
    differences.append(noise[:, 0] - np.roll(noise[:, 0], 1))  # of equal curves, for the pre-selection
    pools = np.array([np.clip(one / (_CLIP * _rms(one)), -1, 1) for one in differences])
    energies = energies_of(device, pools, picks, weights, blocks)
    limits = _nominal_limits(blocks, energies.mean(axis=2), np.sum(weights**2) * pools.var(axis=1, keepdims=True))
    ratios = (energies / limits.astype(np.float32)[..., None]).max(axis=1)  # of the level closest to its limit

    ring_bounds = np.ones((sizes[-1] + 1, rings))
    ring_limits = np.full((rings, rings, LEVELS), _UNTESTED)
    statistics = np.zeros((curves, rings, rings), np.float32)
    statistics[:, *tests], ring_limits[tests] = ratios[:-1].T, limits[:-1]
    for k, j in np.transpose(tests).tolist():
        variances = np.mean((located[k] - estimates[j]) ** 2, axis=1)
        by_count = np.interp(-1 / np.arange(1, counts[k][-1] + 1), -1 / counts[k], variances)
        ring_bounds[sizes[k] + 1 : sizes[k + 1] + 1, j] = np.sqrt(by_count)
    if rings:
        losses = energies_of(device, estimates - truth, picks, weights, blocks)[:, 0]
        z = critical.sequential(statistics, losses[:-1].T, alpha * losses[-1].mean())
        z = np.append(np.maximum(z, 1e-3), statistics[:, -1, -1].mean())
        ring_limits *= z[:-1, None]
        # The paper's margin z_{k+1} s_{k+1} allows for a bias below the noise. z_K is 1 in the noise's own units.
        for k in range(rings):
            ring_bounds[sizes[k] + 1 : sizes[k + 1] + 1] += np.sqrt(z[k + 1] / z[:-1]) * _rms(estimates[k + 1] - truth)

    select_limits = limits[-1] * np.quantile(ratios[-1], 1 - SELECTION_LEVEL)
    return Plan(
        blocks=blocks,
        offsets=offsets,
        select_bounds=(_CLIP * np.sqrt(2 * np.maximum(1 - texture.correlation_at(offsets), _LEAST_INDEPENDENT))).astype(
            np.float32
        ),
        select_limits=select_limits.astype(np.float32),
        sizes=sizes,
        ring_bounds=(_CLIP * ring_bounds).astype(np.float32),
        ring_limits=ring_limits.astype(np.float32),
        ranks=np.stack(estimator.ranks(np.arange(sizes[-1] + 1)), axis=1).astype(np.int32),
        corner={"quantile": 0.0, "huber": HUBER_CORNER, "mean": _NO_CORNER}[estimator.kind],
    )


def energies_of(
    device: Device, pools: np.ndarray, picks: np.ndarray, weights: np.ndarray, blocks: TimeBlocks
) -> np.ndarray:
    """`TimeBlocks.energies` of curves drawn frame by frame from each pool of values: (pools, LEVELS, curves)."""
    energies = device.empty((len(pools), LEVELS, picks.shape[1]))
    slots = np.arange(blocks.slots, dtype=np.int32).reshape(blocks.chunks, blocks.rows, LEAVES).swapaxes(1, 2)
    by_leaf = np.ascontiguousarray(slots.reshape(-1, blocks.rows))
    by_slot = blocks.arrange(weights.astype(np.float32))
    drawn_energies(device, energies, device.put(pools, np.float32), picks, by_slot, by_leaf)
    return device.get(energies)


@device_pass("median/calibration.h", over=(0, 2))
def drawn_energies(energies: Array, pools: Array, picks: Array, weights: Array, slots: Array) -> None:
    """`slots` lists the slots of each leaf, the finest time block."""
    energies[...] = 0
    for by_level, pool in zip(energies, pools, strict=True):
        samples = (pool[picks] * weights[:, None])[slots]
        by_level[0] = in_order(np.concatenate(samples * samples))
        blocks = in_order(samples.swapaxes(0, 1))
        for level in range(1, len(blocks).bit_length() + 1):
            by_level[level] = in_order(blocks * blocks)
            blocks = blocks[:-1:2] + blocks[1::2]


@lru_cache(maxsize=1)
def _random_numbers(draws: int, members: int, slots: int, curves: int) -> tuple[np.ndarray, np.ndarray]:
    """Normal numbers, (draws, members), and picks among the draws, (slots, curves). A study's scans share them."""
    rng = np.random.default_rng(_SEED)
    normal = rng.standard_normal((draws, members), np.float32)
    picks = rng.integers(draws, size=(slots, curves)).astype(np.int32)
    normal.flags.writeable = picks.flags.writeable = False
    return normal, picks


def _locate(
    estimator: Estimator, noise: np.ndarray, groups: list[tuple[int, np.ndarray]], workers: int
) -> list[np.ndarray]:
    """For each group of a first member and some counts, the estimates from that many members on: (counts, draws)."""

    def locate(group: tuple[int, np.ndarray]) -> np.ndarray:
        first, counts = group
        return np.array([estimator.locate(noise[:, first : first + count]) for count in counts])

    return threads.run(locate, groups, workers)


def _nominal_limits(blocks: TimeBlocks, means: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Wilson and Hilferty's χ² quantiles. They only balance the levels: simulation sets the common factor.

    What a level's mean energy holds beyond `scatter` is a quantile's bias, which makes the χ² non-central.
    """
    tested = blocks.blocks > 0
    bias = np.maximum(means - scatter, 0)
    freedom = np.maximum(blocks.blocks, 1) * (scatter + bias) ** 2 / (scatter * (scatter + 2 * bias))
    deviations = NormalDist().inv_cdf(1 - _NOMINAL_LEVEL / tested.sum())
    spread = 2 / (9 * freedom)
    return np.where(tested, (scatter + bias) * (1 - spread + deviations * np.sqrt(spread)) ** 3, _UNTESTED)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
