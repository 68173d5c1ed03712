"""Let the viewer's threads read the same files, and keep the paths in their errors off the page."""

from __future__ import annotations

import sys
import threading
from dataclasses import replace

from dcedenoise.core.errors import InputError
from dcedenoise.core.failures import explain
from dcedenoise.core.series import Series, Slab
from dcedenoise.io.messages import printable


class UnreadableError(InputError):
    """Its message names a file."""


def thread_safe(series: Series) -> Series:
    """The same series, for any number of threads."""
    lock = threading.Lock()

    def load(start: int, stop: int) -> Slab:
        try:
            with lock:
                return series.read_slab(start, stop)
        except (InputError, OSError) as error:
            raise UnreadableError(explain(error)) from error

    return replace(series, load=load)


def warn_in_terminal(text: str) -> None:
    """Not through `warnings`, which a reader in another thread may have silenced."""
    print(f"warning: {printable(text)}", file=sys.stderr)


def for_the_page(error: Exception) -> str:
    """What went wrong. A message that may hold a path, and so a patient's name, goes to the terminal instead."""
    if isinstance(error, InputError) and not isinstance(error, UnreadableError):
        return str(error)
    warn_in_terminal(explain(error))
    cause = "A file can no longer be read" if isinstance(error, UnreadableError) else "That failed"
    return f"{cause}. The terminal says why."
