"""Each stored format as release 6a201e1 wrote it."""

import csv
import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dcedenoise
from dcedenoise import cli, io
from dcedenoise.core.options import DEFAULTS
from dcedenoise.core.series import Invalid
from dcedenoise.workflow.preparation import mark_filled
from dcedenoise.workflow.saved.analyses import open_classes, open_perfusion
from dcedenoise.workflow.saved.result import open_result
from tests.batching.helpers import snapshot, statuses
from tests.workflow import perfused

RELEASE = Path(__file__).with_name("6a201e1")
BATCHES = {
    "corrected": {"motion": "rigid", "reference": 3, "mask": "masks/{patient}.nii.gz", "maps": True},
    "mapped": {"perfusion": True},
}


@pytest.fixture(scope="module")
def patient():
    return dcedenoise.read(RELEASE / "patients/a")


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """With new times on all files, and under another root than the records name."""
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "copy", copy_function=shutil.copy))


def table(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def drawings(page):
    """Its thumbnails, and the lines of its plots."""
    return re.findall(r'(?:src="data:|points="|class="(?:before|after)" d=")[^"]+"', page.read_text("utf-8"))


@pytest.mark.parametrize(("name", "version"), [("corrected", 2), ("mapped", 3)])
def test_a_batch_is_still_finished_and_its_reports_are_rebuilt_from_its_records(copy, name, version):
    for report in ("summary.json", "summary.csv", "quality.html"):
        Path(name, report).unlink()
    result = dcedenoise.batch("patients", name, format="nii.gz", **BATCHES[name])
    assert statuses(result) == {"a.nii.gz": "skipped"}
    summary, sheet, page = result.reports
    old, new = (json.loads(path.read_bytes()) for path in (RELEASE / name / summary.name, summary))
    assert old["format_version"] == new["format_version"] == version
    rows = old["series"] + table(RELEASE / name / sheet.name), new["series"] + table(sheet)
    for before, after in zip(*rows, strict=True):
        assert (after["status"], Path(after["mask"] or "").name) == ("skipped", Path(before["mask"] or "").name)
        kept = before.keys() - {"status", "reason", "mask"}  # the mask's path is that of the copy
        assert {key: after[key] for key in kept} == {key: before[key] for key in kept}
    assert len(drawings(page)) > 3 + 4  # the thumbnails, and two voxels' curves before and after
    assert drawings(page) == drawings(RELEASE / name / page.name)
    for folder in Path(name).glob("a.*"):
        assert snapshot(folder) == snapshot(RELEASE / folder)


def test_maps_with_motion_open_with_their_result(patient):
    mask = io.masks.read_mask(RELEASE / "masks/a.nii.gz", patient)
    saved = open_result(RELEASE / "corrected/a.nii.gz", patient, {}, {"mask": mask})
    assert json.loads((RELEASE / "corrected/a.nii.gz.maps/maps.json").read_bytes())["format_version"] == 2
    assert (saved.options.motion, saved.options.reference, saved.doubts, saved.no_rings) == ("rigid", 3, (), "")
    assert_array_equal(saved.maps.size.data[0] > 0, mask)
    assert_allclose(saved.maps.residual.data[3], patient.data[3] - saved.result.data[3], atol=1e-3)
    filled = dcedenoise.read(RELEASE / "corrected/a.nii.gz.maps/filled.nii").data
    marked = mark_filled(saved.result, DEFAULTS)
    assert "filled.nii" in marked.notes[0]
    assert_array_equal(marked.read_slab(0, 1).having(Invalid.FILLED), filled)


@pytest.mark.parametrize(("folder", "correction"), [("mapped/a.nii.gz.perfusion", None), ("dicom-maps", ("rigid", 3))])
def test_a_perfusion_folder_opens_with_all_maps_and_vessels(patient, folder, correction):
    found = open_perfusion(RELEASE / folder, patient)
    assert (found.model, found.correction, len(found.maps)) == ("deconvolution", correction, 8)
    volume = found.maps["volume"].data[0, 0]
    for tissue, flow in zip((perfused.FAST, perfused.SLOW), perfused.FLOWS.values(), strict=True):
        assert np.median(volume[tissue]) == pytest.approx(flow * perfused.TRANSIT / 60, rel=0.1)
    for name, vessel in found.vessels.items():
        assert_array_equal(vessel.scaled, [float(row[f"{name}_hu"]) for row in table(RELEASE / folder / f"{name}.csv")])
    assert list(found.vessels) == ["artery", "vein"]


def test_tissue_classes_open_with_their_sizes_and_curves(patient):
    found = open_classes(RELEASE / "classes", patient)
    labels = found.labels.data[0, 0].astype(int)
    assert found.sizes == np.bincount(labels.ravel())[1:].tolist()
    artery = found.curves[labels[7, 7] - 1]
    assert_allclose(artery, 35 + perfused.blood(perfused.TIMES) / 2, atol=3)


@pytest.mark.parametrize(
    "command",
    [
        "perfusion patients/a dicom-maps --no-denoise --model svd",
        "segment patients/a classes --tolerance 3",
        "denoise patients/a corrected/a.nii.gz --maps --max-size 5",
    ],
)
def test_force_knows_its_folders_as_ours(copy, command):
    assert cli.main([*command.split(), "--force", "-q"]) == 0
    assert snapshot(Path()) != snapshot(RELEASE)


def test_pickled_results_still_load(patient):
    things = pickle.loads((RELEASE / "objects.pickle").read_bytes())
    result = things["result"]
    assert result.motion.displacement(5).shape == (3, 1, 32, 32)
    assert_array_equal(result.neighbourhood((20, 10)).original, things["neighbourhood"].original)
    assert_array_equal(np.isnan(dcedenoise.perfusion(result).maps["flow"][:, :2]), patient.padding[:, :2])
    assert things["perfusion"].maps["flow"].shape == things["classes"].labels.shape == (1, 32, 32)
