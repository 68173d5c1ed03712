"""Images and borders that another program set to one value."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import dcedenoise
from dcedenoise import QualityWarning, cli
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.options import DEFAULTS, Options
from dcedenoise.core.series import Invalid
from dcedenoise.workflow.auto_motion import settle_motion
from tests.inspection.blank import blank_figures

SPACING, TIMES = (5.0, 2.0, 2.0), 2.0 * np.arange(24)
ROW, COLUMN = np.mgrid[:64, :64]
DEPTH = np.hypot(ROW - 31.5, (COLUMN - 31.5) / 0.85)
BRAIN, OUTSIDE = DEPTH < 24, np.hypot(ROW - 31.5, COLUMN - 31.5) > 26
VALUES = (0, -1000, -1024, -2048, -3024, 77)
AGE = np.maximum(TIMES - 9, 0) / 6
BLOOD = 350 * AGE**3 * np.exp(3 * (1 - AGE))
PLACES = {
    "last frames": np.s_[-5:],
    "first frame": np.s_[0],
    "a frame in the bolus": np.s_[8],
    "a slice of some frames": np.s_[16:, 0],
    "a slice of all frames": np.s_[:, 0],
    "rows": np.s_[12:, :, :9],
    "one column": np.s_[1:, :, :, -1],
    "a corner": np.s_[5:9, :, ROW + COLUMN < 30],
    "two sides": np.s_[3:, :, (ROW < 8) | (COLUMN < 12)],
    "a rim": np.s_[:, :, OUTSIDE],
}


def head(noise=2, shift=(0, 0)):
    """In whole HU. It moves by `shift` pixels halfway through."""
    data = np.tile(np.select([BRAIN, DEPTH < 27, DEPTH < 29], [35.0, 1000, 40], -1000), (len(TIMES), 3, 1, 1))
    data[:, :, BRAIN] += np.convolve(BLOOD, 0.015 * np.exp(-TIMES / 4))[: len(TIMES), None, None]
    data[12:] = np.roll(data[12:], shift, axis=(2, 3))
    return np.rint(data + np.random.default_rng(0).normal(0, noise, data.shape)).astype(np.float32)


def found(data):
    volume = CheckedInput(data, DEFAULTS)
    return volume.series.read_slab(0, volume.shape[1]).having(Invalid.PADDING), volume.fills.warning


@pytest.mark.parametrize("value", VALUES)
@pytest.mark.parametrize("place", PLACES)
def test_a_fill_is_marked(place, value):
    data, filled = head(), np.zeros(head().shape, bool)
    filled[PLACES[place]] = True
    data[filled] = value
    marked, warning = found(data)
    assert marked[filled].all()
    assert (data[marked] == value).all()
    assert marked[~filled].mean() < 0.02  # what has the value by chance, next to the fill
    assert bool(warning) == (place not in ("a rim", "a slice of all frames"))


@pytest.mark.parametrize("value", VALUES)
def test_a_border_that_changes_in_every_frame_is_marked_inside_a_rim(value):
    data, rng = head(), np.random.default_rng(1)
    data[..., np.hypot(ROW - 31.5, COLUMN - 31.5) > 36] = -3024
    for image in data[1:]:
        image[:, rng.uniform(2, 9) + rng.uniform(-0.1, 0.1) * (COLUMN - 32) > ROW] = value
    marked, warning = found(data)
    assert marked[data == -3024].all() and marked[1:, :, 0, 28:36].all()
    assert "along a border: 1 to 23." in warning


@pytest.mark.parametrize("cut", [ROW < 20, ROW + COLUMN / 2 < 40], ids=["level", "oblique"])
def test_a_fill_with_the_value_of_clipped_air_is_marked_where_it_cuts_the_head(cut):
    data = np.where(DEPTH < 29, head(), -1024)
    data[18:, :, cut] = -1024
    marked, warning = found(data)
    assert marked[18:, :, cut & BRAIN].all() and not marked[:18, :, BRAIN].any()
    assert "18 to 23" in warning


@pytest.mark.parametrize("value", [0, -1024, -2048])
def test_a_moving_border_that_no_frame_lacks_does_not_disturb_a_registration(value):
    data = head(shift=(2, -1))
    for t, image in enumerate(data):
        image[:, : 6 + t % 3] = image[:, :, -7 - t % 4 :] = value
    assert found(data)[0][:, :, :6].all()
    with pytest.warns(QualityWarning, match="along a border"):
        shifts = dcedenoise.register(data, spacing=SPACING).motion.shifts
    assert_allclose(shifts[-2] - shifts[2], (0, 4, -2), atol=0.5)


def test_the_warning_names_the_frames():
    data = head()
    data[[3, 20, 21, 22], 0] = 0
    data[7, :, :5] = -1024
    assert "are blank: 3, 20 to 22 (in 1 of 3 slices); these are filled along a border: 7." in found(data)[1]


MOVED = head(shift=(2, -1))
TRUE_DATA = {
    "plain": MOVED,
    "without noise": head(0, (2, -1)),
    "constant": np.full((12, 2, 32, 32), 7.0),
    "a level for each frame": np.arange(12.0)[:, None, None, None] * np.ones((2, 32, 32)),
    "concentrations without noise": head(0) - head(0)[0],
    "a frame subtracted": head() - head()[0],
    "half-clipped air": np.maximum(head(20, (2, -1)), -1000),
    "clipped air": np.where(MOVED < -900, -1024, MOVED),
    "a window": np.clip(MOVED, 0, 100),
    "a wide window": np.clip(MOVED, -1024, 300)[..., 6:-6, 9:-9],
    "stripped": MOVED * np.repeat([[BRAIN], [np.roll(BRAIN, (2, -1), axis=(0, 1))]], 12, axis=0),
}


@pytest.mark.parametrize("kind", TRUE_DATA)
def test_true_data_is_no_fill(kind):
    marked, warning = found(TRUE_DATA[kind])
    assert not marked.any() and not warning


def test_our_own_rounded_result_is_no_fill():
    with warnings.catch_warnings(action="ignore", category=QualityWarning):
        denoised = np.rint(dcedenoise.denoise(head(), refine=True).image)
    marked, warning = found(denoised)
    assert not marked[:, :, DEPTH < 29].any() and not warning


@pytest.mark.parametrize("place", ["last frames", "a slice of some frames", "rows"])
def test_denoising_returns_fills_unchanged_and_keeps_them_out_of_the_rest(place):
    data = head(10)
    data[PLACES[place]] = -3024
    with pytest.warns(QualityWarning, match="set to one value"):
        image = dcedenoise.denoise(data).image
    assert_array_equal(image == -3024, data == -3024)
    assert np.std((image - head(0))[(data != -3024) & (DEPTH < 20)]) < 4


@pytest.mark.parametrize("value", [0, -1024, -3024])
def test_a_rim_and_blank_frames_do_not_disturb_a_registration(value):
    data = MOVED.copy()
    data[..., OUTSIDE] = data[0] = value
    with pytest.warns(QualityWarning, match="are blank: 0"):
        aligned = dcedenoise.register(data, spacing=SPACING)
    assert_allclose(aligned.motion.shifts[-2] - aligned.motion.shifts[2], (0, 4, -2), atol=0.5)
    assert (aligned.image[0] == value).all()


def test_classes_and_their_curves_leave_fills_out():
    data = head()
    data[16:, 0] = -1024
    with pytest.warns(QualityWarning, match="are blank: 16 to 23"):
        classes = dcedenoise.segment(data)
    (label,) = np.unique(classes.labels[:, DEPTH < 20])
    assert_allclose(classes.curves[label - 1], head(0)[:, 0, 32, 32], atol=1)


@pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")
@pytest.mark.parametrize("place", ["last frames", "first frame", "a slice of some frames"])
def test_flow_is_that_of_the_intact_scan(place):
    def flow(data):
        maps = dcedenoise.perfusion(data, times=TIMES, artery=BLOOD, spacing=SPACING).maps
        return np.median(maps["flow"][:, DEPTH < 20], axis=1)

    data = head()
    data[PLACES[place]] = 0
    assert_allclose(flow(data), flow(head()), rtol=0.1)


@pytest.mark.parametrize("value", [0, np.nan])
def test_outlines_lie_on_the_first_frame_with_a_picture(value):
    data = head()
    data[:2] = data[2, 0] = value
    series = CheckedInput(data, DEFAULTS).series
    options, notes = settle_motion(series, Options(motion="rigid"), None, has_outlines=True)
    assert options.reference == 2 and "frame 2" in notes[0]


@pytest.mark.parametrize("command", ["denoise", "register", "perfusion", "segment"])
def test_each_command_names_blank_frames_once(tmp_path, capsys, command):
    data = head()
    data[-7:] = 0
    np.save(tmp_path / "scan.npy", data)
    np.savetxt(tmp_path / "artery.csv", np.c_[TIMES, BLOOD], delimiter=",")
    flags = {"perfusion": ["--times=2", f"--artery={tmp_path / 'artery.csv'}"], "segment": ["--no-denoise"]}
    output = tmp_path / ("out" if command in flags else "out.npy")
    with blank_figures():
        assert cli.main([command, str(tmp_path / "scan.npy"), str(output), *flags.get(command, [])]) == 0
    assert " ".join("".join(capsys.readouterr()).split()).count("are blank: 17 to 23") == 1


def test_flat_patches_in_the_smooth_noise_of_small_pixels_are_no_fill():
    rng = np.random.default_rng(0)
    air = ndimage.gaussian_filter(rng.normal(0, 12, (30, 300, 300)), (0, 2, 2))
    data = np.rint(air - 1000)
    data[:, 80:220, 80:220] = np.rint(rng.normal(40, 10, (30, 140, 140)))
    data[:, :6, :6] = -1024
    volume = CheckedInput(data, Options())
    assert volume.series.read_slab(0, 1).invalid is None and not volume.fills.warning
