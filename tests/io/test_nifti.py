"""The forms of NIfTI that others write, and ITK's view of ours."""

import gzip
import struct

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal

import dcedenoise
from dcedenoise import io
from dcedenoise.cli import main
from dcedenoise.core.errors import InputError
from tests.io.builders import scan, truth

DATA = truth(5, 3)
AFFINE = np.array([[0, -2, 0, 10], [1.5, 0, 0, -20], [0, 0, 4, 30], [0, 0, 0, 1]])
TILT = {"ImageOrientationPatient": [1, 0, 0, 0, 0.96, -0.28]}


@pytest.mark.parametrize(
    ("kind", "suffix", "packing", "order"),
    [
        (nibabel.Nifti1Image, ".nii", "", "<"),
        (nibabel.Nifti1Image, ".nii", ".gz", ">"),
        (nibabel.Nifti2Image, ".nii", "", ">"),
        (nibabel.Nifti2Image, ".nii", ".bz2", "<"),
        (nibabel.Nifti1Pair, ".hdr", "", ">"),
        (nibabel.Nifti1Pair, ".hdr", ".gz", "<"),
        (nibabel.Nifti2Pair, ".img", "", "<"),
        (nibabel.Nifti2Pair, ".img", ".bz2", ">"),
    ],
)
def test_every_form_is_read_and_can_be_written_again(tmp_path, kind, suffix, packing, order):
    made = kind(DATA.T.astype(np.int16), AFFINE, kind.header_class(endianness=order), dtype=np.int16)
    made.header.set_slope_inter(2, -7)
    made.header.set_xyzt_units("mm", "sec")
    made.header["pixdim"][4] = 3
    made.to_filename(tmp_path / f"a{suffix}{packing}")
    for path in (tmp_path / f"a{suffix}{packing}", tmp_path):
        series = io.read(path)
        assert_array_equal(series.data, 2 * DATA - 7)
        assert_array_equal(series.affine, AFFINE)
        assert (series.times[1, 0], series.notes) == (3, [])
    io.write(tmp_path / "b.nii", series.data, like=series)
    assert_array_equal(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "b.nii")), series.data)


def test_zstandard_is_read_or_its_package_is_named(tmp_path):
    try:
        nibabel.Nifti1Image(DATA.T, AFFINE).to_filename(tmp_path / "a.nii.zst")
    except nibabel.tripwire.TripWireError:
        (tmp_path / "a.nii.zst").write_bytes(b"\x28\xb5\x2f\xfd")
        with pytest.raises(InputError, match=r"zstd.*Install it"):
            io.read(tmp_path / "a.nii.zst")
    else:
        assert_array_equal(io.read(tmp_path / "a.nii.zst").data, DATA)


def test_analyze_has_a_spacing_but_no_position(tmp_path):
    nibabel.AnalyzeImage(DATA.T, np.diag([1.5, 2, 4, 1])).to_filename(tmp_path / "a.hdr")
    series = io.read(tmp_path / "a.hdr")
    assert_array_equal(series.data, DATA)
    assert (series.spacing, series.affine) == ((4, 2, 1.5), None)
    (tmp_path / "a.img").unlink()
    with pytest.raises(InputError, match=r"a\.img, which is missing"):
        io.read(tmp_path / "a.hdr")


def test_dicom_files_named_img_stay_dicom(tmp_path):
    for file in list(scan(tmp_path).iterdir()):
        file.rename(file.with_suffix(".img")).with_suffix(".hdr").write_text("!INTERFILE :=")
    assert [candidate.format for candidate in io.survey(tmp_path).candidates] == ["DICOM"]


@pytest.mark.parametrize("shape", [(12, 10, 3, 1, 5), (12, 10, 3, 5, 1), (12, 10, 3, 1, 1, 5)])
def test_time_may_be_any_later_axis(tmp_path, shape):
    made = nibabel.Nifti1Image(DATA.T.reshape(shape), AFFINE)
    made.header.set_xyzt_units("mm", "sec")
    made.header["pixdim"][shape.index(5) + 1] = 2.5
    made.to_filename(tmp_path / "a.nii")
    series = io.read(tmp_path / "a.nii")
    assert_array_equal(series.data, DATA)
    io.write(tmp_path / "b.nii", series.data, like=series)
    assert (series.times[1, 0], nibabel.load(tmp_path / "b.nii").header.get_zooms()) == (2.5, (1.5, 2, 4, 2.5))


def test_time_with_echoes_is_refused(tmp_path):
    nibabel.Nifti1Image(np.zeros((4, 4, 3, 5, 2)), AFFINE).to_filename(tmp_path / "a.nii")
    with pytest.raises(InputError, match=r"has 5 axes \(4×4×3×5×2\).*one channel, echo"):
        io.read(tmp_path / "a.nii")


@pytest.mark.parametrize(("offset", "cause"), [(2**30, "past the limit of 16 MB"), (368, "extension")])
def test_a_huge_extension_is_refused_from_the_header(tmp_path, offset, cause):
    header = nibabel.Nifti1Image(DATA.T, AFFINE).header
    header["vox_offset"] = offset
    extension = struct.pack("=4B2i", 1, 0, 0, 0, 2**20, 6) + bytes(2**21)
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(header.binaryblock + extension))
    with pytest.raises(InputError, match=cause):
        io.open_series(tmp_path / "a.nii.gz")


def test_itk_opens_a_tilted_scan_and_all_its_maps(tmp_path):
    folder = scan(tmp_path / "in", times=6, slices=3, tags=lambda t, z: TILT)
    assert main(["denoise", str(folder), str(tmp_path / "out.nii"), "--maps", "--sigma", "5", "--max-size", "5"]) == 0
    source, files = io.open_series(folder), [file for file in tmp_path.rglob("*.nii*") if file.is_file()]
    assert len(files) > 3
    for file in files:
        image = sitk.ReadImage(file)
        assert_allclose(nibabel.load(file).get_sform(), source.affine, atol=1e-5)
        assert_allclose(image.GetSpacing()[2::-1], source.spacing, rtol=1e-6)
        place = image.TransformIndexToPhysicalPoint([11, 9, 0, 0][: image.GetDimension()])
        assert_allclose(np.multiply(place[:3], [-1, -1, 1]), (source.affine @ [11, 9, 0, 1])[:3], atol=1e-4)


@pytest.mark.parametrize("third", [[0, 1, 4], [0, 0.002, 4], [0, 0, 0], [0, 0, np.nan]])
def test_itk_opens_the_output_of_a_nifti_that_it_would_refuse(tmp_path, third):
    header = nibabel.Nifti1Header()
    header.set_sform(np.column_stack([[1, 0, 0, 0], [0, 1, 0, 0], [*third, 0], [0, 0, 0, 1]]), "scanner")
    nibabel.Nifti1Image(DATA.T, None, header).to_filename(tmp_path / "a.nii")
    series = io.read(tmp_path / "a.nii")
    dcedenoise.write(tmp_path / "b.nii", series.data, like=series)
    assert_array_equal(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "b.nii")), DATA)
    assert_array_equal(io.read(tmp_path / "b.nii").affine, series.affine)
