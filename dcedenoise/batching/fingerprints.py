"""Tell whether files have changed: at once if their size and times are as before, otherwise by their bytes."""

from __future__ import annotations

import ctypes
import hashlib
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

_FILE_BASIC_INFO = 0  # of the enumeration FILE_INFO_BY_HANDLE_CLASS


class Fingerprint(NamedTuple):
    stamp: str  # size and times: quick to compare
    digest: str  # SHA-256 of the content


def stamp(file: Path) -> str:
    """Tools put the modification time back, as when unpacking an archive; none can put the change time back."""
    status = file.stat()
    # Where no change time is kept, only the bytes can tell.
    change = (_windows_change_time(file) or digest(file)) if sys.platform == "win32" else status.st_ctime_ns
    return f"{status.st_size} {status.st_mtime_ns} {change}"


def digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def fingerprint(file: Path) -> Fingerprint:
    return Fingerprint(stamp(file), digest(file))


def matches(file: Path, known: Fingerprint) -> bool:
    return file.is_file() and (stamp(file) == known.stamp or digest(file) == known.digest)


def joint_stamp(files: Iterable[Path], folder: Path) -> str:
    return digest_of_lines(f"{file.relative_to(folder).as_posix()} {stamp(file)}" for file in files)


def joint_digest(files: Iterable[Path]) -> str:
    """In the order given and with their names, which order a folder of frames."""
    return digest_of_lines(f"{file.name} {digest(file)}" for file in files)


def digest_of_array(marked: np.ndarray) -> str:
    """The digest of a boolean mask."""
    return digest_of_lines([str(marked.shape), hashlib.sha256(np.packbits(marked).data).hexdigest()])


def digest_of_lines(lines: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(lines).encode("utf-8", "surrogatepass")).hexdigest()


class _BasicInfo(ctypes.Structure):
    """FILE_BASIC_INFO in winbase.h."""

    _fields_ = (
        ("creation_time", ctypes.c_int64),
        ("access_time", ctypes.c_int64),
        ("write_time", ctypes.c_int64),
        ("change_time", ctypes.c_int64),
        ("attributes", ctypes.c_uint32),
    )


def _windows_change_time(file: Path) -> int | None:
    """On Windows, `st_ctime` is the creation time. None on other systems, and where the file system keeps none."""
    if sys.platform != "win32":
        return None
    import msvcrt

    query = ctypes.windll.kernel32.GetFileInformationByHandleEx
    info = _BasicInfo()
    with file.open("rb") as stream:
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(stream.fileno()))
        answered = query(handle, _FILE_BASIC_INFO, ctypes.byref(info), ctypes.sizeof(info))
    return info.change_time if answered and info.change_time else None
