"""Threads for reading and writing: one task beside the caller, and a slice's images side by side.

Readers and writers are not told of these threads. They pass their images through `for_each`, which learns from the
context how many threads it may use, and whether its work is still wanted. ThreadPoolExecutor will not do, since
Python cannot end while one of its threads waits for a file system that has stalled.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from dcedenoise.core import background
from dcedenoise.core.series import Series, Slab

Item = TypeVar("Item")
Value = TypeVar("Value")

_MOST_THREADS = 4  # files and headers hold the GIL much of the time, and each decoder is a process of its own
_GRACE = 1.0  # seconds after Ctrl-C; an image that takes longer is stuck, and its thread is left behind

_threads: ContextVar[int] = ContextVar("threads", default=1)
_tasks: ContextVar[tuple[_Task, ...]] = ContextVar("tasks", default=())  # this thread's, and those that it serves


@contextmanager
def allowing(threads: int) -> Iterator[None]:
    """Within the block, reading and writing may use so many threads. With one, as outside it, none is started."""
    token = _threads.set(min(threads, _MOST_THREADS))
    try:
        yield
    finally:
        _threads.reset(token)


def is_allowed() -> bool:
    return _threads.get() > 1


def while_wanted(items: Iterable[Item]) -> Iterator[Item]:
    """The items. Within a task that has been abandoned, it raises before the next one."""
    for item in items:
        _check_wanted()
        yield item


@contextmanager
def stoppable(stop: Callable[[], object]) -> Iterator[None]:
    """For a wait that may be long. Ctrl-C reaches only the main thread, which then calls `stop` to end it."""
    with ExitStack() as stack:
        for task in _tasks.get():
            task.stops.add(stop)
            stack.callback(task.stops.discard, stop)
        _check_wanted()
        yield


def for_each(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """Map thread-safe `work` over the items. As in a plain loop, the error raised is that of the first bad item."""
    values: list[Any] = [None] * len(items)
    errors: dict[int, Exception] = {}
    numbers = iter(range(len(items)))

    def take_turns() -> None:
        for number in while_wanted(numbers):
            try:
                values[number] = work(items[number])
            except Exception as error:
                errors[number] = error
            if errors:
                return

    with ExitStack() as stack:
        helpers = [stack.enter_context(Background()) for _ in range(1, min(_threads.get(), len(items)))]
        for helper in helpers:
            helper.start(take_turns)
        take_turns()
        for helper in helpers:
            helper.finish()
    if errors:
        raise errors[min(errors)]
    return values


class Background:
    """Does one task at a time beside the caller. The end of its `with` block cuts short any that is under way."""

    def __init__(self) -> None:
        self._task: _Task | None = None

    def __enter__(self) -> Background:
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        if (task := self._task) and isinstance(error, KeyboardInterrupt):
            self._task, task.is_wanted = None, False
            for stop in task.stops.copy():
                stop()
            task.wait(_GRACE)
        self.abandon()

    def start(self, work: Callable[..., object], *arguments: object) -> None:
        """Any task before it must have been finished or abandoned."""
        self._task = _Task()
        self._task.start(work, arguments)

    def wait(self) -> None:
        """Until the task has ended. Its result is kept."""
        if self._task:
            self._task.wait()

    def finish(self) -> Any:
        """Wait for the task, if there is one, and return its result or raise its error."""
        self.wait()
        task, self._task = self._task, None
        if task and task.error:
            raise task.error
        return task.result if task else None

    def abandon(self) -> None:
        """Stop the task before its next image, and forget its result or error."""
        if self._task:
            self._task.is_wanted = False
        self.wait()
        self._task = None


class _Task:
    def __init__(self) -> None:
        self.is_wanted = True
        self.stops: set[Callable[[], object]] = set()
        self.result: object = None
        self.error: BaseException | None = None
        self._thread: threading.Thread | None = None
        self._ended = threading.Event()  # Ctrl-C during a join can make a running thread pass for ended

    def start(self, work: Callable[..., object], arguments: tuple[object, ...]) -> None:
        self._thread = threading.Thread(target=copy_context().run, args=(self._run, work, arguments), daemon=True)
        try:
            self._thread.start()
        except RuntimeError:  # there is no room for it
            self._thread = None
            raise

    def wait(self, seconds: float | None = None) -> None:
        if self._thread and self._ended.wait(seconds):
            self._thread.join()

    def _run(self, work: Callable[..., object], arguments: tuple[object, ...]) -> None:
        _tasks.set((*_tasks.get(), self))
        try:
            _check_wanted()
            self.result = work(*arguments)
        except BaseException as error:
            self.error = error
        finally:
            self._ended.set()


def _check_wanted() -> None:
    if not all(task.is_wanted for task in _tasks.get()):
        raise CancelledError


class ReadAhead:
    """Reads the next slice while the present one is worked on. Use it in a `with` block.

    It holds at most one slice, and never enters a reader twice at once.
    """

    def __init__(self) -> None:
        self._background = background.Background()
        self._lock = threading.Lock()
        self._series: Series | None = None
        self._latest: int | None = None  # the slice that was last asked for
        self._guess: int | None = None

    def __enter__(self) -> ReadAhead:
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        self._series = None
        self._background.__exit__(kind, error, trace)

    def of(self, series: Series) -> Series:
        """The same series, read ahead. After the block, or the next call, it is read plainly again."""
        self._background.abandon()
        self._series, self._latest, self._guess = series, None, None
        return replace(series, load=partial(self._load, series))

    def _load(self, series: Series, start: int, stop: int) -> Slab:
        if series is not self._series:
            return series.read_slab(start, stop)
        with self._lock:
            guess, self._guess = self._guess, None
            if start == guess == stop - 1:
                slab = self._background.finish()
            else:
                self._background.abandon()
                slab = series.read_slab(start, stop)
            if stop == start + 1 and background.is_allowed():
                self._go_on_from(series, start)
            return slab

    def _go_on_from(self, series: Series, z: int) -> None:
        """Follow a run of adjacent slices, upwards or downwards. From slice 0, the only way is up."""
        step = 1 if z == 0 else 0 if self._latest is None else z - self._latest
        self._latest = z
        if abs(step) == 1 and z + step < series.shape[1]:
            self._background.start(series.read_slab, z + step, z + step + 1)
            self._guess = z + step


@contextmanager
def write_behind(write: Callable[..., object]) -> Iterator[Callable[..., object]]:
    """Gives a function like `write`, which waits only for the call before. Its arguments must not be changed later.

    A call's error is raised by the next call, or at the end of the block. If the block fails, the writing is cut short.
    """
    if not background.is_allowed():
        yield write
        return
    with background.Background() as writer:

        def hand_over(*arguments: object) -> None:
            writer.finish()
            writer.start(write, *arguments)

        yield hand_over
        writer.finish()
