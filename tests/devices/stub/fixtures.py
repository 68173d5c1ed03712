"""The way in for tests. tests/conftest.py offers these fixtures to all."""

import gc
import importlib.util
import os
import platform
import shutil
import sys

import pytest

from dcedenoise.devices.availability import driver_version
from dcedenoise.median import backends
from tests.devices import stub


def require(present, reason):
    """A proof that CI cannot run must not pass as skipped."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def real_cupy():
    require(importlib.util.find_spec("cupy"), 'CuPy is not installed: pip install ".[cuda13]"; no GPU is needed')
    return importlib.import_module("cupy")


@pytest.fixture(scope="session")
def stub_driver(real_cupy):
    """The stub, installed but switched off: enough for a test that starts a process with `stub.environment()`."""
    suitable = (sys.platform, platform.machine()) == ("linux", "x86_64") and shutil.which("gcc")
    require(suitable, "the stub driver needs Linux on x86-64, and gcc")
    if driver_version():
        pytest.skip("the stub driver would hide this machine's own from the other tests")
    stub.install()
    stub.machine.reset(driver_version=None)


@pytest.fixture
def machine(stub_driver, real_cupy, monkeypatch):
    """Two unused GPUs, which CuPy and the product find as they would real ones. See state.py."""
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    stub.machine.reset()
    backends._told.clear()
    yield stub.machine
    monkeypatch.undo()  # the test may have hidden the GPUs, or broken CuPy
    defects = stub.machine.defects
    stub.machine.reset()
    _release(real_cupy)
    stub.machine.reset(driver_version=None)
    if defects:
        pytest.fail(f"The stub could not do what was asked:\n{defects[0]}", pytrace=False)


def _release(cupy):
    pool = cupy.get_default_memory_pool()
    for device in range(stub.machine.devices):
        with cupy.cuda.Device(device):
            cupy.cuda.Stream.null.use()
            if pool.used_bytes():
                gc.collect()
            pool.set_limit(size=0)
            pool.free_all_blocks()
    cupy.get_default_pinned_memory_pool().free_all_blocks()
    cupy.clear_memo()
