"""DICOM Parametric Maps as other programs read them."""

import shutil
import subprocess

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal

from dcedenoise import cli, io
from dcedenoise.io.dicom.parametric import Meaning, ParametricMaps, open_map
from tests.io import builders

highdicom = pytest.importorskip("highdicom")

MEANING = Meaning("ve", ("126314", "DCM", "ve"), "1", (0, 0.6))
AXIAL = [1, 0, 0, 0, 1, 0]
SCANS = {
    "axial": (3, AXIAL, (0, 0, 5)),
    "from the top": (3, AXIAL, (0, 0, -5)),
    "mirrored": (3, [-1, 0, 0, 0, 1, 0], (0, 0, 5)),
    "coronal": (3, [1, 0, 0, 0, 0, -1], (0, 5, 0)),
    "one slice": (1, AXIAL, (0, 0, 5)),
}


def mapped(folder, kind="axial", **more):
    """The series, its map's values, and the map's file."""
    if kind == "enhanced":
        builders.save(builders.enhanced(list(np.ndindex(3, 3))), folder / "in/all.dcm")
    else:
        slices, orientation, step = SCANS[kind]
        tags = {"ImageOrientationPatient": orientation, "SliceThickness": 5, **more}
        builders.scan(
            folder / "in", 3, slices, tags=lambda t, z: tags | {"ImagePositionPatient": [z * n for n in step]}
        )
    series = io.open_series(folder / "in")
    values = np.random.default_rng(0).random(series.shape[1:], np.float32)
    put = ParametricMaps(series, "a test").begin(folder / "ve.dcm", MEANING)
    for z, plane in enumerate(values):
        put(z, plane)
    return series, values, folder / "ve.dcm"


@pytest.mark.skipif(not shutil.which("paramap2itkimage"), reason="dcmqi is not installed")
@pytest.mark.parametrize("kind", [*SCANS, "enhanced"])
def test_dcmqi_puts_each_value_in_its_place(tmp_path, kind):
    series, values, path = mapped(tmp_path, kind)
    subprocess.run(["paramap2itkimage", "--inputDICOM", path, "--outputDirectory", tmp_path], check=True)
    image = sitk.ReadImage(tmp_path / "pmap.nrrd")
    assert_allclose(image.GetSpacing(), series.spacing[::-1])
    for z, row, column in np.ndindex(values.shape):
        place = (series.affine @ [column, row, z, 1])[:3] * [-1, -1, 1]
        assert image[image.TransformPhysicalPointToIndex(place.tolist())] == values[z, row, column]


@pytest.mark.parametrize("kind", [*SCANS, "enhanced"])
def test_frames_lie_along_the_normal_and_name_their_sources(tmp_path, kind):
    series, values, path = mapped(tmp_path, kind)
    image = highdicom.imread(path)
    assert_array_equal(image.pixel_array.reshape(values.shape), values)
    assert_array_equal(open_map(path, series).data[0], values)
    shared = image.SharedFunctionalGroupsSequence[0]
    assert shared.PixelMeasuresSequence[0].SpacingBetweenSlices == series.spacing[0]
    normal = np.cross(*np.reshape(shared.PlaneOrientationSequence[0].ImageOrientationPatient, (2, 3)))
    places = [groups.PlanePositionSequence[0].ImagePositionPatient for groups in image.PerFrameFunctionalGroupsSequence]
    assert (np.diff(np.array(places) @ normal) > 0).all()
    frames = series.origin.layout.table[0]
    for groups, place, frame in zip(image.PerFrameFunctionalGroupsSequence, places, frames, strict=True):
        (source,) = groups.DerivationImageSequence[0].SourceImageSequence
        assert (source.ReferencedSOPInstanceUID, tuple(place)) == (frame.file.uid, frame.position)
        assert source.get("ReferencedFrameNumber") == (frame.index + 1 if kind == "enhanced" else None)
    assert builders.dciodvfy_errors(path) <= builders.dciodvfy_errors(frames[0].file.path)


@pytest.mark.parametrize(
    ("part", "side", "expected"),
    [("HEAD", None, ("Head", "U")), ("KIDNEY", "L", ("Kidney", "L")), (None, None, ("Body structure", "U"))],
)
def test_the_anatomy_is_the_sources(tmp_path, part, side, expected):
    path = mapped(tmp_path, BodyPartExamined=part, Laterality=side)[2]
    (anatomy,) = pydicom.dcmread(path).SharedFunctionalGroupsSequence[0].FrameAnatomySequence
    assert (anatomy.AnatomicRegionSequence[0].CodeMeaning, anatomy.FrameLaterality) == expected
    assert not builders.dciodvfy_errors(path)


def test_the_header_shows_the_corrections_and_the_zero_of_time(tmp_path):
    flags = ["--dicom", "--no-denoise", "--motion=none", "--density=1.04", "--haematocrit-factor=0.73", "--residue=2"]
    assert cli.main(["perfusion", "data_samples/head", str(tmp_path / "maps"), *flags]) == 0
    flow, peak = (
        pydicom.dcmread(tmp_path / f"maps/{name}.dcm").DerivationDescription for name in ("flow", "time_to_peak")
    )
    assert "density=1.04 haematocrit_factor=0.73 residue=2.0 artery_scale=" in flow
    assert "counts from the start of the scan" in peak and "counts from" not in flow
