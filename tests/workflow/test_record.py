"""Each step reads what the steps before it did, and passes it on."""

import json

import numpy as np
import pytest

import dcedenoise
from dcedenoise import phantom
from dcedenoise.analysis.perfusion.settings import Settings
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series, Slab
from dcedenoise.io.history import record_of
from dcedenoise.workflow.files import denoise_to, register_to
from dcedenoise.workflow.perfusion.driver import MapArrays, perfusion_to
from dcedenoise.workflow.tissue_classes import segment_to

pytestmark = pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")
QUICK = {"max_size": 9, "threads": 1}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A head that jerks: converted, denoised as it is, and corrected before that."""
    folder = tmp_path_factory.mktemp("chain")
    values = phantom.scan(phantom.head(64, 24).truth, seed=0).astype(np.float32)[:, None]
    values[15:] = np.roll(values[15:], 3, axis=2)
    like = Series(shape=values.shape, load=Slab(values).cut, spacing=(4, 4, 4), times=2.0 * np.arange(24)[:, None])
    dcedenoise.write(folder / "raw.nii", values, like=like)
    raw = dcedenoise.read(folder / "raw.nii")
    denoise_to(folder / "moved.nii.gz", raw, Options(alpha=0.37, **QUICK), maps=True)
    register_to(folder / "aligned.nrrd", raw, Options(motion="rigid", reference=1))
    denoise_to(folder / "both.mha", dcedenoise.read(folder / "aligned.nrrd"), Options(refine=True, **QUICK))
    return folder


def study_of(path, options=Options(**QUICK), **flags):  # noqa: B008
    settings = Settings(
        model="svd", artery=(np.arange(48.0), 300 * np.exp(-(((np.arange(48) - 16) / 4) ** 2))), vein=False
    )
    return perfusion_to(MapArrays(), dcedenoise.read(path), settings, options, denoise=True, **flags)


def test_maps_have_the_options_and_warnings_of_an_earlier_denoising(folder):
    study = study_of(folder / "moved.nii.gz")
    assert not study.prepared.denoised_here
    assert study.preparation()["denoising"]["options"] == Options(alpha=0.37, **QUICK).settings()
    assert study.preparation()["motion"] is None
    assert any(one.startswith("Motion:") for one in study.warnings)
    assert any("without --refine" in one for one in study.warnings)
    described = json.loads((folder / "moved.nii.gz.maps" / "maps.json").read_text())
    assert described["record"] == study.preparation()["record"]


def test_a_correction_ends_the_warning_of_motion(folder):
    study = study_of(folder / "moved.nii.gz", Options(motion="rigid", reference=0))
    assert study.denoising == "denoised earlier by dcedenoise, corrected for rigid motion"
    assert not any(one.startswith("Motion:") for one in study.warnings)


def test_maps_have_the_correction_of_two_steps_before(folder):
    study = study_of(folder / "both.mha")
    assert study.preparation()["motion"] == {"model": "rigid", "reference": 1}
    assert not any("without --refine" in one for one in study.warnings)


@pytest.mark.parametrize(
    ("name", "force", "steps"), [("raw.nii", False, 1), ("aligned.nrrd", False, 2), ("moved.nii.gz", True, 2)]
)
def test_it_is_denoised_if_that_is_not_on_record_or_is_forced(folder, name, force, steps):
    study = study_of(folder / name, force_denoise=force)
    assert study.prepared.denoised_here and len(study.preparation()["record"]["steps"]) == steps
    assert not any("without --refine" in one for one in study.warnings)


def test_a_result_that_python_writes_has_the_commands_record(folder, tmp_path):
    raw = dcedenoise.read(folder / "raw.nii")
    result = dcedenoise.denoise(raw, alpha=0.37, **QUICK)
    dcedenoise.write(tmp_path / "a.nii", result, like=raw)
    dcedenoise.write(tmp_path / "b.nii", result.image, like=raw)
    assert record_of(dcedenoise.read(tmp_path / "a.nii")) == record_of(dcedenoise.read(folder / "moved.nii.gz"))
    assert not record_of(dcedenoise.read(tmp_path / "b.nii")).denoised


def test_classes_pass_the_record_on(folder, tmp_path):
    series = dcedenoise.read(folder / "moved.nii.gz")
    segment_to(tmp_path / "out", series, Options(**QUICK), draw=lambda *_: None, tolerance=None, denoise=True)
    described, record = json.loads((tmp_path / "out" / "segment.json").read_text()), record_of(series)
    assert described["record"] == record.as_json() and described["warnings"] == list(record.warnings)
    assert record_of(dcedenoise.read(tmp_path / "out" / "labels.nii.gz")).steps == record.steps


def test_a_batch_takes_what_is_not_yet_denoised(folder, tmp_path):
    result = dcedenoise.batch(folder, tmp_path / "out", dry_run=True)
    assert {one.series for one in result.series if one.status == "pending"} == {"raw.nii", "aligned.nrrd"}
