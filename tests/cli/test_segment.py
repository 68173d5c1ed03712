import csv
import json
from contextlib import nullcontext

import nibabel
import numpy as np
import pytest
import SimpleITK
from PIL import Image

import dcedenoise
from dcedenoise import phantom
from dcedenoise.cli import main
from dcedenoise.core.series import Slab
from dcedenoise.inspection.figure.class_sheet import draw, save
from tests.analysis.classes.tissues import five, noisy, share_right
from tests.inspection.blank import blank_figures

TRUTH, TISSUES = five(20, slices=2, size=56)
AFFINE = np.array([[-0.5, 0, 0, 10], [0, -0.5, 0, 20], [0, 0, 4, 30], [0, 0, 0, 1]])


@pytest.fixture
def scan(tmp_path):
    image = nibabel.Nifti1Image(noisy(TRUTH, "ct", 10).T, AFFINE)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = 3
    image.to_filename(tmp_path / "scan.nii")
    return tmp_path / "scan.nii"


def run(*words, figure=False):
    with nullcontext() if figure else blank_figures():
        return main(["segment", *map(str, words)])


def labels_in(folder):
    return SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(folder / "labels.nii.gz"))


def settings_in(folder):
    return json.loads((folder / "segment.json").read_text())


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")
def test_the_folder_holds_what_the_function_gives(scan, tmp_path, capsys):
    out = tmp_path / "out"
    assert run(scan, out, figure=True) == 0
    assert "5 classes" in capsys.readouterr().out
    wanted = dcedenoise.segment(dcedenoise.denoise(dcedenoise.read(scan), refine=True))
    np.testing.assert_array_equal(labels_in(out), wanted.labels)
    assert share_right(wanted.labels, TISSUES) > 0.97
    np.testing.assert_allclose(nibabel.load(out / "labels.nii.gz").affine, AFFINE)
    sizes, curves = table(out / "classes.csv"), table(out / "curves.csv")
    assert [int(row["voxels"]) for row in sizes] == wanted.sizes.tolist()
    assert float(sizes[0]["volume_ml"]) == pytest.approx(wanted.sizes[0] / 1000)
    assert [float(row["time_s"]) for row in curves] == list(range(0, 60, 3))
    np.testing.assert_allclose([float(row["class_5"]) for row in curves], wanted.curves[4], rtol=1e-6)
    settings = settings_in(out)
    assert (settings["format_version"], settings["denoised"], settings["options"]["refine"]) == (1, "here", True)
    assert {file.name for file in out.iterdir()} == {"segment.json", *settings["files"]}
    assert np.asarray(Image.open(out / "classes.png")).std() > 0


def test_our_output_and_a_declined_series_are_not_denoised(scan, tmp_path):
    out, ours = tmp_path / "out", tmp_path / "ours.nii"
    assert run(scan, out, "--no-denoise") == 0
    assert settings_in(out)["denoised"] == "no"
    np.testing.assert_array_equal(labels_in(out), dcedenoise.segment(dcedenoise.read(scan)).labels)
    assert main(["denoise", str(scan), str(ours)]) == 0
    assert run(ours, out) == 1
    assert run(ours, out, "--force") == 0
    assert settings_in(out)["denoised"] == "earlier"
    assert share_right(labels_in(out), TISSUES) > 0.97


def test_a_mask_a_tolerance_and_motion(scan, tmp_path):
    mask, out = TISSUES > 0, tmp_path / "out"
    nibabel.Nifti1Image(mask.T.astype(np.uint8), AFFINE).to_filename(tmp_path / "mask.nii")
    assert run(scan, out, "--mask", tmp_path / "mask.nii", "--tolerance", 500, "--motion", "rigid") == 0
    np.testing.assert_array_equal(labels_in(out), mask)
    assert settings_in(out)["tolerance"] == 500
    assert "motion=rigid" in settings_in(out)["preparation"]


def test_the_body_is_a_mask(tmp_path):
    np.save(tmp_path / "head.npy", phantom.scan(phantom.head(64, 8).truth))
    assert run(tmp_path / "head.npy", tmp_path / "out", "--mask", "body", "--axes", "tyx") == 0
    labels = labels_in(tmp_path / "out")[0]
    assert labels[20:44, 20:44].all()
    assert not labels[:4, :4].any()
    assert table(tmp_path / "out/classes.csv")[0]["volume_ml"] == table(tmp_path / "out/curves.csv")[0]["time_s"] == ""


def test_refusals_leave_nothing(scan, tmp_path, capsys):
    assert run(scan, tmp_path / "out", "--tolerance", -1) == 1
    assert run(scan, tmp_path, "--force") == 1
    errors = capsys.readouterr().err
    assert "above 0" in errors
    assert "holds the input" in errors
    assert list(tmp_path.iterdir()) == [scan]


def test_the_figure_takes_many_classes_and_any_unit(tmp_path):
    labels = np.arange(30, dtype=np.uint8).reshape(1, 5, 6) + 1
    classes = dcedenoise.TissueClasses(labels, np.arange(60.0).reshape(30, 2), np.ones(30, int), 1.0)
    series = dcedenoise.Series(shape=(2, 1, 5, 6), load=Slab(np.ones((2, 1, 5, 6))).cut, unit=r"$\nonsense$")
    assert draw(classes, series).subfigs[1].legends[0].get_texts()[-1].get_text().startswith("10 smaller")
    save(classes, series, tmp_path / "figure.png")
    assert (tmp_path / "figure.png").stat().st_size
