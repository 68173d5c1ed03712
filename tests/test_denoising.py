"""What users may rely on, whatever the data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcedenoise import InputError, Stop, denoise, phantom
from dcedenoise.devices import host
from dcedenoise.median.backends import cpu
from tests.scenes import noise, rmse, varied

pytestmark = pytest.mark.filterwarnings("error", "ignore::dcedenoise.QualityWarning", "ignore:Implicitly cleaning up")

sides = st.integers(1, 14)
shapes = (
    st.tuples(sides, sides)
    | st.tuples(st.integers(1, 30), sides, sides)
    | st.tuples(sides, st.integers(1, 3), sides, sides)
)
modes = st.sampled_from(
    [{"refine": refine} | how for refine in (False, True) for how in ({}, {"backend": "numpy", "max_size": 21})]
)


@given(shapes, modes)
def test_any_shape_comes_back_finite_and_the_input_is_untouched(shape, mode):
    data = noise(shape, 5)
    data.setflags(write=False)
    result = denoise(data, **mode)
    assert (result.image.shape, result.image.dtype) == (shape, np.float32)
    assert result.size.shape == result.sigma.shape == result.stop.shape == (shape if len(shape) == 2 else shape[1:])
    assert np.abs(result.image).max() <= 2 * np.abs(data).max()


@given(shapes, st.floats(-1e6, 1e6, width=32), st.sampled_from([None, 3.0]), modes)
def test_a_constant_stays_constant(shape, value, sigma, mode):
    np.testing.assert_array_equal(denoise(np.full(shape, value), sigma=sigma, **mode).image, value)


@given(st.integers(1, 40), st.sampled_from([None, 2.0]), st.floats(-2, 2), st.sampled_from(["auto", "numpy"]))
def test_a_clean_edge_survives_exactly(frames, sigma, slope, backend):
    y, x = np.indices((24, 24)) - 12
    data = ((x > slope * y) * np.linspace(100.3, 180.7, frames)[:, None, None]).astype(np.float32)
    np.testing.assert_array_equal(denoise(data, sigma=sigma, backend=backend).image, data)


@given(st.sampled_from([1, 2, 9, 25]), st.integers(-30_000, 30_000), st.integers(-100, 100), modes)
def test_an_offset_and_a_scale_commute(frames, offset, exponent, mode):
    data = varied((frames, 20, 22))
    plain, moved = denoise(data, **mode), denoise((data + float(offset)) * 2.0**exponent, **mode)
    np.testing.assert_array_equal(moved.size, plain.size)
    np.testing.assert_allclose(moved.image.astype(float) / 2.0**exponent - offset, plain.image, atol=0.05)


@pytest.mark.parametrize(("frames", "seed"), [(25, 0), (25, 3), (25, 4), (9, 1)])
def test_refinement_does_not_magnify_the_rounding_of_a_large_offset(frames, seed):
    data = varied((frames, 20, 22), seed)
    moved = denoise(data + 20_000.0, refine=True).image.astype(float) - 20_000
    np.testing.assert_allclose(moved, denoise(data, refine=True).image, atol=0.03)


@pytest.mark.parametrize("seed", [0, 1, 6, 11])
def test_equal_samples_give_one_result_whatever_their_type(seed):
    data = varied((25, 20, 22), seed)
    for dtype in np.int32, np.float32, np.float64:
        np.testing.assert_array_equal(denoise(data.astype(dtype)).image, denoise(data).image)


def test_any_other_scale_commutes_but_for_rounding():
    data = varied((25, 32, 32))
    assert rmse(denoise(data * 0.0137 + 0.4).image, denoise(data).image * 0.0137 + 0.4) < 0.0137 * 10 * 0.03


@pytest.mark.parametrize("frames", [1, 30])
def test_huge_contrast_neither_overflows_nor_stops_the_denoising(frames):
    truth = np.zeros((frames, 64, 64)) + 5e4 * (np.arange(64) >= 32)
    image = denoise(truth + noise(truth.shape)).image
    assert max(rmse(image[..., side], truth[..., side]) for side in (slice(32), slice(32, 64))) < 0.6


def test_smooth_float_input_shows_no_steps():
    image = denoise(noise((64, 64), 1e-3)).image
    assert len(np.unique(image)) > 0.9 * image.size


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("frames", [1, 6, 40])
@pytest.mark.parametrize("height", [50, 1e4, 1e30])
def test_an_outlier_does_not_spread(frames, height, refine):
    data = noise((frames, 40, 40))
    # Around an outlier that stays, the linear stage holds back; it lets some noise through, and none of the outlier.
    allowed = 0.7 if refine and frames < 12 else rmse(denoise(data).image[:, 15:26, 15:26], 0) + 0.05
    data[frames // 2, 20, 20] = height
    image = denoise(data, refine=refine).image
    others = np.ones((40, 40), bool)
    others[20, 20] = False
    assert rmse(image[:, 15:26, 15:26], 0, others[15:26, 15:26]) < allowed
    if frames == 40:
        assert np.abs(image[:, 20, 20]).max() < 1


@pytest.mark.parametrize("frames", [10, 53])
def test_a_bolus_in_one_frame_of_a_thin_vessel_is_no_outlier(frames):
    truth = np.zeros((frames, 40, 40))
    truth[4, :, 20] = 12
    assert denoise(truth + noise(truth.shape)).image[4, :, 20].mean() == pytest.approx(12, rel=0.04)


@pytest.mark.parametrize("pixels", [1, 3, 9])
def test_a_frame_that_jerks_is_not_blurred(pixels):
    head = phantom.head(96, 36, seed=4)
    head.truth[14] = np.roll(head.truth[14], pixels, axis=0)
    assert rmse(denoise(phantom.scan(head.truth, sigma=15)).image[14], head.truth[14], head.regions["head"]) < 15


@pytest.mark.parametrize("refine", [False, True])
def test_threads_and_bands_change_nothing(monkeypatch, refine):
    data = varied((22, 2, 100, 37))
    expected = denoise(data, threads=1, refine=refine)
    monkeypatch.setattr(cpu, "_BAND_WORK", 1)
    monkeypatch.setattr(host, "_BYTES_FOR_A_THREAD", 1)
    monkeypatch.setattr(host.NumpyDevice, "batch_samples", 1)
    result = denoise(data, threads=5, refine=refine)
    np.testing.assert_array_equal(result.image, expected.image)
    np.testing.assert_array_equal(result.size, expected.size)


@pytest.mark.parametrize("refine", [False, True])
def test_what_is_left_out_is_unchanged_and_changes_nothing(refine):
    data = varied((24, 30, 30)).astype(np.float32)
    data[3, 5, 5], data[:, 9, 9], data[7, 11, 3] = np.nan, np.nan, np.inf
    mask = np.ones((30, 30), bool)
    mask[20:] = False
    data[5:, 13, 13] = np.nan
    out = ~mask | (np.isfinite(data).sum(axis=0) < 6)
    result = denoise(data, mask=mask, refine=refine)
    np.testing.assert_array_equal(result.image[:, out], data[:, out])
    np.testing.assert_array_equal(result.stop == Stop.LEFT_OUT, out)
    np.testing.assert_array_equal(np.isfinite(result.image), np.isfinite(data))
    assert result.image[7, 11, 3] == np.inf
    assert not result.size[out].any()
    data[:, 20:] = noise((24, 10, 30), 1e4)
    np.testing.assert_array_equal(denoise(data, mask=mask, refine=refine).image[:, :20], result.image[:, :20])


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("filling", [np.nan, 0])
def test_an_empty_frame_passes_through_and_the_rest_is_denoised(filling, refine):
    data = noise((14, 40, 40))
    data[0] = filling
    image = denoise(data, refine=refine).image
    np.testing.assert_array_equal(image[0], data[0])
    assert rmse(image[1:], 0) < 0.3


def test_a_masked_array_keeps_its_masked_voxels_out():
    data = np.ma.masked_greater(varied((3, 20, 20)), 300)
    np.testing.assert_array_equal(denoise(data).size == 0, data.mask.any(axis=0))


def test_a_given_noise_map_is_the_one_used():
    sigma = np.where(np.arange(40) < 20, 1.0, 30.0) * np.ones((40, 1))
    result = denoise(noise((10, 40, 40)) * sigma, sigma=sigma)
    np.testing.assert_array_equal(result.sigma, sigma)
    assert rmse(result.image / sigma, 0) < 0.3


@pytest.mark.parametrize(
    ("frames", "largest_error"), [(1, 0.85), (2, 0.6), (5, 0.55), (19, 0.45), (48, 0.27), (200, 0.23)]
)
def test_lowers_the_error_and_keeps_arterial_peaks(frames, largest_error):
    head = phantom.head(112, frames, seed=5)
    noisy = phantom.scan(head.truth, seed=5)
    image = denoise(noisy).image
    assert rmse(image, head.truth, head.regions["head"]) < largest_error * rmse(noisy, head.truth, head.regions["head"])
    if frames > 2:
        found, true = image[:, head.regions["artery"]], head.truth[:, head.regions["artery"]]
        peak = true.mean(axis=1).argmax()
        assert (found - true)[peak].mean() == pytest.approx(0, abs=0.025 * float(np.ptp(true, axis=0).mean()))


@pytest.mark.parametrize(
    ("estimator", "expected"), [("mean", 1.0), ("median", np.log(2)), (0.8, np.log(5)), (0.25, 0.288)]
)
def test_each_estimator_finds_its_own_location(estimator, expected):
    data = np.random.default_rng(0).exponential(size=(30, 48, 48))
    assert denoise(data, estimator=estimator).image.mean() == pytest.approx(expected, rel=0.08)


def test_the_mean_and_huber_are_smoother_than_the_median_in_gaussian_noise():
    errors = {name: rmse(denoise(noise((16, 64, 64)), estimator=name).image, 0) for name in ("median", "huber", "mean")}
    assert max(errors["mean"], errors["huber"]) < errors["median"] < 0.2


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.zeros(5), {}, r"Give \(H, W\)"),
        (np.zeros((0, 4, 4)), {}, "no samples"),
        (np.zeros((4, 4), complex), {}, "real numbers"),
        (np.full((4, 4), 1e300), {}, "Rescale"),
        (np.broadcast_to(0, (5000, 4, 4)), {}, "4096 frames"),
        ("scan/", {}, "dcedenoise.read"),
        (None, {"sigma": 0}, "above 0"),
        (None, {"sigma": np.ones((3, 3))}, r"spatial shape, \(2, 200, 200\)"),
        (None, {"sigma": -np.ones((200, 200))}, "negative"),
        (None, {"mask": np.ones(200)}, "spatial shape"),
        (None, {"alpha": np.nan}, "finite"),
        (None, {"radius": 1e9}, "smaller"),
        (None, {"max_size": 2000}, "1 to 1024"),
        (None, {"spacing": (1, 1)}, "has slices"),
        (None, {"spacing": (1, 0, 1)}, "above 0"),
        (None, {"backend": "gpu"}, "cuda, cpu, numpy"),
        (None, {"estimator": 1.5}, "between 0 and 1"),
        (None, {"estimator": 0.9, "refine": True}, "undo"),
    ],
)
def test_bad_input_names_the_cure(data, options, message):
    with pytest.raises(InputError, match=message):
        denoise(np.zeros((2, 2, 200, 200)) if data is None else data, **options)


@pytest.mark.parametrize("frames", [5, 19, 24])
@pytest.mark.parametrize("elsewhere", [10, -1040])
def test_what_fills_the_rest_of_a_slice_does_not_shift_the_pooled_ones(frames, elsewhere):
    data = 40 + noise((frames, 3, 48, 64), 15)
    data[:, 1, :, 24:] += elsewhere
    result = denoise(data)
    assert result.image[..., :12].mean(axis=(0, 2, 3)) == pytest.approx(40, abs=0.7)
    assert result.neighbourhood((1, 24, 6)).members[:, 0].min() == 0
