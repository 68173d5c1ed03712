import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

from dcedenoise import InputError, io
from dcedenoise.io.masks import read_mask, read_sigma
from tests.batching.helpers import patient

VALUES = np.random.default_rng(0).uniform(1, 2, (3, 24, 24)).astype(np.float32)


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    return io.open_series(patient(tmp_path_factory.mktemp("series"), slices=3))


@pytest.mark.parametrize(
    "orientation", [[[0, 1], [1, 1], [2, 1]], [[0, -1], [1, -1], [2, -1]], [[2, 1], [0, -1], [1, 1]]]
)
def test_nifti_is_reoriented(series, tmp_path, orientation):
    nibabel.Nifti1Image(VALUES.T, series.affine).as_reoriented(np.array(orientation)).to_filename(tmp_path / "m.nii.gz")
    np.testing.assert_array_equal(read_sigma(tmp_path / "m.nii.gz", series), VALUES)


def test_lone_slice_is_cut_from_a_larger_map(series, tmp_path):
    # With no start given, nibabel 5.3 would leave the origin where it was.
    nibabel.Nifti1Image(VALUES.T, series.affine).slicer[23::-1].to_filename(tmp_path / "m.nii")
    lone = io.open_series(patient(tmp_path / "lone"))
    np.testing.assert_array_equal(read_sigma(tmp_path / "m.nii", lone), VALUES[:1])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (nibabel.affines.from_matvec(np.eye(3), [0.5, 0, 0]), "differ"),
        (nibabel.affines.from_matvec(np.eye(3), [0, 0, 1]), "does not cover"),
        (np.diag([1.02, 1, 1, 1]), "differ"),
        (np.diag([0.5, 0.5, 1, 1]), "differ"),
    ],
)
def test_other_grids_are_refused(series, tmp_path, change, words):
    nibabel.Nifti1Image(VALUES.T, series.affine @ change).to_filename(tmp_path / "m.nii")
    with pytest.raises(InputError, match=rf"m\.nii.*{words}"):
        read_mask(tmp_path / "m.nii", series)


@pytest.mark.parametrize("name", ["m.npy", "m.tif"])
def test_files_without_geometry_go_by_index_and_say_so(series, tmp_path, name):
    if name == "m.npy":
        np.save(tmp_path / name, VALUES > 1.5)
    else:
        tifffile.imwrite(tmp_path / name, VALUES // 1.5, photometric="minisblack")
    with pytest.warns(UserWarning, match="by index"):
        np.testing.assert_array_equal(read_mask(tmp_path / name, series), VALUES > 1.5)


def test_one_picture_holds_for_all_slices(series, tmp_path):
    Image.fromarray(VALUES[0] > 1.5).save(tmp_path / "m.png")
    with pytest.warns(UserWarning, match="all 3"):
        np.testing.assert_array_equal(read_mask(tmp_path / "m.png", series), VALUES[:1] > 1.5)


@pytest.mark.filterwarnings("ignore:.*by index")
@pytest.mark.parametrize(
    ("read", "values", "words"),
    [
        (read_mask, VALUES[:2], "2×24×24"),
        (read_mask, VALUES * np.nan, "0 everywhere"),
        (read_mask, np.stack([VALUES] * 2), "time points"),
        (read_sigma, -VALUES, "negative"),
    ],
)
def test_unusable_maps(series, tmp_path, read, values, words):
    np.save(tmp_path / "m.npy", values)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "m.npy", series)
