"""`dcedenoise perfusion` says which times and labels it took."""

import warnings
from pathlib import Path

import nrrd
import numpy as np
import pytest

from dcedenoise import cli
from tests.inspection.blank import blank_figures
from tests.workflow import perfused
from tests.workflow.perfused import ARTERY, FAST, TIMES, VEIN, read_map


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    perfused.save_nifti(Path("in.nii"), perfused.scene())
    labels = np.zeros((2, perfused.SIDE, perfused.SIDE), np.uint8)
    labels[:, *ARTERY], labels[:, *VEIN] = 1, 2
    perfused.save_nifti(Path("vessels.nii"), labels)
    header = {"space": "left-posterior-superior", "space directions": np.diag([2.0, 2, 5]), "space origin": [0, 0, 0]}
    for index, name in enumerate(["Left artery", "Sinus"]):
        segment = {"ID": f"s{index}", "Name": name, "LabelValue": index + 1, "Layer": 0}
        header |= {f"Segment{index}_{key}": str(value) for key, value in segment.items()}
    nrrd.write("vessels.seg.nrrd", labels.T, header)

    def run(flags):
        with blank_figures(), warnings.catch_warnings(action="always"):
            words = f"perfusion in.nii out --no-denoise --motion none --residue 1 {flags}".split()
            return cli.main(words), *capsys.readouterr()

    return run


def flow():
    return np.median(read_map(Path("out"), "flow")[0][FAST])


@pytest.mark.parametrize(
    "flags, note",
    [
        ("", "24 frames at an interval of 2 s, over 46 s, from "),
        ("--times 1.5", "24 frames at an interval of 1.5 s, over 34.5 s, from --times."),
        ("--times times.txt", "24 frames at an interval of 2 to 5 s, over 49 s, from times.txt."),
    ],
)
def test_the_times_are_said(run, flags, note):
    np.savetxt("times.txt", [*TIMES[:-1], 49])
    assert f"note: Times: {note}" in run(flags)[1]


def test_a_curve_against_frame_numbers(run):
    np.savetxt("a.csv", np.column_stack([1 + np.arange(len(TIMES)), perfused.blood(TIMES)]), "%g", ",")
    assert "warning: a.csv: 1 to 24 is taken for frame numbers" in run("--artery a.csv -q")[2]
    assert flow() == pytest.approx(60, rel=0.15)


@pytest.mark.parametrize(
    "flags, warning",
    [
        ("--artery vessels.nii --artery-label 1 --vein vessels.nii --vein-label 2", ""),
        ("--artery vessels.seg.nrrd --vein vessels.seg.nrrd --vein-label sinus", "1 (Left artery) is taken as the"),
    ],
)
def test_one_file_marks_both_vessels(run, flags, warning):
    status, _, errors = run(flags)
    assert status == 0 and warning in errors and ("labels" in errors) == bool(warning)
    assert flow() == pytest.approx(60, rel=0.15)


@pytest.mark.parametrize(
    "flags, message",
    [
        (
            "--artery vessels.nii",
            "has 2 labels, which are all averaged into the artery. Give --artery-label one of: 1, 2.",
        ),
        ("--vein vessels.nii --vein-label 3", "label 3 marks no voxel of the series. Give --vein-label one of: 1, 2."),
        ("--artery 0,7,7 --artery-label 1", "--artery-label chooses among the labels of a mask's file"),
        ("--force-denoise", "not allowed with argument --no-denoise"),
    ],
)
def test_doubts_and_misuse_are_named(run, flags, message):
    assert message in run(flags)[2]
