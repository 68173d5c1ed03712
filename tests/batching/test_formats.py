"""Writing another format than was read."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

import dcedenoise
from dcedenoise.cli import main
from dcedenoise.io.formats import format_choices
from tests.batching.helpers import QUICK, QUICK_FLAGS, assert_denoised, patient, statuses
from tests.workflow.moving import save_nifti


@pytest.mark.parametrize("choice", format_choices())
def test_every_choice_is_written(tmp_path, choice):
    root, out = patient(tmp_path / "root/p/ctp").parents[1], tmp_path / "out"
    assert main(["batch", str(root), str(out), "--format", choice, "--maps", *QUICK_FLAGS]) == 0
    assert sorted(entry.name for entry in (out / "p").iterdir()) == [f"ctp.{choice}", f"ctp.{choice}.maps"]
    assert_denoised(root / "p/ctp", out / f"p/ctp.{choice}")
    assert statuses(dcedenoise.batch(root, out, format=choice, **QUICK)) == {f"p/ctp.{choice}": "skipped"}


def test_namesakes_stay_apart(tmp_path):
    root, out = tmp_path / "root", tmp_path / "out"
    data = dcedenoise.read(patient(root / "scan")).data
    np.save(root / "scan.npy", data + 100)
    save_nifti(root / "scan.nii", data + 200)
    save_nifti(root / "alone.nii.gz", data + 300)
    result = dcedenoise.batch(root, out, format="npy", **QUICK)
    names = {outcome.series: outcome.output for outcome in result.series}
    assert [names[name] for name in ("alone.nii.gz", "scan.nii", "scan.npy")] == [
        "alone.npy",
        "scan.nii.npy",
        "scan.npy",
    ]
    for source, output in names.items():
        assert_denoised(root / source, out / output)


def test_a_header_and_its_voxels_become_one_file(tmp_path):
    root, out = tmp_path / "root", tmp_path / "out"
    root.mkdir()
    data = dcedenoise.read(patient(tmp_path / "source")).data
    sitk.WriteImage(sitk.GetImageFromArray(data, isVector=False), root / "a.mhd")
    nibabel.save(nibabel.Nifti1Pair(data.T, np.eye(4)), root / "b.hdr")
    assert statuses(dcedenoise.batch(root, out, **QUICK)) == {"a.mha": "done", "b.nii": "done"}
    assert_denoised(root / "a.mhd", out / "a.mha")
    assert_denoised(root / "b.hdr", out / "b.nii")


def test_numbered_volumes_are_one_series_if_the_axes_say_so(tmp_path):
    root, out = tmp_path / "root", tmp_path / "out"
    for t, volume in enumerate(dcedenoise.read(patient(tmp_path / "source", slices=2)).data):
        save_nifti(root / f"p/{t}.nii", volume)
    patient(root / "q")
    assert "--axes tzyx" in dcedenoise.batch(root, out, dry_run=True).series[0].reason
    result = dcedenoise.batch(root, out, axes="tzyx", format="nii", **QUICK)
    assert statuses(result) == {"p.nii": "done", "q.nii": "done"}
    assert dcedenoise.read(out / "p.nii").shape == (6, 2, 24, 24)


def test_a_result_in_another_format_is_kept(tmp_path):
    root, out = patient(tmp_path / "root/p").parent, tmp_path / "out"
    dcedenoise.batch(root, out, **QUICK)
    assert statuses(dcedenoise.batch(root, out, format="nii", **QUICK)) == {"p": "ignored", "p.nii": "done"}
    assert statuses(dcedenoise.batch(root, out, **QUICK)) == {"p": "skipped", "p.nii": "ignored"}
