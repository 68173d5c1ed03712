"""A real Dask scheduler and two workers, on loopback and without dashboards."""

import json
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest

import dcedenoise
from tests.batching.helpers import QUICK, QUICK_FLAGS, Trap, assert_denoised, half_written, patient, running, wait_for

distributed = pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def address_in(file):
    with suppress(OSError, ValueError):
        return json.loads(file.read_text())["address"]


def test_job_survives_a_killed_worker(tmp_path):
    import psutil

    root, out, trap, file = tmp_path / "root", tmp_path / "out", Trap(tmp_path), tmp_path / "scheduler.json"
    for seed, name in enumerate("abc"):
        patient(root / name, seed)
    (patient(root / "cut", 4) / "0002.dcm").write_bytes(b"")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path}
    with ExitStack() as stack:
        stack.enter_context(running("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file, **quiet))
        address = wait_for(lambda: address_in(file))
        flags = (*LOOPBACK, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
        workers = [
            stack.enter_context(running("dask", "worker", address, *flags, env=trap.environment, **quiet))
            for _ in range(2)
        ]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        run = stack.enter_context(running("dcedenoise", "batch", root, out, "--scheduler", address, *QUICK_FLAGS))
        busy = psutil.Process(trap.caught()).ppid()
        next(worker for worker in workers if worker.pid == busy).kill()
        said, errors = run.communicate(timeout=120)
    assert "1 failed, 3 done" in said and "Traceback" not in errors
    assert run.returncode == 1
    for name in "abc":
        assert_denoised(root / name, out / name)
    assert not half_written(out)


def test_says_how_to_install_dask(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(dcedenoise.BackendError, match=r"\.\[cluster\]"):
        dcedenoise.batch(patient(tmp_path / "root"), tmp_path / "out", scheduler="tcp://127.0.0.1:0", **QUICK)
