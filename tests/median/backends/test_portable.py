"""The portable path as this machine's extension does not have it: with NEON under qemu, and in plain loops."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from dcedenoise.median.backends.base import Growth
from tests.devices import arm
from tests.median.backends import searches
from tests.median.backends.cuda.cases import assert_same, problem, reference
from tests.scenes import varied

pytestmark = pytest.mark.emulated

SOURCES = (Path(__file__).with_name("grow.cpp"), arm.KERNELS / "median/cpu/portable.cpp")


def problems():
    for name in searches.NAMES:
        yield name, searches.case(name)
    for frames in (16, 32, 48, 64, 128):
        for test in ("select", "ring"):
            for slab, plan, _ in searches.at_the_limits(frames, range(6), test):
                yield f"{test} at the limit, {frames} frames", (slab, plan)
    mask = np.random.default_rng(0).random((11, 12)) < 0.9
    for frames, estimator in ((1, "median"), (19, "median"), (40, "huber"), (53, "median"), (70, 0.25)):
        scene = problem(varied((frames, 11, 12)), estimator=estimator, mask=mask, max_size=57, alpha=6)
        yield f"a scene of {frames} frames", scene


def assert_equals_numpy(program):
    for name, (slab, plan) in problems():
        print(name)  # shown if it fails
        growth = Growth.empty(slab, plan)
        numbers = (slab.first(plan), *growth.size.shape, slab.sigma.shape[2], plan.blocks.slots, plan.blocks.chunks)
        arrays = (slab.curves, slab.sigma, slab.jumps(plan), *plan.tables)
        program.run((*arrays, np.float32(plan.corner), *map(np.int32, numbers)), growth)
        assert_same(growth, reference(slab, plan))


def assert_hot_loops_use_neon(program):
    for rows in range(1, 5):
        # For each function, what one turn of its loop must do to the two registers of each row, or pair of rows.
        pairs = (rows + 1) // 2
        for function, wanted in (
            ("grow_strips<.*Row, {}, false>", {"smin.8h": 2 * rows, "smax.8h": 2 * rows, "smull2.4s": 2 * rows}),
            ("Row, {}>::stage_narrow", {"sub.8h": 2 * rows, "sqxtn2.16b": 2 * pairs}),
            ("Row, {}>::clamped_quantile", {"cmgt.16b": 8 * pairs, "sub.16b": 2 * pairs}),
            ("Row, {}>::clamped_quantile", {"umin.16b": 8 * pairs}),
            ("Row, {}> >::bisected", {"cmgt.8h": 2 * rows}),
        ):
            loops = [
                loop for loop in program.loops(function.format(rows)) if Counter(arm.neon(loop)) >= Counter(wanted)
            ]
            assert any(len(arm.neon(loop)) > len(loop) / 3 for loop in loops), (function, rows)


def test_arm_equals_numpy_and_uses_neon(tmp_path):
    """One test, so that several processes do not each build the program."""
    program = arm.Program(tmp_path, *SOURCES)
    assert_equals_numpy(program)
    assert_hot_loops_use_neon(program)


def test_plain_loops_equal_numpy(tmp_path):
    assert_equals_numpy(arm.Program(tmp_path, *SOURCES, flags=("-DDCE_PLAIN_LOOPS", "-O0"), target=arm.HOST))
