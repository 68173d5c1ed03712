"""Masks and label maps as drawing tools save them."""

import sys
import warnings

import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
from nibabel.affines import from_matvec
from numpy.testing import assert_array_equal
from pydicom import dcmread, uid

from dcedenoise import InputError, io
from dcedenoise.cli import main
from dcedenoise.io.masks import read_labels, read_mask, read_sigma
from tests.batching.helpers import QUICK_FLAGS, patient
from tests.io.builders import cut, image, outputs, plane, save, scan, truth
from tests.requirements import needs_highdicom

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LABELS = np.zeros((4, 10, 12), np.uint8)
LABELS[1, 2:5, 3:9] = LABELS[3, 3, 4] = 1
LABELS[2, 6:8, 5:7] = 2
BOX = np.s_[1:, 2:8, 3:9]
# Segments that overlap.
LIVER = LABELS > 0
LESION = np.zeros_like(LIVER)
LESION[1, 3, 4:6] = LESION[0, 0, 0] = True


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    return io.open_series(scan(tmp_path_factory.mktemp("series"), 3, 4))


def shifted(affine, *voxels):
    return affine @ from_matvec(np.eye(3), voxels)


def nifti(path, values, affine):
    nibabel.Nifti1Image(values.T, affine).to_filename(path)
    return path


@pytest.mark.parametrize(
    "orientation", [[[0, 1], [1, 1], [2, 1]], [[0, -1], [1, -1], [2, -1]], [[2, 1], [0, -1], [1, 1]]]
)
def test_a_cropped_map_is_zero_outside_its_box(series, tmp_path, orientation):
    cropped = nibabel.Nifti1Image(LABELS[BOX].T, shifted(series.affine, 3, 2, 1)).as_reoriented(np.array(orientation))
    cropped.to_filename(tmp_path / "m.nii")
    labels, names = read_labels(tmp_path / "m.nii", series)
    assert_array_equal(labels, LABELS.astype(np.int32), strict=True)
    assert names == {1: "label 1", 2: "label 2"}
    with pytest.raises(InputError, match="does not cover"):
        read_sigma(tmp_path / "m.nii", series)


def test_a_box_of_one_slice_marks_only_that_slice(series, tmp_path):
    path = nifti(tmp_path / "m.nii", LABELS[2:3], shifted(series.affine, 0, 0, 2) @ np.diag([1, 1, 0.3, 1]))
    assert_array_equal(read_mask(path, series=series), LABELS == 2)


def test_marks_outside_the_series_are_reported(series, tmp_path):
    with pytest.warns(UserWarning, match="5 of its 23 marked voxels outside"):
        mask = read_mask(nifti(tmp_path / "m.nii", LABELS[BOX], shifted(series.affine, 3, 2, 3)), series)
    assert_array_equal(mask[3], LABELS[1] > 0)
    for far in (-9, 9):
        with pytest.raises(InputError, match="all that it marks lies outside"):
            read_mask(nifti(tmp_path / "m.nii", LABELS[BOX], shifted(series.affine, 3, 2, far)), series)


@pytest.mark.parametrize(
    ("label", "numbers"), [(None, [1, 2]), (2, [2]), ("1", [1]), ([1, 2], [1, 2]), ("2,1", [1, 2])]
)
def test_labels_are_chosen_by_number(series, tmp_path, label, numbers):
    path = nifti(tmp_path / "m.nii", LABELS, series.affine)
    assert_array_equal(read_mask(path, series, label), np.isin(LABELS, numbers))


@pytest.mark.parametrize(
    ("values", "label", "words"),
    [
        (LABELS, [1, 7], "label 7 marks no voxel.*one of: 1, 2"),
        (LABELS, 0, "label 0 marks no voxel"),
        (LABELS, "liver", "names none of its labels"),
        (LABELS, 1.5, "Give a number or a name"),
        (LABELS / 4, 1, "no label map"),
    ],
)
def test_a_label_that_cannot_be_had_is_refused(series, tmp_path, values, label, words):
    with pytest.raises(InputError, match=rf"m\.nii.*{words}"):
        read_mask(nifti(tmp_path / "m.nii", values, series.affine), series, label)


@pytest.mark.parametrize("drawn", [[1], [0, 1, 2]])
def test_a_mask_on_the_time_axis_holds_for_all_frames(series, tmp_path, drawn):
    frames = np.array([LABELS * (t in drawn) for t in range(3)])
    assert_array_equal(read_labels(nifti(tmp_path / "m.nii", frames, series.affine), series)[0], LABELS)


def test_frames_that_differ_are_joined_with_a_warning(series, tmp_path):
    path = nifti(tmp_path / "m.nii", np.uint8([LIVER, LESION, LIVER]), series.affine)
    with pytest.warns(UserWarning, match="differs from frame to frame"):
        assert_array_equal(read_mask(path, series), LIVER | LESION)


@pytest.mark.parametrize("name", ["m.tif", "m.nii"])
def test_a_stack_drawn_over_the_frames_of_one_slice_is_time(tmp_path, name):
    lone = io.open_series(scan(tmp_path / "in", 4, 1))
    stack = LABELS * (LABELS == 2)
    tifffile.imwrite(tmp_path / "m.tif", stack, photometric="minisblack")
    nifti(tmp_path / "m.nii", stack, lone.affine)
    assert_array_equal(read_mask(tmp_path / name, lone), LABELS[2:3] > 0)


def drawn_in_itk(source, path):
    sitk = pytest.importorskip("SimpleITK")
    shown = sitk.ReadImage(source)
    mask = sitk.GetImageFromArray(LABELS)
    mask.CopyInformation(shown[:, :, :, 0] if shown.GetDimension() == 4 else shown)
    sitk.WriteImage(mask, path)
    return path


@pytest.mark.parametrize(
    ("name", "moved"),
    [(name, (1.3, 2.4, 0.5)) for name in ("m.nii.gz", "m.nrrd", "m.seg.nrrd", "m.mha", "m.mhd")]
    + [("m.nii.gz", (0, 0, 0)), ("m.nrrd", (2, 1, 0))],  # not moved, and moved by whole voxels
)
def test_a_mask_drawn_in_itk_fits_though_registration_moved_the_sform(series, tmp_path, name, moved):
    scanned = nibabel.Nifti1Image(truth(3, 4).T, None)
    scanned.set_qform(series.affine, "scanner")
    scanned.set_sform(shifted(series.affine, *moved), "aligned")
    scanned.to_filename(tmp_path / "scan.nii")
    path = drawn_in_itk(tmp_path / "scan.nii", tmp_path / name)
    assert_array_equal(read_labels(path, io.open_series(tmp_path / "scan.nii"))[0], LABELS)


def test_a_cropped_mask_that_fits_both_forms_goes_by_the_sform_and_says_so(series, tmp_path):
    scanned = nibabel.Nifti1Image(truth(3, 4).T, series.affine)
    scanned.set_qform(shifted(series.affine, 1, 0, 0), "scanner", update_affine=False)
    scanned.to_filename(tmp_path / "scan.nii")
    path = nifti(tmp_path / "m.nii", LABELS[BOX], shifted(series.affine, 3, 2, 1))
    with pytest.warns(UserWarning, match="placed by the sform"):
        assert_array_equal(read_mask(path, io.open_series(tmp_path / "scan.nii")), LIVER)


def test_a_mask_drawn_in_itk_fits_a_tilted_scan(tmp_path):
    tilted = io.read(scan(tmp_path / "in", 1, 4, ImageOrientationPatient=[1, 0, 0, 0, 0.8, -0.6]))
    io.write(tmp_path / "scan.nii", tilted.data, like=tilted)
    for shown in (tmp_path / "scan.nii", sorted(map(str, (tmp_path / "in").iterdir()))):
        assert_array_equal(read_mask(drawn_in_itk(shown, tmp_path / "m.nrrd"), tilted), LIVER)


def slicer(path, layers, segments):
    """As 3D Slicer saves a segmentation of `series`. Each segment is a name, a label value and a layer."""
    several = len(layers) > 1
    header = {
        "space": "left-posterior-superior",
        "kinds": ["list"] * several + ["domain"] * 3,
        "space directions": [[np.nan] * 3] * several + np.diag([0.75, 0.5, 5]).tolist(),
        "space origin": [-20, -30, 0],
    }
    for number, segment in enumerate(segments):
        header |= {
            f"Segment{number}_{key}": v for key, v in zip(("Name", "LabelValue", "Layer"), segment, strict=False)
        }
    nrrd.write(str(path), np.stack(layers, axis=-1).astype(np.uint8).T if several else layers[0].T, header)
    return path


def test_slicer_segments_are_chosen_by_name_or_label_value(series, tmp_path):
    path = slicer(tmp_path / "m.seg.nrrd", [LABELS * 3], [("Aorta, upper", 6, 0), ("Liver", 3, 0), ("Blank", 9, 0)])
    for label in ("Aorta, upper", "aorta, UPPER", 6):
        assert_array_equal(read_mask(path, series, label), LABELS == 2)
    assert read_labels(path, series)[1] == {3: "Liver", 6: "Aorta, upper"}
    with pytest.raises(InputError, match=r"no segment named 'Spleen'.*3 \(Liver\), 6 \(Aorta, upper\)"):
        read_mask(path, series, "Spleen")
    with pytest.raises(InputError, match=r"9 \(Blank\) marks no voxel"):
        read_mask(path, series, "Blank")


def assert_liver_and_lesion(path, series):
    assert_array_equal(read_mask(path, series), LIVER | LESION)
    assert_array_equal(read_mask(path, series, "Liver"), LIVER)
    assert_array_equal(read_mask(path, series, 1), LESION)
    with pytest.warns(UserWarning, match="overlap"):
        labels, names = read_labels(path, series)
    assert_array_equal(labels, np.where(LESION, 1, 2 * LIVER))
    assert names == {1: "Lesion", 2: "Liver"}


@pytest.mark.parametrize(
    "segments", [[("Lesion", 1, 0), ("Liver", 1, 1)], [("Lesion",), ("Liver",)]], ids=["new", "old"]
)
def test_slicer_layers_may_overlap(series, tmp_path, segments):
    assert_liver_and_lesion(slicer(tmp_path / "m.seg.nrrd", [LESION, LIVER], segments), series)


@pytest.mark.parametrize(
    ("layers", "segment", "words"),
    [
        ([LABELS[:1, :1, :1]], ("Liver", 1, 0), "segments are empty"),
        ([LIVER, LIVER], ("Liver", 1, 2), "layer that it lacks"),
        ([np.where(LIVER, 108, -108).astype(np.int8)], ("Liver", 1, 0), "fractional"),
    ],
)
def test_unusable_slicer_segmentations(series, tmp_path, layers, segment, words):
    with pytest.raises(InputError, match=words):
        read_mask(slicer(tmp_path / "m.seg.nrrd", layers, [segment]), series)


def dicom_seg(path, sources, segments, kind="BINARY", **options):
    """`segments` are (Z, H, W) arrays, for the lesion and the liver."""
    import highdicom
    from pydicom.sr.coding import Code

    tissue = Code("85756007", "SCT", "Tissue")
    descriptions = [
        highdicom.seg.SegmentDescription(number, name, tissue, tissue, "MANUAL")
        for number, name in enumerate(("Lesion", "Liver"), 1)
    ]
    maker = dict.fromkeys(("manufacturer", "manufacturer_model_name", "software_versions", "device_serial_number"), "1")
    made = highdicom.seg.Segmentation(
        sources, np.stack(segments, axis=-1), kind, descriptions, "1.2", 9, "1.3", 1, **maker, **options
    )
    path.parent.mkdir(exist_ok=True)
    made.save_as(path)
    return path


def first_volume(series):
    return [dcmread(frame.file.path) for frame in series.origin.layout.table[0]]


@needs_highdicom
@pytest.mark.parametrize(("kind", "depths"), [("BINARY", [0, 2, 9, 21]), ("FRACTIONAL", [0, 5, 10, 15])])
def test_dicom_seg(tmp_path, kind, depths):
    def tags(t, z):
        return {"ImagePositionPatient": [depths[z], 3, 4], "ImageOrientationPatient": [0, 1, 0, 0, 0, 1]}

    series = io.open_series(scan(tmp_path / "in", 3, 4, tags=tags))
    segments = [one if kind == "BINARY" else 0.2 + 0.6 * one for one in (LESION, LIVER)]
    path = dicom_seg(tmp_path / "in/seg/1-1.dcm", first_volume(series), segments, kind)
    assert_liver_and_lesion(path, series)
    assert_array_equal(read_mask(path.parent, series, "Liver"), LIVER)
    assert [candidate.shape for candidate in io.survey(tmp_path / "in").candidates] == [series.shape]


@needs_highdicom
@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.RLELossless])
def test_dicom_label_map(series, tmp_path, syntax):
    segments = [LABELS == 1, LABELS == 2]
    path = dicom_seg(tmp_path / "m.dcm", first_volume(series), segments, "LABELMAP", transfer_syntax_uid=syntax)
    labels, names = read_labels(path, series)
    assert_array_equal(labels, LABELS)
    assert names == {1: "Lesion", 2: "Liver"}


@needs_highdicom
def test_dicom_seg_whose_frames_end_within_a_byte(tmp_path):
    series = io.open_series(scan(tmp_path / "in", 1, 4, tags=lambda t, z: {"stored": plane(t, z)[:9, :11]}))
    path = dicom_seg(tmp_path / "m.dcm", first_volume(series), [LESION[:, :9, :11], LIVER[:, :9, :11]])
    assert_array_equal(read_mask(path, series, 2), LIVER[:, :9, :11])


@needs_highdicom
def test_dicom_seg_of_another_scan_or_cut_short(series, tmp_path):
    path = dicom_seg(tmp_path / "m.dcm", outputs(scan(tmp_path / "b", 1, 4, patient="B")), [LESION, LIVER])
    with pytest.warns(UserWarning, match="another frame of reference"):
        read_mask(path, series)
    dicom_seg(path, outputs(scan(tmp_path / "c", 1, 4, PixelSpacing=[0.6, 0.6])), [LESION, LIVER])
    with pytest.raises(InputError, match="differ from the series'"):
        read_mask(path, series)
    cut(dicom_seg(path, first_volume(series), [LESION, LIVER]), -20)
    with pytest.raises(InputError, match=r"m\.dcm: cannot be read as a DICOM segmentation"):
        read_mask(path, series)


def test_dicom_seg_without_highdicom_names_the_cure(series, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "highdicom", None)
    with pytest.raises(InputError, match="pip install highdicom"):
        read_mask(save(image(0, 0, SOPClassUID=uid.SegmentationStorage), tmp_path / "m.dcm"), series)


def test_the_command_denoises_only_the_chosen_labels(tmp_path, capsys):
    warnings.filterwarnings("ignore", "Little smoothing")  # the region is tiny
    noisy = io.read(patient(tmp_path / "in"))
    labels = np.zeros(noisy.shape[1:], np.uint8)
    labels[0, 6:18, 6:18] = np.repeat([1, 2, 3], 4)
    command = ["denoise", str(tmp_path / "in"), str(tmp_path / "out.npy"), "--label", "1", "--label", "3", *QUICK_FLAGS]
    assert main(command) == 1
    assert "Give --mask FILE" in capsys.readouterr().err
    assert main([*command, "--mask", str(nifti(tmp_path / "m.nii", labels, noisy.affine))]) == 0
    changed = (np.load(tmp_path / "out.npy").reshape(noisy.shape) != noisy.data).any(axis=0)
    assert set(labels[changed]) == {1, 3}
