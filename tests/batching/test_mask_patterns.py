"""A mask for each patient."""

import json
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import dcedenoise
from dcedenoise import io
from dcedenoise.cli import main
from tests.batching.helpers import QUICK, QUICK_FLAGS, patient, statuses
from tests.io.test_drawings import dicom_seg
from tests.requirements import needs_highdicom


def box(top):
    marked = np.zeros((1, 24, 24), np.uint8)
    marked[:, top : top + 8, 6:18] = 1
    return marked


def save_mask(path, marked, series="root/a/ctp"):
    """As a drawing tool does, without our mark."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    nibabel.save(nibabel.Nifti1Image(marked.T, io.open_series(series).affine), path)


def assert_masked(name, marked):
    expected = dcedenoise.denoise(dcedenoise.read(f"root/{name}"), mask=marked, **QUICK).image
    np.testing.assert_allclose(dcedenoise.read(f"out/{name}").data, expected, atol=0.501)


def outcomes(mask="mask.nii", **options):
    return {one.label: one for one in dcedenoise.batch("root", "out", mask=mask, **QUICK, **options).series}


@pytest.fixture(autouse=True)
def _two_patients(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    patient(Path("root/a/ctp"))
    patient(Path("root/b/ctp"), 1)


def test_each_series_gets_its_own_and_only_a_changed_region_redoes_it():
    save_mask("root/a/mask.nii", box(4))
    save_mask("root/b/ctp/mask.nii", box(12))
    assert main(["batch", "root", "out", "--mask", "mask.nii", *QUICK_FLAGS]) == 0
    assert_masked("a/ctp", box(4))
    assert_masked("b/ctp", box(12))
    summary = json.loads(Path("out/summary.json").read_text())
    assert [row["mask"] for row in summary["series"] if row["mask"]] == ["a/mask.nii", "b/ctp/mask.nii"]
    assert "mask=True" in summary["method"] and ",./a/mask.nii," in Path("out/summary.csv").read_text("utf-8")
    save_mask("root/a/mask.nii", box(4).astype(np.float32))
    save_mask("root/b/ctp/mask.nii", box(10))
    assert outcomes(dry_run=True)["b/ctp"].reason == "its mask changed"
    again = outcomes()
    assert (again["a/ctp"].status, again["b/ctp"].status) == ("skipped", "done")
    assert_masked("b/ctp", box(10))
    assert outcomes(None, dry_run=True)["a/ctp"].reason == "the options changed"
    Path("root/a/mask.nii").unlink()
    assert outcomes()["a/ctp"].status == "failed"
    assert_masked("a/ctp", box(4))


@pytest.mark.parametrize(
    ("pattern", "file"),
    [
        ("{name}_mask.nii", "root/a/ctp_mask.nii"),
        ("masks/{patient}.nii", "masks/a.nii"),
        ("masks/{folder}/m.nii", "masks/a/ctp/m.nii"),
        ("root/masks/{patient}-{name}.nii", "root/masks/a-ctp.nii"),
    ],
)
def test_patterns_find_one_and_name_the_place_of_a_missing_one(pattern, file):
    save_mask(file, box(4))
    found = outcomes(pattern, dry_run=True)
    assert Path("root", found["a/ctp"].mask).samefile(file)
    missing = file.removeprefix("root/").replace("a/", "b/").replace("/a", "/b")
    assert found["b/ctp"].status == "failed" and missing in found["b/ctp"].reason


def test_a_label_redoes_only_the_series_whose_region_it_changes():
    save_mask("root/a/mask.nii", 2 * box(4))
    save_mask("root/b/mask.nii", 2 * box(4) + box(14))
    outcomes()
    assert main(["batch", "root", "out", "--mask", "mask.nii", "--label", "2", *QUICK_FLAGS]) == 0
    rows = json.loads(Path("out/summary.json").read_text())["series"]
    assert [row["status"] for row in rows if row["output"]] == ["skipped", "done"]
    assert_masked("b/ctp", box(4))
    assert outcomes(label=1, dry_run=True)["a/ctp"].status == "failed"


def test_a_change_in_the_voxels_of_a_detached_header_is_seen():
    shutil.rmtree("root/b")
    image = sitk.GetImageFromArray(box(4))
    image.CopyInformation(sitk.ReadImage("root/a/ctp/0001.dcm"))
    sitk.WriteImage(image, "root/a/mask.mhd")
    assert outcomes("mask.mhd")["a/ctp"].status == "done"
    box(5).tofile("root/a/mask.raw")
    assert outcomes("mask.mhd", dry_run=True)["a/ctp"].reason == "its mask changed"


def test_body_needs_no_file_and_is_an_option_like_any_other(capsys):
    shutil.rmtree("root/b")
    assert outcomes("body", progress=True)["a/ctp"].mask is None
    assert "100%" in capsys.readouterr().err
    assert_masked("a/ctp", "body")
    assert main(["batch", "root", "out", "--mask", "body", *QUICK_FLAGS]) == 0
    assert "1 skipped" in capsys.readouterr().out
    assert outcomes(None, dry_run=True)["a/ctp"].reason == "the options changed"


@needs_highdicom
def test_a_dicom_segmentation_may_lie_among_its_series_files():
    shutil.rmtree("root/b")
    dicom_seg(Path("root/a/ctp/seg.dcm"), [pydicom.dcmread("root/a/ctp/0001.dcm")], [box(2) > 0, box(12) > 0])
    assert {name: one.status for name, one in outcomes("seg.dcm", label="Liver").items()} == {"a/ctp": "done"}
    assert_masked("a/ctp", box(12))


def test_a_file_in_root_does_not_stand_in_for_missing_masks():
    save_mask("root/mask.nii", box(4))
    assert [outcomes(dry_run=True)[name].status for name in ("a/ctp", "b/ctp")] == ["failed"] * 2


def test_a_mask_is_never_a_series():
    over_time = np.repeat(box(4)[None], 6, axis=0)
    for name in ("a/mask.nii", "b/drawn.nii", "lost/mask.nii"):
        save_mask(f"root/{name}", over_time)
    Path("root/b/mask.nii").symlink_to("drawn.nii")
    found = outcomes(dry_run=True)
    assert [name for name, one in found.items() if one.status != "ignored"] == ["a/ctp", "b/ctp"]
    assert found["lost/mask.nii"].reason == "it is a mask"


def test_a_bad_mask_fails_its_series_alone():
    save_mask("root/a/mask.nii", box(4))
    Path("root/b/mask.nii").write_text("no image")
    found = outcomes()
    assert (found["a/ctp"].status, found["b/ctp"].status) == ("done", "failed")
    assert "b/mask.nii" in found["b/ctp"].reason and not Path("out/b").exists()


def test_a_mask_in_output_is_refused():
    shutil.rmtree("root/b")
    save_mask("out/a.nii", box(4))
    result = dcedenoise.batch("root", "out", mask="out/{patient}.nii", force=True, dry_run=True)
    assert statuses(result) == {"a/ctp": "failed"} and "lies in OUTPUT" in result.failed[0].reason
