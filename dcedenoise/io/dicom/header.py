"""Read one file's header into frame records, or say why the file is no usable image."""

from __future__ import annotations

import hashlib
import math
import struct
from collections.abc import Hashable
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from pydicom import uid
from pydicom.dataset import Dataset, FileDataset
from pydicom.encaps import parse_fragments
from pydicom.filereader import read_partial

from dcedenoise.core.errors import InputError
from dcedenoise.core.limits import MAX_SIDE
from dcedenoise.io.arrays import COLOUR
from dcedenoise.io.dicom import acquisition, clock
from dcedenoise.io.dicom.elements import FunctionalGroups, as_signed, item, number, numbers, tag_of, text, word
from dcedenoise.io.dicom.records import Damaged, File, Frame, ImagePlane, Kind, PixelFormat, SeriesId
from dcedenoise.io.messages import by, cause_of, parsing, printable
from dcedenoise.io.record import History, read_history
from dcedenoise.io.source import MAKER

PIXEL_DATA = 0x7FE00010
RECORD_CREATOR, RECORD = 0x00090010, 0x00091001  # private, in our own item of ContributingEquipmentSequence
_FLOAT_PIXEL_DATA = (0x7FE00008, 0x7FE00009)
_UNDEFINED_LENGTH = 0xFFFFFFFF  # marks compressed pixels, which come in fragments (PS3.5 A.4)
_SEQUENCE_END = b"\xfe\xff\xdd\xe0"  # (FFFE,E0DD) follows the last fragment (PS3.5 A.4)
_PREAMBLE, _PREFIX = 128, b"DICM"  # a file starts with so many free bytes, then this (PS3.10 7.1)
_IMPLICIT_HEAD, _EXPLICIT_HEAD = 8, 12  # bytes from the pixel data's tag to its value (PS3.5 Chapter 7)
_MAX_FRAMES_IN_FILE = 2**20  # each gets a record, so a false count must not exhaust memory
_DEPTHS, _SAMPLES = (1, 8, 12, 16, 32, 64), (None, 0, 1, 3, 4)  # all that DICOM has known, and unstated samples
FRAME_TYPES = (
    "CTImageFrameTypeSequence",
    "MRImageFrameTypeSequence",
    "PETFrameTypeSequence",
    "XRay3DFrameTypeSequence",
)
_INDEX_NAMES = ("DICOMDIR", "DIRFILE")  # the standard's, and Philips'
_INDEX_RECORDS = tag_of("DirectoryRecordSequence")  # every index has it (PS3.3 F.3.2.2)
_RESCALE = ("RescaleSlope", "RescaleIntercept")
_CUT_SHORT = "is cut short before its pixels"

_Shared = TypeVar("_Shared", bound=Hashable)


class NotAnImageError(InputError):
    """The file is of no use to us, which is no fault of the series around it. The message is the reason."""


class NotDicomError(NotAnImageError):
    """Nothing in the file shows it to be DICOM. Only its name can tell whether it once was."""

    def __init__(self) -> None:
        super().__init__("not an image in a format that is read")


class UnusablePixelsError(NotAnImageError):
    """An image whose pixels are not read. That is a loss if a readable series has its UID and image type."""

    def __init__(self, reason: str, dataset: Dataset) -> None:
        super().__init__(reason)
        self.series_uid, self.image_type = text(dataset, "SeriesInstanceUID"), text(dataset, "ImageType")


class HeaderReader:
    """Reads headers, and keeps one copy of the records that files have in common."""

    def __init__(self) -> None:
        self._known: dict[Any, Any] = {}

    def read(self, path: str) -> list[Frame] | Damaged:
        """The file's frames, or why it is damaged. Raises NotAnImageError for a file that is of no use."""
        try:
            with parsing(path, "DICOM"), Path(path).open("rb") as stream:
                return self._read(path, stream)
        except NotAnImageError:
            raise
        except InputError as error:
            return Damaged(path, f"cannot be read ({cause_of(error.__cause__ or error)})")

    def _share(self, record: _Shared) -> _Shared:
        """The first record seen that equals this one."""
        return self._known.setdefault((type(record), record), record)

    def _read(self, path: str, stream: BinaryIO) -> list[Frame] | Damaged:
        start = stream.read(_PREAMBLE + len(_PREFIX))
        has_preamble = start[_PREAMBLE:] == _PREFIX
        size = stream.seek(0, 2)
        # Without a preamble, a dataset begins with group 2 or 8, in either byte order.
        if not has_preamble and start[:2] not in (b"\2\0", b"\x08\0", b"\0\x08"):
            raise NotDicomError
        dataset, tag, length = _read_to_pixels(stream)
        offset = stream.tell() + (_IMPLICIT_HEAD if dataset.original_encoding[0] else _EXPLICIT_HEAD)
        if acquisition.is_planning_view(text(dataset, "ImageType")):
            raise NotAnImageError("a localizer")
        if acquisition.is_segmentation(dataset):
            raise NotAnImageError("a segmentation, which --mask takes")
        if tag is None:
            return _without_pixels(path, dataset, has_preamble=has_preamble)
        if word(dataset, "BitsAllocated") not in _DEPTHS or word(dataset, "SamplesPerPixel") not in _SAMPLES:
            return Damaged(path, "does not say how its pixels are stored", text(dataset, "SeriesInstanceUID"))
        _check_usable(dataset, tag)
        pixels = self._share(_pixel_format(dataset))
        count = int(number(dataset, "NumberOfFrames", 1)) or 1
        sides = pixels.rows, pixels.columns
        if not (0 < count <= _MAX_FRAMES_IN_FILE and min(sides) > 0 and max(sides) <= MAX_SIDE):
            reason = f"claims a size of {by((count, *sides))}, which is empty or past the limits"
            return Damaged(path, reason, text(dataset, "SeriesInstanceUID"))
        needed = count * pixels.frame_bytes
        if length == _UNDEFINED_LENGTH:
            truncated = not _has_all_fragments(stream, offset, count)
        elif not needed <= length < needed + max(2, needed // count // pixels.rows):
            reason = f"holds {length} bytes of pixels, but its header's {by((count, *sides))} need {needed}"
            return Damaged(path, reason, text(dataset, "SeriesInstanceUID"))
        else:
            # A deflated file is compressed as a whole (PS3.5 A.5), so its size says nothing.
            truncated = pixels.syntax != uid.DeflatedExplicitVRLittleEndian and offset + needed > size
        series = SeriesId(
            text(dataset, "SeriesInstanceUID"),
            number(dataset, "SeriesNumber", 0),
            _name(dataset, "SeriesDescription"),
            _name(dataset, "ProtocolName"),
            text(dataset, "FrameOfReferenceUID"),
        )
        file = File(path, text(dataset, "SOPInstanceUID"), self._share(series), pixels, count, offset, size, truncated)
        return self._frames(file, dataset)

    def _frames(self, file: File, dataset: Dataset) -> list[Frame] | Damaged:
        """A record for each frame of the file, but for localizers."""
        enhanced = "PerFrameFunctionalGroupsSequence" in dataset
        per_frame = dataset.PerFrameFunctionalGroupsSequence if enhanced else [None] * file.frame_count
        if len(per_frame) != file.frame_count:  # one item for each frame (PS3.3 C.7.6.16.1.2)
            return Damaged(file.path, f"describes {len(per_frame)} of its {file.frame_count} frames", file.series.uid)
        shared = item(dataset, "SharedFunctionalGroupsSequence")
        readings = clock.file_readings(dataset)
        frame_times = _frame_times(dataset, file.frame_count, enhanced)
        patient = hashlib.sha256(f"{text(dataset, 'PatientID')}\\{text(dataset, 'PatientName')}".encode()).digest()
        study, modality, ours = text(dataset, "StudyInstanceUID"), text(dataset, "Modality"), _is_ours(dataset)
        history = _history(dataset) if ours else History()
        computed = not ours and acquisition.is_computed(dataset)
        frames = []
        for place, own in enumerate(per_frame):
            groups = FunctionalGroups(dataset, own, shared)
            rescale, measures = groups["PixelValueTransformationSequence"], groups["PixelMeasuresSequence"]
            frame_type = text(groups[FRAME_TYPES], "FrameType")
            if acquisition.is_planning_view(frame_type):
                continue
            slope, intercept = number(rescale, "RescaleSlope", 1), number(rescale, "RescaleIntercept", 0)
            if not slope or any(text(rescale, k) and not numbers(rescale, k, 1) for k in _RESCALE):
                return Damaged(file.path, "has a rescale slope or intercept that cannot be used", file.series.uid)
            # CT need state its unit only if that is not HU (PS3.3 Table C.8-3).
            unit = text(rescale, "RescaleType") or ("HU" if modality == "CT" else "")
            kind = Kind(
                patient,
                study,
                printable(modality),
                file.format.rows,
                file.format.columns,
                acquisition.technique(dataset, groups, file.series.protocol),
                text(groups["CTReconstructionSequence"], "ConvolutionKernel"),
                frame_type or text(dataset, "ImageType"),
                acquisition.contrast(groups),
                "" if unit == "US" else printable(unit),  # US means unspecified (PS3.3 C.11.1.1.2)
                enhanced,
                computed,
                ours,
                history,
            )
            spacing = numbers(measures, "PixelSpacing", 2)
            plane = ImagePlane(
                numbers(groups["PlaneOrientationSequence"], "ImageOrientationPatient", 6),
                spacing if spacing and min(spacing) > 0 else None,
                number(measures, "SliceThickness", 0),
            )
            position = numbers(groups["PlanePositionSequence"], "ImagePositionPatient", 3)
            content = None if own is None else item(own, "FrameContentSequence")
            times = clock.frame_readings(readings, content, frame_times[place])
            kind, plane = self._share(kind), self._share(plane)
            settings = self._share(acquisition.mr_settings(dataset, groups))
            gated = kind.modality == "MR" and acquisition.shows_gating(dataset, groups)
            frames.append(Frame(file, place, kind, plane, settings, gated, position, slope, intercept, times))
        if not frames:
            raise NotAnImageError("a localizer")
        return frames


def is_our_output(path: str) -> bool:
    """Whether the file is a DICOM image that dcedenoise derived."""
    try:
        frames = HeaderReader().read(path)
    except NotAnImageError:
        return False
    return isinstance(frames, list) and frames[0].kind.ours


def is_index_file(path: Path) -> bool:
    """Whether it is an export's index, by its name or first few elements. The many records are not read."""
    if _has_index_name(path):
        return True
    reached: list[int] = []

    def at_records(tag: int, vr: str | None, length: int) -> bool:
        reached.append(tag)
        return tag >= _INDEX_RECORDS

    try:
        with parsing(path, "DICOM"), path.open("rb") as stream:
            return _is_index(read_partial(stream, at_records)) or _INDEX_RECORDS in reached
    except InputError:
        return False


def _is_ours(dataset: Dataset) -> bool:
    """Only the last contributor counts: what another tool made from our output is not ours to replace."""
    equipment = dataset.get("ContributingEquipmentSequence")
    return equipment is not None and len(equipment) > 0 and text(equipment[-1], "Manufacturer") == MAKER


def _history(dataset: Dataset) -> History:
    """Of our own output. Earlier releases have the line only with the derivation, which is each frame's if Enhanced."""
    equipment = dataset.ContributingEquipmentSequence[-1]
    groups = item(dataset, "PerFrameFunctionalGroupsSequence") or Dataset()
    derivation = item(groups, "DerivationImageSequence") or dataset
    line = text(equipment, "ContributionDescription") or text(derivation, "DerivationDescription")
    return read_history(line, text(equipment, RECORD))


def _read_to_pixels(stream: BinaryIO) -> tuple[Dataset, int | None, int]:
    """The header, and the pixel data's tag and length. The stream is left at that element."""
    found: list[tuple[int, int]] = []

    def at_pixels(tag: int, vr: str | None, length: int) -> bool:
        if _FLOAT_PIXEL_DATA[0] <= int(tag) <= PIXEL_DATA:
            found.append((int(tag), length))
        return bool(found)

    stream.seek(0)
    dataset = read_partial(stream, at_pixels, force=True)
    return (dataset, *found[0]) if found else (dataset, None, 0)


def _without_pixels(path: str, dataset: Any, *, has_preamble: bool) -> Damaged:
    """Tell an image that was cut short from an object that never had pixels, for which it raises."""
    sop_class = uid.UID(text(dataset, "SOPClassUID") or text(dataset.file_meta, "MediaStorageSOPClassUID"))
    if _is_index(dataset) or _has_index_name(path):
        raise NotAnImageError("the index of an export")
    unknown = sop_class.name == sop_class
    cut_early = has_preamble and unknown and "SeriesInstanceUID" not in dataset
    if "Image Storage" in sop_class.name or (unknown and "PhotometricInterpretation" in dataset) or cut_early:
        # The last element read may itself be cut.
        return Damaged(path, _CUT_SHORT, text(dataset, "SeriesInstanceUID") if "SeriesNumber" in dataset else "")
    if unknown and "SeriesInstanceUID" not in dataset:
        raise NotDicomError
    raise NotAnImageError("holds no image" + ("" if unknown else f" ({sop_class.name})"))


def _check_usable(dataset: Dataset, tag: int) -> None:
    """Raise unless the pixels are grey integers of the patient, with a slope and an intercept."""
    image_type = text(dataset, "ImageType")
    if any(mark in image_type for mark in ("SCREEN SAVE", "DOSE_INFO", "CT_SOM5 PROT")):
        raise NotAnImageError("a dose report or screen capture")
    if (word(dataset, "SamplesPerPixel") or 1) > 1 or "PALETTE" in text(dataset, "PhotometricInterpretation"):
        raise UnusablePixelsError(COLOUR, dataset)
    if acquisition.is_mosaic(image_type):
        raise NotAnImageError("a mosaic, which tiles several slices into one image. Convert it to NIfTI with dcm2niix.")
    if tag in _FLOAT_PIXEL_DATA or word(dataset, "BitsAllocated") not in (8, 16, 32):
        raise UnusablePixelsError("its pixels are not 8, 16 or 32-bit integers. Convert it to NIfTI.", dataset)
    if item(dataset, "ModalityLUTSequence") is not None:  # it stands in for slope and intercept (PS3.3 C.11.1)
        raise UnusablePixelsError("its values go through a look-up table, not a slope. Convert it to NIfTI.", dataset)


def _pixel_format(dataset: Any) -> PixelFormat:
    """From the Image Pixel module (PS3.3 C.7.6.3) and the transfer syntax."""
    implicit, little = dataset.original_encoding
    plain = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
    syntax = text(dataset.file_meta, "TransferSyntaxUID") or (plain if little else uid.ExplicitVRBigEndian)
    allocated, signed = word(dataset, "BitsAllocated") or 16, bool(word(dataset, "PixelRepresentation"))
    # Padding is one value or a range (PS3.3 C.7.5.1.1.2). Its bits count, not its VR, whose sign is often wrong.
    ends = [
        bits for name in ("PixelPaddingValue", "PixelPaddingRangeLimit") if (bits := word(dataset, name)) is not None
    ]
    ends = [as_signed(bits) if signed else bits for bits in ends]
    return PixelFormat(
        str(syntax),
        word(dataset, "Rows") or 0,
        word(dataset, "Columns") or 0,
        allocated,
        min(word(dataset, "BitsStored") or allocated, allocated),
        signed,
        text(dataset, "PhotometricInterpretation") or "MONOCHROME2",
        (min(ends), max(ends)) if ends else None,
    )


def _has_all_fragments(stream: BinaryIO, offset: int, frame_count: int) -> bool:
    """Whether compressed pixels have at least a fragment for each frame, and their closing mark (PS3.5 A.4)."""
    stream.seek(offset)
    try:
        count, starts = parse_fragments(stream)
        stream.seek(starts[-1] + 4)
        stream.seek(struct.unpack("<L", stream.read(4))[0], 1)
    except (ValueError, IndexError, struct.error):
        return False
    return count > frame_count and stream.read(4) == _SEQUENCE_END  # the first item is the offset table


def _name(dataset: Dataset, keyword: str) -> str:
    """Free text, decoded by its character set only where it is not plain ASCII."""
    plain = text(dataset, keyword)
    return printable(plain if plain.isascii() and plain.isprintable() else dataset[keyword].value)


def _frame_times(dataset: Dataset, count: int, enhanced: bool) -> list[float]:
    """Seconds of each frame of an old-style cine file (PS3.3 C.7.6.5.1.1, C.7.6.5.1.2)."""
    if enhanced or count == 1:
        return [math.nan] * count
    steps = numbers(dataset, "FrameTimeVector", count) or (0, *[number(dataset, "FrameTime", 0)] * (count - 1))
    if min(steps[1:]) <= 0:
        raise NotAnImageError("its frames have neither positions nor times. Convert it to NIfTI or TIFF.")
    return [milliseconds / 1000 for milliseconds in accumulate(steps)]


def _has_index_name(path: str | Path) -> bool:
    """Whatever its content. A disc's file system may add a dot and a version, as in DICOMDIR.;1."""
    return Path(path).name.upper().partition(";")[0].rstrip(".") in _INDEX_NAMES


def _is_index(header: FileDataset) -> bool:
    """By its class or, since a vendor may have its own, by its records."""
    classes = text(header, "SOPClassUID"), text(header.file_meta, "MediaStorageSOPClassUID")
    return uid.MediaStorageDirectoryStorage in classes or _INDEX_RECORDS in header
