"""The record of what was done reaches every format, and survives each later step."""

import json
import pickle
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image

from dcedenoise import io
from dcedenoise.core.options import Options
from dcedenoise.io.history import history_of, record_of
from dcedenoise.io.record import History, Step, read_history
from dcedenoise.io.writing import reserve
from tests.io.builders import scan

RELEASES = Path(__file__).parents[1] / "compatibility"
DENOISED = history_of(Options(alpha=0.37), None, denoised=True)
ALIGNING = Step("Motion correction only: motion=rigid reference=2")
FILES = ["a.nii", "a.nii.gz", "a.nrrd", "a.nhdr", "a.mha", "a.mhd", "a.tif"]
FOLDERS = ["dicom", "png", "tif", "nii.gz"]


def source(folder, kind):
    """A series of three frames, whose folder of output is of that kind."""
    if kind not in FOLDERS[1:]:
        return io.read(scan(folder))
    folder.mkdir()
    for t, frame in enumerate(np.arange(360, dtype=np.uint16).reshape(3, 10, 12)):
        if kind == "nii.gz":
            nibabel.save(nibabel.Nifti1Image(frame[..., None], np.eye(4)), folder / f"{t}.{kind}")
        else:
            Image.fromarray(frame).save(folder / f"{t}.{kind}")
    return io.read(folder, axes="tzyx" if kind == "nii.gz" else None)


def save(path, series, history, late=()):
    with reserve(path, series) as begin:
        writer = begin(history)
        writer.write_slab(0, series.data)
        writer.renew_record(history.warned(late))
    return io.read(path)


@pytest.mark.parametrize("kind", FILES + FOLDERS)
def test_late_warnings_reach_the_header_and_each_copy(tmp_path, kind):
    series, name = source(tmp_path / "in", kind), kind if kind in FILES else "out"
    history, late = History().then(ALIGNING, ["Early."]).then(DENOISED.steps[0]), ("Motion: much. " * 30 + "End.", "B")
    saved = save(tmp_path / name, series, history, late)
    io.write(tmp_path / "copy" / name, saved.data, like=saved, description="mine")
    io.write(tmp_path / "copy.nii", saved.data, like=io.read(tmp_path / "copy" / name))
    for found in (saved, io.read(tmp_path / "copy.nii")):
        record = record_of(found)
        assert (record.steps, record.warnings) == (history.steps, ("Early.", *late))
        assert record.denoising.settings() == Options(alpha=0.37).settings()
        assert record.correction == {"model": "rigid", "reference": 2}
        np.testing.assert_array_equal(found.data, series.data)
    if kind == "a.tif":
        np.testing.assert_array_equal(tifffile.imread(tmp_path / name), series.data)
    elif kind in FILES:
        assert sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / name)).sum() == series.data.sum()


@pytest.mark.parametrize("kind", FILES + FOLDERS)
def test_a_raw_scan_is_only_converted(tmp_path, kind):
    series, name = source(tmp_path / "in", kind), kind if kind in FILES else "out"
    io.write(tmp_path / name, series.data, like=series, description="for a colleague")
    (candidate,) = io.survey(tmp_path / name).candidates
    assert (candidate.ours, candidate.converted_only, candidate.aligned_only) == (True, True, False)
    assert not record_of(candidate.open()).steps


def test_converted_dicom_claims_no_smoothing_and_does_not_hide_its_source(tmp_path):
    series = io.read(scan(tmp_path))
    io.write(tmp_path / "copy", series.data, like=series)
    header = pydicom.dcmread(tmp_path / "copy" / "t0000_z0000.dcm")
    assert header.SeriesDescription == "Perfusion converted"
    assert [code.CodeMeaning for code in header.DerivationCodeSequence] == ["Converted only"]
    assert [one.converted_only for one in io.survey(tmp_path).candidates] == [False, True]
    assert not io.read(tmp_path).origin.ours


def test_a_map_has_the_record_and_is_no_input(tmp_path):
    series = io.read(scan(tmp_path / "in"))
    io.write_volume(tmp_path / "raw.nii", series.data, series)
    io.write_volume(tmp_path / "map.nii", series.data[0], save(tmp_path / "a.nii", series, DENOISED))
    assert record_of(io.read(tmp_path / "map.nii")).steps == DENOISED.steps
    assert [one.path.name for one in io.survey(tmp_path).candidates] == ["in"]


@pytest.mark.parametrize("warnings", [["x" * 5000 + " Cure."], ['5×5 "a\\b"\n'], [f"{n} " * 90 for n in range(40)]])
def test_any_warnings_fit_the_room(warnings):
    packed = DENOISED.warned(warnings).packed()
    assert len(packed) == len(DENOISED.packed()) and packed.isascii() and "\\" not in packed
    assert json.loads(packed)["warnings"][-1][0] == warnings[-1][0]


def test_a_later_step_drops_only_the_warnings_that_it_mends():
    history = DENOISED.warned(["Motion: much.", "Little smoothing: some.", "Streaks."])
    assert history.then(ALIGNING).warnings == ("Little smoothing: some.", "Streaks.")
    assert history.then(ALIGNING).denoised
    assert history.then(DENOISED.steps[0]).warnings == ("Streaks.",)


@pytest.mark.parametrize(
    "packed", ["", "[]", '{"version": 1}', '{"version": 2, "steps": [], "warnings": [], "map": 0}']
)
def test_a_damaged_or_newer_record_leaves_the_line(packed):
    assert read_history(f"dcedenoise 9: {DENOISED.description}", packed) == DENOISED


@pytest.mark.parametrize(
    "history", [DENOISED, History().then(Step(f"Motion correction: motion=rigid reference=2. {DENOISED.description}"))]
)
def test_without_its_extension_nifti_is_denoised_with_unknown_options(tmp_path, history):
    save(tmp_path / "a.nii", io.read(scan(tmp_path / "in")), history)
    image = nibabel.load(tmp_path / "a.nii")
    image.header.extensions.clear()
    nibabel.save(image, tmp_path / "b.nii")
    record = record_of(io.read(tmp_path / "b.nii"))
    assert record.denoised and record.denoising.settings() is None


def test_files_of_earlier_releases_mean_what_their_line_shows():
    def record(name):
        return record_of(io.open_series(RELEASES / name))

    assert record("ca74da3/tuned/a").denoising.settings()["max_size"] == 9
    assert record("6a201e1/corrected/a.nii.gz").denoised and record("6a201e1/corrected/a.nii.gz").correction
    assert record("ca74da3/tuned/a.maps/residual.nii").is_map
    assert not record("ca74da3/files/even.nii").denoised


def test_a_pickle_keeps_the_record(tmp_path):
    saved = save(tmp_path / "out", io.read(scan(tmp_path / "in")), DENOISED)
    assert record_of(pickle.loads(pickle.dumps(saved))).steps == DENOISED.steps
