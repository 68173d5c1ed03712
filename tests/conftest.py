import gc
import signal
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dcedenoise.devices.host import CpuDevice, NumpyDevice
from tests.devices.stub.fixtures import machine, real_cupy, stub_driver  # noqa: F401
from tests.public_data import PublicData

settings.register_profile(
    "quick", max_examples=20, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# A shell's background jobs ignore Ctrl-C, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


_MARKER_OF_FIXTURE = {"real_cupy": "emulated", "browser": "browser"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks tests by the fixtures that they use, before `-m` chooses among them."""
    for item in items:
        for fixture in _MARKER_OF_FIXTURE.keys() & item.fixturenames:
            item.add_marker(_MARKER_OF_FIXTURE[fixture])


@pytest.fixture(scope="session")
def _hypothesis_started():
    """Its first run asks the collector who holds its generator, and warns if `gc.freeze` has hidden the holder."""
    given(st.none())(lambda _: None)()


@pytest.fixture(scope="module", autouse=True)
def _without_earlier_garbage(_hypothesis_started):
    """What a library left open in another module must not be collected in a test that takes warnings for errors."""
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        gc.collect()
    gc.freeze()  # what is left is mostly imported modules, which need not be searched again


@pytest.fixture(params=["numpy", "cpu"])
def device(request):
    """Each device on the host. tests/devices holds the GPU's passes to the same results."""
    return NumpyDevice() if request.param == "numpy" else CpuDevice(2)


@pytest.fixture(scope="session")
def shared_data():
    """The public test data beside the checkout: `shared_data / "set"` is a set's folder."""
    return PublicData(Path(__file__).resolve().parents[2] / "shared")
