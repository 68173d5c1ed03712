"""Real processes that are killed, starved of disk, or run side by side."""

import errno
import json
import os
import shutil
import signal
import sys
import threading
import warnings
from contextlib import suppress

import pytest

import dcedenoise
from dcedenoise.batching import execution
from dcedenoise.batching import run as batch_run
from tests.batching.helpers import (
    QUICK,
    QUICK_FLAGS,
    Trap,
    assert_denoised,
    half_written,
    has_ended,
    patient,
    running,
    statuses,
    wait_for,
    worker_processes,
)

resource = pytest.importorskip("resource", reason="these tests need POSIX signals and limits")


@pytest.fixture
def root(tmp_path):
    patient(tmp_path / "root/a", 1)
    return patient(tmp_path / "root/b", 2).parent


def batch(root, *flags, **options):
    return running("dcedenoise", "batch", root, root.parent / "out", *QUICK_FLAGS, *flags, **options)


def summary(root):
    return {
        row["series"]: row["status"] for row in json.loads((root.parent / "out/summary.json").read_text())["series"]
    }


def assert_complete(root):
    for name in "ab":
        assert_denoised(root / name, root.parent / "out" / name)
    assert not half_written(root.parent / "out")


def test_kill_9_leaves_no_orphan_and_a_rerun_mends_all(root, tmp_path):
    trap, out = Trap(tmp_path), tmp_path / "out"
    with batch(root, "--maps", env=trap.environment) as run:
        worker = trap.caught()
        run.kill()
    wait_for(lambda: has_ended(worker))
    assert half_written(out) and [entry.name for entry in out.iterdir()] == [".dcedenoise"]
    assert statuses(dcedenoise.batch(root, out, **QUICK)) == {"a": "done", "b": "done"}
    assert_complete(root)


@pytest.mark.parametrize(("send", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)])
def test_interruption_cleans_up_and_says_what_is_left(root, tmp_path, send, number):
    trap = Trap(tmp_path)
    with batch(root, env=trap.environment) as run:
        worker = trap.caught()
        send(run.pid, number)
        assert run.communicate(timeout=120)[1] == "dcedenoise: interrupted.\n"
    assert run.returncode == 128 + number
    assert has_ended(worker) and not half_written(tmp_path / "out")
    assert summary(root) == {"a": "pending", "b": "pending"}


def test_dead_workers_are_replaced_and_a_deadly_series_fails_alone(root, tmp_path, monkeypatch):
    trap = Trap(tmp_path)
    patient(root / "a2/poison", 3)
    # A worker takes its parent's module path, but for the entries that import ignores: all that are not strings.
    (tmp_path / "numpy.py").write_text("raise ImportError")
    monkeypatch.setattr(sys, "path", [tmp_path, None, str(trap.folder), *sys.path])
    threading.Thread(target=lambda: os.kill(trap.caught(), signal.SIGKILL), daemon=True).start()
    with worker_processes():
        (failed,) = dcedenoise.batch(root, tmp_path / "out", **QUICK).failed
    assert "died twice" in failed.reason and has_ended(trap.caught())
    assert summary(root) == {"a": "done", "a2/poison": "failed", "b": "done"}
    assert_complete(root)


def test_second_run_waits_for_the_first_whose_worker_imports_nothing_beside_a_pipe(root, tmp_path):
    trap = Trap(tmp_path)
    with batch(root, env=trap.environment) as first, warnings.catch_warnings(action="always"):
        trap.caught()
        warnings.showwarning = lambda message, *_: "Waiting" in str(message) and trap.release()
        assert dcedenoise.batch(root, tmp_path / "out", **QUICK).tally == "2 skipped"
        assert "2 done" in first.communicate(timeout=120)[0]
    assert first.returncode == 0
    assert_complete(root)
    assert {line.split()[1] for line in (trap.folder / "imports").read_text().splitlines()} == {"safe"}


def test_input_that_changes_during_the_run_is_not_published(root, tmp_path, monkeypatch):
    def denoise_and_change(*arguments, denoise_to=execution.denoise_to, **options):
        report = denoise_to(*arguments, **options)
        patient(root / "a", 9)
        return report

    shutil.rmtree(root / "b")
    monkeypatch.setattr(execution, "denoise_to", denoise_and_change)
    assert "changed during the run" in dcedenoise.batch(root, tmp_path / "out", **QUICK).failed[0].reason
    assert not (tmp_path / "out/a").exists()


def test_full_disk_keeps_the_old_result_and_a_rerun_mends_all(root, tmp_path):
    out = tmp_path / "out"
    (root / "b").rename(tmp_path / "later")
    dcedenoise.batch(root, out, **QUICK)
    (tmp_path / "later").rename(root / "b")
    with batch(root, "--force", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1500, 1500))) as run:
        errors = run.communicate(timeout=120)[1]
    assert run.returncode == 1
    assert "failed   a: cannot be written" in errors and "Traceback" not in errors
    assert not (out / "b").exists() and not half_written(out)
    assert statuses(dcedenoise.batch(root, out, **QUICK)) == {"a": "skipped", "b": "done"}
    assert_complete(root)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_called_that(root, tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.raises(dcedenoise.OutputError, match=r"out: its file system gives no locks .* local disk"):
        dcedenoise.batch(root, tmp_path / "out", **QUICK)


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_completed_series_is_done_even_if_its_message_is_lost(root, tmp_path, monkeypatch, interrupted):
    def lose_messages(jobs, workers, run_locally=batch_run.run_locally):
        list(run_locally(jobs[:1], workers))
        if interrupted:
            raise KeyboardInterrupt
        yield from ((job, job.outcome("failed", "its worker died")) for job in jobs)

    monkeypatch.setattr(batch_run, "run_locally", lose_messages)
    with suppress(KeyboardInterrupt):
        dcedenoise.batch(root, tmp_path / "out", **QUICK)
    assert summary(root) == {"a": "done", "b": "pending" if interrupted else "failed"}


def test_a_series_that_was_given_up_is_not_begun_by_a_late_worker(root, tmp_path, monkeypatch):
    def give_one_up(jobs, workers, run_locally=batch_run.run_locally):
        assert jobs[0].request.ledger.withdraw(jobs[0].target, jobs[0].request.run)
        return run_locally(jobs, workers)

    monkeypatch.setattr(batch_run, "run_locally", give_one_up)
    assert statuses(dcedenoise.batch(root, tmp_path / "out", **QUICK)) == {"a": "failed", "b": "done"}
    assert not (tmp_path / "out/a").exists()
