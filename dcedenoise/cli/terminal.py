"""The command's dealings with its terminal: text, warnings and signals."""

from __future__ import annotations

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from dcedenoise.cli.wording import without_keywords
from dcedenoise.io.messages import printable


class Terminated(KeyboardInterrupt):
    """A request to stop, which unwinds and cleans up as Ctrl-C does."""

    def __init__(self, signal_number: int) -> None:
        self.signal_number = signal_number


class _SafeStream:
    """A stream whose reader may go away, as after `| head`, without ending the work."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        encoding = self._stream.encoding or "utf-8"
        try:
            text.encode(encoding)
        except UnicodeEncodeError:
            text = text.replace("×", "x").encode(encoding, "replace").decode(encoding)
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            # Python flushes again at exit, and would complain and change the exit status.
            with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)


def tell(text: str, stream: TextIO | None = None) -> None:
    """Print lines that may hold text from files, above any progress bar. Python's keywords are left out."""
    text = "\n".join(map(printable, without_keywords(text).split("\n")))
    if sys.stderr.isatty() and (bars := sys.modules.get("tqdm")):
        bars.tqdm.write(text, file=stream or sys.stdout)
    else:
        print(text, file=stream or sys.stdout)


@contextmanager
def session() -> Iterator[None]:
    """While it lasts, streams survive a closed pipe, warnings are plain lines, and SIGTERM and SIGHUP clean up."""
    with ExitStack() as stack:
        out: Any = _SafeStream(sys.stdout)
        err: Any = _SafeStream(sys.stderr)
        stack.enter_context(redirect_stdout(out))
        stack.enter_context(redirect_stderr(err))
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}", sys.stderr)
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP")):
                if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores SIGHUP on purpose
                    stack.callback(signal.signal, number, signal.signal(number, _terminate))
        yield


def _terminate(number: int, _frame: object) -> None:
    raise Terminated(number)
