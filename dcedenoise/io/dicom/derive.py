"""Turn a source's header into that of a derived image. All that is not named here is kept, private tags included."""

from __future__ import annotations

import re
import zlib
from collections import defaultdict
from datetime import datetime
from typing import Any

from pydicom import uid
from pydicom.charset import convert_encodings, encode_string
from pydicom.datadict import dictionary_VR
from pydicom.dataset import Dataset
from pydicom.tag import Tag

from dcedenoise.core.options import DEFAULTS
from dcedenoise.core.version import __version__
from dcedenoise.io.dicom.elements import as_signed, item, raw_sequence, raw_text, tag_of, text, word
from dcedenoise.io.dicom.header import FRAME_TYPES, RECORD, RECORD_CREATOR
from dcedenoise.io.dicom.pixels import lossy_method
from dcedenoise.io.dicom.records import File, Frame, Kind
from dcedenoise.io.record import ALIGNED_ONLY, CONVERTED, History, Step
from dcedenoise.io.source import MAKER, signature

# These describe the source's pixels, bytes or maker, and would be false of ours.
_STALE = """
    SmallestImagePixelValue LargestImagePixelValue SmallestPixelValueInSeries LargestPixelValueInSeries
    SmallestImagePixelValueInPlane LargestImagePixelValueInPlane IconImageSequence ExtendedOffsetTable
    ExtendedOffsetTableLengths EncapsulatedPixelDataValueTotalLength DigitalSignaturesSequence MACParametersSequence
    DataSetTrailingPadding InstanceCreatorUID ConcatenationUID InConcatenationNumber InConcatenationTotalNumber
    ConcatenationFrameOffsetNumber SOPInstanceUIDOfConcatenationSource
"""
# The module of PS3.3 C.8.13.4: optional in a derived Enhanced MR image (Table A.36-1), and an error there to dciodvfy.
_MR_PULSE_SEQUENCE = """
    PulseSequenceName MRAcquisitionType EchoPulseSequence MultipleSpinEcho MultiPlanarExcitation PhaseContrast
    VelocityEncodingAcquisitionSequence TimeOfFlightContrast ArterialSpinLabelingContrast SteadyStatePulseSequence
    EchoPlanarPulseSequence SaturationRecovery SpectrallySelectedSuppression OversamplingPhase GeometryOfKSpaceTraversal
    RectilinearPhaseEncodeReordering SegmentedKSpaceTraversal CoverageOfKSpace NumberOfKSpaceTrajectories
"""
# Of the cardiac and bulk motion modules (PS3.3 C.7.6.18.1, C.7.6.18.3), what dciodvfy allows only in an original.
_ORIGINAL_GATING = """
    CardiacRRIntervalSpecified IntervalsAcquired IntervalsRejected BulkMotionCompensationTechnique
    BulkMotionSignalSource
"""
# Their ImageType has no second value but PRIMARY (PS3.3 C.8.9.4.1.1, C.8.4.9.1.1).
_ALWAYS_PRIMARY = (uid.PositronEmissionTomographyImageStorage, uid.NuclearMedicineImageStorage)
# For a source without a valid SOP class, by its modality and whether it is enhanced.
_CLASSES = {
    ("CT", False): uid.CTImageStorage,
    ("CT", True): uid.EnhancedCTImageStorage,
    ("MR", False): uid.MRImageStorage,
    ("MR", True): uid.EnhancedMRImageStorage,
    ("PT", False): uid.PositronEmissionTomographyImageStorage,
}
_SERIES_NUMBER_OFFSET = 1000  # sorts ours after the scanner's series, and still shows the source's number
# From a UUID, which needs no registered root (PS3.5 Annex B).
_IMPLEMENTATION = "2.25.186339254862390174906271873518424460583"
# The limits of the value representations ST, LO, UI and IS (PS3.5 Table 6.2-1).
_SHORT_TEXT_LENGTH = 1024
_LONG_STRING_LENGTH = 64
_UID_LENGTH = 64
_INTEGER_STRING_END = 2**31

_OUR_CODES = "99DCEDENOISE"  # a private coding scheme's name begins with 99 (PS3.3 8.2)
_CODE_DIGITS = 6  # of a description's checksum: two outputs then share one once in a million
_PLAIN = re.compile(r"[A-Za-z0-9_=.,+ -]*")  # reads the same in every character set, and has no backslash


class Deriver:
    """Derives the headers of one output, which share their new series and the record of their making."""

    def __init__(self, history: History, earlier: History, sources: list[Frame]) -> None:
        """`earlier` is the sources' own record, whose steps their headers show already."""
        now = datetime.now()
        self._date, self._time = now.strftime("%Y%m%d"), now.strftime("%H%M%S")
        # ASCII reads the same in every character set that a source may declare.
        in_ascii = signature(history.description).replace("×", "x").encode("ascii", "replace").decode()
        self._description = in_ascii[:_SHORT_TEXT_LENGTH]
        self._new_uids: dict[object, str] = defaultdict(lambda: uid.generate_uid(None))
        self._history = History(history.description, history.steps[-1:] if history.steps != earlier.steps else ())
        self._suffix = _description_suffix(self._history, sources)
        # In the order in which they were done (PS3.16 CID 7203).
        codes = [_code("113085", "Spatial resampling")] if self._history.aligned else []
        codes += [_code("113087", "Smoothing")] if self._history.denoised else []
        codes = codes or [_code("CONVERTED", CONVERTED, _OUR_CODES)]  # an Enhanced file needs one, and none fits
        self._codes = _Items("DerivationCodeSequence", codes)
        purpose = _code("121322", "Source image for image processing operation")  # PS3.16 CID 7202
        self._purpose = _Items("PurposeOfReferenceCodeSequence", [purpose])
        # An item of ContributingEquipmentSequence (PS3.3 C.12.1.1.5; PS3.16 CID 7005).
        equipment = _dataset(
            Manufacturer=MAKER,
            ManufacturerModelName=MAKER,
            SoftwareVersions=__version__,
            ContributionDateTime=self._date + self._time,
            PurposeOfReferenceCodeSequence=[_code("109102", "Processing Equipment")],
        )
        _set(equipment, ContributionDescription=self._description)  # here in classic and Enhanced files alike
        equipment[RECORD_CREATOR] = raw_text(Tag(RECORD_CREATOR), "LO", MAKER.encode())
        equipment[RECORD] = raw_text(Tag(RECORD), "UT", history.packed().encode())
        self._equipment = _Items("ContributingEquipmentSequence", [equipment])

    def derive(self, dataset: Any, frames: list[Frame]) -> Dataset:
        """Change `dataset` into the header for `frames`, some or all of its own. Returns the file meta (PS3.10 7.1)."""
        file, kind = frames[0].file, frames[0].kind
        sop_class = text(dataset, "SOPClassUID") or text(dataset.file_meta, "MediaStorageSOPClassUID")
        if not _is_uid(sop_class):
            sop_class = _CLASSES.get((kind.modality, kind.enhanced), uid.SecondaryCaptureImageStorage)
        _remove(dataset, _STALE)
        if not kind.study:
            _set(dataset, StudyInstanceUID=self._new_uids["study"])
        if kind.enhanced:
            self._derive_enhanced(dataset, frames, sop_class)
        else:
            self._derive_classic(dataset, frames, sop_class)
        _set(
            dataset,
            SOPClassUID=sop_class,
            SOPInstanceUID=uid.generate_uid(None),
            SeriesInstanceUID=self._new_uids[file.series.key],
            SeriesNumber=str((int(file.series.number) + _SERIES_NUMBER_OFFSET) % _INTEGER_STRING_END),
            InstanceCreationDate=self._date,
            InstanceCreationTime=self._time,
        )
        self._equipment.add_to(dataset)
        _append_to_description(dataset, self._suffix)
        _describe_pixels(dataset, file)
        return _dataset(
            FileMetaInformationVersion=b"\0\1",
            MediaStorageSOPClassUID=sop_class,
            MediaStorageSOPInstanceUID=text(dataset, "SOPInstanceUID"),
            TransferSyntaxUID=uid.ExplicitVRLittleEndian,
            ImplementationClassUID=_IMPLEMENTATION,
            ImplementationVersionName=MAKER,
        )

    def _derivation(self, dataset: Dataset, file: File, sop_class: str, frame_number: int | None = None) -> None:
        """Say how the image was made, and from which (PS3.3 C.12.4.1.1, C.12.4.1.2)."""
        _set(dataset, DerivationDescription=self._description)
        self._codes.add_to(dataset)
        _remove(dataset, "SourceImageSequence")
        if _is_uid(file.uid):  # a reference without a valid UID would be a new error
            source = _reference(file, sop_class)
            self._purpose.add_to(source)
            if self._history.aligned:
                _set(source, SpatialLocationsPreserved="NO")
            if frame_number:
                _set(source, ReferencedFrameNumber=str(frame_number))
            dataset.SourceImageSequence = [source]

    def _derive_classic(self, dataset: Dataset, frames: list[Frame], sop_class: str) -> None:
        """Only the first two values of ImageType change (PS3.3 C.7.6.1.1.2)."""
        later = text(dataset, "ImageType").split("\\")[2:]
        second = "PRIMARY" if sop_class in _ALWAYS_PRIMARY else "SECONDARY"
        _set(dataset, ImageType="\\".join(["DERIVED", second, *later]))
        self._derivation(dataset, frames[0].file, sop_class)

    def _derive_enhanced(self, dataset: Dataset, frames: list[Frame], sop_class: str) -> None:
        """The derivation goes in each frame's Derivation Image group (PS3.3 C.7.6.16.2.6)."""
        file, kind = frames[0].file, frames[0].kind
        own = [dataset.PerFrameFunctionalGroupsSequence[frame.index] for frame in frames]
        shared = item(dataset, "SharedFunctionalGroupsSequence") or Dataset()
        _remove(dataset, _ORIGINAL_GATING)
        if sop_class == uid.EnhancedMRImageStorage:
            _remove(dataset, _MR_PULSE_SEQUENCE)
        # Each frame gets its own, and no group may be both shared and per frame (PS3.3 C.7.6.16.1.1).
        of_all = item(shared, "DerivationImageSequence") or Dataset()
        _remove(shared, "DerivationImageSequence")
        _set(dataset, PerFrameFunctionalGroupsSequence=own, NumberOfFrames=len(own))
        image_type = _enhanced_type(kind, text(dataset, "ImageType"), self._history.denoised)
        _set(dataset, ImageType=image_type)
        for groups in (shared, *own):
            for holder in filter(None, (item(groups, keyword) for keyword in FRAME_TYPES)):
                _set(holder, FrameType=image_type)
        for frame, groups in zip(frames, own, strict=True):
            earlier = item(groups, "DerivationImageSequence") or of_all
            derivation = _dataset(DerivationCodeSequence=earlier.get("DerivationCodeSequence") or [])
            self._derivation(derivation, file, sop_class, frame.index + 1)
            derivation.setdefault("SourceImageSequence", [])
            _set(groups, DerivationImageSequence=[derivation])
        # Required wherever a frame names a source (PS3.3 C.8.15.2, C.8.13.2.1.2).
        _remove(dataset, "SourceImageEvidenceSequence")
        if _is_uid(file.uid):
            series = _dataset(SeriesInstanceUID=file.series.uid, ReferencedSOPSequence=[_reference(file, sop_class)])
            study = _dataset(StudyInstanceUID=text(dataset, "StudyInstanceUID"), ReferencedSeriesSequence=[series])
            dataset.SourceImageEvidenceSequence = [study]


class _Items:
    """Items that every header gets at the end of one of its sequences. Mostly they are alone there."""

    def __init__(self, keyword: str, items: list[Dataset]) -> None:
        self._keyword, self._items, self._alone = keyword, items, raw_sequence(keyword, items)

    def add_to(self, dataset: Dataset) -> None:
        if self._alone.tag in dataset:
            _set(dataset, **{self._keyword: [*(dataset.get(self._keyword) or []), *self._items]})
        else:
            dataset[self._alone.tag] = self._alone


def _enhanced_type(kind: Kind, of_file: str, denoised: bool) -> str:
    """Four values, and a fifth for multi-energy CT (PS3.3 C.8.16.1). FILTERED is CT's own (C.8.15.2.1.1.4)."""
    values = kind.image_type.split("\\")
    fifth = values[4:5] or of_file.split("\\")[4:5]  # the frames' own comes first, since the file's may be MIXED
    flavour, contrast = [*values, "", "", ""][2:4]
    if kind.modality == "CT" and denoised:
        contrast = "FILTERED"
    return "\\".join(["DERIVED", "PRIMARY", flavour or "DYNAMIC", contrast or "NONE", *fifth])


def _description_suffix(history: History, sources: list[Frame]) -> bytes:
    """What is appended to SeriesDescription, so that a workstation's list tells outputs apart.

    It names the steps, then the options that are not the defaults or, where those do not fit, their checksum.
    """
    steps = [word for word, done in (("registered", history.aligned), ("denoised", history.denoised)) if done]
    usual = set(_words(f"{ALIGNED_ONLY} {CONVERTED} {DEFAULTS.describe()}"))
    description = history.description
    if not steps:
        steps, earlier = ["converted"], Step.parse(description)
        description = description.replace(earlier.text, "") if earlier else description
    options = [word.removesuffix("=True") for word in _words(description) if word and word not in usual]
    suffix = " ".join(steps + options)
    names = sorted({frame.file.series.description for frame in sources})
    if _PLAIN.fullmatch(suffix) and max(len(f"{name} {suffix}".encode()) for name in names) <= _LONG_STRING_LENGTH:
        return suffix.encode()
    # Shortening the description of our own output may cut off the options that it ends in.
    if hashed := options + (names if sources[0].kind.ours else []):
        code = zlib.crc32(" ".join(hashed).encode(errors="replace")) % 10**_CODE_DIGITS
        steps.append(f"#{code:0{_CODE_DIGITS}}")
    return " ".join(steps).encode()


def _words(description: str) -> list[str]:
    return [word.rstrip(".:;") for word in description.split()]


def _append_to_description(dataset: Dataset, suffix: bytes) -> None:
    """Append to the description's own bytes, unless it must be shortened, which needs its characters."""
    tag = tag_of("SeriesDescription")
    value = text(dataset, tag).encode("latin-1", "replace")
    room = _LONG_STRING_LENGTH - len(suffix) - 1
    if len(value) > room:
        characters = str(dataset.SeriesDescription)[:room]
        encodings = convert_encodings(dataset.get("SpecificCharacterSet"))  # PS3.3 C.12.1.1.2
        while len(value := encode_string(characters, encodings)) > room:
            characters = characters[:-1]
    dataset[tag] = raw_text(tag, "LO", (value + b" " + suffix).strip())


def _describe_pixels(dataset: Dataset, file: File) -> None:
    """Make the header true of the pixels as we store them."""
    pixels = file.format
    if (word(dataset, "BitsStored"), word(dataset, "HighBit")) != (pixels.stored, pixels.stored - 1):
        _set(dataset, BitsStored=pixels.stored, HighBit=pixels.stored - 1)  # PS3.3 C.7.6.3
    for keyword in ("PixelPaddingValue", "PixelPaddingRangeLimit"):
        if (bits := word(dataset, keyword)) is not None:  # mend a wrong sign (PS3.3 C.7.5.1.1.2)
            dataset.add_new(keyword, "SS" if pixels.signed else "US", as_signed(bits) if pixels.signed else bits)
    # An image that was ever compressed with loss must say so (PS3.3 C.7.6.1.1.5).
    if text(dataset, "LossyImageCompression") != "01" and (method := lossy_method(file)):
        ratio = file.frame_count * pixels.frame_bytes / (file.size - file.offset)
        _set(
            dataset,
            LossyImageCompression="01",
            LossyImageCompressionRatio=f"{ratio:.2f}",
            LossyImageCompressionMethod=method,
        )


def _is_uid(value: str) -> bool:
    """Whether it has the form of PS3.5 9.1."""
    return len(value) <= _UID_LENGTH and re.fullmatch(uid.RE_VALID_UID, value) is not None


def _set(dataset: Dataset, **values: Any) -> None:
    """Replace elements outright: assigning would parse the old value, which may be malformed, and keep its VR."""
    for keyword, value in values.items():
        tag = tag_of(keyword)
        if isinstance(value, str):
            dataset[tag] = raw_text(tag, dictionary_VR(tag), value.encode("latin-1"))
        else:
            dataset.add_new(tag, dictionary_VR(tag), value)


def _remove(dataset: Dataset, keywords: str) -> None:
    for tag in dataset.keys() & set(map(tag_of, keywords.split())):
        del dataset[tag]


def _dataset(**values: Any) -> Dataset:
    dataset = Dataset()
    _set(dataset, **values)
    return dataset


def _code(value: str, meaning: str, scheme: str = "DCM") -> Dataset:
    return _dataset(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)


def _reference(file: File, sop_class: str) -> Dataset:
    return _dataset(ReferencedSOPClassUID=sop_class, ReferencedSOPInstanceUID=file.uid)
