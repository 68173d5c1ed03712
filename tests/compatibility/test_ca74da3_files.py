"""NIfTI, TIFF, DICOM and maps as release ca74da3 wrote them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dcedenoise
from dcedenoise import Stop, cli, io

RELEASE = Path(__file__).with_name("ca74da3")
EVEN, UNEVEN = (0, 2, 4, 6, 8, 10), (0, 2, 4, 6, 10, 16)


def affine(step):
    return [[-2.5, 0, 0, 100], [0, -2, 0, 80], [0, 0, step, 0], [0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("name", "seconds", "slices", "step", "positions"),
    [
        ("even.nii", EVEN, 2, 5, None),
        ("even.tif", EVEN, 2, 5, None),
        ("uneven.nii.gz", UNEVEN, 3, 7.5, [0, 5, 15]),
        ("uneven.tif", UNEVEN, 3, 7.5, [0, 5, 15]),
    ],
)
def test_values_times_and_places_come_back(name, seconds, slices, step, positions):
    series = dcedenoise.read(RELEASE / "files" / name)
    assert_array_equal(series.data, np.arange(6 * slices * 144).reshape(6, slices, 12, 12) / 4 - 100)
    assert_array_equal(series.times, np.add.outer(seconds, np.arange(slices) / 4))
    assert (None if series.positions is None else series.positions.tolist()) == positions
    assert (series.spacing, series.unit) == (pytest.approx((step, 2, 2.5)), "HU")
    assert series.notes == ["These files are earlier output of dcedenoise."]
    if ".nii" in name:
        assert_allclose(series.affine, affine(step))


@pytest.mark.parametrize("name", ["default", "tuned"])
def test_derived_dicom_is_read_and_known_as_ours(name):
    (candidate,) = io.survey(RELEASE / name / "a").candidates
    assert (candidate.ours, candidate.description) == (True, "Synthetic head perfusion denoised")
    series = candidate.open()
    assert (series.shape, series.times[:, 0].tolist()) == ((6, 1, 12, 12), list(EVEN))
    assert_allclose(series.affine, affine(5))


@pytest.mark.parametrize(("source", "rounding"), [("a", 0.501), ("b/scan.npy", 1e-3)])
def test_maps_describe_the_result_beside_them(source, rounding):
    original, result = (dcedenoise.read(RELEASE / folder / source) for folder in ("patients", "tuned"))
    size, stop, noise, residual = (
        dcedenoise.read(RELEASE / "tuned" / f"{source}.maps" / f"{name}.nii").data
        for name in ("size", "stop", "noise", "residual")
    )
    assert size.shape == stop.shape == noise.shape == (1, *original.shape[1:])
    assert np.abs(residual).max() > 5
    assert_allclose(residual, original.data - result.data, atol=rounding)
    assert_array_equal(noise, 14)
    assert_array_equal(stop == Stop.LARGEST, size == 9)
    assert set(np.unique(stop)) <= {Stop.LARGEST, Stop.REJECTED, Stop.EXHAUSTED}


def test_maps_have_the_series_times_and_geometry():
    residual = dcedenoise.read(RELEASE / "tuned/a.maps/residual.nii")
    assert (residual.times[:, 0].tolist(), residual.unit) == (list(EVEN), "HU")
    assert_allclose(residual.affine, affine(5))


def test_force_replaces_its_series_and_maps(tmp_path):
    for name in ("a", "a.maps"):
        shutil.copytree(RELEASE / "tuned" / name, tmp_path / name)
    source = RELEASE / "patients/a"
    assert cli.main(["denoise", str(source), str(tmp_path / "a"), "--maps", "--force", "--max-size", "5"]) == 0
    assert json.loads((tmp_path / "a.maps/maps.json").read_bytes())["refined"] is False
    assert dcedenoise.read(tmp_path / "a.maps/size.nii").data.max() == 5
