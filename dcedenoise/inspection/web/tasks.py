"""Work that goes on behind the page."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from dcedenoise.core.progress import Progress
from dcedenoise.inspection.sharing import for_the_page

Value = TypeVar("Value")


class Task(Generic[Value]):
    """It runs once, when it is first asked to, unless it has its value from the start."""

    def __init__(self, work: Callable[[Progress], Value], value: Value | None = None) -> None:
        self.value = value
        self._work, self._state = work, "waiting" if value is None else "done"
        self._share, self._problem = 0.0, ""
        self._is_abandoned = False
        self._lock, self._ended = threading.Lock(), threading.Event()

    def start(self) -> None:
        """A task that failed may be tried again."""
        with self._lock:
            if self._state in ("waiting", "failed"):
                self._state, self._share, self._problem = "running", 0.0, ""
                threading.Thread(target=self._run, daemon=True).start()  # Ctrl-C must not wait for it

    def abandon(self) -> None:
        """The program is ending. That breaks any work under way, which is no fault to report."""
        self._is_abandoned = True

    def wait(self) -> None:
        """For the end of its first run."""
        self._ended.wait()

    def status(self) -> dict[str, Any]:
        with self._lock:
            return {"state": self._state, "share": round(self._share, 2), "problem": self._problem}

    def _run(self) -> None:
        problem = "That failed."
        try:
            self.value, problem = self._work(self._advance), ""
        except Exception as error:  # the page must learn of it, whatever it is
            problem = problem if self._is_abandoned else for_the_page(error)
        finally:
            with self._lock:
                self._state, self._problem = "failed" if problem else "done", problem
            self._ended.set()

    def _advance(self, done: int, total: int) -> None:
        self._share = done / max(total, 1)
