"""Regions, and curves as CSV."""

import csv

import numpy as np
import pytest

import dcedenoise
from dcedenoise.inspection.comparison import MemoryComparison
from dcedenoise.inspection.curve_tables import MOST_POINTS, CurveTable, voxels_inside
from dcedenoise.inspection.web.routes import Routes
from tests.inspection import scenes
from tests.inspection.asking import ask, column


def test_a_voxel_belongs_to_a_region_if_its_centre_does():
    rows, columns = np.indices((24, 32)) + 0.5
    for shape, points, expected in (
        ("box", "9.6,20.4,2.4,-7", (rows > 2.4) & (rows < 9.6) & (columns < 20.4)),
        ("ellipse", "2,4,12,40", ((rows - 7) / 5) ** 2 + ((columns - 22) / 18) ** 2 <= 1),
        ("polygon", "0,0,20.2,0,0,20.2", rows + columns < 20.2),
        ("ellipse", "3.5,3,3.5,9", rows < 0),
        ("box", "-9,-9,-2,-2", rows < 0),
    ):
        np.testing.assert_array_equal(voxels_inside(shape, points, (24, 32)), expected)


@pytest.mark.parametrize(
    ("shape", "points"),
    [("star", "1,1,2,2"), ("box", ""), ("box", "1,2,3"), ("box", "1,2,3,nan"), ("ellipse", "1,2,3,1e99")]
    + [("polygon", ",".join(["1,2"] * count)) for count in (2, MOST_POINTS + 1)],
    ids=range(7),
)
def test_a_bad_outline_gets_the_cure(shape, points):
    with pytest.raises(dcedenoise.InputError, match="Give the"):
        voxels_inside(shape, points, (24, 32))


def test_a_regions_table_has_the_mean_and_spread_of_what_was_measured():
    series, values = scenes.ct(), scenes.edge()
    values[2, 1, 4, 5] = np.nan
    result = dcedenoise.denoise(scenes.series_of(values, times=series.times, unit="HU"), max_size=5)
    table = ask(Routes(MemoryComparison(result)), "region.csv?slice=1&shape=box&points=3,4,7,10")
    np.testing.assert_array_equal(column(table, "time_s"), series.times[:, 1])
    assert column(table, "voxels").tolist() == [24, 24, 23, 24, 24, 24, 24, 24]
    for name, images in (("original", values), ("denoised", result.image)):
        inside = images[:, 1, 3:7, 4:10].astype(float)
        np.testing.assert_allclose(column(table, f"{name}_mean_HU"), np.nanmean(inside, axis=(1, 2)), rtol=1e-6)
        np.testing.assert_allclose(column(table, f"{name}_sd_HU"), np.nanstd(inside, axis=(1, 2), ddof=1), rtol=1e-6)


def test_a_voxels_table_has_its_exact_samples(refined):
    table = ask(Routes(MemoryComparison(refined)), "voxel.csv?slice=1&row=12&column=15")
    assert list(table[0]) == ["frame", "time_s", "original_HU", "refined_HU", "pilot_HU"]
    np.testing.assert_array_equal(column(table, "refined_HU").astype(np.float32), refined.image[:, 1, 12, 15])


@pytest.mark.parametrize("delimiter", ",;")
def test_a_unit_from_a_file_is_no_formula_and_unknown_times_are_empty(delimiter):
    text = CurveTable(None, {"original": np.array([-1.5, np.inf])}, 'x";=1+1').as_csv().decode("utf-8-sig")
    assert not any(cell.startswith("=") for cell in next(csv.reader(text.splitlines(), delimiter=delimiter)))
    assert text.splitlines()[1:] == ["0,,-1.5", "1,,"]
