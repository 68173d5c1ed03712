import _thread
import threading
from contextlib import suppress

import numpy as np
import pytest

from dcedenoise import InputError
from dcedenoise.core import background
from dcedenoise.core.background import ReadAhead, write_behind
from dcedenoise.core.series import Series, Slab

PATIENCE = 60  # seconds; only so that a fault cannot hang the tests


@pytest.fixture(autouse=True)
def _two_threads_and_none_left():
    before = set(threading.enumerate())
    with background.allowing(2):
        yield
    assert set(threading.enumerate()) <= before


class Reader:
    """Notes its reads, and fails if it is entered twice at once."""

    def __init__(self, bad=None):
        self.ahead, self.direct, self._bad, self._inside = [], [], bad, threading.Lock()
        self._caller = threading.current_thread()
        self.series = Series(shape=(1, 6, 1, 1), load=self._load)

    def _load(self, start, stop):
        assert self._inside.acquire(blocking=False)
        try:
            (self.direct if threading.current_thread() is self._caller else self.ahead).append(start)
            threading.Event().wait(0.002)
            if start == self._bad:
                raise InputError(f"slice {start} is damaged")
            return Slab(np.arange(start, stop).reshape(1, -1, 1, 1))
        finally:
            self._inside.release()


def read(series, order):
    return [series.read_slab(z, z + 1).values.item() for z in order]


def test_runs_are_followed_down_and_up_by_one_slice():
    reader, order = Reader(), [3, 5, 4, 3, 2, 1, 0, 1, 2, 3]
    with ReadAhead() as ahead:
        assert read(ahead.of(reader.series), order) == order
    assert (reader.direct, reader.ahead[:7]) == ([3, 5, 4], [3, 2, 1, 0, 1, 2, 3])
    assert reader.ahead[7:] in ([], [4])


def test_any_order_and_width_gives_the_right_slices():
    reader, order = Reader(), np.random.default_rng(0).integers(0, 6, 60).tolist()
    with ReadAhead() as ahead:
        series = ahead.of(reader.series)
        assert read(series, [*order, 0]) == [*order, 0]
        assert series.read_slab(1, 4).values.ravel().tolist() == [1, 2, 3]
    reader.ahead.clear()
    assert read(series, range(6)) == [*range(6)] and not reader.ahead


def test_a_reading_error_comes_only_with_its_slice():
    with ReadAhead() as ahead:
        series = ahead.of(Reader(bad=2).series)
        assert read(series, [0, 1, 4, 0, 1]) == [0, 1, 4, 0, 1]
        with pytest.raises(InputError, match="slice 2 is damaged"):
            series.read_slab(2, 3)


def test_one_thread_means_no_other():
    reader, writers = Reader(), []
    with background.allowing(1), ReadAhead() as ahead, write_behind(lambda: writers.append(_thread.get_ident())) as put:
        read(ahead.of(reader.series), range(6))
        put()
        writers += background.for_each(lambda _: _thread.get_ident(), range(3))
    assert not reader.ahead and set(writers) == {_thread.get_ident()}


def test_writing_runs_behind_by_at_most_one():
    written, go = [], threading.Event()
    with write_behind(lambda z: written.append(z) if go.wait(PATIENCE) else None) as put:
        put(0)
        assert written == []
        go.set()
        for z in range(1, 5):
            put(z)
            assert len(written) >= z
    assert written == [*range(5)]


@pytest.mark.parametrize("bad", [0, 2])
def test_a_writing_error_reaches_the_caller_and_ends_the_writing(bad):
    tried = []

    def write(z):
        tried.append(z)
        if z == bad:
            raise OSError("the disk is full")

    with pytest.raises(OSError, match="the disk is full"), write_behind(write) as put:
        for z in range(3):
            put(z)
    assert tried[-1] == bad


def test_ctrl_c_ends_a_blocked_task_and_skips_its_other_images():
    blocked, stopped, outcomes = threading.Event(), threading.Event(), []

    def write_image(_):
        with background.stoppable(stopped.set):
            blocked.set()
            outcomes.append(stopped.wait(PATIENCE))

    with suppress(KeyboardInterrupt), write_behind(lambda: background.for_each(write_image, range(50))) as put:
        put()
        blocked.wait(PATIENCE)
        raise KeyboardInterrupt
    assert outcomes in ([True], [True, True])


def test_ctrl_c_does_not_wait_for_a_write_that_is_stuck(monkeypatch):
    monkeypatch.setattr(background, "_GRACE", 0.01)
    stuck, go, threads = threading.Event(), threading.Event(), []

    def write():
        threads.append(threading.current_thread())
        stuck.set()
        go.wait(PATIENCE)

    with suppress(KeyboardInterrupt), write_behind(write) as put:
        put()
        stuck.wait(PATIENCE)
        raise KeyboardInterrupt
    assert threads[0].is_alive() and threads[0].daemon
    go.set()
    threads[0].join()


def test_images_side_by_side_keep_their_order_and_the_first_error():
    later_failed = threading.Event()

    def work(number):
        if number == 0:
            assert later_failed.wait(PATIENCE)
        later_failed.set()
        raise InputError(f"image {number}")

    assert background.for_each(str, range(20)) == [*map(str, range(20))]
    with pytest.raises(InputError, match="image 0"):
        background.for_each(work, range(4))
