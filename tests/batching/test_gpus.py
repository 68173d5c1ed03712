"""A batch on the stub driver."""

import json
import subprocess
import sys

import pytest

from tests.batching.helpers import QUICK_FLAGS, assert_denoised, patient
from tests.devices import stub

PROGRAM = """
import sys
from dcedenoise.cli import main
from tests.devices.stub import machine
status = main(sys.argv[1:])
print(status, "contexts:", len(machine.contexts))
"""


@pytest.fixture
def batch(stub_driver, tmp_path):
    """Gives the last line of the output, and the errors."""

    def run(*flags, names="ab", **settings):
        for name in names:
            patient(tmp_path / "in" / name, seed=ord(name))
        command = [sys.executable, "-c", PROGRAM, "batch", tmp_path / "in", tmp_path / "out", *QUICK_FLAGS, *flags]
        done = subprocess.run(command, env=stub.environment(**settings), capture_output=True, text=True, check=True)
        return done.stdout.splitlines()[-1], done.stderr

    return run


def backends_used(folder):
    return [series["backend"] for series in json.loads((folder / "out" / "summary.json").read_text())["series"]]


@pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")
@pytest.mark.parametrize("flags", [(), ("--backend", "cuda", "--device", "1")], ids=["auto", "cuda"])
def test_the_parent_holds_no_context(batch, tmp_path, flags):
    assert batch(*flags, "--workers", "1", names="a")[0] == "0 contexts: 0"
    assert backends_used(tmp_path) == ["cuda"]
    assert_denoised(tmp_path / "in" / "a", tmp_path / "out" / "a")


def test_a_required_gpu_that_fails_is_one_error(batch):
    last, errors = batch("--backend", "cuda", memory=100)
    assert last == "1 contexts: 0"
    assert errors.count("is out of memory") == 1 and "Traceback" not in errors


@pytest.mark.parametrize(
    ("settings", "cause"), [({"driver_version": (11, 4)}, "too old"), ({"memory": 9}, "out of memory")]
)
def test_an_unusable_gpu_is_one_warning(batch, tmp_path, settings, cause):
    last, errors = batch("--workers", "2", devices=1, **settings)
    assert last == "0 contexts: 0"
    assert errors.count("Not using the GPU") == 1 and cause in errors
    assert backends_used(tmp_path) == ["cpu", "cpu"]
