"""The task that the viewer and the napari widget share."""

import threading

import pytest

from dcedenoise.core.tasks import Task


def ended(task):
    before = set(threading.enumerate())
    task.start()
    for thread in set(threading.enumerate()) - before:
        thread.join(120)
    return task.status


@pytest.mark.parametrize("daemon", [False, True])
def test_it_runs_once_in_a_thread_of_the_kind_asked_for(daemon):
    threads = []

    def work(task):
        threads.append(threading.current_thread())
        task.progress(1, 4)
        return "value"

    task = Task(work, str, daemon=daemon)
    assert task.status.state == "waiting"
    assert ended(task) == ended(task) == ("done", 0.25, "") and task.value == "value"
    assert [thread.daemon for thread in threads] == [daemon] and threading.current_thread() not in threads


def test_with_a_value_it_never_runs():
    task = Task(lambda _: 1 / 0, str, value=3)
    assert (ended(task).state, task.value) == ("done", 3)


def test_a_failure_is_explained_and_may_be_tried_again():
    divisors = [2, 0]
    task = Task(lambda _: 1 / divisors.pop(), lambda error: type(error).__name__)
    assert ended(task) == ("failed", 0, "ZeroDivisionError")
    task.wait()
    assert ended(task) == ("done", 0, "") and task.value == 0.5


def test_a_cancelled_task_ends_at_its_next_report_and_explains_nothing():
    reached = []

    def work(task):
        task.cancel()
        task.progress(1, 2)
        reached.append("the end")

    assert ended(Task(work, reached.append)).state == "failed" and not reached
