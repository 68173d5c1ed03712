"""Re-encode a header as Explicit VR Little Endian without decoding its text, so that names keep their bytes."""

from __future__ import annotations

from typing import Any

import numpy as np
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.hooks import raw_element_vr

_WORD_SIZES = {"US": 2, "SS": 2, "OW": 2, "AT": 2, "UL": 4, "SL": 4, "FL": 4, "OF": 4, "OL": 4}
_WORD_SIZES |= dict.fromkeys(("FD", "OD", "SV", "UV", "OV"), 8)
_LONG_VRS = ("OB", "OD", "OF", "OL", "OV", "OW", "SQ", "SV", "UC", "UN", "UR", "UT", "UV")


def to_explicit_little_endian(dataset: Any, *, signed: bool) -> None:
    """Change `dataset` in place; `signed` settles the attributes that are US or SS as the pixels are."""
    if dataset.original_encoding == (False, True):
        return
    for tag, element in [(tag, dataset.get_item(tag)) for tag in sorted(dataset.keys())]:
        vr = _vr(dataset, element, signed)
        if vr == "SQ":
            for item in dataset[tag].value:
                to_explicit_little_endian(item, signed=signed)
        elif element.is_raw:
            value = element.value or b""
            size = _WORD_SIZES.get(vr, 1)
            if len(value) % size or (len(value) >= 2**16 and vr not in _LONG_VRS):
                vr = "UN"
            elif not element.is_little_endian:
                value = np.frombuffer(value, f"u{size}").byteswap().tobytes()
            # Item assignment would decode private elements.
            dataset._dict[tag] = RawDataElement(tag, vr, len(value), value, 0, False, True)
    dataset.set_original_encoding(False, True, dataset._character_set)


def _vr(dataset: Dataset, element: Any, signed: bool) -> str:
    if element.VR:
        return element.VR
    found: dict[str, Any] = {}
    raw_element_vr(element, found, ds=dataset)
    vr = str(getattr(found["VR"], "value", found["VR"]))
    if vr == "US or SS":
        return "SS" if signed else "US"
    if vr == "SQ" and element.tag.is_private and element.value and not element.value.startswith(b"\xfe\xff"):
        return "UN"  # the dictionary of private tags is wrong about this one
    return "OW" if " or " in vr else vr
