import numpy as np
import pytest

from dcedenoise import Series, denoise
from dcedenoise.core.series import Slab
from dcedenoise.median import procedure
from tests.scenes import noise


def series(data, **known):
    return Series(shape=data.shape, load=lambda start, stop: Slab(data[:, start:stop]), **known)


def slices_pooled(data, z, **known):
    return set(denoise(series(data, **known), sigma=1).neighbourhood((z, 12, 12)).members[:, 0].tolist())


def test_offsets_are_all_those_in_the_radius_by_distance_in_millimetres():
    spacing = np.array([3.0, 0.5, 0.8])
    offsets = procedure.candidate_offsets(tuple(spacing), (9, 99, 99), 4.0, 149)
    grid = np.indices((5, 21, 21)).reshape(3, -1).T - (2, 10, 10)
    expected = {tuple(offset) for offset in grid if 0 < np.linalg.norm(offset * spacing) <= 4}
    assert set(map(tuple, offsets)) == expected
    assert len(offsets) == len(expected)
    assert (np.diff(np.linalg.norm(offsets * spacing, axis=1)) > -1e-9).all()


def test_default_neighbourhoods_are_whole_discs():
    distances = np.linalg.norm(procedure.candidate_offsets((1, 1, 1), (0, 99, 99), None, 1024), axis=1)
    for size in procedure.neighbourhood_sizes(1024)[1:-1]:
        assert distances[size - 2] < distances[size - 1]


@pytest.mark.parametrize(("thickness", "expected"), [(10.0, {2}), (3.0, {1, 2, 3}), (0.7, {0, 1, 2, 3, 4})])
def test_thick_slices_are_not_near(thickness, expected):
    assert slices_pooled(noise((6, 5, 25, 25)), 2, spacing=(thickness, 0.7, 0.7)) == expected


def test_a_shuttle_pools_only_the_slices_of_one_table_position():
    times = np.arange(6)[:, None] * 3.0 + [0, 0, 1.5, 1.5]
    assert slices_pooled(noise((6, 4, 25, 25)), 1, spacing=(1, 1, 1), times=times) == {0, 1}
    assert slices_pooled(noise((6, 4, 25, 25)), 2, spacing=(1, 1, 1), times=times) == {2, 3}


def test_interleaved_slices_are_not_pooled():
    times = np.arange(6)[:, None] * 2.0 + [0, 1, 0.5, 1.5]
    assert slices_pooled(noise((6, 4, 25, 25)), 1, spacing=(1, 1, 1), times=times) == {1}


def test_no_neighbourhood_crosses_a_gap_between_slices():
    positions = np.array([0, 1, 2, 30, 31.0])
    assert slices_pooled(noise((6, 5, 25, 25)), 2, spacing=(1, 1, 1), positions=positions) == {0, 1, 2}
