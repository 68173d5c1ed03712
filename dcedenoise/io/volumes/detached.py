"""Detached headers, and the data files that they name: .nhdr, .mhd, OME-TIFF, and the .hdr of a NIfTI pair."""

from __future__ import annotations

import codecs
import io
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from dcedenoise.core.limits import MAX_DATA_FILES, MAX_HEADER_BYTES, MAX_HEADER_LINES
from dcedenoise.io.messages import refusal

# Such as "slice%03d.raw 1 40 1": a name, then the first number, the last, the step and, in NRRD, each file's axes.
_NUMBERED = re.compile(r"([^%]*%[0-9]{0,2}[di][^%]*?)((?:\s-?[0-9]+){3,4})")

_COMPRESSIONS = ("", ".gz", ".bz2", ".zst")
_HEADER_SIZES = (348, 540)  # of NIfTI-1 or Analyze, and of NIfTI-2. A header begins with its size, in either byte order


def header_lines(path: str, file: IO[bytes]) -> Iterator[str]:
    """A text header's lines, without their ends. The file's position stays just after the last one yielded."""
    is_wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)  # as Windows' editors may save a header
    file.seek(0)
    if is_wide:
        file = io.BytesIO(file.read(2 * MAX_HEADER_BYTES + 4).decode("utf-16", "replace").encode())
    for _ in range(MAX_HEADER_LINES):
        line = file.readline(MAX_HEADER_BYTES + 1 - file.tell())
        if file.tell() > MAX_HEADER_BYTES:
            break
        if not line:
            return
        try:
            text = line.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = line.decode("latin-1")
        yield text.rstrip()
    limits = f"{MAX_HEADER_BYTES // 2**20} MB or {MAX_HEADER_LINES} lines"
    raise refusal(path, f"its header is past the limit of {limits}. Export it again, with less metadata.")


def data_files(path: str, value: str, following: Iterable[str]) -> list[str]:
    """The files that a header names: one, a numbered run, or a list on the `following` lines."""
    if _is_list(value):
        names = [line.strip() for line in following if line]
    elif numbered := _NUMBERED.fullmatch(value):
        first, last, step = map(int, numbered[2].split()[:3])
        numbers = range(first, last + (1 if step > 0 else -1), step)
        names = [numbered[1].rstrip() % number for number in numbers[: MAX_DATA_FILES + 1]]
    else:
        names = [value]
    if not 0 < len(names) <= MAX_DATA_FILES:
        raise refusal(path, f"must name 1 to {MAX_DATA_FILES} files of voxels. Save it as a single file.")
    return find_inside(path, names)


def find_inside(header: str, names: list[str]) -> list[str]:
    """The files' paths, provided that they are there, in the header's folder or below it.

    A header from elsewhere must not be able to turn any file of this machine into an image.
    """
    folder = Path(header).parent
    # If the header is a link, its voxels may lie beside what it leads to.
    trees = {Path(os.path.realpath(folder)), Path(os.path.realpath(header)).parent}
    files = []
    for name in names:
        file = folder / name.replace("\\", "/")  # as Windows writes it
        if not any(map(Path(os.path.realpath(file)).is_relative_to, trees)):
            cure = "Copy that file into the header's folder, and give its plain name in the header."
            raise refusal(header, f"its voxels are in {name}, outside its own folder, which is not read. {cure}")
        if not os.path.isfile(file):  # noqa: PTH113 (unlike Path's, it never raises)
            raise refusal(header, f"its voxels are in {name}, which is missing. Copy that file too.")
        files.append(str(file))
    return files


def voxel_file_of(path: str) -> str | None:
    """The .img of a .hdr, whether it is there or not; None for any other name."""
    return _partner(path, "hdr", "img")


def header_of(path: str) -> str | None:
    """The .hdr of an .img, if it has one."""
    header = _partner(path, "img", "hdr")
    return header if header and os.path.isfile(header) and not is_foreign(header) else None  # noqa: PTH113


def is_foreign(path: str) -> bool:
    """Whether it is a .hdr of another format than NIfTI or Analyze, such as Interfile or ENVI."""
    if not path.lower().endswith(".hdr"):
        return False
    try:
        with Path(path).open("rb") as file:
            start = file.read(4)
    except OSError:
        return False  # opening it gives the reason
    return int.from_bytes(start, "little") not in _HEADER_SIZES and int.from_bytes(start, "big") not in _HEADER_SIZES


def _is_list(value: str) -> bool:
    """Whether the names of the data files follow on the header's remaining lines."""
    return value.split()[:1] == ["LIST"]


def _partner(path: str, own: str, other: str) -> str | None:
    """The other file of a .hdr and .img pair. Either may be compressed without the other."""
    match = re.fullmatch(rf"(.*\.)({own})(\.gz|\.bz2|\.zst|)", path, re.IGNORECASE | re.DOTALL)
    if match is None:
        return None
    stem = match[1] + (other.upper() if match[2].isupper() else other)
    names = [stem + compression for compression in (match[3], *_COMPRESSIONS)]
    return next(filter(os.path.isfile, names), names[0])
