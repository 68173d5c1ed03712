"""Encode a header as Explicit VR Little Endian, copying the bytes of every value that was not changed.

pydicom's writer would decode and re-encode the text of an implicit or big-endian source, which garbles names in a
misdeclared character set. It also takes several times as long.
"""

from __future__ import annotations

import struct
from functools import lru_cache
from typing import Any

import numpy as np
from pydicom.datadict import dictionary_VR, private_dictionary_VR
from pydicom.dataelem import DataElement, RawDataElement
from pydicom.dataset import Dataset
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_data_element
from pydicom.valuerep import EXPLICIT_VR_LENGTH_32

from dcedenoise.io.dicom.elements import text

_WORD_SIZES = {"US": 2, "SS": 2, "OW": 2, "AT": 2, "UL": 4, "SL": 4, "FL": 4, "OF": 4, "OL": 4}
_WORD_SIZES |= dict.fromkeys(("FD", "OD", "SV", "UV", "OV"), 8)
_ITEM = b"\xfe\xff\x00\xe0"


def encode(dataset: Dataset, *, signed: bool, tags: range = range(2**32), charset: Any = None) -> bytes:
    """The elements within `tags`. `signed` settles the attributes that are US or SS as the pixels are."""
    charset = dataset.get("SpecificCharacterSet", charset)
    creators: dict[int, str] = {}
    parts = []
    element: Any
    for tag, element in sorted((int(tag), element) for tag, element in dataset.items()):
        if tag not in tags or not tag & 0xFFFF:  # group lengths are retired, and would be stale
            continue
        if tag & 0x10000 and tag & 0xFFFF < 0x100:
            creators[tag] = text(dataset, tag)
        vr = element.VR or _implied_vr(tag, creators.get(tag & 0xFFFF0000 | (tag & 0xFF00) >> 8, ""))
        if " or " in vr:
            vr = "OW" if vr != "US or SS" else "SS" if signed else "US"
        if element.is_raw and element.value is None and element.length:
            element = dataset[tag]  # a long value, whose reading was put off
        value = element.value or b"" if element.is_raw else None
        if vr == "SQ" and value and not element.VR and not value.startswith(_ITEM):
            vr = "UN"  # the dictionary of private tags is wrong about this one
        if vr == "SQ" and (value is None or element.is_implicit_VR or not element.is_little_endian):
            items = [encode(item, signed=signed, charset=charset) for item in dataset[tag].value or ()]
            value = b"".join(_ITEM + struct.pack("<L", len(item)) + item for item in items)
        elif value is None:
            parts.append(_encode_parsed(element, vr, charset))
            continue
        elif len(value) % (size := _WORD_SIZES.get(vr, 1)) or (len(value) >= 2**16 and vr not in EXPLICIT_VR_LENGTH_32):
            vr = "UN"
        elif not element.is_little_endian:
            value = np.frombuffer(value, f"u{size}").byteswap().tobytes()
        parts += [element_head(tag, vr, len(value)), value]
    return b"".join(parts)


def element_head(tag: int, vr: str, length: int) -> bytes:
    layout = "<HH2s2xL" if vr in EXPLICIT_VR_LENGTH_32 else "<HH2sH"
    return struct.pack(layout, tag >> 16, tag & 0xFFFF, vr.encode(), length)


def raw_text(tag: Any, vr: str, value: bytes) -> RawDataElement:
    """A string element that is encoded already."""
    value += (b"\0" if vr == "UI" else b" ") * (len(value) % 2)
    return RawDataElement(tag, vr, len(value), value, 0, False, True)


def _encode_parsed(element: DataElement, vr: str, charset: Any) -> bytes:
    stream = DicomBytesIO()
    stream.is_implicit_VR, stream.is_little_endian = False, True
    if " or " in element.VR:
        element.VR = vr
    write_data_element(stream, element, charset)
    return stream.getvalue()


@lru_cache(maxsize=4096)
def _implied_vr(tag: int, creator: str) -> str:
    try:
        if not tag & 0x10000:
            return dictionary_VR(tag)
        return "LO" if tag & 0xFFFF < 0x100 else private_dictionary_VR(tag, creator)
    except KeyError:
        return "UN"
