from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from dcedenoise.median import procedure
from dcedenoise.median.backends.base import CodedSlab
from dcedenoise.median.backends.cuda import Portion, Variant, Workspace, variants
from dcedenoise.median.timeblocks import TimeBlocks
from tests.median.backends.cuda.cases import problem, scan

ALL_LENGTHS = [TimeBlocks(frames) for frames in range(1, 4097)]


@pytest.fixture(scope="module")
def plan():
    return problem(scan(53, 1, 24, 24))[1]


def test_every_length_has_a_listed_kernel():
    assert set(map(Variant.of, ALL_LENGTHS)) == set(variants())


def test_every_workspace_fits_without_opting_in_to_more_shared_memory(plan):
    layouts = {blocks.slots: blocks for blocks in ALL_LENGTHS}.values()
    for blocks, largest in product(layouts, range(1, 1025)):
        space = Workspace.of(replace(plan, blocks=blocks, sizes=procedure.neighbourhood_sizes(largest)))
        assert space.shared_bytes <= 48 * 1024


def test_dearer_options_get_fewer_voxels_in_a_launch(plan):
    slab = CodedSlab(np.empty(0), np.empty((1, 532, 532)), {0: 0})
    dearer = {
        "blocks": TimeBlocks(4096),
        "sizes": procedure.neighbourhood_sizes(1024),
        "offsets": np.resize(plan.offsets, (procedure.MAX_CANDIDATES, 3)),
    }

    def voxels(**changes):
        return Portion.fitting(slab, replace(plan, **changes), 40, 1 << 34).launch_voxels

    assert 40 * 100 < voxels() < 512 * 512 / 4
    for name, value in dearer.items():
        assert voxels(**{name: value}) < voxels() / 5
    assert voxels(**dearer) == 40 * 4
