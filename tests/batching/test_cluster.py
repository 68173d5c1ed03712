"""A real Dask scheduler and its workers, on loopback and without dashboards."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest

import dcedenoise
from dcedenoise.batching.cluster import _allowed_cores, _fair_share
from tests.batching.helpers import QUICK, QUICK_FLAGS, Trap, assert_denoised, half_written, patient, running, wait_for

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")  # Dask brings it

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def address_in(file):
    with suppress(OSError, ValueError):
        return json.loads(file.read_text())["address"]


class Cluster:
    """Its first worker to write a series is caught in `trap`."""

    def __init__(self, folder, stack):
        self._folder, self._stack, self.trap = folder, stack, Trap(folder)
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", file)
        self.address = wait_for(lambda: address_in(file))

    def _start(self, *arguments, **options):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": self._folder}
        return self._stack.enter_context(running("dask", *arguments, *LOOPBACK, **quiet, **options))

    def add_workers(self, count):
        flags = ("--nthreads", 1, "--no-nanny", "--local-directory", self._folder)
        environment = self.trap.environment | {"MALLOC_TRIM_THRESHOLD_": "65536"}  # as a nanny sets it
        workers = [self._start("worker", self.address, *flags, env=environment) for _ in range(count)]
        with distributed.Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)
        return workers

    def batch(self, root, out):
        command = ("batch", root, out, "--scheduler", self.address, *QUICK_FLAGS)
        impatient = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}  # with a lost scheduler
        return self._stack.enter_context(running("dcedenoise", *command, env=impatient))


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:
        yield Cluster(tmp_path, stack)


def assert_each_learns_its_neighbours_cores(cluster, workers):
    allowed = _allowed_cores()
    for worker, core in zip(workers, allowed, strict=False):
        os.sched_setaffinity(worker.pid, [core])

    def cores_that_are_divided():
        from unittest import mock

        from dcedenoise.batching import cluster

        def arguments(own, slots, others):
            return sorted(slots.values()), sorted([own, *others.values()])

        os.sched_setaffinity(0, os.sched_getaffinity(os.getpid()))  # this thread began before the binding
        with mock.patch.object(cluster, "_fair_share", arguments):
            return cluster._cores_for_task()

    with distributed.Client(cluster.address, set_as_default=False) as client:
        assert client.submit(cores_that_are_divided).result(timeout=120) == ([1, 1], [allowed[:1], allowed[1:2]])
    for thread in (thread for worker in workers for thread in psutil.Process(worker.pid).threads()):
        with suppress(ProcessLookupError):
            os.sched_setaffinity(thread.id, allowed)


def test_workers_share_cores_and_a_batch_survives_the_loss_of_each(tmp_path, cluster):
    """One test, since a cluster is slow to start."""
    root, out = tmp_path / "root", tmp_path / "out"
    for seed, name in enumerate("ab"):
        patient(root / name, seed)
    (patient(root / "cut", 4) / "0002.dcm").write_bytes(b"")
    workers = {worker.pid: worker for worker in cluster.add_workers(2)}
    if sys.platform == "linux" and len(_allowed_cores()) > 1:
        assert_each_learns_its_neighbours_cores(cluster, workers.values())

    run = cluster.batch(root, out)
    busy = psutil.Process(cluster.trap.caught())
    assert "MALLOC_TRIM_THRESHOLD_" in busy.parent().environ() and "MALLOC_TRIM_THRESHOLD_" not in busy.environ()
    wait_for(lambda: (out / "a").exists() or (out / "b").exists())
    cluster.trap.arm()
    workers.pop(busy.ppid()).kill()

    wait_for(lambda: cluster.trap.caught() != busy.pid)  # the other worker has taken the series over
    workers.pop(psutil.Process(cluster.trap.caught()).ppid()).kill()
    assert "has lost its last worker, with 1 series left" in next(line for line in run.stderr if "worker" in line)

    cluster.add_workers(1)
    said, errors = run.communicate(timeout=120)
    assert "1 failed, 2 done" in said and "Traceback" not in errors
    assert run.returncode == 1
    for name in "ab":
        assert_denoised(root / name, out / name)
    assert not half_written(out)


def test_a_series_that_outlives_the_scheduler_is_not_called_failed(tmp_path, cluster):
    root, out = patient(tmp_path / "root/a").parent, tmp_path / "out"
    patient(root / "b", 1)
    (worker,) = cluster.add_workers(1)
    run = cluster.batch(root, out)
    cluster.trap.caught()
    worker.send_signal(signal.SIGSTOP)  # or it would end with the scheduler, and its series with it
    cluster.scheduler.kill()
    said, errors = run.communicate(timeout=120)
    assert run.returncode == 1 and "1 failed, 1 pending" in said and "Traceback" not in errors
    rows = json.loads((out / "summary.json").read_text())["series"]
    cluster.trap.release()
    wait_for((out / next(row["output"] for row in rows if row["status"] == "pending")).exists)


@pytest.mark.parametrize(
    ("slots", "cores", "share"),
    [
        ({"me": 1, "other": 1}, {"other": range(8, 16)}, 8),
        ({"me": 2, "other": 1}, {"other": range(8, 16)}, 4),
        ({"me": 1, "other": 1}, {"other": range(4, 12)}, 6),
        ({"me": 1, "other": 3}, {"other": range(8)}, 2),
        ({"me": 1, "silent": 1}, {}, 4),
        ({"me": 16}, {}, 1),
    ],
)
def test_only_the_cores_that_workers_have_in_common_are_divided(slots, cores, share):
    assert _fair_share(list(range(8)), slots, cores) == share


def test_says_how_to_install_dask(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(dcedenoise.BackendError, match=r"\.\[cluster\]"):
        dcedenoise.batch(patient(tmp_path / "root"), tmp_path / "out", scheduler="tcp://127.0.0.1:0", **QUICK)
