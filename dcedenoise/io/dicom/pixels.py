"""Pixel data: decode it, convert between stored values and real units, and tell whether compression changed it."""

from __future__ import annotations

import math
import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydicom import config, dcmread, uid
from pydicom.encaps import generate_frames

from dcedenoise.core import importing
from dcedenoise.core.errors import InputError
from dcedenoise.io.dicom import decoder
from dcedenoise.io.dicom.records import File, Frame, PixelFormat
from dcedenoise.io.messages import cause_of, parsing, refusal

_UNCOMPRESSED = (uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian)
_DECOMPRESS = "Export it uncompressed, or decompress it with a tool such as DCMTK's dcmdjpeg."
# What reads each syntax. Both are left out of an install for which they have no wheel.
_GDCM = "GDCM", "python-gdcm"
_OPENJPEG = "OpenJPEG", "pylibjpeg-openjpeg"
_DECODERS = {
    **dict.fromkeys((uid.JPEGBaseline8Bit, uid.JPEGLossless, uid.JPEGLosslessSV1, *uid.JPEGLSTransferSyntaxes), _GDCM),
    **dict.fromkeys(
        (uid.JPEG2000Lossless, uid.JPEG2000, uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL, uid.HTJ2K), _OPENJPEG
    ),
}

# The terms of LossyImageCompressionMethod (PS3.3 C.7.6.1.1.5.1).
_LOSSY_METHODS: dict[str, str] = {
    uid.JPEGBaseline8Bit: "ISO_10918_1",
    uid.JPEGExtended12Bit: "ISO_10918_1",
    uid.JPEGLSNearLossless: "ISO_14495_1",
    uid.JPEG2000: "ISO_15444_1",
    uid.HTJ2K: "ISO_15444_15",
}
# Markers of JPEG 2000 (ITU-T T.800 Table A.2) and of JPEG-LS (T.87 Table C.1).
_START_AND_SIZE, _CODING_STYLE = b"\xff\x4f\xff\x51", b"\xff\x52"
_START_OF_SCAN = b"\xff\xda"
_WAVELET = 9  # its place in the coding style's parameters; 1 is the reversible one (T.800 A.6.1)
_ERROR_BOUND = 3  # the place of NEAR in the scan header of a grey image; 0 is lossless (T.87 C.2.3)


class Padding(NamedTuple):
    """One frame's padding, in little enough memory to keep for every frame of a scan."""

    bits: bytes
    values: np.ndarray  # as stored: one for all pixels, or one for each

    def mask(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.unpackbits(np.frombuffer(self.bits, np.uint8), count=math.prod(shape)).reshape(shape).view(bool)


class PixelReader:
    """Reads stored values, and keeps the last deflated file unpacked for its next frame. Threads may share it."""

    def __init__(self) -> None:
        self._inflated: tuple[File, bytes] | None = None
        self._lock = threading.Lock()

    def same(self, a: Frame, b: Frame) -> bool:
        return np.array_equal(self.read(a) * a.slope + a.intercept, self.read(b) * b.slope + b.intercept)

    def read(self, frame: Frame) -> np.ndarray:
        file, pixels = frame.file, frame.file.format
        with parsing(file.path, "DICOM"):
            check_unchanged(file)
            if pixels.syntax in _UNCOMPRESSED or pixels.syntax == uid.DeflatedExplicitVRLittleEndian:
                return _without_spare_bits(self._read_plain(frame), pixels)
            return self._decode(frame)

    def _read_plain(self, frame: Frame) -> np.ndarray:
        file, pixels = frame.file, frame.file.format
        dtype, count = _stored_dtype(pixels), pixels.rows * pixels.columns
        start = frame.index * count * dtype.itemsize
        if pixels.syntax == uid.ExplicitVRBigEndian and pixels.allocated != 16:
            return np.reshape(dcmread(file.path, force=True).pixel_array, (-1, pixels.rows, pixels.columns))[
                frame.index
            ]
        if pixels.syntax == uid.DeflatedExplicitVRLittleEndian:
            with self._lock:
                if self._inflated is None or self._inflated[0] is not file:
                    self._inflated = file, dcmread(file.path, force=True).PixelData
                flat = np.frombuffer(self._inflated[1], dtype, count, start)
        else:
            order = ">" if pixels.syntax == uid.ExplicitVRBigEndian else "<"
            flat = np.fromfile(file.path, dtype.newbyteorder(order), count, offset=file.offset + start)  # type: ignore[arg-type]
        return flat.reshape(pixels.rows, pixels.columns)

    def _decode(self, frame: Frame) -> np.ndarray:
        file, pixels = frame.file, frame.file.format
        check_decodable(file)
        options = {
            "rows": pixels.rows,
            "columns": pixels.columns,
            "samples_per_pixel": 1,
            "bits_allocated": pixels.allocated,
            "bits_stored": pixels.stored,
            "pixel_representation": int(pixels.signed),
            "photometric_interpretation": pixels.photometric,
            "number_of_frames": file.frame_count,
            "pixel_keyword": "PixelData",
        }
        request = str(Path(file.path).absolute()), file.offset, pixels.syntax, frame.index, options
        if pixels.syntax == uid.RLELossless:  # its decoders cannot crash, but the quick one may have been left out
            decode = decoder.decode_in_subprocess if importing.left_out_of_pydicom else decoder.decode
            return _without_spare_bits(decode(*request), pixels)
        try:
            return decoder.decode_in_subprocess(*request)
        except decoder.DecodingError as error:
            raise _undecodable(file, error) from None


def check_unchanged(file: File) -> None:
    if Path(file.path).stat().st_size != file.size:
        raise refusal(file.path, "changed while it was being read. Wait until copying ends, and try again.")


def check_decodable(file: File) -> None:
    syntax = uid.UID(file.format.syntax, config.IGNORE)
    try:
        found = _plugins_for(syntax) if syntax.is_compressed else ("pydicom",)
    except (NotImplementedError, ValueError):
        found = ()
    except decoder.DecodingError as error:
        raise _undecodable(file, error) from None
    if not found and syntax in _DECODERS:
        name, package = _DECODERS[syntax]
        cure = f"Run `pip install {package}`, which may have to compile it, or export the series uncompressed."
        raise refusal(file.path, f"its transfer syntax, {syntax.name}, needs {name}, which is not installed. {cure}")
    if not found:
        raise refusal(file.path, f"no decoder reads its transfer syntax, {syntax.name} ({syntax}). {_DECOMPRESS}")
    if syntax == uid.JPEGExtended12Bit and file.format.stored > 8 and "pylibjpeg" not in found:
        advice = "Install pylibjpeg-libjpeg (GPL), or export it uncompressed."
        raise refusal(file.path, f"lossy 12-bit JPEG needs another decoder. {advice}")


def is_padding(stored: np.ndarray, pixels: PixelFormat) -> np.ndarray | None:
    if pixels.padding is None:
        return None
    least, greatest = pixels.padding
    return stored == least if least == greatest else (stored >= least) & (stored <= greatest)


def rescale(stored: np.ndarray, frame: Frame, out: np.ndarray) -> None:
    if frame.slope == 1 and frame.intercept % 1 == 0 and stored.itemsize <= 2:
        np.add(stored, np.float32(frame.intercept), out=out)  # exact, and half the work
    else:
        out[...] = stored * float(frame.slope) + frame.intercept


def to_stored(values: np.ndarray, frame: Frame, padding: Padding | None) -> np.ndarray:
    """Invert the frame's rescale. Padding gets its stored values back, and no other pixel takes a padding value."""
    pixels = frame.file.format
    low = -(2 ** (pixels.stored - 1)) if pixels.signed else 0
    high = low + 2**pixels.stored - 1
    stored = _unscale(values, frame)
    np.rint(stored, out=stored)
    np.clip(stored, low, high, out=stored)
    mask = None if padding is None else padding.mask(stored.shape)
    clash = is_padding(stored, pixels)
    if clash is not None and mask is not None:
        clash &= ~mask
    if pixels.padding and clash is not None and clash.any():
        below, above = pixels.padding[0] - 1, pixels.padding[1] + 1
        downwards = (below >= low) & ((_unscale(values[clash], frame) < (below + above) / 2) | (above > high))
        stored[clash] = np.where(downwards, below, above)
    if padding is not None:
        stored[mask] = padding.values
    if np.isnan(stored).any():
        cure = "Replace them, or write NIfTI, TIFF or .npy."
        raise refusal(frame.file.path, f"the image made from it holds NaN, which DICOM cannot store. {cure}")
    return stored.astype(_stored_dtype(pixels))


def lossy_method(file: File) -> str | None:
    """The method by which the file was compressed with loss, or None. Some transfer syntaxes allow either."""
    syntax = file.format.syntax
    if syntax not in _LOSSY_METHODS:
        return None
    with Path(file.path).open("rb") as stream:
        stream.seek(file.offset)
        frames = generate_frames(stream, number_of_frames=file.frame_count)
        return None if all(_is_reversible(frame, syntax) for frame in frames) else _LOSSY_METHODS[syntax]


def _stored_dtype(pixels: PixelFormat) -> np.dtype:
    return np.dtype(f"<{'i' if pixels.signed else 'u'}{pixels.allocated // 8}")


def _plugins_for(syntax: str) -> tuple[str, ...]:
    here = decoder.find_plugins(syntax)  # it raises for a syntax that pydicom does not know
    return decoder.find_plugins_in_subprocess(str(syntax)) if importing.left_out_of_pydicom else here


def _undecodable(file: File, error: Exception) -> InputError:
    name, cause = uid.UID(file.format.syntax).name, cause_of(error)
    return refusal(file.path, f"its {name} pixels cannot be decoded ({cause}). {_DECOMPRESS}")


def _unscale(values: np.ndarray, frame: Frame) -> np.ndarray:
    precise = np.float32 if frame.file.format.allocated <= 16 and frame.slope == 1 else np.float64
    shifted = np.subtract(values, frame.intercept, dtype=precise)
    return shifted if frame.slope == 1 else shifted / frame.slope


def _without_spare_bits(words: np.ndarray, pixels: PixelFormat) -> np.ndarray:
    """Clear or sign-extend the bits above BitsStored, except in padding, for which some scanners use them."""
    spare = pixels.allocated - pixels.stored
    if not spare:
        return words
    stored = (words << spare) >> spare
    padding = is_padding(words, pixels)
    return stored if padding is None else np.where(padding, words, stored)


def _is_reversible(frame: bytes, syntax: str) -> bool:
    if syntax in (uid.JPEG2000, uid.HTJ2K):
        # Against the standard, some writers put a JP2 file's boxes before the code stream.
        return _parameters(frame, frame.find(_START_AND_SIZE), _CODING_STYLE)[_WAVELET:].startswith(b"\1")
    if syntax == uid.JPEGLSNearLossless:
        return _parameters(frame, 0, _START_OF_SCAN)[_ERROR_BOUND:].startswith(b"\0")
    return False


def _parameters(frame: bytes, start: int, marker: bytes) -> bytes:
    """Those of the first segment with this marker. After the opening marker, each segment states its length."""
    at = start + 2
    while frame.startswith(b"\xff", at):
        end = at + 2 + int.from_bytes(frame[at + 2 : at + 4], "big")
        if frame.startswith(marker, at):
            return frame[at + 4 : end]
        at = end
    return b""
