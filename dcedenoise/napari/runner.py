"""Run tasks in the background, and turn their status into Qt signals in the window's thread."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from dcedenoise.core.tasks import Task
from dcedenoise.napari.wording import in_plain_words

_POLL_MILLISECONDS = 30


class TaskRunner(QObject):
    """Runs one task at a time. A newer one cancels it, and starts when it has ended."""

    advanced = Signal(object)  # the share that is done; None while the work does not say
    ended = Signal(object)  # the Task

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._tasks: list[Task] = []  # the one that runs, and one that waits
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)
        tasks = self._tasks
        self.destroyed.connect(lambda: _cancel(tasks))

    @property
    def is_busy(self) -> bool:
        return bool(self._tasks)

    def start(self, work: Callable[[Task], Any]) -> None:
        self.cancel()
        self._tasks.append(Task(work, in_plain_words))
        if len(self._tasks) == 1:
            self._tasks[0].start()
            self._timer.start()

    def cancel(self) -> None:
        _cancel(self._tasks)

    def _poll(self) -> None:
        state, share, _ = self._tasks[0].status
        if state == "running":
            self.advanced.emit(share if 0 < share < 1 else None)  # work may follow the last report
            return
        task = self._tasks.pop(0)
        if self._tasks:
            self._tasks[0].start()
        else:
            self._timer.stop()
        self.ended.emit(task)


def _cancel(tasks: list[Task]) -> None:
    del tasks[1:]
    for task in tasks:
        task.cancel()
