import pytest

from tests.batching.helpers import workers_in_this_process


@pytest.fixture(scope="module", autouse=True)
def _no_worker_processes():
    """A test that needs real ones starts the command, or uses `helpers.worker_processes`."""
    with workers_in_this_process():
        yield
