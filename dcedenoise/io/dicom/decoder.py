"""Decode compressed frames in a process of their own.

On a damaged stream the native decoders can abort the process or write to its stderr. Run as a script, this file is
that process; it imports nothing of the package.
"""

from __future__ import annotations

import atexit
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

# libjpeg makes up the pixels that it cannot decode, and only says so on stderr.
_SIGNS_OF_DAMAGE = (b"Corrupt JPEG data", b"Premature end")

_idle: dict[int, list[_Process]] = {}  # by owner, since a fork must not talk to its parent's


class DecodingError(Exception):
    pass


def import_pydicom(without: Iterable[str] = ()) -> None:
    """Import pydicom, and so GDCM, which fails if it mistakes a user's folder or script for a module of Python 2.

    The modules in `without` appear missing to pydicom, unless they are loaded already.
    """
    names = ("dl", "DLFCN", *(name for name in without if name not in sys.modules))
    loaded = {name: sys.modules[name] for name in names if name in sys.modules}
    hidden: dict[str, Any] = dict.fromkeys(names)  # None makes an import raise ImportError, as GDCM expects
    sys.modules.update(hidden)
    try:
        import pydicom.pixels  # noqa: F401
    finally:
        for name in names:
            del sys.modules[name]
        sys.modules.update(loaded)


def decode(path: str, offset: int, syntax: str, index: int, options: dict[str, Any]) -> np.ndarray:
    from pydicom.pixels import get_decoder
    from pydicom.uid import UID

    with Path(path).open("rb") as stream:
        stream.seek(offset)
        return get_decoder(UID(syntax)).as_array(stream, index=index, raw=True, **options)[0]


def find_plugins(syntax: str) -> tuple[str, ...]:
    """Those of pydicom's that can decode the transfer syntax in this process."""
    from pydicom.pixels import get_decoder
    from pydicom.uid import UID

    return get_decoder(UID(syntax)).available_plugins


def decode_in_subprocess(*request: Any) -> np.ndarray:
    """`decode` in another process, which is kept for the next frame: starting one costs as much as dozens of frames."""
    return _call_in_subprocess(decode.__name__, *request)


@cache
def find_plugins_in_subprocess(syntax: str) -> tuple[str, ...]:
    """`find_plugins` in that process."""
    return _call_in_subprocess(find_plugins.__name__, syntax)


def _call_in_subprocess(*request: Any) -> Any:
    from dcedenoise.core.background import stoppable  # here, so that the child need not load the package

    idle = _idle.setdefault(os.getpid(), [])
    process = _take(idle)
    try:
        with stoppable(process.kill):
            answer = process.call(*request)
    except BaseException:
        process.close()  # its memory may be corrupt, or an unread answer be taken for the next frame
        raise
    idle.append(process)
    return answer


def _take(idle: list[_Process]) -> _Process:
    with suppress(IndexError):  # pop is atomic, so no two threads get the same one
        while not (process := idle.pop()).is_running():
            process.close()
        return process
    return _Process()


@atexit.register
def _close_idle() -> None:
    for process in _idle.pop(os.getpid(), []):
        process.close()


class _Process:
    def __init__(self) -> None:
        from dcedenoise.core.processes import child_environment

        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by close)
        # -P keeps this folder off the module path; the parent's path is passed on instead.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=child_environment(working_folder=False),  # which may be the data's, with any names in it
        )

    def call(self, *request: Any) -> Any:
        """The request is a function's name and its arguments."""
        assert self._process.stdin
        assert self._process.stdout
        logged = self._log.seek(0, 2)
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            answer = pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise DecodingError("the decoder crashed") from None
        if isinstance(answer, str):
            raise DecodingError(answer)
        self._log.seek(logged)
        complaints = self._log.read()
        if any(sign in complaints for sign in _SIGNS_OF_DAMAGE):
            raise DecodingError("the compressed data are corrupt")
        return answer

    def is_running(self) -> bool:
        return self._process.poll() is None

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with suppress(OSError):  # an unsent request to a process that has crashed
            self._process.__exit__(None, None, None)
        self._log.close()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent; this ends when its input does
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # nothing that a decoder prints may get among the answers
    import_pydicom()
    functions: dict[str, Any] = {function.__name__: function for function in (decode, find_plugins)}
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        name, *arguments = pickle.load(sys.stdin.buffer)
        try:
            answer = functions[name](*arguments)
        except Exception as error:
            answer = str(error)
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
