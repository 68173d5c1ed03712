import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dcedenoise.regression.selection import gather_rings, geometric_sizes, window_starts


def test_two_hundred_points_get_the_papers_seventeen_sizes():
    assert geometric_sizes(200) == tuple(5**k // 4 ** (k - 1) for k in range(1, 18))


@given(st.lists(st.integers(0, 20), min_size=2, max_size=25), st.lists(st.integers(-6, 46), min_size=1, max_size=5))
def test_windows_hold_the_nearest_observations_and_rings_the_rest(design, doubled_points):
    x, points = np.sort(design).astype(float), np.sort(doubled_points) / 2
    sizes = tuple(range(1, len(x) + 1))
    for point, starts in zip(points, window_starts(x, points, sizes).T, strict=True):
        distances = np.abs(x - point)
        for start, size in zip(starts, sizes, strict=True):
            np.testing.assert_array_equal(np.sort(distances[start : start + size]), np.sort(distances)[:size])
            if size > 1:
                inner = size // 2
                inner_start = starts[inner - 1]
                ring = gather_rings(np.arange(len(x)), np.array([inner_start]), np.array([start]), inner, size)[0]
                assert sorted([*ring, *range(inner_start, inner_start + inner)]) == list(range(start, start + size))


def test_rounding_does_not_choose_the_side_on_an_even_grid():
    whole, rounded = np.arange(300.0), np.linspace(-0.7, 1.3, 300)
    sizes = geometric_sizes(300)
    np.testing.assert_array_equal(window_starts(rounded, rounded, sizes), window_starts(whole, whole, sizes))
