"""Labels that were stored with a slope are labels, and a soft mask is none."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from numpy.testing import assert_array_equal

from dcedenoise import InputError, io
from dcedenoise.io.masks import read_labels, read_mask
from tests.workflow import perfused

LABELS = np.zeros((2, 8, 8))
LABELS[0, :2], LABELS[:, 3], LABELS[1, 5] = 1, 2, 7


@pytest.fixture
def series(tmp_path):
    return io.open_series(perfused.save_nifti(tmp_path / "scan.nii", np.zeros((3, *LABELS.shape), np.float32)))


def save(path, values, series, dtype):
    nibabel.save(nibabel.Nifti1Image(values.T, series.affine, dtype=dtype), path)
    return path


@pytest.mark.parametrize("dtype", [np.int16, np.uint16, np.uint8, np.int8])
@pytest.mark.parametrize("suffix", [".nii", ".nrrd", ".mha"])
def test_scaled_labels_also_once_converted(tmp_path, series, dtype, suffix):
    path = save(tmp_path / "labels.nii", LABELS, series, dtype)
    assert (io.read(path).data % 1).any()
    if suffix != ".nii":
        sitk.WriteImage(sitk.ReadImage(path), path.with_suffix(suffix))
    path = path.with_suffix(suffix)
    assert_array_equal(read_labels(path, series)[0], LABELS)
    assert_array_equal(read_mask(path, series), LABELS != 0)
    assert_array_equal(read_mask(path, series, label=2), LABELS == 2)


@pytest.mark.parametrize("values", [LABELS / 7, LABELS / 1e4, LABELS * 1.5, LABELS * 40 + np.eye(8) / 100])
def test_fractions_are_not_rounded(tmp_path, series, values):
    path = save(tmp_path / "soft.nii", values, series, np.float32)
    assert_array_equal(read_mask(path, series), values != 0)
    with pytest.raises(InputError, match="no label map"):
        read_labels(path, series)
