"""DICOM Parametric Maps."""

import sys

import numpy as np
import pydicom
import pytest

from dcedenoise import OutputError, io
from dcedenoise.io.dicom.parametric import Meaning, ParametricMaps, check_possible
from tests.io import builders

pytest.importorskip("highdicom")

MEANING = Meaning("ve", ("126314", "DCM", "ve"), "1", (0, 0.6))
SOURCES = {
    "plain": lambda t, z: {},
    "uneven and tilted": lambda t, z: {
        "ImagePositionPatient": [-20, -30, (0, 5, 17.5)[z]],
        "ImageOrientationPatient": [1, 0, 0, 0, 0.96, -0.28],
    },
    "a series for each time": lambda t, z: {"series": t + 1},
    "bare": lambda t, z: {"BodyPartExamined": None, "PatientSex": "U", "StudyID": None, "SliceThickness": ""},
    "accented": lambda t, z: {"SpecificCharacterSet": "ISO_IR 192", "PatientName": "Müller^山田"},
}


@pytest.mark.parametrize("kind", [*SOURCES, "enhanced"])
def test_each_slice_reads_back_exactly_in_its_place(tmp_path, kind):
    if kind == "enhanced":
        builders.save(builders.enhanced(list(np.ndindex(3, 3))), tmp_path / "in/all.dcm")
    else:
        builders.scan(tmp_path / "in", 3, 3, tags=SOURCES[kind])
    series = io.open_series(tmp_path / "in")
    values = np.random.default_rng(0).random(series.shape[1:], np.float32)
    values[1, 0] = np.nan
    put = ParametricMaps(series, "a test").begin(tmp_path / "ve.dcm", MEANING)
    for z, plane in enumerate(values):
        put(z, plane)

    written, frames = pydicom.dcmread(tmp_path / "ve.dcm"), series.origin.layout.table[0]
    places = [
        tuple(one.PlanePositionSequence[0].ImagePositionPatient) for one in written.PerFrameFunctionalGroupsSequence
    ]
    np.testing.assert_array_equal(written.pixel_array[[places.index(frame.position) for frame in frames]], values)
    shared, source = written.SharedFunctionalGroupsSequence[0], pydicom.dcmread(frames[0].file.path)
    assert tuple(shared.PlaneOrientationSequence[0].ImageOrientationPatient) == frames[0].plane.orientation
    assert tuple(shared.PixelMeasuresSequence[0].PixelSpacing) == frames[0].plane.spacing
    for keyword in ("PatientName", "PatientID", "StudyInstanceUID", "FrameOfReferenceUID"):
        assert written[keyword].value == source[keyword].value
    assert {one.ReferencedSOPInstanceUID for one in written.SourceImageSequence} == {one.file.uid for one in frames}
    assert builders.dciodvfy_errors(tmp_path / "ve.dcm") <= builders.dciodvfy_errors(frames[0].file.path)


def test_without_highdicom_it_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "highdicom", None)
    with pytest.raises(OutputError, match="pip install highdicom"):
        check_possible(io.open_series(builders.scan(tmp_path)))
