"""Read how an image was acquired, and what it is for."""

from __future__ import annotations

import re

from pydicom import uid
from pydicom.dataset import Dataset

from dcedenoise.io.dicom.elements import FunctionalGroups, item, number, text
from dcedenoise.io.dicom.records import MRSettings, Technique
from dcedenoise.io.messages import printable

_VOLTAGE_STEP = 5  # kV: tubes are set to multiples of this, and some report what they measured
_GATING = {"CG", "PPG"}  # values of ScanOptions: cardiac and peripheral pulse gating (PS3.3 C.8.3.1)
# Values of ImageType. The standard's word is LOCALIZER (PS3.3 C.8.2.1.1.1); the others are vendors'.
_PLANNING_VIEWS = ("LOCALIZER", "SURVIEW", "SCOUT", "TOPOGRAM")
_MOSAICS = {"MOSAIC", "VFRAME", "GRID"}  # Siemens' word, and United Imaging's two
_SEGMENTATIONS = (uid.SegmentationStorage, "1.2.840.10008.5.1.4.1.1.66.7")  # the second is Label Map Segmentation


def without_numbers(name: str) -> str:
    """The letters of a description or protocol name. Scanners number the time points of one scan in these."""
    return re.sub(r"[\W\d_]+", "", name).casefold()


def is_planning_view(image_type: str) -> bool:
    """Whether it is a localizer, or a snapshot of one."""
    return any(mark in image_type for mark in _PLANNING_VIEWS)


def is_mosaic(image_type: str) -> bool:
    """Whether the slices of a volume are tiled into one image."""
    return not _MOSAICS.isdisjoint(re.split(r"[\\ _]", image_type))


def is_segmentation(dataset: Dataset) -> bool:
    """Whether its frames are the segments of a drawing (PS3.3 A.51)."""
    return text(dataset, "SOPClassUID") in _SEGMENTATIONS


def is_computed(dataset: Dataset) -> bool:
    """Whether it was made after the examination, as maps and snapshots are (PS3.3 C.7.6.1.1.2, A.8)."""
    image_type = text(dataset, "ImageType").replace(" ", "")
    is_capture = text(dataset, "SOPClassUID") == uid.SecondaryCaptureImageStorage
    return image_type.startswith("DERIVED\\SECONDARY") or (is_capture and not image_type.startswith("ORIGINAL"))


def technique(dataset: Dataset, groups: FunctionalGroups, protocol: str) -> Technique:
    """Voltage, protocol and scan mode. Tube current is left out: perfusion scans change it on purpose."""
    # In angiography, the automatic exposure control changes the voltage from frame to frame.
    voltage = number(groups["CTXRayDetailsSequence"], "KVP", 0) if text(dataset, "Modality") == "CT" else 0
    modes = (
        text(groups["CTAcquisitionTypeSequence"], "AcquisitionType"),
        text(dataset, "ScanOptions"),
        text(dataset, "ScanningSequence"),
        without_numbers(text(dataset, "SequenceName") or text(dataset, "PulseSequenceName")),
    )
    return Technique(
        _VOLTAGE_STEP * round(voltage / _VOLTAGE_STEP),
        without_numbers(protocol),
        printable(" ".join(filter(None, modes))),
    )


def mr_settings(dataset: Dataset, groups: FunctionalGroups) -> MRSettings:
    """From the MR Image module (PS3.3 C.8.3.1), or from the functional groups that replace it (C.8.13.5)."""
    if text(dataset, "Modality") != "MR":
        return MRSettings()
    timing = groups["MRTimingAndRelatedParametersSequence"]
    b_value = groups["MRDiffusionSequence"].get("DiffusionBValue")
    return MRSettings(
        number(timing, "FlipAngle", 0),
        b_value if isinstance(b_value, float) else 0,
        number(timing, "RepetitionTime", 0),
        number(dataset, "InversionTime", 0),
    )


def shows_gating(dataset: Dataset, groups: FunctionalGroups) -> bool:
    """A TriggerTime of 0 shows nothing: gated scans start with it, and some others have it in every image."""
    return (
        bool(number(dataset, "TriggerTime", 0))
        or not _GATING.isdisjoint(re.split(r"\W+", text(dataset, "ScanOptions")))
        or groups["CardiacSynchronizationSequence"] is not dataset
    )


def contrast(groups: FunctionalGroups) -> str:
    """The echo time (PS3.3 C.8.13.5.4) and monoenergetic level (C.8.15.3.12), as text to compare and to show."""
    echo = groups["MREchoSequence"]
    energy = groups["MultienergyCTCharacteristicsSequence"]
    energy = item(energy, "MultienergyCTCharacteristicsSequence") or energy
    values = {
        "echo time {:g} ms": echo.get("EffectiveEchoTime") or number(echo, "EchoTime", 0),
        "{:g} keV": energy.get("MonoenergeticEnergyEquivalent"),
    }
    return ", ".join(words.format(round(value, 1)) for words, value in values.items() if isinstance(value, float))
