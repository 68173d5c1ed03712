"""Words for an exception that ends a command, or one series of a batch."""

from __future__ import annotations

import errno
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from dcedenoise.core.errors import DcedenoiseError, OutputError

_CURES = {
    errno.ENOSPC: "Make room, or write elsewhere.",
    errno.EDQUOT: "Make room, or write elsewhere.",
    errno.EFBIG: "Raise the limit on file size, or write elsewhere.",
    errno.EROFS: "Write elsewhere.",
    errno.ENOENT: "Check the path.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
    errno.EMFILE: "Raise the limit on open files (ulimit -n).",
}
TMPDIR_CURE = "Make room there, or set TMPDIR to a folder with room"
OUT_OF_MEMORY = "out of memory. Close other programs, or crop the series."
_NO_TMPDIR = "No usable temporary directory"  # tempfile's words, when it can write to none
_UNITS = {"GB": 1e9, "MB": 1e6, "kB": 1e3}
_LIBRARY_BYTES = 2**27  # of address space: loading SciPy took 121 MB on two cores


def check_room_for_scipy() -> None:
    """Raise MemoryError now. Under a limit such as `ulimit -v`, SciPy's OpenBLAS would try for ever to load."""
    if "scipy.special" not in sys.modules and not has_room():
        raise MemoryError("there is no room to load SciPy")


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether want of memory is behind the error, whatever it has been turned into."""
    if error is None:
        return False
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    # A library that cannot be mapped, or a thread that cannot start, does not say why.
    if type(error) in (ImportError, RuntimeError, SystemError) and not has_room():
        return True
    return is_out_of_memory(error.__cause__)


def has_room(size: int = 0) -> bool:
    """Whether so many bytes can be had, and a library's besides."""
    try:
        np.empty(size + _LIBRARY_BYTES, np.uint8)  # never written to, so it takes no real memory
    except MemoryError:
        return False
    return True


def size_of(count: int, digits: int = 3) -> str:
    """So many bytes, such as "1.25 MB"."""
    for unit, size in _UNITS.items():
        if count >= size:
            return f"{float(f'{count / size:.{digits}g}'):.15g} {unit}"
    return f"{count} bytes"


def shortfall(needed: int, free: int) -> str:
    """With as many digits as tell the two sizes apart."""
    digits = 3
    while needed != free and size_of(needed, digits) == size_of(free, digits):
        digits += 1
    return f"{size_of(needed, digits)}, but only {size_of(free, digits)} are free"


@contextmanager
def scratch_errors(size: int) -> Iterator[None]:
    """Blame the temporary folder, and not the input or the output, for a scratch file that cannot be written."""
    try:
        yield
    except OSError as error:
        cause = f"the temporary folder cannot hold a scratch file of {size_of(size)} ({error.strerror or error})"
        raise OutputError(f"{tempfile.gettempdir()}: {cause}. {TMPDIR_CURE}.") from error


def explain(error: Exception, subject: object = None, fewer: Sequence[str] = ()) -> str:
    """The file, the cause and the cure.

    `subject` is the file to name where the error names none, and `fewer` are the caller's flags that save memory.
    """
    file = getattr(error, "filename", None) or subject
    place = "" if file is None else f"{file}: "
    if is_out_of_memory(error):
        return place + OUT_OF_MEMORY + f" Or use fewer {' or '.join(fewer)}." * bool(fewer)
    if _NO_TMPDIR in str(error):
        return "No temporary folder can be written to, perhaps since the disk is full. Set TMPDIR to one with room."
    if isinstance(error, DcedenoiseError):
        return str(error)
    if isinstance(error, OSError):
        return (
            f"{place}{error.strerror or error}. {_CURES.get(error.errno or 0, 'Check the path and its permissions.')}"
        )
    return f"{place}unexpected {type(error).__name__} ({error}). This is a fault in dcedenoise: please report it."
