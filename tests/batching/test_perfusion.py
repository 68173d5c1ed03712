"""`batch --perfusion`."""

import json
import shutil

import numpy as np
import pytest

import dcedenoise
from dcedenoise import io
from dcedenoise.cli import main
from tests.batching.helpers import QUICK, QUICK_FLAGS, half_written, statuses
from tests.inspection.blank import blank_figures
from tests.workflow import perfused

pytestmark = pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")
DATA = perfused.scene(1, noise=2)


@pytest.fixture(autouse=True)
def _no_figures():
    with blank_figures():
        yield


def test_a_series_that_cannot_be_mapped_is_still_denoised(tmp_path, capsys):
    root, out = tmp_path / "root", tmp_path / "out"
    perfused.save_dicom(root / "ct", DATA)
    perfused.save_dicom(root / "mr", DATA, Modality="MR", patient="B")
    perfused.save_nifti(root / "flat.nii", DATA[np.arange(len(DATA)) % 4])
    assert main(["batch", str(root), str(out), "--perfusion"]) == 0
    assert "mr: no perfusion maps: The perfusion maps are for CT" in capsys.readouterr().err
    summary = json.loads((out / "summary.json").read_text())
    ct, flat, mr = summary["series"]
    assert summary["format_version"] == 3 and {one["status"] for one in summary["series"]} == {"done"}
    assert (ct["model"], ct["perfusion"], ct["perfusion_problem"]) == ("deconvolution", "ct.perfusion", None)
    assert "No plausible artery" in flat["perfusion_problem"] and mr["perfusion"] is None
    assert [path.name for path in out.glob("*.perfusion")] == ["ct.perfusion"] and not half_written(out)
    assert dcedenoise.read(out / "mr").shape == DATA.shape
    assert "./ct.perfusion" in (out / "summary.csv").read_text("utf-8-sig")
    assert "No perfusion maps: No plausible artery" in (out / "quality.html").read_text("utf-8")
    again = dcedenoise.batch(root, out, perfusion=True)
    assert again.tally == "3 skipped" and again.series[2].perfusion_problem == mr["perfusion_problem"]


@pytest.mark.parametrize("flags", ["", "--motion rigid", "--mask {root}/mask.nii"])
def test_the_folder_is_that_of_the_command(tmp_path, flags):
    root, words = tmp_path / "root", [word.format(root=tmp_path / "root") for word in flags.split()]
    words += QUICK_FLAGS
    data = DATA.copy()
    if "--motion" in words:
        data[12] = np.roll(data[12], 1, axis=-1)
    series = io.open_series(perfused.save_dicom(root / "ct", data))
    io.write_volume(root / "mask.nii", np.indices(DATA.shape[1:])[1] > 12, series)
    assert main(["batch", str(root), str(tmp_path / "out"), "--perfusion", "svd", *words]) == 0
    assert main(["perfusion", str(root / "ct"), str(tmp_path / "one"), "--model", "svd", *words]) == 0
    folders = tmp_path / "out/ct.perfusion", tmp_path / "one"
    np.testing.assert_array_equal(*(perfused.read_map(folder, "flow") for folder in folders))
    ours, right = (json.loads((folder / "perfusion.json").read_text()) | {"warnings": None} for folder in folders)
    assert ours == right and all((folder / "perfusion.png").exists() for folder in folders)


def test_running_again(tmp_path):
    root, out = tmp_path / "root", tmp_path / "out"
    folder = out / "a.nii.perfusion"
    perfused.save_nifti(root / "a.nii", DATA)

    def plan(**options):
        return dcedenoise.batch(root, out, dry_run=True, **QUICK, **options).series[0].reason

    dcedenoise.batch(root, out, refine=True, **QUICK)
    assert plan(perfusion=True) == "it has no perfusion maps yet"
    dcedenoise.batch(root, out, perfusion="svd", **QUICK)
    assert plan(perfusion="svd") == plan(refine=True) == "it was finished earlier"
    assert plan(perfusion="patlak") == "the perfusion model changed"
    (folder / "notes.txt").write_text("mine")
    assert "notes.txt" in plan(perfusion="patlak") and "notes.txt" in plan(perfusion="patlak", force=True)
    shutil.move(folder / "notes.txt", tmp_path)
    (folder / "flow.nii.gz").unlink()
    assert plan(perfusion="svd") == "its output is missing or incomplete"
    assert statuses(dcedenoise.batch(root, out, **QUICK)) == {"a.nii": "done"}
    assert not folder.exists()
    assert json.loads((out / "summary.json").read_text())["format_version"] == 1


def test_only_the_series_that_moved_are_corrected_unless_that_is_declined(tmp_path):
    root, out, moved = tmp_path / "root", tmp_path / "out", DATA.copy()
    moved[12:] = np.roll(moved[12:], 1, axis=-1)
    perfused.save_nifti(root / "moved.nii", moved)
    perfused.save_nifti(root / "still.nii", DATA)

    def run(**options):
        found = dcedenoise.batch(root, out, perfusion="svd", **QUICK, **options).series
        return [(one.status, one.reference is not None) for one in found]

    assert run() == [("done", True), ("done", False)]
    assert "--motion deformable" in (out / "quality.html").read_text("utf-8")
    assert run() == run(motion="auto") == [("skipped", True), ("skipped", False)]
    assert run(motion=None) == [("done", False), ("skipped", False)]
    assert run() == [("done", True), ("skipped", False)]


def test_an_unknown_model_is_refused(tmp_path):
    with pytest.raises(dcedenoise.InputError, match="Choose from deconvolution"):
        dcedenoise.batch(tmp_path, tmp_path / "out", perfusion="toft")
    with pytest.raises(dcedenoise.InputError, match="portal vein"):
        dcedenoise.batch(tmp_path, tmp_path / "out", perfusion="liver")
