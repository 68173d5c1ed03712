"""`dcedenoise perfusion` as a user meets it."""

import csv
import json
import subprocess
import sys
import warnings
from contextlib import nullcontext
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pydicom
import pytest

import dcedenoise
from dcedenoise import cli, io
from dcedenoise.analysis.perfusion.settings import MODELS
from dcedenoise.workflow import preparation
from tests.analysis.test_stroke import SPACING as HEAD_SPACING
from tests.analysis.test_stroke import head
from tests.batching.helpers import snapshot
from tests.inspection.blank import blank_figures
from tests.workflow import perfused
from tests.workflow.perfused import ARTERY, FAST, SLOW, TIMES, read_map

pytestmark = pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")
DATA, OUT = perfused.scene(), Path("out")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    perfused.save_nifti(tmp_path / "in.nii", DATA)
    monkeypatch.chdir(tmp_path)

    def run(words, *, figure=False):
        with nullcontext() if figure else blank_figures():
            return cli.main(["perfusion", *words.split()]), *capsys.readouterr()

    return run


def settings(folder=OUT):
    return json.loads((folder / "perfusion.json").read_text())


def save_mask(name, where):
    mask = np.zeros(DATA.shape[1:], np.uint8)
    mask[:, *where] = 1
    io.write_volume(name, mask, io.open_series("in.nii"))
    return mask != 0


def test_it_denoises_fits_and_says_what_it_chose(run):
    status, said, _ = run("in.nii out --residue exponential", figure=True)
    assert status == 0
    assert all(f"note: {choice}: " in said for choice in ("Artery", "Vein", "Baseline"))
    study = dcedenoise.perfusion(dcedenoise.denoise(dcedenoise.read("in.nii"), refine=True), residue=1)
    for name, image in study.maps.items():
        np.testing.assert_array_equal(read_map(OUT, name), image)
    flow = read_map(OUT, "flow")[0]
    assert [np.median(flow[FAST]), np.median(flow[SLOW])] == pytest.approx([60, 20], rel=0.15)
    np.testing.assert_array_equal(nibabel.load("out/flow.nii.gz").affine, nibabel.load("in.nii").affine)
    record = settings()
    assert {*record["files"], "perfusion.json"} == {file.name for file in OUT.iterdir()}
    assert (record["format_version"], record["times_s"]) == (2, TIMES.tolist())
    assert record["perfusion"] == study.settings | {"mask": None}
    assert record["perfusion"]["artery_scale"] == pytest.approx(2, rel=0.03)
    assert record["denoising"]["options"]["refine"] is True


def test_every_setting_reaches_the_fit(run):
    flags = "--model patlak --times 3 --artery 1,7,7 --vein none --baseline 2 --haematocrit 0.3 --density 1.04 -q"
    assert run(f"in.nii out --no-denoise {flags}")[:2] == (0, "")
    given = {"times": 3, "artery": (1, 7, 7), "vein": False, "baseline": 2, "haematocrit": 0.3, "density": 1.04}
    study = dcedenoise.perfusion(dcedenoise.read("in.nii"), model="patlak", **given)
    np.testing.assert_array_equal(read_map(OUT, "vp"), study.maps["vp"])
    assert settings()["units"] == {"ktrans": "ml/g/min", "vp": "ml/g", "delay": "s", "r_squared": "", "fit_error": "HU"}
    assert settings()["denoising"] == {"summary": "not denoised", "options": None}


def test_vessels_from_masks_and_times_from_a_file(run):
    perfused.save_nifti(Path("untimed.nii"), DATA, timed=False)
    Path("times.txt").write_text("\n".join(f"{time:.1f}".replace(".", ",") for time in TIMES))
    artery, vein = save_mask("a.nii", ARTERY), save_mask("v.nii", perfused.VEIN)
    flags = "--model svd --times times.txt --artery a.nii --vein v.nii --haematocrit-factor .5"
    assert run(f"untimed.nii out --no-denoise {flags}")[0] == 0
    study = dcedenoise.perfusion(
        dcedenoise.read("in.nii"), artery=artery, vein=vein, model="svd", haematocrit_factor=0.5
    )
    np.testing.assert_array_equal(read_map(OUT, "flow"), study.maps["flow"])


@pytest.mark.parametrize("model, vein", [("deconvolution", ""), ("svd", "--vein out/vein.csv"), ("tofts", "")])
def test_the_exported_curves_give_the_same_maps(run, model, vein):
    assert run(f"in.nii out --no-denoise --model {model}", figure=model == "tofts")[0] == 0
    assert run(f"in.nii again --no-denoise --model {model} --artery out/artery.csv {vein}")[0] == 0
    for name in MODELS[model]:
        np.testing.assert_allclose(read_map(Path("again"), name), read_map(OUT, name), rtol=1e-5, atol=1e-6)


def test_so_do_they_where_the_vein_is_too_thin_to_scale_the_artery(run):
    data = DATA.copy()
    data[..., *ARTERY] += perfused.blood(TIMES)[:, None, None, None] * 0.7
    perfused.save_nifti(Path("in.nii"), data)
    assert "which is left as it is" in run("in.nii out --no-denoise --model svd")[1]
    assert run("in.nii again --no-denoise --model svd --artery out/artery.csv --vein out/vein.csv")[0] == 0
    np.testing.assert_allclose(read_map(Path("again"), "flow"), read_map(OUT, "flow"), rtol=1e-5)


def test_a_mask_says_where_to_fit_and_the_artery_is_still_denoised(run):
    mask = save_mask("mask.nii", FAST)
    assert run("in.nii whole --model svd")[0] == run("in.nii out --model svd --mask mask.nii", figure=True)[0] == 0
    assert Path("out/artery.csv").read_text() == Path("whole/artery.csv").read_text()
    np.testing.assert_array_equal(np.isfinite(read_map(OUT, "flow")), mask)


@pytest.mark.parametrize("ours", ["ours.nii", "ours"])
def test_our_output_is_taken_as_it_is_but_for_the_filled_samples(run, ours):
    series = dcedenoise.read(perfused.save_dicom(Path("dicom"), DATA))
    filled = np.zeros(DATA.shape, bool)
    filled[8:10, 0, *SLOW] = True
    dcedenoise.write(
        ours,
        np.where(filled, 500, series.data),
        like=series,
        description="Adaptive neighbourhood denoising: refine=True",
    )
    io.write_volume(f"{ours}.maps/filled.nii", filled, series)
    status, said, _ = run(f"{ours} out --model svd")
    assert status == 0 and "not denoised again" in said and "filled.nii" in said
    study = dcedenoise.perfusion(
        np.where(filled, np.nan, series.data), times=TIMES, spacing=series.spacing, model="svd"
    )
    np.testing.assert_array_equal(read_map(OUT, "flow"), study.maps["flow"])


def jerked(*, skull):
    data = DATA.copy()
    if skull:
        data[..., 2:30, [2, 29]] = data[..., [2, 29], 2:30] = 900
    data[6:] = np.roll(data[6:], 1, axis=-1)
    perfused.save_nifti(Path("in.nii"), data)


@pytest.mark.parametrize("skull, model", [(True, "rigid"), (False, "deformable")])
def test_motion_is_corrected_unasked_on_the_frame_of_the_outlines(run, skull, model):
    jerked(skull=skull)
    save_mask("a.nii", ARTERY)
    said = run("in.nii out --artery a.nii --residue 1")[1]
    assert f"so the correction is {model}" in said and "lie on the first frame" in said
    assert settings()["motion"] == {"model": model, "reference": 0}
    assert np.median(read_map(OUT, "flow")[0][FAST]) == pytest.approx(60, rel=0.15)


def test_motion_can_be_declined_and_is_not_corrected_twice(run):
    jerked(skull=True)
    assert run("in.nii out --no-denoise --model svd --motion none")[0] == 0 and settings()["motion"] is None
    assert run("in.nii out --force --no-denoise --model svd --reference 9")[0] == 0
    assert settings()["motion"] == {"model": "rigid", "reference": 9}
    assert cli.main(["register", "in.nii", "aligned.nii"]) == 0
    assert run("aligned.nii out --force --no-denoise --model svd")[0] == 0
    assert settings()["motion"]["model"] == "rigid" and len(settings()["record"]["steps"]) == 1


def test_a_refusal_shows_the_warnings_that_came_before_it(run):
    perfused.save_nifti(Path("in.nii"), np.repeat(perfused.scene(noise=0)[:1], len(DATA), axis=0))
    warnings.simplefilter("always")
    status, _, errors = run("in.nii out")
    assert status == 1 and "warning: No noise was found" in errors and "shows no bolus" in errors


def test_a_denoised_input_is_denoised_again_only_by_force(run):
    assert cli.main(["denoise", "in.nii", "plain.nii", "--max-size", "5"]) == 0
    with pytest.warns(dcedenoise.QualityWarning, match="without --refine"):
        dcedenoise.perfusion(dcedenoise.read("plain.nii"), model="svd")
    assert run("plain.nii out --model svd --force-denoise --max-size 5")[0] == 0
    assert len(settings()["record"]["steps"]) == 2 and not any("refine" in one for one in settings()["warnings"])


def test_a_stroke_s_files_hold_what_the_function_gives(run):
    image = nibabel.Nifti1Image(head()[0].T.astype(np.float32), np.diag([*HEAD_SPACING[::-1], 1]))
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = 1.5
    nibabel.save(image, "head.nii")
    said = run("head.nii out --no-denoise --motion none --model svd --stroke --core-flow 0.35", figure=True)[1]
    found = dcedenoise.stroke(dcedenoise.perfusion(dcedenoise.read("head.nii"), model="svd"), core_flow=0.35)
    assert found.core_ml > 2 and f"(CBF under 35% of normal): {found.core_ml:.1f} ml" in said
    np.testing.assert_array_equal(read_map(OUT, "stroke"), 1 * found.hypoperfused + found.core)
    np.testing.assert_array_equal(read_map(OUT, "relative_flow"), found.relative_flow)
    (row,) = csv.DictReader((OUT / "stroke.csv").read_text().splitlines())
    assert {name: float(cell) for name, cell in row.items()} == {name: getattr(found, name) for name in row}
    assert settings()["stroke"]["thresholds"]["core_flow"] == 0.35
    assert {*settings()["files"], "perfusion.json"} == {file.name for file in OUT.iterdir()}


def test_a_scan_that_is_no_head_keeps_its_maps_and_has_no_stroke_volumes(run):
    assert run("in.nii out --no-denoise --model svd --stroke")[0] == 0
    assert settings()["stroke"]["core_ml"] is None and "not of a head" in settings()["warnings"][-1]


def test_the_portal_vein_is_given_as_the_artery_is(run):
    portal = save_mask("portal.nii", perfused.VEIN)
    assert (
        "note: Portal vein: 18 voxels"
        in run("in.nii out --no-denoise --model liver --portal portal.nii", figure=True)[1]
    )
    study = dcedenoise.perfusion(dcedenoise.read("in.nii"), model="liver", portal=portal)
    assert run("in.nii again --no-denoise --model liver --portal out/portal.csv")[0] == 0
    for folder in (OUT, Path("again")):
        np.testing.assert_allclose(read_map(folder, "flow"), study.maps["flow"], rtol=1e-3, atol=1e-3)


def test_the_montage_has_every_slice_on_some_page(run):
    perfused.save_nifti(Path("in.nii"), perfused.scene(21))
    assert run("in.nii out --no-denoise --motion none --model svd")[0] == 0
    pages = {name: meaning for name, meaning in settings()["files"].items() if name.startswith("montage")}
    assert pages == {
        "montage.png": "flow and tmax in slices 0 to 10",
        "montage-2.png": "flow and tmax in slices 11 to 20",
    }


def test_the_residue_is_said_and_recorded(run):
    assert "note: Residue: of order 1.5." in run("in.nii usual --no-denoise")[1]
    assert "note: Residue: of order 2.5." in run("in.nii out --no-denoise --residue 2.5")[1]
    assert (settings(Path("usual"))["perfusion"]["residue"], settings()["perfusion"]["residue"]) == (1.5, 2.5)
    assert "Give exponential, linear, box" in run("in.nii other --residue square")[2]


def test_regions(run):
    labels = np.zeros(DATA.shape[1:], np.uint8)
    labels[:, *FAST], labels[1, *SLOW], labels[:, 0, :3], labels[0, 20, :4] = 7, 2, 3, 9
    header = {"space": "left-posterior-superior", "space directions": np.diag([2.0, 2, 5]), "space origin": [0, 0, 0]}
    for index, (number, name) in enumerate({7: "=1+1", 2: "3-4", 3: "air", 9: "edge, left"}.items()):
        segment = {"ID": f"s{index}", "Name": name, "LabelValue": number, "Layer": 0}
        header |= {f"Segment{index}_{key}": str(value) for key, value in segment.items()}
    nrrd.write("labels.seg.nrrd", labels.T, header)
    assert run("in.nii out --no-denoise --model svd --regions labels.seg.nrrd")[0] == 0
    slow, air, fast, edge = csv.DictReader(Path("out/regions.csv").read_text("utf-8-sig").splitlines())
    assert [row["name"] for row in (slow, air, fast, edge)] == ["'3-4", "air", "'=1+1", "edge, left"]
    assert (fast["label"], fast["voxels"], fast["volume_ml"], fast["share_fitted"]) == ("7", "288", "5.76", "1")
    assert (air["share_fitted"], air["flow_mean"], edge["share_fitted"]) == ("0", "", "0.5")
    for row, number in ((fast, 7), (slow, 2)):
        values = read_map(OUT, "volume")[labels == number]
        found = [float(row[f"volume_{name}"]) for name in ("mean", "sd", "q1", "median", "q3")]
        assert found == pytest.approx([values.mean(), values.std(ddof=1), *np.percentile(values, [25, 50, 75])], 1e-4)


def test_dicom_maps_hold_what_nifti_maps_do(run):
    pytest.importorskip("highdicom")
    perfused.save_dicom(Path("dicom"), DATA[:, :1])
    assert run("dicom nifti --no-denoise")[0] == run("dicom out --no-denoise --dicom")[0] == 0
    for name in MODELS["deconvolution"]:
        np.testing.assert_array_equal(pydicom.dcmread(f"out/{name}.dcm").pixel_array, read_map(Path("nifti"), name)[0])
    mapping = pydicom.dcmread("out/flow.dcm").SharedFunctionalGroupsSequence[0].RealWorldValueMappingSequence[0]
    assert mapping.MeasurementUnitsCodeSequence[0].CodeValue == "ml/(100.ml)/min"
    assert mapping.QuantityDefinitionSequence[0].ConceptCodeSequence[0].CodeValue == "126390"
    assert not any(b"Secret" in content for content in snapshot(Path("nifti")).values())


@pytest.mark.parametrize(
    "words, message",
    [
        ("untimed.nii out", "has no times"),
        ("mr out", "are for CT"),
        ("in.nii taken", "holds notes.txt"),
        ("in.nii . --force", "holds the input"),
        ("in.nii out --dicom", "from DICOM input"),
        ("in.nii out --artery 2,7,7", "2,7,7 is no voxel of 2×32×32"),
        ("in.nii out --vein 7,7", "7,7 is no voxel"),
        ("in.nii out --artery absent.csv", "absent.csv: cannot be read"),
        ("in.nii out --artery short.csv", "short.csv: has 3 values, and the series has 24 frames"),
        ("in.nii out --artery faint.csv", "faint.csv: The artery enhances by only"),
        ("in.nii out --artery late.csv", "late.csv: the artery fills at 36"),
        ("in.nii out --times short.csv", "short.csv: "),
        ("in.nii out --regions absent.nii", "absent.nii"),
        ("in.nii out --model liver", "Give that vessel with --portal."),
        ("in.nii out --stroke --model tofts", "which the model tofts lacks"),
        ("in.nii out --stroke --core-flow 30", "--core-flow is 30"),
        ("in.nii out --late-tmax 4", "--late-tmax is a threshold of --stroke"),
        ("in.nii out --baseline 24", "baseline is 24"),
        ("in.nii out --haematocrit 45", "haematocrit is 45"),
    ],
)
def test_refusals_come_before_the_denoising(run, monkeypatch, words, message):
    perfused.save_nifti(Path("untimed.nii"), DATA, timed=False)
    if words.startswith("mr"):
        perfused.save_dicom(Path("mr"), DATA[:, :1], Modality="MR")
    Path("taken").mkdir()
    Path("taken/notes.txt").write_text("mine")
    Path("short.csv").write_text("1\n3\n2\n")
    np.savetxt("faint.csv", perfused.blood(TIMES) / 100)
    np.savetxt("late.csv", np.column_stack([TIMES + 36000, perfused.blood(TIMES)]))
    monkeypatch.setattr(preparation, "Pipeline", lambda *_: pytest.fail("it began to denoise"))
    before = set(Path().rglob("*"))
    status, _, errors = run(words)
    assert status == 1 and message in errors
    assert set(Path().rglob("*")) == before


def test_a_failed_run_keeps_the_earlier_result_and_a_good_one_replaces_it(run):
    perfused.save_nifti(Path("flat.nii"), DATA[np.arange(len(TIMES)) % 3])
    assert run("in.nii out --no-denoise --model svd")[0] == 0
    before = snapshot(Path())
    assert "exists already" in run("in.nii out")[2]
    assert "No plausible artery" in run("flat.nii out --no-denoise --force")[2]
    assert "holds the input" in run("in.nii out --force --artery out/artery.csv")[2]
    assert snapshot(Path()) == before
    assert run("in.nii out --no-denoise --force --model patlak")[0] == 0
    assert Path("out/ktrans.nii.gz").exists() and not Path("out/flow.nii.gz").exists()


def test_the_help_loads_no_slow_library():
    program = "import sys, dcedenoise.batching, dcedenoise.cli as c; c.main(['perfusion', '-h']); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "--haematocrit-factor" in words
    assert not {"scipy.ndimage", "scipy.special", "matplotlib", "highdicom"} & set(words)
