"""Read and encode data elements from their raw bytes, without pydicom's conversion of values.

In reading, a malformed value counts as absent. Encoding gives Explicit VR Little Endian, and copies the bytes of every
value that was not changed. pydicom's writer would decode and re-encode the text of an implicit or big-endian source,
which garbles names in a misdeclared character set. It also takes several times as long.
"""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Any

import numpy as np
from pydicom.datadict import dictionary_VR, private_dictionary_VR, tag_for_keyword
from pydicom.dataelem import DataElement, RawDataElement
from pydicom.dataset import Dataset
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_data_element
from pydicom.multival import MultiValue
from pydicom.tag import BaseTag
from pydicom.valuerep import EXPLICIT_VR_LENGTH_32

# Bytes in each number of a binary value (PS3.5 Table 6.2-1), which a change of byte order must swap.
_WORD_SIZES = {"US": 2, "SS": 2, "OW": 2, "AT": 2, "UL": 4, "SL": 4, "FL": 4, "OF": 4, "OL": 4}
_WORD_SIZES |= dict.fromkeys(("FD", "OD", "SV", "UV", "OV"), 8)
_BINARY = {"FD": "d", "OD": "d", "FL": "f", "OF": "f", "SS": "h", "US": "H", "SL": "i", "UL": "I", "SV": "q", "UV": "Q"}
_BINARY_BY_LENGTH = {8: "dq", 4: "fi", 2: "H"}  # struct's codes, as above
# Some writers pad with a zero. After a single digit, that may as well be a binary integer.
_DECIMAL = re.compile(rb"[-+.0-9eE \\]+|[-+.0-9eE \\]{3,}\0+")
_CHARACTER_SET = BaseTag(0x00080005)  # SpecificCharacterSet
_ITEM = b"\xfe\xff\x00\xe0"  # (FFFE,E000) begins each item of a sequence (PS3.5 7.5)


@cache
def tag_of(keyword: str) -> BaseTag:
    number = tag_for_keyword(keyword)
    assert number is not None, keyword
    return BaseTag(number)


def text(dataset: Dataset, keyword: str | int) -> str:
    """A string's bytes as Latin-1, unconverted: pydicom's conversion would take most of a scan's time."""
    element = dataset.get_item(tag_of(keyword) if isinstance(keyword, str) else keyword)
    value = None if element is None else element.value
    if isinstance(value, bytes):
        return value.decode("latin-1").strip(" \0")
    if isinstance(value, MultiValue):
        return "\\".join(map(str, value))
    return "" if value is None else str(value).strip()


def numbers(dataset: Dataset, keyword: str | int, count: int) -> tuple[float, ...] | None:
    """Exactly `count` finite values of a decimal or integer string."""
    try:
        values = tuple(map(float, text(dataset, keyword).split("\\")))
    except ValueError:
        return None
    return values if len(values) == count and all(map(math.isfinite, values)) else None


def number(dataset: Dataset, keyword: str | int, default: float = math.nan) -> float:
    """The one finite value of a decimal or integer string, or else `default`."""
    return (numbers(dataset, keyword, 1) or (default,))[0]


def private_numbers(dataset: Dataset, tag: int) -> list[float]:
    """What a private element's one number may be, the likeliest first.

    Anonymisers and converters leave it as text or binary, and often without its VR. Its byte order is then unknown
    too, since nobody can swap the bytes of an unknown type.
    """
    element, as_text = dataset.get_item(tag), list(numbers(dataset, tag, 1) or ())
    if element is None or not isinstance(value := element.value, bytes):
        return as_text
    orders = "<>" if getattr(element, "is_little_endian", True) else "><"
    if (code := _BINARY.get(element.VR or "")) and struct.calcsize(f"<{code}") == len(value):
        layouts = [orders[0] + code]
    elif _DECIMAL.fullmatch(value) or (element.VR in ("DS", "IS") and as_text):
        return as_text
    elif as_text and value[1:] == b"\0":  # an integer, or a digit with its padding
        return [float(value[0]), *as_text]
    else:
        layouts = [order + code for order in orders for code in _BINARY_BY_LENGTH.get(len(value), "")]
    return [found for layout in layouts if math.isfinite(found := float(struct.unpack(layout, value)[0]))]


def word(dataset: Dataset, keyword: str) -> int | None:
    """A binary integer's bits as unsigned, whichever sign its VR claims."""
    element = dataset.get_item(tag_of(keyword))
    value = None if element is None else element.value
    if isinstance(value, bytes):
        return int.from_bytes(value, "little" if getattr(element, "is_little_endian", True) else "big")
    return (value % 2**16 if value < 0 else value) if isinstance(value, int) else None


def as_signed(bits: int) -> int:
    """16 bits as two's complement: 63536 is −2000."""
    return bits - 2**16 if bits >= 2**15 else bits


def item(dataset: Dataset, keyword: str) -> Dataset | None:
    """A sequence's first item."""
    tag = tag_of(keyword)
    return dataset[tag].value[0] if tag in dataset and dataset[tag].VR == "SQ" and dataset[tag].value else None


class FunctionalGroups:
    """Where a frame's attributes are: its own functional group, the shared one (PS3.3 C.7.6.16.1.1), or the dataset."""

    def __init__(self, dataset: Dataset, own: Dataset | None, shared: Dataset | None) -> None:
        self._dataset, self._holders = dataset, [holder for holder in (own, shared) if holder is not None]

    def __getitem__(self, keywords: str | tuple[str, ...]) -> Dataset:
        for holder in self._holders:
            for keyword in [keywords] if isinstance(keywords, str) else keywords:
                if (found := item(holder, keyword)) is not None:
                    return found
        return self._dataset


def encode(dataset: Dataset, *, signed: bool, tags: range = range(2**32), charset: Any = None) -> bytes:
    """The elements within `tags`. `signed` settles the attributes that are US or SS as the pixels are."""
    if _CHARACTER_SET in dataset:
        charset = dataset[_CHARACTER_SET].value
    creators: dict[int, str] = {}
    parts = []
    element: Any
    for tag, element in sorted((int(tag), element) for tag, element in dataset.items()):
        if tag not in tags or _is_group_length(tag):
            continue
        if _is_private_creator(tag):
            creators[tag] = text(dataset, tag)
        vr = element.VR or _implied_vr(tag, creators.get(_creator_tag(tag), ""))
        if vr == "US or SS":
            vr = "SS" if signed else "US"
        elif " or " in vr:
            vr = "OW"
        if element.is_raw and element.value is None and element.length:
            element = dataset[tag]  # a long value, whose reading was put off
        value = element.value or b"" if element.is_raw else None
        if vr == "SQ" and value and not element.VR and not value.startswith(_ITEM):
            vr = "UN"  # the dictionary of private tags is wrong about this one
        if vr in ("DS", "IS") and value and not element.VR and _is_private(tag) and not _DECIMAL.fullmatch(value):
            vr = "UN"  # a binary number, which must not come to pass for text
        if vr == "SQ" and (value is None or element.is_implicit_VR or not element.is_little_endian):
            value = _encode_items(dataset[tag].value or (), signed, charset)
        elif value is None:
            parts.append(_encode_parsed(element, vr, charset))
            continue
        elif len(value) % (size := _WORD_SIZES.get(vr, 1)) or (len(value) >= 2**16 and vr not in EXPLICIT_VR_LENGTH_32):
            vr = "UN"  # the value does not fit its VR, or that VR's 16-bit length (PS3.5 6.2.2)
        elif not element.is_little_endian:
            value = np.frombuffer(value, f"u{size}").byteswap().tobytes()
        parts += [element_head(tag, vr, len(value)), value]
    return b"".join(parts)


def element_head(tag: int, vr: str, length: int) -> bytes:
    """The tag, VR and length that come before a value (PS3.5 Chapter 7)."""
    layout = "<HH2s2xL" if vr in EXPLICIT_VR_LENGTH_32 else "<HH2sH"
    return struct.pack(layout, tag >> 16, tag & 0xFFFF, vr.encode(), length)


def raw_text(tag: Any, vr: str, value: bytes) -> RawDataElement:
    """A string element that is encoded already."""
    if len(value) % 2:  # lengths are even, and only a UID is padded with a zero (PS3.5 6.2)
        value += b"\0" if vr == "UI" else b" "
    return RawDataElement(tag, vr, len(value), value, 0, False, True)


def raw_sequence(keyword: str, items: Iterable[Dataset]) -> RawDataElement:
    """A sequence of our own ASCII items, encoded once for all the headers that take it."""
    value = _encode_items(items, False, None)
    return RawDataElement(tag_of(keyword), "SQ", len(value), value, 0, False, True)


def _encode_items(items: Iterable[Dataset], signed: bool, charset: Any) -> bytes:
    encoded = (encode(item, signed=signed, charset=charset) for item in items)
    return b"".join(_ITEM + struct.pack("<L", len(item)) + item for item in encoded)


def _encode_parsed(element: DataElement, vr: str, charset: Any) -> bytes:
    """Through pydicom, for an element whose original bytes are gone."""
    stream = DicomBytesIO()
    stream.is_implicit_VR, stream.is_little_endian = False, True
    if " or " in element.VR:
        element.VR = vr
    write_data_element(stream, element, charset)
    return stream.getvalue()


@lru_cache(maxsize=4096)
def _implied_vr(tag: int, creator: str) -> str:
    """The dictionary's VR for an element of an implicit source, or UN if it has none (PS3.5 6.2.2)."""
    try:
        if not _is_private(tag):
            return dictionary_VR(tag)
        return "LO" if _is_private_creator(tag) else private_dictionary_VR(tag, creator)
    except KeyError:
        return "UN"


def _is_group_length(tag: int) -> bool:
    """Such elements are retired (PS3.5 7.2), and would be stale."""
    return tag & 0xFFFF == 0


def _is_private(tag: int) -> bool:
    """Private groups have odd numbers (PS3.5 7.8.1)."""
    return (tag >> 16) % 2 == 1


def _is_private_creator(tag: int) -> bool:
    return _is_private(tag) and tag & 0xFFFF < 0x100


def _creator_tag(tag: int) -> int:
    """(gggg,00xx), which names the owner of the private element (gggg,xxee) (PS3.5 7.8.1)."""
    return (tag & 0xFFFF0000) | ((tag & 0xFF00) >> 8)
