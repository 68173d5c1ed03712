"""Long work behind a user interface: the viewer's page and the napari widget.

The interface polls a task and is never called by it, so the task's thread touches no GUI object and may outlive it.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Generic, Literal, NamedTuple, TypeVar

Value = TypeVar("Value")
_FAILED = "That failed."  # where there is no error to explain


class _CancelledError(Exception):
    """Unwinds the work of a cancelled task."""


class TaskStatus(NamedTuple):
    state: Literal["waiting", "running", "done", "failed"]
    share: float = 0.0  # of the work that is done, as last reported
    problem: str = ""  # why it failed


class Task(Generic[Value]):
    """One piece of work in a thread of its own. The work is given the task, to call its `progress` or `check`."""

    def __init__(
        self,
        work: Callable[[Task[Value]], Value],
        explain: Callable[[Exception], str],
        *,
        value: Value | None = None,
        daemon: bool = False,
    ) -> None:
        """`explain` puts an error into words. With a `value`, the task is done from the start.

        The program's exit does not wait for a `daemon`, so its work must be safe to break off.
        """
        self.value = value
        self.status = TaskStatus("waiting" if value is None else "done")  # replaced whole, so any thread may read it
        self.is_cancelled = False
        self._work, self._explain, self._daemon = work, explain, daemon
        self._lock, self._ended = threading.Lock(), threading.Event()

    def start(self) -> None:
        """Does nothing if the task is running or done. One that failed is tried again."""
        with self._lock:
            if self.status.state in ("waiting", "failed"):
                self.status = TaskStatus("running")
                threading.Thread(target=self._run, name="dcedenoise", daemon=self._daemon).start()

    def cancel(self) -> None:
        """The work ends at its next `check` or `progress`. No error of it is explained from now on."""
        self.is_cancelled = True

    def wait(self) -> None:
        """Wait for the end of the first run."""
        self._ended.wait()

    def check(self) -> None:
        if self.is_cancelled:
            raise _CancelledError

    def progress(self, done: int, total: int) -> None:
        """Each stage may start again with another total."""
        self.check()
        with self._lock:
            self.status = self.status._replace(share=done / max(total, 1))

    def _run(self) -> None:
        problem: str | None = _FAILED
        try:
            self.value, problem = self._work(self), None
        except Exception as error:  # only its words are kept, since its traceback would keep the scan in memory
            if not self.is_cancelled:
                problem = self._explain(error)
        finally:
            with self._lock:
                self.status = TaskStatus("done" if problem is None else "failed", self.status.share, problem or "")
            self._ended.set()
