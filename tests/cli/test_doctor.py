import re
import sys
from pathlib import Path

import numpy as np
import pytest

from dcedenoise.cli import main
from dcedenoise.cli.doctor import self_test
from dcedenoise.cli.doctor.privacy import without_folders
from dcedenoise.cli.doctor.self_test import SMALL, Case
from dcedenoise.core.errors import BackendError
from dcedenoise.devices import availability
from dcedenoise.median.backends.cpu import CpuBackend


@pytest.fixture(autouse=True)
def tiny_phantoms(monkeypatch):
    monkeypatch.setattr(self_test, "SMALL", (Case(8, 53, slices=2, estimator="huber"),))
    monkeypatch.setattr(self_test, "FULL_SIZE", (Case(10, 53),))


@pytest.fixture
def no_driver(monkeypatch):
    monkeypatch.setattr(availability, "driver_version", lambda: None)


@pytest.fixture
def consult(capsys):
    return lambda *flags: (main(["doctor", *flags]), capsys.readouterr().out)


@pytest.mark.usefixtures("no_driver")
def test_without_a_gpu_it_says_why_and_compares_the_others(consult, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    status, out = consult()
    assert status == 0
    assert re.search(r"cuda +unavailable\. No NVIDIA driver.*pip install", out)
    assert re.search(r"cpu +\d+\.\d\d  identical to numpy", out)
    assert "10×10×53" in out
    assert "By default, cpu is used" in out


@pytest.mark.usefixtures("no_driver")
def test_a_required_gpu_must_be_there(consult):
    status, out = consult("--device", "0", "--quick")
    assert status == 1
    assert "Not in order: cuda 0." in out
    assert "10×10×53" not in out


@pytest.mark.usefixtures("no_driver")
def test_numpy_alone_is_spared_the_full_size(consult, monkeypatch):
    monkeypatch.setitem(sys.modules, "_dcedenoise_cpu", None)
    status, out = consult()
    assert status == 0
    assert re.search(r"cpu +unavailable\. .*not compiled", out)
    assert "10×10×53" not in out
    assert "By default, numpy is used" in out


@pytest.mark.usefixtures("machine")
def test_every_gpu_is_compared(consult, monkeypatch):
    monkeypatch.setattr(self_test, "SMALL", (Case(8, 8),))
    monkeypatch.setattr(self_test, "FULL_SIZE", (Case(6, 8),))
    status, out = consult()
    assert status == 0
    for device in (0, 1):
        assert f"GPU {device} (Emulated)" in out
        assert re.findall(rf"cuda {device} +\d+\.\d\d  identical to (\w+)", out) == ["numpy", "cpu"]
    assert "By default, cuda is used" in out


@pytest.mark.usefixtures("no_driver")
def test_one_wrong_sample_is_reported(consult, monkeypatch):
    grow = CpuBackend.grow

    def slightly_wrong(*arguments):
        growth = grow(*arguments)
        growth.correction[4, 4, 0] += 1
        return growth

    monkeypatch.setattr(CpuBackend, "grow", slightly_wrong)
    status, out = consult("--quick")
    assert status == 1
    assert "DIFFERS from numpy in 2 of 128 voxels" in out


@pytest.mark.usefixtures("no_driver")
def test_a_failure_is_reported_and_the_rest_still_runs(consult, monkeypatch):
    def fail(*_):
        raise BackendError("It broke.")

    monkeypatch.setattr(CpuBackend, "grow", fail)
    status, out = consult()
    assert status == 1
    assert out.count("FAILED. It broke.") == 2
    assert "Not in order: cpu (median)." in out


def test_every_stage_is_compared_on_the_gpu(machine, consult, monkeypatch):
    one_of_each = {case.stage: case for case in SMALL}.values()
    monkeypatch.setattr(self_test, "SMALL", [case._replace(size=16, frames=8) for case in one_of_each])
    status, out = consult("--device", "1", "--quick")
    assert status == 0
    compared = re.findall(r"  ([a-z ]+): 16×16×8.*\n.*\n +cpu .*identical.*\n +cuda 1 .*identical", out)
    assert [stage.strip() for stage in compared] == ["median", "refinement", "rigid motion", "deformable motion"]


@pytest.mark.parametrize("case", [case for case in SMALL if case.motion], ids=str)
def test_the_phantoms_for_motion_are_moved_back(case):
    found = self_test._run(case, case.scan(), self_test.BackendChoice("auto"))[1]["motion"]
    centre = found[:, 2, :, case.size // 2, case.size // 2]
    np.testing.assert_allclose(centre[-1] - centre[0], 1.5, atol=0.3)


@pytest.mark.usefixtures("no_driver")
@pytest.mark.parametrize(
    ("option", "blamed"), [("refine", "refinement"), ("motion", "rigid motion"), ("backend", "median")]
)
def test_the_stage_that_differs_is_named(consult, monkeypatch, option, blamed):
    denoise = self_test.denoise

    def wrong_with_the_option(scan, **options):
        result = denoise(scan, **options)
        result.image[0, 0, 0, 0] += options["backend"] == "cpu" and bool(options.get(option))
        return result

    monkeypatch.setattr(self_test, "denoise", wrong_with_the_option)
    monkeypatch.setattr(self_test, "SMALL", (Case(16, 8), Case(16, 8, refine=True), Case(16, 8, motion="rigid")))
    status, out = consult("--quick")
    assert status == 1
    assert "in 1 of 256 voxels (image)" in out
    assert f"Not in order: cpu ({blamed})." in out


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda machine, _: setattr(machine, "driver_version", (12, 4)), "too old for this CuPy"),
        (lambda machine, _: machine.fail("cuInit", 803), "does not start"),
        (lambda machine, _: machine.fail("cuLaunchKernel", 0), "got a test problem wrong"),
        (lambda _, monkeypatch: monkeypatch.setitem(sys.modules, "cupy", None), "CuPy is not installed"),
    ],
)
def test_a_gpu_that_is_there_must_work(machine, consult, monkeypatch, spoil, cause):
    spoil(machine, monkeypatch)
    status, out = consult("--quick")
    assert status == 1
    assert re.search(rf"cuda.*unavailable\..*{cause}", out)
    assert "Not in order: cuda" in out


def test_a_driver_without_a_gpu_is_in_order(machine, consult):
    machine.devices = 0
    status, out = consult("--quick")
    assert status == 0
    assert "finds no GPU" in out


def test_the_report_describes_the_machine_and_names_no_folder(machine, consult, monkeypatch, tmp_path):
    def fail(*_):
        raise OSError(f"cannot open {Path.home() / 'Smith' / 'lib.so.1'}")

    (tmp_path / "Smith").touch()
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "Smith" / "cache"))
    monkeypatch.setenv("CUPY_CACHE_IN_MEMORY", "0")
    monkeypatch.setattr(CpuBackend, "grow", fail)
    machine.driver_version = (12, 4)
    out = consult("--quick")[1]
    for line in (
        r"Python +3\.\d+.* on Linux",
        r"Packages +numpy \d.*cupy-cuda",
        r"CPU +\w.*cores in use: \d",
        r"Memory +[\d.]+ GB",
        r"Driver +.*for CUDA 12\.4",
        r"GPU 1 +Emulated, compute capability 8\.6, 4\.3 GB",
        r"Kernel cache +CUPY_CACHE_DIR cannot be written \(Not a directory\)",
        r"FAILED\. OSError: cannot open …/lib\.so\.1",
    ):
        assert re.search(line, out)
    assert "Smith" not in out and str(Path.home()) not in out


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("Permission denied: '/scratch/alice'", "Permission denied: '…'"),
        ("/home/Ann Lee/Doe John/env/libnvrtc.so.13: bad ELF", "…/libnvrtc.so.13: bad ELF"),
        (r"C:\\Users\\alice\\nvrtc64.dll and D:\Doe\scan.nii", "…/nvrtc64.dll and …"),
        ("/tmp/x1/grow.cu(12): error", "…/grow.cu(12): error"),
        ('pip install ".[cuda13]", 5 ml/min, a / b', 'pip install ".[cuda13]", 5 ml/min, a / b'),
    ],
)
def test_folders_are_taken_out(monkeypatch, text, kept):
    monkeypatch.setattr(sys, "prefix", "/home/Ann Lee/Doe John/env")
    assert without_folders(text) == kept
