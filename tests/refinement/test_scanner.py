"""Scans as scanners store them: small pixels, a streaked frame, and steps beside bone."""

import numpy as np
import pytest
from scipy import ndimage

from dcedenoise import QualityWarning, Series, denoise
from dcedenoise.core.motion import make_motion
from dcedenoise.core.options import Options
from dcedenoise.core.series import Invalid, Slab
from dcedenoise.denoising import pipeline_of, series_of
from dcedenoise.pipeline import Pipeline
from tests.scenes import noise, rmse

pytestmark = pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")

FRAMES, SIDE, SIGMA = 20, 100, 10  # the side in millimetres
TIMES = 2.0 * np.arange(FRAMES)


def bolus(times=TIMES):
    age = np.maximum(times - 6, 0) / 10
    return age**3 * np.exp(3 - 3 * age)


def head(side=SIDE, times=TIMES):
    """At 1 mm: tissue with a lesion, a thin vessel at row 30, and a wall of bone below row 84."""
    y, x = np.indices((side, side))
    height = np.where(np.hypot(y - 55, x - 60) < 14, 2, 8.0)
    height[30, 10:-10] = 260
    frames = np.where(y >= 84, 1200, 35 + bolus(times)[:, None, None] * height)
    return ndimage.gaussian_filter(frames, (0, 0.6, 0.6))


def ct_noise(shape):
    """With little power at low frequencies, as after a ramp filter."""
    white = noise(shape)
    grain = ndimage.gaussian_filter(white, (0, 0.7, 0.7)) - 0.8 * ndimage.gaussian_filter(white, (0, 3, 3))
    return SIGMA * grain / grain.std()


def stored(frames, pixel):
    return ndimage.zoom(frames, (1, 1 / pixel, 1 / pixel), mode="nearest", grid_mode=True).astype(np.float32)


def heights(frames):
    weights = bolus() - bolus().mean()
    return np.tensordot(weights / (weights @ weights), frames, 1)


@pytest.mark.parametrize("refine", [False, True])
def test_the_result_does_not_depend_on_the_pixel_size(refine):
    truth, errors = head(), {}
    for pixel, grain in ((1, 1), (0.5, 2), (0.4, 3)):
        right = stored(truth, pixel)
        result = denoise(stored(truth + ct_noise(truth.shape), pixel), spacing=(pixel, pixel), refine=refine)
        assert pipeline_of(result).noise.texture.grain == grain
        assert np.median(result.sigma) == pytest.approx(SIGMA, rel=0.07)
        tissue = np.s_[round(38 / pixel) : round(76 / pixel)]
        errors[pixel] = rmse(heights(result.image)[tissue], heights(right)[tissue])
        vessel = right[8] - right[0] > 120
        assert np.mean((result.image[8] - right[0])[vessel]) == pytest.approx(
            np.mean((right[8] - right[0])[vessel]), 0.02
        )
        assert rmse(result.image, right, right[0] > 200) < SIGMA  # the bone's edge stays sharp
    assert max(errors.values()) < 1.2 * errors[1]


def test_on_small_pixels_a_mask_keeps_the_rest_out_and_back_ends_agree():
    truth = head(66)[:12]
    data = stored(truth + ct_noise(truth.shape), 0.5)[:, 1:, :-1]
    mask = np.hypot(*(np.indices(data.shape[1:]) - 62)) < 68
    options = {"mask": mask, "spacing": (0.5, 0.5), "refine": True, "max_size": 5}
    result, spoilt = denoise(data, **options), denoise(np.where(mask, data, 1e4), **options, backend="numpy")
    assert pipeline_of(result).noise.texture.grain > 1
    np.testing.assert_array_equal(result.image[:, mask], spoilt.image[:, mask])
    np.testing.assert_array_equal(result.image[:, ~mask], data[:, ~mask])


def with_streaks(frames, t):
    streaked = frames.copy()
    streaked[t] += 5 * np.sin(np.arange(frames.shape[-1]) / 3)
    return streaked


@pytest.mark.parametrize(("refine", "t"), [(False, 8), (True, 8), (True, 5), (True, 0), (True, FRAMES - 1)])
def test_a_streaked_frame_is_named_and_predicted_and_keeps_its_peak(refine, t):
    truth = head(112)
    with pytest.warns(QualityWarning, match=rf"Streaks.*\(counted from 0\): {t}\."):
        result = denoise(with_streaks(truth + ct_noise(truth.shape), t), refine=refine)
    assert np.argwhere(result.streaked).tolist() == [[t, 0]]
    error = result.image[t] - truth[t]
    streak = with_streaks(np.zeros_like(truth), t)[t, 38:76]
    assert abs(np.sum(error[38:76] * streak) / np.sum(streak**2)) < 0.1  # the share of it that is left
    assert error[30, 12:-12].mean() == pytest.approx(0, abs=0.02 * np.ptp(truth[:, 30, 50]))
    assert series_of(result).read_slab(0, 1).having(Invalid.STREAKED).all(axis=(1, 2, 3)).tolist() == [
        frame == t for frame in range(FRAMES)
    ]


def test_streaks_are_found_slice_by_slice_and_predicted_on_an_uneven_clock():
    times = np.cumsum(np.resize([1.0, 3.0], FRAMES))
    truth = head(112, times)
    data = np.stack([truth + ct_noise(truth.shape), with_streaks(truth + ct_noise(truth.shape)[::-1], 5)], axis=1)
    series = Series(shape=data.shape, times=np.column_stack([times] * 2), spacing=(20, 1, 1), load=Slab(data).cut)
    result = denoise(series, refine=True)
    assert np.argwhere(result.streaked).tolist() == [[5, 1]]
    assert "5 (in 1 of 2 slices)" in " ".join(result.warnings)
    assert np.mean((result.image[5, 1] - truth[5])[38:76]) == pytest.approx(0, abs=0.4)
    np.testing.assert_array_equal(result.neighbourhood((1, 50, 20)).original, data[:, 1, 50, 20].astype(np.float32))


@pytest.mark.parametrize("kind", ["a quick bolus", "less dose", "a jerk"])
def test_other_odd_frames_are_not_taken_for_streaks(kind):
    truth, added = head(112, 3 * TIMES if kind == "a quick bolus" else TIMES), ct_noise((FRAMES, 112, 112))
    truth += 8 * np.sin(np.indices((112, 112)).sum(axis=0) / 4)
    if kind == "less dose":
        added[9] *= 2.5
    if kind == "a jerk":
        truth[9] = np.roll(truth[9], 4, axis=0)
    assert not denoise(truth + added).streaked.any()


def test_steps_beside_moved_bone_stay_out_of_the_tissue_and_a_vessel_there_stays():
    truth, step = head(), (np.arange(FRAMES) >= 7) * 1.0
    truth[:, 79:82, 70:73] += 150 * bolus()[:, None, None]
    data = truth + ct_noise(truth.shape)
    data[:, 78:82, 15:45] += 20 * step[:, None, None]
    shifts, none = np.outer(step, (1, 0, 0)), np.zeros(FRAMES)
    facts = {"model": "rigid", "reference": 0, "failed": (), "shape": (1, SIDE, SIDE), "spacing": (5, 1, 1)}
    moved = make_motion(
        None, shifts=shifts, turns=0 * shifts, mean_displacement=none, largest_displacement=none, **facts
    )
    errors = []
    for motion in (None, moved):
        pipeline, image = Pipeline(data, Options(refine=True)), np.empty((FRAMES, 1, SIDE, SIDE), np.float32)
        pipeline.motion = motion
        pipeline.run([], out=image)
        error = image[:, 0] - truth
        errors.append(abs(error[7:, 79:81, 20:40].mean() - error[:7, 79:81, 20:40].mean()))
        assert abs(error[8, 79:82, 70:73].mean()) < 8
    assert errors[0] > 15 and errors[1] < 3
