import numpy as np
import pytest
from scipy import ndimage

import dcedenoise
from dcedenoise import phantom
from dcedenoise.core.motion import grid_places
from dcedenoise.core.progress import ProgressSpan
from dcedenoise.motion.modes import Modes, unfold, volume_change
from dcedenoise.motion.pyramid import finest_samples
from scripts.comparison import stroke
from tests.motion import bodies
from tests.motion.bodies import BREATH, FRAMES
from tests.scenes import noise, rmse

SPACING = (3.0, 1.5, 1.5)
MODELS = ("rigid", "deformable")
_, Y, X = grid_places((1, 64, 64), SPACING)
RADIUS = np.hypot(Y - bodies.CENTRE, (X - bodies.CENTRE) * 1.1)
STILL = bodies.scan(bodies.still)


def walk(scale, seed):
    steps = np.random.default_rng(seed).normal(0, scale, (FRAMES, 3))
    return steps - steps[0]


@pytest.mark.parametrize("slices, spacing", [(1, SPACING), (8, (5.0, 1.5, 1.5))])
def test_rigid_finds_each_translation_and_rotation(slices, spacing):
    in_volume = slices > 1
    shifts, turns = walk((in_volume, 1.5, 1.5), 1), walk((1.5, in_volume, in_volume), 2)
    centre = (np.array([slices, 64, 64]) - 1) / 2 * spacing
    data = bodies.scan(bodies.posed(shifts, turns, centre), slices, spacing)
    motion = dcedenoise.register(data, reference=0, spacing=spacing).motion
    assert np.abs((motion.shifts - shifts) / spacing).max() < 0.1
    assert np.abs(motion.turns - turns).max() < 0.4
    assert not motion.failed


def test_a_head_rest_does_not_hold_the_head_back():
    shifts = walk((0, 1.5, 1.5), 3)
    rest = 1500 * (bodies.within(RADIUS, 52) - bodies.within(RADIUS, 49)) * (Y > 55)
    data = bodies.scan(bodies.shifted(shifts)) + rest
    result = dcedenoise.denoise(data, motion="rigid", reference=0, spacing=SPACING)
    assert np.abs(result.motion.shifts - shifts).max() < 0.15
    assert not result.warnings


def test_organs_slide_inside_a_wall_that_stays():
    found = dcedenoise.register(bodies.scan(bodies.breathing), motion="deformable", reference=0, spacing=SPACING)
    deepest = int(BREATH.argmax())
    field = found.motion.displacement(deepest)
    assert rmse(field[1], 4 * BREATH[deepest], RADIUS < 15) < 0.4
    assert rmse(field, 0, (RADIUS > 34) & (RADIUS < 40)) < 0.6
    assert min(volume_change(found.motion.displacement(t), np.array(SPACING)).min() for t in range(FRAMES)) > 0


def test_real_kidneys_shake_less_than_after_groupwise_elastix(shared_data):
    frames = dcedenoise.read(shared_data / "mr-renal-breathing").data[:, 0, ::2, ::2]
    aligned = dcedenoise.register(frames, motion="deformable", spacing=(1.45, 1.45)).image
    kidneys = ndimage.gaussian_filter(aligned, (0, 1.5, 1.5))[:, 70:170, 55:205]
    assert rmse(np.diff(kidneys, 2, axis=0), 0) < 55


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("pixel", [0.4, 0.5, 1.0])
def test_small_pixels_are_aligned_too(model, pixel):
    spacing, side, frames = (3.0, pixel, pixel), round(96 / pixel), range(FRAMES)
    places = grid_places((1, side, side), spacing)
    moved = bodies.breathing if model == "deformable" else bodies.shifted(BREATH[:, None] * (0, 4, 0))
    grain = noise((len(frames), 1, 96, 96), 8)  # of 1 mm, whatever the pixels
    nearest = (pixel * np.arange(side)).astype(int)
    data = (
        np.array([bodies.anatomy(places - moved(t, places), t) for t in frames]) + grain[..., nearest[:, None], nearest]
    )
    motion = dcedenoise.register(data, motion=model, reference=0, spacing=spacing).motion
    organs = np.hypot(*(places[1:] - bodies.CENTRE)) < 15
    worst = max(rmse(motion.displacement(t)[1], 4 * BREATH[t], organs) for t in frames)
    assert worst < {"rigid": 0.1, "deformable": 0.3}[model]


@pytest.mark.parametrize(("side", "pixel", "factor"), [(240, 0.4, 2), (192, 0.5, 2), (256, 1.0, 1), (128, 0.2, 2)])
def test_the_finest_cells_are_about_1_mm_unless_the_body_is_small(side, pixel, factor):
    assert finest_samples((1, 1, side, side), np.array([3, pixel, pixel])) == (side // factor) ** 2


def test_deformable_follows_motion_through_the_slices():
    shifts = BREATH[:4, None] * (4, 2, 0)
    data = bodies.scan(bodies.shifted(shifts), slices=10, frames=4)
    motion = dcedenoise.register(data, motion="deformable", reference=0, spacing=SPACING).motion
    found = [motion.displacement(t)[:, 4, 20:44, 20:44].mean(axis=(1, 2)) for t in range(4)]
    assert np.abs(found - shifts).max() < 0.4


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("frames", [slice(None), slice(0, 8, 7)], ids=["all", "two"])
def test_a_bolus_in_a_still_patient_moves_and_swells_nothing(model, frames):
    data = STILL[frames]
    found = dcedenoise.register(data, motion=model, reference=0, spacing=SPACING)
    assert found.motion.largest_displacement.max() < 0.25
    around = np.hypot(Y - bodies.VESSEL[0], X - bodies.VESSEL[1]) < 10
    before, after = ((image - image[0])[:, around].sum(axis=1).max() for image in (data, found.image))
    assert after == pytest.approx(before, rel=0.01)


def test_a_folded_field_is_smoothed_until_it_no_longer_folds(device):
    patterns = np.zeros((1, 3, 1, 30, 30), np.float32)
    patterns[0, 1, :, :15] = 5
    modes = Modes(np.array([[0.0], [1.0]]), patterns, np.zeros(3), np.ones(3))
    unfold(device, modes, ProgressSpan())
    assert volume_change(modes.displacement(1), modes.spacing).min() > 0.25
    assert modes.displacement(1)[1, 0, 0, 0] == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("model", MODELS)
def test_the_reference_is_a_calm_frame_in_the_usual_place_and_is_unchanged(model):
    shifts = np.zeros((FRAMES, 3))
    shifts[:3, 1], shifts[9, 2] = 3, 3
    data = bodies.scan(bodies.shifted(shifts))
    found = dcedenoise.register(data, motion=model, spacing=SPACING)
    reference = found.motion.reference
    assert not shifts[reference - 1 : reference + 2].any()
    assert np.array_equal(found.image[reference], data[reference])
    assert found.motion.mean_displacement[[0, 9]] == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("model", MODELS)
def test_a_frame_that_cannot_be_aligned_is_named_and_counts_less(model):
    data = STILL.copy()
    data[12] = np.random.default_rng(0).permutation(data[12].reshape(8, 8, 64)).reshape(data[12].shape)
    with pytest.warns(dcedenoise.QualityWarning, match=r"could not be aligned \(counted from 0\): 12\."):
        result = dcedenoise.denoise(data, motion=model, reference=0, spacing=SPACING)
    assert result.motion.failed == (12,)
    others = np.delete(result.image - bodies.scan(bodies.still, sigma=0), 12, axis=0)
    assert rmse(others, 0, RADIUS < 30) < 6


def test_frames_before_a_strong_enhancement_have_not_failed():
    truth = bodies.scan(bodies.breathing, sigma=0)
    faint = np.where(RADIUS < 31, truth / 20, truth)
    data = np.concatenate([faint[:5], truth[5:]]) + noise(truth.shape, 2)
    assert not dcedenoise.register(data, motion="deformable", spacing=SPACING).motion.failed


@pytest.mark.parametrize("model", MODELS)
def test_the_result_does_not_depend_on_the_threads(model):
    data = bodies.scan(bodies.breathing, frames=4)
    one, three = (dcedenoise.register(data, motion=model, spacing=SPACING, threads=n).image for n in (1, 3))
    assert np.array_equal(one, three)


@pytest.mark.parametrize("model", MODELS)
def test_pure_noise_and_a_blank_frame_come_back_whole(model):
    data = noise((6, 32, 32), 10)
    data[2] = np.nan
    image = dcedenoise.register(data, motion=model).image
    assert np.isnan(image[2]).all()
    assert np.isfinite(np.delete(image, 2, axis=0)).all()


@pytest.mark.parametrize(
    "shape, options, cause",
    [
        ((1, 32, 32), {}, "two frames or more"),
        ((4, 8, 32), {}, "16 pixels a side"),
        ((4, 32, 32), {"reference": 4}, "up to 3"),
        ((4, 32, 32), {"motion": "affine"}, "rigid, deformable"),
        ((4, 32, 32), {"motion": None}, "rigid, deformable"),
    ],
)
def test_refusals(shape, options, cause):
    with pytest.raises(dcedenoise.InputError, match=cause):
        dcedenoise.register(noise(shape), **options)


def test_a_thin_slab_of_a_round_skull_is_neither_tilted_nor_pushed_away():
    study = stroke.study(frames=9, frame_time=5, shape=(3, 96, 96), spacing=(5.0, 1.83, 1.83))
    data = study.noisy.astype(np.float32)
    data[3:] = np.roll(data[3:], (1, 2), axis=(2, 3))
    motion = dcedenoise.register(data, reference=0, spacing=study.spacing).motion
    assert np.abs(motion.turns).max() < 0.3
    assert np.abs(motion.shifts[3:] - (0, 1.83, 3.66)).max() < 0.3
    field = dcedenoise.register(data, motion="deformable", reference=0, spacing=study.spacing).motion.displacement(8)
    assert np.abs(field[0]).mean() < 0.5


def test_a_cylinder_does_not_drift_along_its_axis():
    head, sway = phantom.head(96, 12), np.rint(2 * np.sin(np.arange(12))).astype(int)
    truth = np.array([np.roll(frame, pixels, axis=1) for frame, pixels in zip(head.truth, sway, strict=True)])
    data = np.stack([phantom.scan(truth, seed=z) for z in range(6)], axis=1)
    motion = dcedenoise.register(data, reference=0, spacing=(2.5, 2, 2)).motion
    assert np.abs(motion.largest_displacement - 2 * np.abs(sway)).max() < 1
