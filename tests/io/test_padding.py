import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dcedenoise import io
from tests.io.builders import image, outputs, plane, save

OUTSIDE = np.hypot(*np.ogrid[-4.5:5, -5.5:6]) > 5.2


def padded_scan(folder, value, declared=None, mask=lambda t, z: OUTSIDE, limit=None, **tags):
    for t, z in np.ndindex(2, 3):
        made = image(t, z, stored=np.where(mask(t, z), value, plane(t, z) + 1024), **tags)
        if declared:
            made.add_new("PixelPaddingValue", *declared)
        if limit:
            made.add_new("PixelPaddingRangeLimit", "SS", limit)
        save(made, folder / f"{t}{z}")
    return folder


@pytest.mark.parametrize(
    ("value", "options"),
    [
        (-2000, {"declared": ("SS", -2000)}),
        (-2000, {"declared": ("US", 63536)}),
        (-2000, {}),
        (0, {"declared": ("SS", -2000)}),
        (-3000, {"declared": ("SS", -3000), "BitsStored": 12, "HighBit": 11}),
        (-2000 - np.arange(12), {"declared": ("SS", -2000), "limit": -2020}),
    ],
    ids=["declared", "wrong sign", "undeclared", "another value", "beyond the stored bits", "range"],
)
def test_padding_is_marked_and_restored_exactly(tmp_path, value, options):
    source = padded_scan(tmp_path / "in", value, **options)
    series = io.read(source)
    assert_array_equal(series.padding, [OUTSIDE] * 3)
    assert_array_equal(series.data[1, 1][OUTSIDE], np.broadcast_to(value - 1024, OUTSIDE.shape)[OUTSIDE])
    for name, like in (("read", series), ("unread", io.open_series(source))):
        io.write(tmp_path / name, np.where(OUTSIDE, np.nan, series.data + 1), like=like)
        for before, after in zip(outputs(source), outputs(tmp_path / name), strict=True):
            difference = np.frombuffer(after.PixelData, "<i2") - np.frombuffer(before.PixelData, "<i2")
            assert_array_equal(difference, ~OUTSIDE.ravel())
            assert after.get("PixelPaddingValue", -1) < 0


def test_no_real_pixel_lands_on_the_padding_value(tmp_path):
    series = io.read(padded_scan(tmp_path / "in", -2000, ("SS", -2000)))
    io.write(tmp_path / "out", np.resize([-3024.2, -3023.8], series.shape), like=series)
    stored = outputs(tmp_path / "out")[0].pixel_array
    assert_array_equal(stored, np.where(OUTSIDE, -2000, np.resize([-2001, -1999], OUTSIDE.shape)))


def test_padding_in_one_frame_marks_the_voxel_but_is_restored_in_that_frame_only(tmp_path):
    series = io.read(padded_scan(tmp_path / "in", -2000, ("SS", -2000), lambda t, z: OUTSIDE & (t == 1)))
    assert_array_equal(series.padding, [OUTSIDE] * 3)
    io.write(tmp_path / "out", np.zeros(series.shape), like=series)
    assert_array_equal(io.read(tmp_path / "out").data[:, 0] != 0, [OUTSIDE & False, OUTSIDE])


def test_padding_does_not_depend_on_the_cut_into_slabs(tmp_path):
    series = io.open_series(padded_scan(tmp_path, -2000, mask=lambda t, z: OUTSIDE & (z != 1)))
    first, second, third = (series.read_slab(z, z + 1).padding for z in range(3))
    assert second is None
    assert_array_equal(series.padding, [first[0], OUTSIDE & False, third[0]])
    assert_array_equal(first[0], OUTSIDE)


def test_the_rims_value_inside_the_field_and_blank_slices_are_not_padding(tmp_path):
    values = np.where(OUTSIDE, 0, np.ones((2, 2, 1, 1)))
    values[:, 0, 5, 5] = values[:, 1] = 0
    np.save(tmp_path / "a.npy", values)
    assert_array_equal(io.read(tmp_path / "a.npy").padding, [OUTSIDE, OUTSIDE & False])
