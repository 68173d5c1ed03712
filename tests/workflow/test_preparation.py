from dataclasses import replace

import numpy as np
import pytest

import dcedenoise
from dcedenoise import phantom
from dcedenoise.core.options import Options
from dcedenoise.core.series import Invalid, Series, Slab
from dcedenoise.workflow.preparation import prepare


@pytest.fixture(scope="module")
def series():
    truth = phantom.head(45, 10).truth
    values = np.stack([phantom.scan(truth, seed=z) for z in range(2)], axis=1).astype(np.float32)
    padding = np.zeros(values.shape, bool)
    padding[..., :3, :3] = True
    return Series(shape=values.shape, load=Slab.padded(values, padding).cut, spacing=(4.0, 4.0, 4.0))


@pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")
def test_the_scratch_series_is_the_refined_result(series):
    prepared, result = prepare(series, Options(), denoise=True), dcedenoise.denoise(series, refine=True)
    np.testing.assert_array_equal(prepared.series.data, result.image)
    np.testing.assert_array_equal(prepared.series.padding, series.padding)
    np.testing.assert_array_equal(prepared.maps.data, [result.sigma, result.size])
    assert "refine=True" in prepared.history


def test_our_output_and_a_declined_series_stay_as_they_are(series, tmp_path):
    dcedenoise.write(tmp_path / "ours.nii", series.data, like=series, description=Options().describe())
    ours = dcedenoise.read(tmp_path / "ours.nii")
    assert prepare(ours, Options(), denoise=True).series is ours
    assert prepare(series, Options(), denoise=False).series is series
    assert prepare(ours, Options(), denoise=True, force_denoise=True).pipeline is not None


def test_motion_is_corrected_without_denoising(series):
    prepared = prepare(series, Options(motion="rigid"), denoise=False)
    assert prepared.motion.model == "rigid"
    assert prepared.pipeline is None


@pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")
def test_every_reason_for_an_invalid_sample_passes_through_the_stages(series):
    values, filled = series.data.copy(), np.zeros(series.shape, bool)
    values[3, 0, 20, 20], filled[5, 1, 20:24, 20:24] = np.nan, True
    given = series.read_slab(0, 2).with_values(values).marked(Invalid.FILLED, filled)
    slab = prepare(replace(series, load=given.cut), Options(), denoise=True).series.read_slab(0, 2)
    np.testing.assert_array_equal(slab.having(Invalid.PADDING), given.having(Invalid.PADDING))
    np.testing.assert_array_equal(slab.having(Invalid.MISSING), np.isnan(values))
    np.testing.assert_array_equal(slab.having(Invalid.FILLED), filled)


@pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")
def test_no_slice_is_read_for_its_padding_alone(series):
    reads = []
    counted = replace(series, load=lambda start, stop: reads.append(start) or series.load(start, stop))
    dcedenoise.pipeline.Pipeline(counted, Options(refine=True)).run([])
    needed, reads[:] = list(reads), []
    prepared = prepare(counted, Options(threads=1), denoise=True)
    assert reads == needed
    np.testing.assert_array_equal(prepared.series.padding, series.padding)
