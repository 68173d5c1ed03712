"""A folder with one volume for each time point."""

import os

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal

from dcedenoise import io
from dcedenoise.core.errors import InputError, OutputError
from tests.io.builders import cut, scan, truth

DATA = truth(4, 3)
NAMES = [f"scan_{number}.nii.gz" for number in (8, 9, 10, 11)]


def volume_folder(folder, names=NAMES, *, moved=()):
    folder.mkdir(exist_ok=True)
    for t, name in enumerate(names):
        image = sitk.GetImageFromArray(truth([t], 3)[0].astype(np.int16))
        image.SetSpacing([0.5, 0.75, 4])
        image.SetOrigin([7, -8, 9 + (t in moved)])
        sitk.WriteImage(image, folder / name, True)
    return folder


@pytest.mark.parametrize("suffix", ["nii", "nii.gz", "hdr", "nrrd", "nhdr", "mha", "mhd"])
def test_volumes_are_read_in_order_and_written_under_their_names(tmp_path, suffix):
    names = [name.replace("nii.gz", suffix) for name in NAMES]
    series = io.open_series(volume_folder(tmp_path / "in", names), axes="tzyx")
    assert_array_equal(series.read_slab(1, 2).values, DATA[:, 1:2])
    assert (series.spacing, series.affine[:3, 3].tolist(), series.times) == ((4, 0.75, 0.5), [-7, 8, 9], None)
    assert len(series.notes) == 1
    for overwrite in (False, True):
        io.write(tmp_path / "out", DATA + 0.5, like=series, overwrite=overwrite)
    written = sorted((tmp_path / "out").iterdir())
    assert [file.name.startswith(name) for file, name in zip(written, sorted(names), strict=True)] == [True] * 4
    assert_array_equal(sitk.GetArrayFromImage(sitk.ReadImage(written[0])), DATA[2] + 0.5)
    again = io.read(tmp_path / "out")
    assert_array_equal(again.data, DATA + 0.5)
    assert_allclose(again.affine, series.affine)


def test_numbered_volumes_may_be_patients_so_they_are_not_joined_unasked(tmp_path):
    volume_folder(tmp_path, [f"patient{number}.nii" for number in (1, 2, 3)])
    with pytest.raises(InputError, match=r"3 numbered volumes may be time points, or different scans.*--axes tzyx"):
        io.read(tmp_path)
    assert_array_equal(io.read(tmp_path, series=2).data, DATA[1:2])
    assert [one.shape for one in io.survey(tmp_path, axes="tyx").candidates if one.dynamic] == [(3, 1, 10, 12)] * 3


def test_numbered_masks_are_no_rival_to_a_scan(tmp_path):
    assert io.read(volume_folder(scan(tmp_path))).origin.is_dicom


def test_a_scan_of_one_time_point_is_listed_beside_numbered_masks(tmp_path):
    with pytest.raises(InputError, match=r"Choose one(.|\n)*DICOM"):
        io.read(volume_folder(scan(tmp_path, times=1)))


def test_volumes_on_different_grids_are_never_joined(tmp_path):
    volume_folder(tmp_path, moved=[2])
    assert len(io.survey(tmp_path).candidates) == 4
    with pytest.raises(InputError, match=r"scan_10.nii.gz: differs from scan_8.nii.gz in position"):
        io.read(tmp_path, axes="tzyx")


def test_several_patients_time_points_are_never_joined(tmp_path):
    volume_folder(tmp_path, [f"p{patient}_t{t}.nrrd" for patient in (1, 2) for t in (1, 2)])
    with pytest.raises(InputError, match="several numbers vary"):
        io.read(tmp_path, axes="tzyx")


def test_a_missing_or_damaged_volume_is_noticed(tmp_path):
    cut(volume_folder(tmp_path) / NAMES[2], 30)
    with pytest.raises(InputError, match=r"scan_10.nii.gz: cannot be read"):
        io.read(tmp_path, axes="tzyx")
    (tmp_path / NAMES[2]).unlink()
    with pytest.raises(InputError, match=r"after scan_9.nii.gz.*--allow-incomplete"):
        io.read(tmp_path, axes="tzyx")
    assert_array_equal(io.read(tmp_path, axes="tzyx", allow_incomplete=True).data, DATA[[0, 1, 3]])


def test_each_volume_has_its_own_scaling_and_time(tmp_path):
    for t, volume in enumerate(DATA):
        made = nibabel.Nifti1Image(volume.T.astype(np.int16), np.eye(4))
        made.header.set_slope_inter(t + 1, 0)
        made.header.set_xyzt_units("mm", "msec")
        made.header["toffset"] = 500 + 1000 * t * t
        made.to_filename(tmp_path / f"{t}.nii")
    series = io.read(tmp_path, axes="tzyx")
    assert_array_equal(series.data, DATA * np.arange(1, 5)[:, None, None, None])
    assert_allclose(series.times[:, 0], [0, 1, 4, 9])


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="open files cannot be counted here")  # noqa: PTH112
def test_packed_volumes_do_not_each_hold_a_file_open(tmp_path):
    series = io.open_series(volume_folder(tmp_path, [f"{t}.nii.gz" for t in range(20)]), axes="tzyx")
    before = len(os.listdir("/dev/fd"))  # noqa: PTH208
    assert_array_equal(series.data, truth(20, 3))
    assert len(os.listdir("/dev/fd")) <= before + 1  # noqa: PTH208


def test_a_folder_of_other_outputs_is_not_replaced(tmp_path):
    series = io.open_series(volume_folder(tmp_path / "in"), axes="tzyx")
    io.write(tmp_path / "out/patient1.nii", DATA[:1])
    with pytest.raises(OutputError, match=r"holds patient1\.nii"):
        io.write(tmp_path / "out", DATA, like=series, overwrite=True)


def test_segmentations_and_displacement_fields_are_no_rivals_to_a_scan(tmp_path):
    image = sitk.GetImageFromArray(np.zeros((3, 10, 12, 3), np.uint8), isVector=True)
    sitk.WriteImage(image, scan(tmp_path) / "field.mhd")
    image.SetMetaData("Segment0_Name", "liver")
    sitk.WriteImage(image, tmp_path / "organs.seg.nrrd")
    assert io.read(tmp_path).origin.is_dicom
    assert [entry.path.name for entry in io.survey(tmp_path).skipped] == ["organs.seg.nrrd"]
