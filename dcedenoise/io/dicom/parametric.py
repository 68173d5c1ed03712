"""Write a float32 Parametric Map (PS3.3 A.75) slice by slice, and read ours back. highdicom makes the header."""

from __future__ import annotations

import re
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
from dcedenoise.io.dicom.elements import element_head, item, tag_of, text
from dcedenoise.io.dicom.geometry import depths
from dcedenoise.io.dicom.records import File, Frame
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
    SpecificCharacterSet BodyPartExamined PatientPosition PositionReferenceIndicator
    LossyImageCompression LossyImageCompressionRatio LossyImageCompressionMethod
"""
_UNKNOWN_REGION = ("123037004", "SCT", "Body structure")  # the root of all anatomy
_SIDES = ("R", "L", "B")  # of Frame Laterality, whose only other value is U, for unpaired (PS3.3 C.7.6.16.2.8)
_DERIVATION = ("129104", "DCM", "Perfusion image analysis")  # PS3.16 CID 7203
_PURPOSE = ("121322", "DCM", "Source image for image processing operation")  # PS3.16 CID 7202


class Meaning(NamedTuple):
    """What a map's values are."""

    label: str  # up to 16 letters and underscores
    code: tuple[str, str, str]  # value, scheme and meaning
    ucum: str
    window: tuple[float, float]  # the values that a viewer first shows as black and as white
    remark: str = ""  # what one must know to read them, such as the zero of a time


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
        # dcmqi stacks the frames as they are stored, from the lowest along the normal.
        frames: list[Frame] = list(series.origin.layout.table[0])
        order = np.argsort(depths(frames), kind="stable")
        self._frames, self._places = [frames[z] for z in order], np.argsort(order)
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
        self._step = series.spacing[0] if series.positions is None else None
        self._stand_ins = [self._stand_in(frame, series.spacing[0]) for frame in self._frames]

    def begin(self, path: Path, meaning: Meaning) -> Callable[[int, np.ndarray], None]:
        """Write a map's header. Gives a function that stores slice z, in which NaN stays NaN (PS3.5 8.1.1)."""
        with quiet():
            header = self._header(meaning)
            del header.FloatPixelData
            slices, header.Rows, header.Columns = self._shape
            header.save_as(path, enforce_file_format=True)
        size = header.Rows * header.Columns * _FLOAT.itemsize
        with path.open("ab") as file:
            file.write(element_head(tag_of("FloatPixelData"), "OF", slices * size))
            start = file.tell()

        def put(z: int, plane: np.ndarray) -> None:
            with path.open("r+b") as file:
                file.seek(start + int(self._places[z]) * size)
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
        header.pop("Laterality", None)  # Frame Laterality takes its place (PS3.3 C.7.3.1)
        description = signature(". ".join(filter(None, [meaning.remark, self._description])))
        # ASCII reads the same in every character set that a source may declare.
        description = description.replace("×", "x").encode("ascii", "replace").decode()
        header.DerivationDescription = description[:_SHORT_TEXT_LENGTH]
        shared = header.SharedFunctionalGroupsSequence[0]
        shared.FrameAnatomySequence = [self._anatomy()]
        measures = shared.PixelMeasuresSequence[0]
        measures.pop("SpacingBetweenSlices", None)  # highdicom gives one slice a spacing of 1
        if self._step:
            measures.SpacingBetweenSlices = format_number_as_ds(float(self._step))
        # The default function needs a width of 1 or more, which fractions do not have (PS3.3 C.11.2.1.2.1).
        shared.FrameVOILUTSequence[0].VOILUTFunction = "LINEAR_EXACT"
        _restore_order(header)
        self._refer_to_sources(header)
        return header

    def _anatomy(self) -> Dataset:
        """The Frame Anatomy group, without which dcmqi crashes: the source's own, or else from its body part."""
        groups = (item(self._source, f"{kind}FunctionalGroupsSequence") for kind in ("Shared", "PerFrame"))
        own = (item(group, "FrameAnatomySequence") for group in groups if group)
        holder = next(filter(None, own), self._source)
        region = _region_of(text(self._source, "BodyPartExamined"))
        if given := item(holder, "AnatomicRegionSequence"):
            value, scheme, meaning = (
                text(given, key) for key in ("CodeValue", "CodingSchemeDesignator", "CodeMeaning")
            )
            region = (value, scheme, meaning) if value and scheme and meaning else region
        sides = (text(holder, keyword) for keyword in ("FrameLaterality", "ImageLaterality", "Laterality"))
        anatomy = Dataset()
        anatomy.AnatomicRegionSequence = [_coded(region)]
        anatomy.FrameLaterality = next((side for side in sides if side in _SIDES), "U")
        return anatomy

    def _refer_to_sources(self, header: Dataset) -> None:
        """Name the files of the first time point, in place of the stand-ins (PS3.3 C.12.2, C.12.4, C.7.6.16.2.6)."""
        header.SharedFunctionalGroupsSequence[0].pop("DerivationImageSequence", None)
        for frame, groups in zip(self._frames, header.PerFrameFunctionalGroupsSequence, strict=True):
            derivation = Dataset()
            derivation.DerivationCodeSequence, derivation.SourceImageSequence = [_coded(_DERIVATION)], []
            if frame.file.uid and frame.file.series.uid:
                image = self._reference(frame.file)
                image.PurposeOfReferenceCodeSequence = [_coded(_PURPOSE)]
                if frame.kind.enhanced or frame.file.frame_count > 1:
                    image.ReferencedFrameNumber = frame.index + 1
                derivation.SourceImageSequence.append(image)
            groups.DerivationImageSequence = [derivation]
        for keyword in ("SourceImageSequence", "ReferencedSeriesSequence"):
            header.pop(keyword, None)
        by_series = defaultdict(list)
        for file in dict.fromkeys(frame.file for frame in self._frames if frame.file.uid and frame.file.series.uid):
            by_series[file.series.uid].append(self._reference(file))
        for series_uid, images in by_series.items():
            series = Dataset()
            series.SeriesInstanceUID, series.ReferencedInstanceSequence = series_uid, images
            header.setdefault("ReferencedSeriesSequence", []).value.append(series)
            header.setdefault("SourceImageSequence", []).value.extend(images)

    def _reference(self, file: File) -> Dataset:
        image = Dataset()
        image.ReferencedSOPClassUID, image.ReferencedSOPInstanceUID = self._source_class, file.uid
        return image


def _restore_order(header: Dataset) -> None:
    """Put the frames as they were given. The placeholder holds their numbers, and so shows how highdicom sorted."""
    places = np.argsort(np.frombuffer(header.FloatPixelData, _FLOAT))
    header.PerFrameFunctionalGroupsSequence = [header.PerFrameFunctionalGroupsSequence[place] for place in places]
    for number, groups in enumerate(header.PerFrameFunctionalGroupsSequence, 1):
        content = groups.FrameContentSequence[0]
        content.DimensionIndexValues = number
        if "InStackPositionNumber" in content:
            content.InStackPositionNumber = number


def _region_of(body_part: str) -> tuple[str, str, str]:
    """Most terms for a body part are a region's name in capitals, without "and" (PS3.16 Annex L, CID 4)."""
    from pydicom.sr.codedict import codes

    for code in filter(None, [*codes.CID4.concepts.values(), getattr(codes.SCT, body_part.capitalize(), None)]):
        if re.sub(r"\band\b|\W", "", code.meaning).upper() == body_part.upper():
            return code.value, code.scheme_designator, code.meaning
    return _UNKNOWN_REGION


def _coded(code: tuple[str, str, str]) -> Dataset:
    concept = Dataset()
    concept.CodeValue, concept.CodingSchemeDesignator, concept.CodeMeaning = code
    return concept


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
