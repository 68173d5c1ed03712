"""The mask of invalid samples, and the store that keeps it with a series."""

import errno
import io
import tempfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dcedenoise import InputError, OutputError, Series
from dcedenoise.core.inputs import voxel_ml
from dcedenoise.core.series import Invalid, Slab
from dcedenoise.core.store import SeriesStore


@pytest.fixture
def series():
    values = np.arange(2 * 3 * 4 * 5, dtype=np.int16).reshape(2, 3, 4, 5)
    return Series(shape=values.shape, unit="HU", load=Slab.padded(values, values[:1] == 27).cut)


def stored(series):
    store = SeriesStore(series)
    for z in range(series.shape[1]):
        store.write_slice(z, series.read_slab(z, z + 1))
    return store


def test_the_store_keeps_all_but_what_is_rewritten(series):
    store = stored(series)
    store.write_frame(1, -store.read_frame(0))
    after = store.as_series()
    assert after.read_slab(0, 1).invalid is None
    assert_array_equal(after.data, [series.data[0], -series.data[0]])
    assert_array_equal(after.padding, series.padding)
    assert_array_equal(store.padding_of(1), series.padding)
    assert after.unit == "HU"


def test_the_store_keeps_each_reason_in_each_frame():
    values = np.random.default_rng(0).random((3, 4, 5, 11), np.float32)
    reasons = {Invalid.PADDING: values < 0.2, Invalid.MISSING: abs(values - 0.2) < 0.1, Invalid.FILLED: values > 0.9}
    whole = Slab(values)
    for reason, samples in reasons.items():
        whole = whole.marked(reason, samples)
    store = stored(Series(shape=values.shape, load=whole.cut))
    slab = store.as_series().read_slab(1, 3)
    for reason, samples in reasons.items():
        assert_array_equal(slab.having(reason), samples[:, 1:3])
    assert_array_equal(slab.measured(), ((values >= 0.3) & (values <= 0.9))[:, 1:3])
    assert_array_equal(store.padding_of(2), values[2] < 0.2)


def test_a_full_scratch_disk_names_the_cure(series, monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", Full)
    with pytest.raises(OutputError, match=r"No space.*TMPDIR"):
        stored(series)


@pytest.mark.parametrize("bounds", [(-1, 1), (2, 2), (2, 4), (0.0, 1)])
def test_a_slab_outside_the_series_is_refused(series, bounds):
    with pytest.raises(InputError, match="start < stop ≤ 3"):
        series.read_slab(*bounds)


@pytest.mark.parametrize(
    ("known", "given", "cubic_mm"),
    [
        ({"spacing": (5, 1, 2)}, None, [10, 10, 10]),
        ({"spacing": (5, 1, 2), "positions": np.array([0, 5, 20])}, None, [10, 20, 30]),
        ({"spacing": (5, 1, 2), "positions": np.array([0, 5, 20])}, (2, 3, 3), [18, 18, 18]),
        ({"spacing": (5, 1, 2)}, (3, 3), [45, 45, 45]),
        ({}, (3, 3), [np.nan] * 3),
        ({}, None, [np.nan] * 3),
    ],
)
def test_a_voxel_reaches_halfway_to_the_next_slices(series, known, given, cubic_mm):
    series = Series(shape=series.shape, load=series.load, **known)
    np.testing.assert_allclose(1000 * voxel_ml(series, given), cubic_mm)
