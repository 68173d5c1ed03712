"""Prints the figures of docs/cuda.md. It needs CuPy and NVRTC, but no GPU."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from cuda_compile import ARCHITECTURES, build

from dcedenoise import Stop, phantom
from dcedenoise.core.options import Options
from dcedenoise.median.backends.base import CodedSlab
from dcedenoise.median.backends.cuda import BLOCK_WARPS, WARP, Variant, Workspace
from dcedenoise.median.backends.numpy import trace
from dcedenoise.median.plan import Plan
from dcedenoise.median.stage import coded_slab
from dcedenoise.pipeline import Pipeline

SIZE, FRAMES = 512, 53
SAMPLED_VOXELS = 2000
# As in kernels/median/voxel.h and kernels/median/cuda/thresholds.h.
LIKELY_SHARE = 0.28
THRESHOLDS, GROUP, LAST_SPAN = 32, 4, 256


class Multiprocessor(NamedTuple):
    shared_kib: int
    blocks: int
    warps: int
    reserved_bytes: int = 1024  # of shared memory, for each block

    def resident(self, registers: int, shared_bytes: int) -> int:
        """Warps, in whole blocks. Each of the four schedulers has 16,384 registers."""
        by_registers = 4 * (16384 // _round_up(registers * WARP, 256))
        by_memory = self.shared_kib * 1024 // _round_up(shared_bytes + self.reserved_bytes, 128)
        return BLOCK_WARPS * min(self.blocks, by_memory, min(self.warps, by_registers) // BLOCK_WARPS)


MULTIPROCESSORS = {
    75: Multiprocessor(64, 16, 32, reserved_bytes=0),
    80: Multiprocessor(164, 32, 64),
    86: Multiprocessor(100, 16, 48),
    89: Multiprocessor(100, 24, 48),
    90: Multiprocessor(228, 32, 64),
    100: Multiprocessor(228, 32, 64),
    120: Multiprocessor(100, 24, 48),
}


class Cost(NamedTuple):
    instructions: int  # of a warp: the length of its path in nvdisasm's listing of the cubin from `build(86)`
    device_curves: int
    shared_curves: int


COSTS = {
    "Start and end a voxel": Cost(140, 1, 4),
    "Test 32 candidates": Cost(609, 33, 0),
    "Start and end a ring": Cost(156, 0, 12),
    "Try a window": Cost(43, 0, 0),
    "Start and end a pass over members": Cost(107, 1, 0),
    "Count four members against 32 thresholds": Cost(100, 4, 0),
    "Count one that is left over": Cost(48, 1, 0),
    "Count a member in a bisection": Cost(26, 1, 0),
    "Test a ring": Cost(94, 0, 2),
}


def print_resources(plan: Plan) -> None:
    shared = Workspace.of(plan).shared_bytes
    print(f"Shared memory: {shared} bytes for a block of {BLOCK_WARPS} warps\n")
    print(f"| Target | Registers, {FRAMES} frames | Registers, all kernels | Spills and stack | Warps on an SM |")
    print("| --- | --- | --- | --- | --- |")
    for architecture in ARCHITECTURES:
        kernels, limits = build(architecture), MULTIPROCESSORS[architecture]
        own = kernels[Variant.of(plan.blocks)].registers
        registers = [kernel.registers for kernel in kernels.values()]
        local = sum(kernel.spilled_bytes + kernel.stack_bytes for kernel in kernels.values())
        warps = limits.resident(own, shared)
        occupancy = f"{warps} of {limits.warps} ({warps / limits.warps:.0%})"
        print(f"| sm_{architecture} | {own} | {min(registers)}–{max(registers)} | {local} | {occupancy} |")


class Steps(Counter[str]):
    """Follows the searches of kernels/median/estimator.h. Members are (count, slots)."""

    def around(self, members: np.ndarray, guess: np.ndarray, reach: float) -> None:
        low, high = _middles(members)
        span = _round_up(max(1, 2 * int(reach)), THRESHOLDS)
        while span <= LAST_SPAN:
            self._window(len(members), span)
            if (low > guess - span // 2).all() and (high < guess + span // 2).all():
                return
            span *= 2
        self._bisection(len(members), int(np.ptp(members, axis=0).max()), more_passes=1)

    def within(self, count: int, width: int) -> None:
        if width <= LAST_SPAN:
            self._window(count, _round_up(max(1, width), THRESHOLDS))
        else:
            self._bisection(count, width)

    def _window(self, count: int, span: int) -> None:
        passes = span // THRESHOLDS
        self["Try a window"] += 1
        self["Start and end a pass over members"] += passes
        self["Count four members against 32 thresholds"] += passes * (count // GROUP)
        self["Count one that is left over"] += passes * (count % GROUP)

    def _bisection(self, count: int, width: int, more_passes: int = 0) -> None:
        passes = width.bit_length() + 2 * (count % 2 == 0) + more_passes
        self["Start and end a pass over members"] += passes
        self["Count a member in a bisection"] += passes * count


def count_steps(slab: CodedSlab, plan: Plan) -> dict[str, float]:
    """How often a voxel takes each step, on average, by retracing the median's growth for a sample of voxels."""
    rows, columns = np.random.default_rng(0).integers(SIZE, size=(2, SAMPLED_VOXELS))
    voxels = slab.first(plan) + rows * slab.sigma.shape[2] + columns
    traced, jumps = trace(slab, plan, voxels), slab.jumps(plan)
    curves, sigmas = slab.curves.reshape(-1, plan.blocks.slots), slab.sigma.ravel()
    steps = Steps({"Start and end a voxel": SAMPLED_VOXELS})
    for voxel, size, stop, similar in zip(voxels, traced.size, traced.stop, traced.similar, strict=True):
        wanted = plan.sizes[plan.sizes > size][0] if stop == Stop.REJECTED else plan.sizes[-1]
        kept = np.flatnonzero(similar)[: wanted - 1]
        tested = kept[-1] + 1 if len(kept) == wanted - 1 else len(jumps)
        steps["Test 32 candidates"] += _round_up(int(tested), WARP) // WARP
        members = curves[voxel + np.append(0, jumps[kept])] - curves[voxel]
        ends = np.unique(np.minimum(plan.sizes, len(members))).tolist()
        for ring, (begin, end) in enumerate(pairwise(ends)):
            inner, outer = _middles(members[:begin]), _middles(members[begin:end])
            reach = LIKELY_SHARE * sigmas[voxel] * plan.ring_bounds[end, ring]
            steps.around(members[begin:end], np.rint(inner.mean(axis=0)), reach)
            steps["Start and end a ring"] += 1
            steps["Test a ring"] += ring + 1
            if end <= size:
                steps.within(end, int(np.ptp([*inner, *outer], axis=0).max()))
    return {step: steps[step] / SAMPLED_VOXELS for step in COSTS}


def print_estimate(slab: CodedSlab, plan: Plan) -> None:
    steps = count_steps(slab, plan)
    print("\n| Step | Times for a voxel | Warp instructions each |\n| --- | --- | --- |")
    for step, times in steps.items():
        print(f"| {step} | {times:.3g} | {COSTS[step].instructions} |")
    instructions, device, shared = SIZE**2 * np.array(list(steps.values())) @ np.array(list(COSTS.values()))
    curve = 2 * plan.blocks.slots
    print(f"\n| For the slice | Estimate |\n| --- | --- |\n| Warp instructions | {instructions / 1e9:.1f} billion |")
    print(f"| Curves loaded through the caches | {device * curve / 1e9:.0f} GB |")
    print(f"| Curves through shared memory | {shared * curve / 1e9:.1f} GB |")


def _middles(members: np.ndarray) -> np.ndarray:
    """The two order statistics whose mean is the median."""
    return np.sort(members, axis=0)[[(len(members) - 1) // 2, len(members) // 2]]


def _round_up(number: int, unit: int) -> int:
    return -(-number // unit) * unit


def main() -> None:
    pipeline = Pipeline(phantom.scan(phantom.head(SIZE, FRAMES).truth), Options(backend="numpy"))
    print_resources(pipeline.procedure.plan)
    print_estimate(coded_slab(pipeline.procedure, 0), pipeline.procedure.plan)


if __name__ == "__main__":
    main()
