"""Perfusion maps and tissue classes over the images."""

import csv
import json
import shutil
import tempfile

import numpy as np
import pytest

import dcedenoise
from dcedenoise import denoising, io
from dcedenoise.cli import main
from dcedenoise.inspection.comparison import MemoryComparison
from dcedenoise.inspection.web.routes import Routes
from dcedenoise.workflow.saved.analyses import open_perfusion
from tests.inspection.asking import ask, column, finished
from tests.inspection.blank import blank_figures
from tests.requirements import needs_highdicom
from tests.workflow import perfused


def saved_table(file):
    return list(csv.DictReader(file.read_text().splitlines()))


def assert_shows_the_folders(routes, patient):
    values, coloured = ask(routes, "perfusion-map?name=flow&slice=1").reshape(2, 32, 32)
    np.testing.assert_array_equal(values, perfused.read_map(patient / "out.nii.perfusion", "flow")[1])
    assert np.isnan(coloured[perfused.BONE]).all() and (coloured[perfused.FAST] == values[perfused.FAST]).all()
    artery = column(saved_table(patient / "out.nii.perfusion/artery.csv"), "artery_hu")
    np.testing.assert_allclose(column(ask(routes, "vessel.csv?name=artery"), "scaled_enhancement_HU"), artery, 1e-6)
    np.testing.assert_array_equal(
        ask(routes, "labels?slice=1"), perfused.read_map(patient / "classes", "labels")[1].flat
    )
    curve = column(saved_table(patient / "classes/curves.csv"), "class_2")
    shown = column(ask(routes, "class.csv?class=2"), "class_2_mean")
    np.testing.assert_array_equal([float(f"{value:.7g}") for value in shown], curve)  # the file's digits


def test_saved_folders_are_shown_and_a_batchs_is_found(view, patient):
    routes = view(patient / "scan.nii", "--result", patient / "out.nii", "--classes", patient / "classes")
    assert routes.doubts == []
    assert_shows_the_folders(routes, patient)
    recorded = json.loads((patient / "out.nii.perfusion/perfusion.json").read_text())["perfusion"]
    for name, vessel in ask(routes, "perfusion")["vessels"].items():
        assert vessel["voxels"] == recorded[name]["voxels"]
    mean, _ = ask(routes, "region?slice=0&shape=box&points=16,6,24,14")["maps"]["flow"]
    assert mean == pytest.approx(perfused.read_map(patient / "out.nii.perfusion", "flow")[0, 16:24, 6:14].mean())
    for request in ("perfusion-map?name=../flow&slice=0", "class.csv?class=0", "vessel.csv?name=x", "compute?name=x"):
        with pytest.raises(dcedenoise.InputError, match="Give the"):
            ask(routes, request)


def test_computing_on_request_gives_what_the_commands_do_and_leaves_no_file(view, patient, tmp_path, monkeypatch):
    routes = view(patient / "scan.nii", "--result", shutil.copy(patient / "out.nii", tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(dcedenoise.InputError, match="not been computed"):
        ask(routes, "perfusion")
    for name in ("perfusion", "classes"):
        ask(routes, f"compute?name={name}")
        assert finished(routes, name)["tasks"][name]["state"] == "done"
    assert_shows_the_folders(routes, patient)
    assert [file.name for file in tmp_path.iterdir()] == ["out.nii"]


def test_a_series_that_cannot_be_mapped_says_why():
    routes = Routes(MemoryComparison(dcedenoise.denoise(perfused.scene(slices=1), max_size=5)))
    ask(routes, "compute?name=perfusion")
    assert "has no times" in finished(routes, "perfusion")["tasks"]["perfusion"]["problem"]


def test_folders_that_do_not_fit_are_refused_before_the_long_work(patient, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(denoising, "run", lambda *_: pytest.fail("the work began"))
    broken = shutil.copytree(patient / "out.nii.perfusion", tmp_path / "broken")
    (broken / "artery.csv").write_text("time_s\n1,2")
    newer = shutil.copytree(patient / "classes", tmp_path / "newer")
    (newer / "segment.json").write_text('{"format": "dcedenoise tissue classes", "format_version": 2}')
    short = perfused.save_nifti(tmp_path / "short.nii", perfused.scene()[:20])
    mirrored = perfused.save_nifti(tmp_path / "mirrored.nii", perfused.scene(), towards_left=False)
    for source, flag, folder, message in (
        (patient / "scan.nii", "--perfusion", patient / "classes", "holds no perfusion.json"),
        (patient / "scan.nii", "--perfusion", broken, "is damaged"),
        (patient / "scan.nii", "--classes", newer, "newer dcedenoise"),
        (short, "--classes", patient / "classes", "made from 24 frames"),
        (mirrored, "--perfusion", patient / "out.nii.perfusion", "mm from the original's"),
    ):
        assert main(["view", str(source), flag, str(folder), "--no-browser"]) == 1
        assert message in capsys.readouterr().err


def test_maps_of_another_patient_or_another_correction_are_doubted(view, patient, tmp_path):
    folder = shutil.copytree(patient / "out.nii.perfusion", tmp_path / "maps")
    record = json.loads((folder / "perfusion.json").read_text())
    (folder / "perfusion.json").write_text(json.dumps(record | {"motion": {"model": "rigid", "reference": 3}}))
    other = perfused.save_nifti(tmp_path / "other.nii", perfused.scene()[:, :, ::-1])
    misaligned, foreign = view(other, "--max-size", 5, "--perfusion", folder).doubts
    assert "rigid correction to frame 3" in misaligned and "another series" in foreign


@needs_highdicom
def test_dicom_maps_are_read_in_the_series_order(tmp_path):
    perfused.save_dicom(tmp_path / "scan", perfused.scene(slices=3))
    command = ["perfusion", str(tmp_path / "scan"), "--no-denoise", "--times", "2", "--model", "svd", "-q"]
    with blank_figures():
        assert main([*command, str(tmp_path / "nifti")]) == main([*command, str(tmp_path / "dicom"), "--dicom"]) == 0
    found = open_perfusion(tmp_path / "dicom", io.open_series(tmp_path / "scan"))
    np.testing.assert_array_equal(found.maps["flow"].data[0], perfused.read_map(tmp_path / "nifti", "flow"))


def test_a_damaged_folder_that_was_not_asked_for_does_not_stop_the_viewer(view, patient, tmp_path, capsys):
    (tmp_path / "out.nii.perfusion").mkdir()
    routes = view(patient / "scan.nii", "--result", shutil.copy(patient / "out.nii", tmp_path))
    assert "are not shown" in capsys.readouterr().err
    assert ask(routes, "status")["tasks"]["perfusion"]["state"] == "waiting"
