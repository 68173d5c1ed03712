"""What users are told when the GPU cannot be used, and what "auto" does then."""

import ctypes
import subprocess
import sys
import warnings

import numpy as np
import pytest

from dcedenoise import BackendError
from dcedenoise.cli import main
from dcedenoise.devices import availability, gpu
from dcedenoise.devices.availability import device_count
from dcedenoise.median.backends import choose
from tests.scenes import varied


def raising(error):
    def function(*_, **__):
        raise error

    return function


def assert_refused(message):
    with pytest.raises(BackendError, match=message):
        choose("cuda", 1)
    with pytest.raises(BackendError, match=message):
        choose("auto", 1, device=0)


def assert_auto_is_silent():
    with warnings.catch_warnings(action="error"):
        assert choose("auto", 1).name == "cpu"


def assert_absent(message):
    assert_refused(message)
    assert device_count() == 0
    assert_auto_is_silent()


def assert_broken(message):
    assert_refused(message)
    with pytest.warns(RuntimeWarning, match=f"Not using the GPU.*{message}"):
        assert choose("auto", 1).name == "cpu"
    assert_auto_is_silent()


def assert_unavailable(message):
    assert_broken(message)
    assert device_count() == 0


@pytest.fixture
def cuda(machine, real_cupy):
    return real_cupy.cuda


def test_auto_takes_a_gpu_that_works(machine):
    assert device_count() == 2
    assert choose("auto", 1).detail == "GPU 0 (Emulated)"


def test_no_driver(monkeypatch):
    monkeypatch.setattr(ctypes, "CDLL", raising(OSError()))
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_absent(r"No NVIDIA driver.*\.\[cuda13\]")


def test_no_driver_but_cupy_as_on_colab_without_a_gpu(machine):
    machine.driver_version = None
    assert_absent("No NVIDIA driver(?!.*install)")


def test_without_a_driver_cupy_is_not_imported():
    program = (
        "import sys; from dcedenoise.devices import availability; availability.driver_version = lambda: None;"
        "from dcedenoise.median import backends;"
        "print(backends.choose('auto', 1).name, 'cupy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["cpu", "False"]


@pytest.mark.parametrize(("status", "version"), [(0, (12, 8)), (34, None)])
def test_the_version_comes_from_the_drivers_library(monkeypatch, status, version):
    def get_version(pointer):
        pointer[0] = 12080
        return status

    class Library:
        cuDriverGetVersion = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_int))(get_version)

    monkeypatch.setattr(ctypes, "CDLL", lambda _: Library)
    assert availability.driver_version() == version


def test_a_driver_too_old_for_any_cupy(machine):
    machine.driver_version = (11, 4)
    assert_unavailable(r"too old.*CUDA 11\.4.*525")


def test_a_driver_too_old_for_this_cupy(machine):
    machine.driver_version = (12, 4)
    assert_unavailable(r"too old for this CuPy.*CUDA 12\.4.*\.\[cuda12\]")


def test_a_driver_that_does_not_start(machine):
    machine.fail("cuInit", 803)
    assert_unavailable("driver does not start.*803")


def test_a_runtime_that_does_not_start(machine):
    machine.fail("cudaGetDeviceCount", 804)
    assert_unavailable("runtime does not start.*804")


@pytest.mark.parametrize(("driver", "extra"), [(12, 12), (13, 13), (14, 13)])
def test_no_cupy(machine, monkeypatch, driver, extra):
    machine.driver_version = (driver, 0)
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_unavailable(rf"CuPy is not installed.*\.\[cuda{extra}\]")


@pytest.mark.parametrize(
    ("remains", "cause"), [("raise ImportError('=====') from OSError('no libcudart')", "no libcudart"), ("", ".*cuda.")]
)
def test_a_broken_cupy(machine, monkeypatch, tmp_path, remains, cause):
    (tmp_path / "cupy.py").write_text(remains)
    monkeypatch.setitem(sys.modules, "cupy", None)  # so that whatever was there is put back
    del sys.modules["cupy"]
    monkeypatch.syspath_prepend(tmp_path)
    assert_unavailable(rf"cannot be imported \({cause}\)")


@pytest.mark.parametrize(("version", "cure"), [("14.0.1", "Get a current NVRTC"), ("13.6.0", "Set CUDA_PATH")])
def test_no_nvrtc(real_cupy, cuda, monkeypatch, version, cure):
    """Our extras are not offered, since they might install a second CuPy."""
    monkeypatch.setattr(real_cupy, "__version__", version)
    monkeypatch.setattr(cuda.nvrtc, "getVersion", raising(RuntimeError("libnvrtc.so.13 was not found")))
    assert_unavailable(rf'cannot load NVRTC.*{cure}.*pip install -U "cuda-toolkit\[nvrtc,cudart\]==13\.\*"\.$')


@pytest.mark.parametrize("driver", [(11, 4), (12, 4), (13, 0)])
def test_no_device(machine, driver):
    machine.devices, machine.driver_version = 0, driver
    assert_absent("finds no GPU.*CUDA_VISIBLE_DEVICES")


def test_hidden_devices_need_no_cupy(machine, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_absent("finds no GPU")


@pytest.mark.parametrize("device", [2, -1])
def test_no_such_device(machine, device):
    with pytest.raises(BackendError, match=rf"no GPU {device}\. Choose from 0, 1\."):
        choose("auto", 1, device)


def test_a_failed_compile(machine, monkeypatch):
    monkeypatch.setattr(gpu, "NVRTC_OPTIONS", (*gpu.NVRTC_OPTIONS, "-Dnamespace=syntax"))
    assert_broken(r"did not compile.*NVRTC 1\d\.\d.*pip install.*\n.*error")


def test_missing_headers(machine, cuda, monkeypatch):
    monkeypatch.setattr(
        cuda.compiler, "_compile_module_with_cache", raising(RuntimeError("Failed to find CUDA headers"))
    )
    assert_broken(r"did not compile.*NVRTC 1\d\.\d.*pip install.*\nFailed to find CUDA headers")


def test_a_kernel_that_does_not_load(machine):
    machine.fail("cuModuleLoadData", 200)
    assert_broken(r"did not compile.*NVRTC 1\d\.\d.*pip install.*\n.*200")


def test_a_gpu_that_cuda_13_has_dropped(machine):
    machine.capability = (7, 0)
    assert_broken(r"dropped this GPU.*\.\[cuda12\]")


def test_a_gpu_that_is_taken(machine):
    machine.fail("cudaMemGetInfo", 46)
    assert_broken("CUDA failed on GPU 0.*46")


def test_a_gpu_that_is_full(machine):
    machine.memory = 100
    assert_broken("out of memory")


def test_a_gpu_that_computes_nothing(machine):
    machine.fail("cuLaunchKernel", 0)
    assert_broken("got a test problem wrong")


@pytest.mark.parametrize("status", [2, 46])
def test_no_room_to_load_a_kernel_is_not_blamed_on_the_installation(machine, status):
    machine.fail("cuModuleLoadData", status)
    assert_broken(f"CUDA failed on GPU 0.*{status}")


def test_a_command_prints_the_warning(machine, tmp_path, capsys):
    machine.driver_version = (12, 4)
    np.save(tmp_path / "in.npy", varied((4, 1, 8, 8)))
    assert main(["denoise", str(tmp_path / "in.npy"), str(tmp_path / "out.npy"), "--axes", "tzyx"]) == 0
    assert capsys.readouterr().err.count("warning: Not using the GPU. The NVIDIA driver is too old for this CuPy") == 1
