"""`--result`: a saved result beside its original."""

import shutil
from pathlib import Path

import imageio.v3 as imageio
import nibabel
import numpy as np
import pydicom
import pytest

import dcedenoise
from dcedenoise import io
from dcedenoise.cli import main
from dcedenoise.core.options import Options
from dcedenoise.inspection.saved_comparison import SavedComparison
from dcedenoise.io.history import history_of, series_name
from dcedenoise.pipeline import Pipeline
from dcedenoise.workflow.saved.recorded_options import RecordedOptions
from dcedenoise.workflow.saved.result import open_result
from tests.inspection import scenes
from tests.inspection.asking import ask, column, finished
from tests.io import builders
from tests.workflow import moving, perfused

RELEASE = Path(__file__).parents[1] / "compatibility/ca74da3"
DATA = np.rint(scenes.edge(slices=2))
TUNED = ["--max-size", "21", "--alpha", "0.5"]
REPRODUCED = "These rings reproduce the saved curve."
VOXEL = "voxel?slice=1&row=12&column=15"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    perfused.save_nifti(tmp_path / "scan.nii", DATA)


def denoise(*arguments):
    assert main(["denoise", *arguments, "-q"]) == 0


@pytest.fixture
def inspect(capsys, monkeypatch):
    """Gives the exit status, the text and the warnings. Any denoising fails the test."""

    def run(source, result, *flags):
        capsys.readouterr()
        with monkeypatch.context() as patch:
            patch.setattr(Pipeline, "run", lambda *_: pytest.fail("it denoised again"))
            status = main(["inspect", str(source), "--result", str(result), "--voxel", "1,12,15", *flags])
        return status, *capsys.readouterr()

    return run


def save_frames(suffix):
    Path("frames").mkdir()
    for t, z in np.ndindex(DATA.shape[:2]):
        imageio.imwrite(f"frames/t{t}_z{z}{suffix}", DATA[t, z].astype(np.uint8))
    return "frames", "--axes", "tzyx"


def save_volumes():
    for t, volume in enumerate(DATA):
        perfused.save_nifti(Path(f"volumes/{t}.nii"), volume[None])
    return "volumes", "--axes", "tzyx"


def save_scaled():
    image = nibabel.Nifti1Image((DATA.T // 2).astype(np.int16), np.eye(4))
    image.header.set_slope_inter(2, 1)
    nibabel.save(image, "scaled.nii")
    return ("scaled.nii",)


def save_dicom():
    perfused.save_dicom(Path("dicom"), DATA)
    return ("dicom",)


@pytest.mark.parametrize(
    ("save", "output"),
    [
        *((lambda: ("scan.nii",), f"out{suffix}") for suffix in (".nii.gz", ".nrrd", ".nhdr", ".mha", ".mhd", ".tif")),
        (save_scaled, "out.nii"),
        (save_dicom, "out"),
        (save_dicom, "out.nii"),
        (save_volumes, "out"),
        (lambda: save_frames(".png"), "out"),
        (lambda: save_frames(".tif"), "out"),
    ],
)
def test_every_format_gives_the_rings_of_its_recorded_options(inspect, capsys, save, output):
    source, *reading = save()
    denoise(source, output, *reading, *TUNED)
    status, text, warned = inspect(source, output, *reading)
    assert (status, warned) == (0, "") and REPRODUCED in text
    assert main(["inspect", source, "--voxel", "1,12,15", *reading, *TUNED]) == 0
    assert text.replace(REPRODUCED + "\n", "") == capsys.readouterr().out


def test_samples_that_dicom_moved_off_its_padding_value_are_no_mismatch(inspect):
    stored = np.where(DATA == 40, 41, DATA)  # no sample is padding, but many a denoised one would be
    builders.scan(Path("dicom"), 8, 2, tags=lambda t, z: {"stored": stored[t, z]}, PixelPaddingValue=40)
    denoise("dicom", "out", *TUNED, "--maps")
    assert not (dcedenoise.read("out").data == 40 - 1024).any() and (dcedenoise.read("out").data == 39 - 1024).any()
    _, text, warned = inspect("dicom", "out", "--voxel", "1,12,25")
    assert REPRODUCED in text and not warned


def test_a_record_gives_back_every_option():
    options = Options(estimator=0.25, sigma=1e-7, alpha=2.5, radius=4, max_size=9, mask="body", spacing=(5, 0.5, 0.25))
    record = RecordedOptions.parse("mine: alpha=9; " + history_of(options, None, denoised=True).description)
    assert record.options(Path("out"), {}).settings() == options.settings()
    for words, cure in (("sharpness=3", "Upgrade"), ("alpha=x", "damaged"), ("alpha=-1", "damaged")):
        with pytest.raises(dcedenoise.InputError, match=cure):
            RecordedOptions.parse(f"Adaptive neighbourhood denoising: {words}").options(Path("out"), {})


def test_an_npy_takes_its_options_from_its_maps_or_from_flags(inspect):
    denoise("scan.nii", "out.npy", *TUNED, "--estimator", "mean", "--maps")
    assert REPRODUCED in inspect("scan.nii", "out.npy")[1]
    shutil.rmtree("out.npy.maps")
    assert REPRODUCED in inspect("scan.nii", "out.npy", *TUNED, "--estimator", "mean")[1]
    _, text, warned = inspect("scan.nii", "out.npy", "-o", "figure.svg")
    assert "did not make the saved result" in text and "made this curve" not in text
    assert "give the flags that it was made with" in warned
    assert "did not make the saved result" in Path("figure.svg").read_text("utf-8")


def test_the_page_and_the_terminal_say_when_the_options_do_not_reproduce_it(view, capsys):
    denoise("scan.nii", "out.npy", *TUNED)
    routes = view("scan.nii", "--result", "out.npy")
    (doubt,) = finished(routes)["doubts"]
    assert "do not reproduce the result" in doubt and doubt in capsys.readouterr().err
    assert ask(routes, VOXEL)["verdict"]["differs"] and "no options recorded" in ask(routes, "settings")["options"]


def test_flags_may_repeat_the_record_but_not_contradict_it(inspect):
    denoise("scan.nii", "out.nii", *TUNED)
    assert REPRODUCED in inspect("scan.nii", "out.nii", *TUNED, "--threads", "1", "--estimator", "0.5")[1]
    for flags in ("--alpha 1", "--refine", "--motion rigid", "--sigma 5", "--mask body", "--radius 3"):
        status, _, error = inspect("scan.nii", "out.nii", *flags.split())
        assert status == 1 and f"which {flags.split()[0]} contradicts" in error


@pytest.mark.parametrize("flag", ["--mask", "--sigma"])
def test_a_recorded_file_is_asked_for_and_checked(inspect, view, flag):
    values = np.full(DATA.shape[1:], 5, np.float32)
    for name, rows in (("map.nii", 3), ("other.nii", 4)):
        values[:, :rows] = 0
        io.write_volume(name, values, io.open_series("scan.nii"))
    denoise("scan.nii", "out.nii", *TUNED, flag, "map.nii")
    assert REPRODUCED in inspect("scan.nii", "out.nii", flag, "map.nii")[1]
    for flags, message in (([], f"made with {flag} FILE"), ([flag, "other.nii"], "checksum")):
        status, _, error = inspect("scan.nii", "out.nii", *flags)
        assert status == 1 and message in error
    routes = view("scan.nii", "--result", "out.nii")
    finished(routes)
    facts = ask(routes, VOXEL)
    assert (
        not facts["rings"]
        and f"{flag} FILE" in facts["summary"]
        and f"{flag} FILE" in ask(routes, "settings")["options"]
    )
    assert facts["denoised"] == dcedenoise.read("out.nii").data[:, 1, 12, 15].tolist()


def test_a_result_of_another_series_is_refused_or_doubted(inspect):
    denoise("scan.nii", "out.nii", *TUNED)
    other_noise = DATA + np.random.default_rng(1).normal(0, 3, DATA.shape).astype(np.float32)
    for data, geometry, status, message in (
        (DATA[:-1], {}, 1, "is 8×2×24×32, but the original is 7×2×24×32"),
        (DATA, {"towards_left": False}, 1, "mm from the original's"),
        (DATA[..., ::-1], {}, 1, "made from another series"),
        (other_noise, {}, 0, "do not reproduce the result"),
    ):
        outcome = inspect(perfused.save_nifti(Path("other.nii"), data, **geometry), "out.nii")
        assert outcome[0] == status and message in outcome[2] and REPRODUCED not in outcome[1]


def test_swapped_arguments_are_noticed_even_without_a_mark(inspect):
    denoise("scan.nii", "out.nii", *TUNED)
    denoise("scan.nii", "out.npy", *TUNED)
    for source in ("out.nii", "out.npy", "scan.nii"):
        status, _, error = inspect(source, "scan.nii")
        assert status == 1 and "Give the original first" in error


def test_a_refined_result_is_checked_by_its_maps_or_says_that_it_is_not(inspect):
    denoise("scan.nii", "out.nii", *TUNED, "--refine", "--maps")
    _, text, warned = inspect("scan.nii", "out.nii")
    assert "agree with the saved maps" in text and not warned
    twin = perfused.save_nifti(Path("twin.nii"), DATA + np.random.default_rng(1).normal(0, 1, DATA.shape))
    assert "not the residual that was saved" in inspect(twin, "out.nii")[2]
    denoise("scan.nii", "out.nii", "--max-size", "5", "--refine", "--force")
    _, text, warned = inspect("scan.nii", "out.nii")
    assert "Not checked" in text and "from another run" in warned


def test_the_figure_never_replaces_the_result(inspect):
    source, *reading = save_frames(".png")
    denoise(source, "out", *reading, *TUNED)
    status, _, error = inspect(source, "out", *reading, "-o", "out/t0_z0.png", "--force")
    assert status == 1 and "never replaced" in error


def test_results_of_the_first_release_open_with_their_options():
    def opened(original, result, **given):
        saved = open_result(RELEASE / result, io.open_series(RELEASE / original), {}, given)
        comparison = SavedComparison(saved)
        comparison.prepare()
        assert comparison.neighbourhood((0, 6, 6)).size > 0
        return saved

    assert repr(opened("patients/a", "default/a").options) == "Options()"
    for original, result in (("patients/a", "tuned/a"), ("patients/b/scan.npy", "tuned/b/scan.npy")):
        saved = opened(original, result, spacing=(5, 2, 2))  # which that release did not record
        tuned = Options(estimator="mean", sigma=14, alpha=0.5, radius=6, max_size=9, refine=True, spacing=(5, 2, 2))
        assert saved.options.settings() == tuned.settings() and saved.maps and not saved.doubts


def test_the_page_opens_on_one_slice_and_has_curves_before_rings(view, monkeypatch):
    perfused.save_nifti(Path("deep.nii"), scenes.edge(slices=5))
    denoise("deep.nii", "out.nii", *TUNED, "--maps")
    read, read_slab = set(), dcedenoise.Series.read_slab
    monkeypatch.setattr(dcedenoise.Series, "read_slab", lambda s, *span: read.add(span) or read_slab(s, *span))
    routes = view("deep.nii", "--result", "out.nii")
    assert read == {(2, 3)}
    expected = dcedenoise.denoise(dcedenoise.read("deep.nii"), max_size=21, alpha=0.5)
    np.testing.assert_array_equal(
        ask(routes, "maps?slice=4"), np.ravel([expected.size[4], expected.stop[4], expected.sigma[4]])
    )
    early = ask(routes, VOXEL)
    assert early["denoised"] == expected.image[:, 1, 12, 15].tolist() and "being prepared" in early["summary"]
    assert finished(routes)["doubts"] == []
    assert ask(routes, VOXEL)["rings"] == [ring.tolist() for ring in expected.neighbourhood((1, 12, 15)).rings]


@pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")
def test_a_corrected_result_is_shown_before_and_after_its_correction(view):
    data = moving.scene()
    moving.save_nifti(Path("moving.nii"), data)
    denoise("moving.nii", "out.nii", "--motion", "rigid", "--max-size", "21")
    routes = view("moving.nii", "--result", "out.nii")
    assert ask(routes, "status")["inputName"] == "original"
    status = finished(routes)
    assert (status["inputName"], status["hasUncorrected"], status["doubts"]) == ("corrected", True, [])
    np.testing.assert_array_equal(ask(routes, "uncorrected?frame=3&slice=0"), data[3].ravel())
    assert ask(routes, "voxel?slice=0&row=6&column=20")["verdict"]["words"] == REPRODUCED
    table = ask(routes, "voxel.csv?slice=0&row=6&column=20")  # on the body's edge
    assert np.ptp(column(table, "corrected")) < 0.1 * np.ptp(column(table, "uncorrected"))
    counts = column(ask(routes, "region.csv?slice=0&shape=box&points=0,0,40,40"), "voxels")
    assert counts[3] < counts[0] == 1600  # without the samples that were filled in

    assert main(["register", "moving.nii", "aligned.nii", "-q"]) == 0
    routes = view("moving.nii", "--result", "aligned.nii")
    assert finished(routes)["doubts"] == [] and ask(routes, "settings")["resultName"] == "corrected"
    assert "not denoised" in ask(routes, "voxel?slice=0&row=6&column=20")["summary"]


def test_no_name_reaches_the_page_even_when_a_file_is_lost(view, capsys):
    builders.scan(Path("Doe_Jane"), 4, 3, PatientName="Doe^Jane", SeriesDescription="Head CTP", SeriesNumber=5)
    folder = Path("Doe_Jane")
    denoise("Doe_Jane", "Doe_Jane.nii", "--max-size", "5")
    routes = view(folder, "--result", "Doe_Jane.nii")
    settings = ask(routes, "settings")
    assert settings["title"].startswith("CT series 5: Head CTP (4×3×")
    assert settings["options"] == "saved result, --max-size 5" and "Jane" not in str(settings)
    for file in folder.iterdir():
        image = pydicom.dcmread(file)
        image.SeriesDescription = "CTP of JANE"
        image.save_as(file)
    assert series_name(io.open_series(folder)) == "CT series 5"
    shutil.rmtree(folder)
    with pytest.raises(dcedenoise.InputError, match=r"^A file can no longer be read\. The terminal says why\.$"):
        ask(routes, "images?frame=0&slice=0")
    assert "Jane" in capsys.readouterr().err and "Jane" not in str(finished(routes))
