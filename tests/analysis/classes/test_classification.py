import pickle
from pathlib import Path

import numpy as np
import pytest

import dcedenoise
from dcedenoise import InputError, Series, phantom, segment
from dcedenoise.core.series import Invalid, Slab
from tests.analysis.classes.tissues import curves, five, noisy, share_right

pytestmark = pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning", "error::RuntimeWarning")
TRUTH, TISSUES = five()
SCAN = noisy(TRUTH, "ct")


# All that `segment` takes, made from a scan.
FORMS = {
    "raw": lambda scan: scan,
    "result": dcedenoise.denoise,
    "refined result": lambda scan: dcedenoise.denoise(scan, refine=True),
    "image": lambda scan: dcedenoise.denoise(scan).image,
    "refined image": lambda scan: dcedenoise.denoise(scan, refine=True).image,
    "rounded image": lambda scan: np.rint(dcedenoise.denoise(scan, refine=True).image),
}


def assert_five(classes, tissues=TISSUES, where=...):
    assert len(classes.sizes) == 5
    assert share_right(classes.labels[where], tissues[where]) >= 0.97


@pytest.fixture(scope="module")
def result():
    return dcedenoise.denoise(SCAN)


@pytest.fixture(scope="module")
def classes(result):
    return segment(result)


@pytest.mark.parametrize(
    ("form", "kind", "shape"),
    [
        ("raw", "white", (10, 3, 20, 20)),
        ("result", "ct", (2, 1, 64, 64)),
        ("refined result", "ct", (10, 3, 20, 20)),
        ("image", "ct", (24, 1, 40, 40)),
        ("refined image", "white", (2, 1, 64, 64)),
        ("rounded image", "white", (24, 1, 40, 40)),
    ],
)
def test_pure_noise_is_one_class(form, kind, shape):
    assert (segment(FORMS[form](noisy(np.full(shape, 40, np.float32), kind))).labels == 1).all()


@pytest.mark.parametrize(
    ("form", "kind", "frames", "slices", "size", "sigma"),
    [
        ("refined result", "white", 20, 3, 48, 15),
        ("image", "ct", 30, 1, 64, 15),
        ("refined image", "ct", 2, 1, 96, 5),
        ("rounded image", "white", 30, 1, 64, 15),
    ],
)
def test_five_tissues_are_five_classes(form, kind, frames, slices, size, sigma):
    """The other tests do the same for a raw scan and a plain result."""
    truth, tissues = five(frames, slices, size, blur=0.5)
    assert_five(segment(FORMS[form](noisy(truth, kind, sigma))), tissues)


@pytest.mark.parametrize(("blur", "sigma"), [(0.7, 0), (1.5, 1)])
def test_rims_are_no_classes_where_no_noise_hides_them(blur, sigma):
    truth, tissues = five(20, size=96, blur=blur)
    assert_five(segment(noisy(truth, "white", sigma)), tissues)


def test_voxels_that_an_earlier_denoiser_left_noisy_are_no_class():
    scan = noisy(np.full((30, 48, 48), 40, np.float32), "white")
    image = dcedenoise.denoise(scan, refine=True).image
    image[:, 5::20, 5::20] = scan[:, 5::20, 5::20]
    assert len(segment(image).sizes) == 1


def test_curves_and_sizes_describe_the_classes(classes):
    assert_five(classes)
    np.testing.assert_array_equal(classes.sizes, np.bincount(classes.labels.ravel())[1:])
    assert (np.diff(classes.sizes) <= 0).all()
    for tissue, curve in enumerate(curves(len(SCAN))):
        found = classes.curves[np.bincount(classes.labels[tissue == TISSUES]).argmax() - 1]
        assert np.sqrt(np.mean((found - curve) ** 2)) < 3 + 0.02 * np.ptp(curve)


def test_the_samples_tumour_has_a_rim_and_a_core():
    series = dcedenoise.read(Path(__file__).parents[3] / "data_samples/head")
    labels = segment(dcedenoise.denoise(series, refine=True)).labels[0]
    rim, core = labels[phantom.head().regions["tumour"]], labels[106:112, 55:60]
    rim_class = np.bincount(rim).argmax()
    assert np.mean(rim == rim_class) > 0.8
    assert not (core == rim_class).any()


def test_a_larger_tolerance_gives_fewer_classes(result):
    assert [len(segment(result, tolerance=value).sizes) for value in (15, 500)] == [3, 1]


def test_a_smaller_tolerance_separates_what_the_default_joins():
    truth = np.zeros((30, 64, 64), np.float32)
    truth[..., 32:] = 3
    result = dcedenoise.denoise(noisy(truth, "white"))
    assert [len(segment(result, tolerance=value).sizes) for value in (None, 1.5)] == [1, 2]


def test_a_small_tissue_survives_the_thinning_of_a_large_volume():
    truth = np.zeros((8, 2, 100, 100), np.float32)
    truth[4:, 1, 20:26, 30:36] = 100
    np.testing.assert_array_equal(segment(noisy(truth, "white", 5)).labels == 2, truth[-1] > 0)


def test_units_and_offsets_do_not_matter(classes):
    scaled = segment(SCAN * np.float32(1e-6) + np.float32(1e-2))
    assert_five(scaled)
    assert scaled.tolerance == pytest.approx(1e-6 * classes.tolerance, rel=0.1)


def test_missing_samples_are_passed_over():
    scan = SCAN.copy()
    scan[np.random.default_rng(0).random(scan.shape) < 0.03] = np.nan
    scan[20] = np.nan
    scan[7:10, :, 30:42] = np.inf  # the peak, in a band across the tumour
    scan[..., :4, :4] = np.nan
    classes = segment(scan)
    assert not classes.labels[:, :4, :4].any()
    assert_five(classes, where=np.s_[:, 4:])
    np.testing.assert_array_equal(np.isnan(classes.curves).any(axis=0), np.arange(30) == 20)


def test_padding_and_unseen_samples_are_not_tissue():
    values, padding, unseen = SCAN.copy(), np.zeros(SCAN.shape, bool), np.zeros(SCAN.shape, bool)
    padding[..., :5, :] = unseen[6:11, :, 50:] = True
    values[padding], values[unseen] = -2000, 500
    series = Series(shape=values.shape, load=Slab.padded(values, padding).marked(Invalid.FILLED, unseen).cut)
    for data in (series, dcedenoise.denoise(series)):
        classes = segment(data)
        assert not classes.labels[:, :5].any()
        assert_five(classes, where=np.s_[:, 5:])
        assert classes.curves[:2].max() < 60


def test_masks(result):
    mask = TISSUES < 2
    for classes in (segment(SCAN, mask=mask), segment(result, mask=mask), segment(dcedenoise.denoise(SCAN, mask=mask))):
        np.testing.assert_array_equal(classes.labels > 0, mask)
        assert classes.sizes[:2].sum() > 0.97 * mask.sum()
    head = phantom.head(64, 10)
    scan = phantom.scan(head.truth)
    for data in (scan, dcedenoise.denoise(scan)):
        labels = segment(data, mask="body").labels
        assert labels[20:44, 20:44].all()
        assert not labels[:4, :4].any()


def test_other_axes():
    scan, mask = SCAN[::3, :, 30:54, 10:40], TISSUES[:, 30:54, 10:40] != 3
    result, turned = dcedenoise.denoise(scan), scan.T
    wanted = segment(result, mask=mask).labels.T
    np.testing.assert_array_equal(segment(dcedenoise.denoise(turned, axes="xyzt"), mask=mask.T).labels, wanted)
    np.testing.assert_array_equal(segment(turned, mask=mask.T, axes="xyzt").labels, segment(scan, mask=mask).labels.T)


@pytest.mark.parametrize("shape", [(1, 1), (30, 30), (5, 1, 40), (3, 2, 2, 2)])
def test_tiny_and_constant_inputs(shape):
    for data in (np.full(shape, 7), np.random.default_rng(0).normal(size=shape)):
        classes = segment(data)
        assert classes.labels.shape == (shape[1:] if len(shape) > 2 else shape)
        assert (classes.labels == 1).all()


def test_the_result_pickles_and_the_input_stays(result, classes):
    copy = pickle.loads(pickle.dumps(result))
    image = copy.image.copy()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(classes)).labels, classes.labels)
    np.testing.assert_array_equal(segment(copy).labels, classes.labels)
    np.testing.assert_array_equal(copy.image, image)
    assert repr(classes) == f"TissueClasses(classes=5, shape=(1, 64, 64), tolerance={classes.tolerance:.3g})"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tolerance": 0}, "above 0"),
        ({"tolerance": np.nan}, "above 0"),
        ({"tolerance": 1e300}, "below 3.4e38"),
        ({"tolerance": "3"}, "tolerance is '3'"),
        ({"spacing": (1, 1)}, "own spacing"),
        ({"mask": np.ones((3, 3))}, "mask has shape"),
        ({"mask": np.zeros((64, 64))}, "No voxel is left"),
        ({"mask": "body"}, "no air"),
    ],
)
def test_refusals(result, options, words):
    with pytest.raises(InputError, match=words):
        segment(result, **options)
