"""Tiny patients, and real processes that a test can catch halfway."""

import os
import pickle
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

import dcedenoise
from scripts.make_sample import write_series

QUICK = {"max_size": 5}
QUICK_FLAGS = ("--max-size", "5")
FRAMES = 6


def patient(folder, seed=0, slices=1):
    write_series(folder, size=24, frames=FRAMES, slices=slices, seed=seed)
    return folder


def snapshot(folder):
    """Every file's bytes, by its path."""
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def statuses(result):
    return {outcome.label: outcome.status for outcome in result.series}


def assert_denoised(source, output):
    expected = dcedenoise.denoise(dcedenoise.read(source), **QUICK).image
    np.testing.assert_allclose(dcedenoise.read(output).data, expected, atol=0.501)


def half_written(output):
    return [path for path in output.rglob("*") if "partial" in path.name or path.parent.name == "work"]


def wait_for(condition):
    deadline = time.monotonic() + 120  # only so that a fault cannot hang the tests
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def has_ended(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return not state.strip() or "Z" in state


@contextmanager
def running(module, *arguments, **options):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


class _WorkerInThisProcess:
    """Does a job as a worker process would, without the second that one takes to start."""

    def __init__(self, threads, environment):
        self._threads = threads

    def do(self, job, advance):
        from dcedenoise.batching.execution import execute

        return execute(pickle.loads(pickle.dumps(job)), self._threads, lambda done, total: advance(done / total))

    def stop(self):
        pass

    close = stop


def workers_in_this_process():
    """A context in which a batch starts no process."""
    return mock.patch("dcedenoise.batching.local.Worker", _WorkerInThisProcess)


def worker_processes():
    """A context that undoes `workers_in_this_process`."""
    from dcedenoise.batching.worker import Worker

    return mock.patch("dcedenoise.batching.local.Worker", Worker)


class Trap:
    """See trap.py."""

    def __init__(self, folder):
        self.folder = folder / "trap"
        self.folder.mkdir()
        shutil.copy(Path(__file__).with_name("trap.py"), self.folder / "sitecustomize.py")
        self.arm()
        self.environment = {**os.environ, "PYTHONPATH": str(self.folder)}

    def arm(self):
        (self.folder / "armed").touch()

    def caught(self):
        """The id of the process that is held."""
        wait_for((self.folder / "held").exists)
        return int((self.folder / "held").read_text())

    def release(self):
        (self.folder / "held").unlink()
