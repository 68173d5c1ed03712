"""Room in TMPDIR for what must be unpacked before it can be read."""

from __future__ import annotations

import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from dcedenoise.core.failures import TMPDIR_CURE, shortfall
from dcedenoise.core.store import scratch_file
from dcedenoise.io.messages import cause_of, refusal

CHUNK = 2**20  # bytes packed or unpacked at a time
BEST_DEFLATE_RATIO = 1032  # deflate packs no tighter, so a shorter file cannot hold what it claims
_CURE = f"{TMPDIR_CURE}, or unpack the file yourself."


def chunks(file: Any) -> Iterator[bytes]:
    """All that is left of an open file."""
    while chunk := file.read(CHUNK):
        yield chunk


class ScratchFile:
    """A temporary file without a name, so that even a killed run leaves nothing. Several arrays may share one."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._file: IO[bytes] | None = None

    @property
    def file(self) -> IO[bytes]:
        if self._file is None:
            self._file = scratch_file(self)
        return self._file


class ScratchFolder:
    """A temporary folder that only its user can enter. It goes with the last reference to it, or when Python ends."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="dcedenoise-"))
        self.remove = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


@contextmanager
def unpacking(path: object, needed: int) -> Iterator[None]:
    """Refuse at once if so many bytes have no room, and later if the room runs out."""
    folder = tempfile.gettempdir()
    try:
        free = shutil.disk_usage(folder).free
        if 0 < free < needed:  # some network file systems report none
            raise refusal(path, f"unpacks to {shortfall(needed, free)} in the temporary folder {folder}. {_CURE}")
        yield
    except OSError as error:
        raise refusal(path, f"cannot be unpacked into {folder} ({cause_of(error)}). {_CURE}") from error
