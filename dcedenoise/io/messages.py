"""Messages about files: printable text, errors that name their input, and silence for the libraries' own warnings."""

from __future__ import annotations

import logging
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from dcedenoise.core.errors import DcedenoiseError, InputError
from dcedenoise.core.failures import has_room, is_out_of_memory
from dcedenoise.io import formats

_CAUSE_LENGTH = 200  # characters; a parser may quote a whole header

_is_quiet = ContextVar("is_quiet", default=False)
_lock = threading.Lock()
_quiet_threads: set[int] = set()


def printable(text: object) -> str:
    """Replace control characters, with which a file or its name could drive a terminal."""
    return "".join(character if character.isprintable() else "?" for character in str(text))


def by(shape: tuple[int, ...]) -> str:
    """Such as 48×160×160."""
    return "×".join(map(str, shape))


def refusal(path: object, text: str) -> InputError:
    """The error to raise about an input, with its path in front."""
    return InputError(printable(f"{path}: {text}"))


def warn(path: object, text: str) -> None:
    """Say how an input was read, where that may not be what was meant."""
    warnings.warn(printable(f"{path}: {text}"), stacklevel=2)


@contextmanager
def parsing(path: object, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file, which can be any exception, into a refusal."""
    try:
        with quiet():
            yield
    except DcedenoiseError:
        raise
    except Exception as error:
        if is_out_of_memory(error) and not _asked_too_much(error, path):
            raise MemoryError(cause_of(error)) from error
        cure = "Check its permissions" if isinstance(error, PermissionError) else "Export or copy it again"
        raise refusal(path, f"cannot be read as {kind} ({cause_of(error)}). {cure}.") from error


def cause_of(error: BaseException) -> str:
    """A library's complaint on one short line."""
    if isinstance(error, KeyError):  # whose text is only the key
        return printable(f"{error} is missing or unknown"[:_CAUSE_LENGTH])
    words = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return printable(" ".join(words.split())[:_CAUSE_LENGTH])


@contextmanager
def quiet() -> Iterator[None]:
    """Drop this thread's warnings and library log records, which the malformed values of real files provoke.

    `warnings.catch_warnings` will not do: it swaps the filters of all threads, and files are read and written in the
    background.
    """
    if _is_quiet.get():
        yield
        return
    token = _is_quiet.set(True)
    try:
        with _lock:
            _quiet_threads.add(threading.get_ident())
            if _FILTER not in warnings.filters[:1]:
                warnings.simplefilter("ignore", _QuietWarning)
            for name in formats.loggers():
                logging.getLogger(name).addFilter(_is_wanted)  # only once; it lets all else pass, and so can stay
        yield
    finally:
        _is_quiet.reset(token)
        with _lock, suppress(ValueError):  # someone may have reset the filters
            _quiet_threads.discard(threading.get_ident())
            if not _quiet_threads:
                warnings.filters.remove(_FILTER)  # type: ignore[attr-defined]


def _asked_too_much(error: Exception, path: object) -> bool:
    """Whether a read failed though the whole file would fit: a damaged length then claimed more than there is."""
    is_read = type(error) is MemoryError and os.path.isfile(str(path))  # noqa: PTH113 (NumPy raises a subclass)
    return is_read and has_room(os.path.getsize(str(path)))  # noqa: PTH202


def _is_wanted(record: logging.LogRecord) -> bool:
    return not _is_quiet.get()


class _WhileQuiet(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _is_quiet.get()


class _QuietWarning(Warning, metaclass=_WhileQuiet):
    """To a filter, every warning is of this category in a thread that is quiet, and none is in any other."""


_FILTER = ("ignore", None, _QuietWarning, None, 0)
