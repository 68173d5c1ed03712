"""Write a float32 Parametric Map (PS3.3 A.75) slice by slice, and read ours back. highdicom makes the header."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydicom import dcmread, uid
from pydicom.dataset import Dataset
from pydicom.pixels import pixel_array
from pydicom.sr.coding import Code
from pydicom.valuerep import format_number_as_ds

from dcedenoise.core.errors import InputError, OutputError
from dcedenoise.core.limits import LARGEST_VALUE
from dcedenoise.core.series import Series, Slab
from dcedenoise.core.version import __version__
from dcedenoise.io.dicom.elements import element_head, tag_of, text
from dcedenoise.io.dicom.records import Frame
from dcedenoise.io.messages import parsing, quiet, refusal
from dcedenoise.io.source import MAKER, signature
from dcedenoise.io.volumes.header import LPS_TO_RAS, grid_of

_FLOAT = np.dtype("<f4")
_MAX_PIXEL_BYTES = 2**32 - 4  # the most whole floats whose length 32 bits can state (PS3.5 7.1.1)
_FIRST_SERIES_NUMBER = 2001  # after the scanner's series, and the denoised ones from 1000 on
_SHORT_TEXT_LENGTH = 1024  # of the value representation ST (PS3.5 Table 6.2-1)
_INSTEAD = "Leave out --dicom, to write NIfTI."
# highdicom needs these of a source. The true values are copied afterwards, since it refuses some that scanners write.
_PATIENT_AND_STUDY = "PatientID PatientName PatientBirthDate PatientSex AccessionNumber StudyID StudyDate StudyTime"
# What else holds for a map as it does for its source. Lossy compression must be passed on (PS3.3 C.7.6.1.1.5).
_KEPT = """
    SpecificCharacterSet BodyPartExamined Laterality PatientPosition PositionReferenceIndicator
    LossyImageCompression LossyImageCompressionRatio LossyImageCompressionMethod
"""


class Meaning(NamedTuple):
    """What a map's values are."""

    label: str  # up to 16 letters and underscores
    code: tuple[str, str, str]  # value, scheme and meaning
    ucum: str
    window: tuple[float, float]  # the values that a viewer first shows as black and as white


def check_possible(series: Series) -> None:
    """Raise unless maps of this series can be written."""
    if series.origin is None or not series.origin.is_dicom:
        raise InputError(f"DICOM maps take their patient and study from DICOM input, which this is not. {_INSTEAD}")
    if series.affine is None:
        raise refusal(series.origin.files[0], f"has no position in the patient, which a DICOM map needs. {_INSTEAD}")
    if np.prod(series.shape[1:], dtype=float) * _FLOAT.itemsize > _MAX_PIXEL_BYTES:
        raise OutputError(f"Each map would pass DICOM's limit of 4 GB for one file. {_INSTEAD}")
    try:
        import highdicom  # noqa: F401
    except ImportError:
        raise OutputError(
            f"DICOM maps need highdicom, which is not installed. Run `pip install highdicom`. Or: {_INSTEAD}"
        ) from None


class ParametricMaps:
    """The maps of one series. Each is a file, and a series of its own in the source's study."""

    def __init__(self, series: Series, description: str) -> None:
        self._frames: list[Frame] = list(series.origin.layout.table[0])
        self._shape, self._description = series.shape[1:], description
        self._series_number = _FIRST_SERIES_NUMBER
        path = self._frames[0].file.path
        with parsing(path, "DICOM"):
            self._source = dcmread(path, force=True, stop_before_pixels=True)
        self._source_class = text(self._source, "SOPClassUID") or uid.CTImageStorage
        # highdicom looks up which attributes are the patient's by the class, which may be a vendor's own.
        self._source.SOPClassUID = uid.CTImageStorage
        for keyword in ("StudyInstanceUID", "FrameOfReferenceUID", "SOPInstanceUID"):
            if not text(self._source, keyword):
                setattr(self._source, keyword, uid.generate_uid(None))
        assert series.spacing
        self._stand_ins = [self._stand_in(frame, series.spacing[0]) for frame in self._frames]

    def begin(self, path: Path, meaning: Meaning) -> Callable[[int, np.ndarray], None]:
        """Write a map's header. Gives a function that stores slice z, in which NaN stays NaN (PS3.5 8.1.1)."""
        with quiet():
            header = self._header(meaning)
            # The placeholder holds each slice's number, and so shows the order that highdicom gave the frames.
            places = np.argsort(np.frombuffer(header.FloatPixelData, _FLOAT))
            del header.FloatPixelData
            slices, header.Rows, header.Columns = self._shape
            header.save_as(path, enforce_file_format=True)
        size = header.Rows * header.Columns * _FLOAT.itemsize
        with path.open("ab") as file:
            file.write(element_head(tag_of("FloatPixelData"), "OF", slices * size))
            start = file.tell()

        def put(z: int, plane: np.ndarray) -> None:
            with path.open("r+b") as file:
                file.seek(start + int(places[z]) * size)
                file.write(plane.astype(_FLOAT).tobytes())

        return put

    def _stand_in(self, frame: Frame, step: float) -> Dataset:
        """A classic image of one pixel in the frame's place. highdicom cannot use only some frames of a source."""
        assert frame.position and frame.plane.orientation and frame.plane.spacing
        image = Dataset()
        for keyword in _PATIENT_AND_STUDY.split():
            setattr(image, keyword, "")
        image.SOPClassUID, image.SOPInstanceUID = uid.CTImageStorage, uid.generate_uid(None)
        with quiet():
            image.StudyInstanceUID = image.SeriesInstanceUID = text(self._source, "StudyInstanceUID")
            image.FrameOfReferenceUID = text(self._source, "FrameOfReferenceUID")
        image.Rows = image.Columns = 1
        image.ImagePositionPatient = list(map(format_number_as_ds, frame.position))
        image.ImageOrientationPatient = list(map(format_number_as_ds, self._frames[0].plane.orientation or ()))
        image.PixelSpacing = list(map(format_number_as_ds, frame.plane.spacing))
        image.SliceThickness = format_number_as_ds(float(frame.plane.thickness or step))
        return image

    def _header(self, meaning: Meaning) -> Any:
        from highdicom.pm import ParametricMap, RealWorldValueMapping

        low, high = meaning.window
        mapping = RealWorldValueMapping(
            lut_label=meaning.label,
            lut_explanation=meaning.code[2],
            unit=Code(meaning.ucum, "UCUM", "no units" if meaning.ucum == "1" else meaning.ucum),
            value_range=(-LARGEST_VALUE, LARGEST_VALUE),
            slope=1,
            intercept=0,
            quantity_definition=Code(*meaning.code),
        )
        header: Any = ParametricMap(
            self._stand_ins,
            np.arange(len(self._frames), dtype=np.float32).reshape(-1, 1, 1),
            series_instance_uid=uid.generate_uid(None),
            series_number=self._series_number,
            sop_instance_uid=uid.generate_uid(None),
            instance_number=1,
            manufacturer=MAKER,
            manufacturer_model_name=MAKER,
            software_versions=__version__,
            device_serial_number="0",
            contains_recognizable_visual_features=False,
            real_world_value_mappings=[mapping],
            window_center=(low + high) / 2,
            window_width=high - low,
            content_label=meaning.label.upper(),
            series_description=f"{meaning.code[2]} ({MAKER}, research)",
        )
        self._series_number += 1
        header.copy_patient_and_study_information(self._source)
        header.update({name: self._source.get(name) for name in _KEPT.split() if text(self._source, name)})
        if "BodyPartExamined" not in header:
            header.setdefault("Laterality", "")  # the body part may be paired (PS3.3 C.7.3.1)
        header.DerivationDescription = signature(self._description)[:_SHORT_TEXT_LENGTH]
        # The default function needs a width of 1 or more, which fractions do not have (PS3.3 C.11.2.1.2.1).
        header.SharedFunctionalGroupsSequence[0].FrameVOILUTSequence[0].VOILUTFunction = "LINEAR_EXACT"
        self._refer_to_sources(header)
        return header

    def _refer_to_sources(self, header: Dataset) -> None:
        """Name the files of the first time point, in place of the stand-ins (PS3.3 C.12.2, C.12.4)."""
        for groups in header.PerFrameFunctionalGroupsSequence:
            groups.pop("DerivationImageSequence", None)
        for keyword in ("SourceImageSequence", "ReferencedSeriesSequence"):
            header.pop(keyword, None)
        by_series = defaultdict(list)
        for file in dict.fromkeys(frame.file for frame in self._frames if frame.file.uid and frame.file.series.uid):
            image = Dataset()
            image.ReferencedSOPClassUID, image.ReferencedSOPInstanceUID = self._source_class, file.uid
            by_series[file.series.uid].append(image)
        for series_uid, images in by_series.items():
            series = Dataset()
            series.SeriesInstanceUID, series.ReferencedInstanceSequence = series_uid, images
            header.setdefault("ReferencedSeriesSequence", []).value.append(series)
            header.setdefault("SourceImageSequence", []).value.extend(images)


def open_map(path: Path, like: Series) -> Series:
    """One frame, whose slices run in the direction of `like`'s. The file may have them in any order."""
    with parsing(path, "DICOM"):
        header = dcmread(path, stop_before_pixels=True)
        shared, frames = header.SharedFunctionalGroupsSequence[0], header.PerFrameFunctionalGroupsSequence
        corners = np.array([frame.PlanePositionSequence[0].ImagePositionPatient for frame in frames], float)
        directions = np.reshape(np.array(shared.PlaneOrientationSequence[0].ImageOrientationPatient, float), (2, 3))
        down, across = map(float, shared.PixelMeasuresSequence[0].PixelSpacing)
        shape = (1, len(frames), int(header.Rows), int(header.Columns))
    onwards = np.cross(*directions) if like.affine is None else (LPS_TO_RAS @ like.affine)[:3, 2]
    order = np.argsort(corners @ onwards).tolist()
    steps = [directions[0] * across, directions[1] * down]
    if len(order) > 1:
        steps.append((corners[order[-1]] - corners[order[0]]) / (len(order) - 1))

    def load(start: int, stop: int) -> Slab:
        with parsing(path, "DICOM"):
            return Slab(np.array([[pixel_array(path, index=index) for index in order[start:stop]]], np.float32))

    return Series(shape=shape, affine=LPS_TO_RAS @ grid_of(np.array(steps), corners[order[0]]), load=load)
