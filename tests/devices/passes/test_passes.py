"""Every pass gives its reference's bits, in every form that its C++ takes."""

import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import dcedenoise
from dcedenoise import BackendError
from dcedenoise.devices.filters import combine
from dcedenoise.devices.gpu import CudaDevice, Gpu
from dcedenoise.devices.host import CpuDevice
from dcedenoise.devices.passes import Pass
from scripts.cuda_compile import ARCHITECTURES, compiled
from tests.devices import arm
from tests.devices.passes import replay
from tests.devices.passes.recording import Recorder, assert_same_on
from tests.devices.passes.runs import recorded_calls
from tests.devices.stub.fixtures import require


@pytest.fixture(scope="module")
def calls():
    return recorded_calls()


@pytest.fixture
def sanitizers():
    require(sys.platform == "linux" and shutil.which("g++"), "the sanitizers need Linux and g++")


def test_the_runs_reach_every_pass(calls):
    sources = (file.read_text(encoding="utf-8") for file in Path(dcedenoise.__file__).parent.rglob("*.py"))
    written = [name for text in sources for name in re.findall(r"^@device_pass\(.*\)\ndef (\w+)", text, re.MULTILINE)]
    assert sorted(written) == sorted({call.step.name for call in calls})


@pytest.mark.parametrize(("threads", "portable"), [(1, False), (3, False), (2, True)])
def test_on_the_cpu(calls, threads, portable):
    assert_same_on(CpuDevice(threads, portable), calls)


def test_the_cpu_refuses_other_types():
    images = np.zeros((1, 2, 2), np.float32)
    with pytest.raises(BackendError, match=r"no combine\(View<float, 3>, View<double, 2>"):
        combine(CpuDevice(1), images.copy(), np.ones((1, 1)), images)


def test_on_the_stub_driver(calls, machine):
    assert_same_on(CudaDevice(Gpu()), calls)


@pytest.mark.parametrize("architecture", [ARCHITECTURES[0], ARCHITECTURES[-1]])
def test_nvrtc_compiles_them_with_no_fused_or_rough_arithmetic(calls, real_cupy, architecture):
    text, names = replay.all_kernels(calls)
    with compiled(text, architecture) as program:
        log, ptx = real_cupy.cuda.nvrtc.getProgramLog(program), real_cupy.cuda.nvrtc.getPTX(program).decode()
    assert "warning" not in log
    assert sorted(re.findall(r"\.entry (\w+)", ptx)) == sorted(names.values())
    assert not re.findall(r"\b(?:fma|mad)\.rn|\.approx|div\.full", ptx)
    assert max(map(int, re.findall(r"(\d+) bytes stack frame", log))) <= 4096  # every resident thread has its own


@pytest.mark.emulated
def test_on_arm_with_neon(calls, tmp_path):
    program = arm.Program(tmp_path, *replay.CPU_SOURCES, flags=(*replay.OPTIONS, "-pthread"))
    replay.assert_replays(program.command, calls)
    for name in ("own_level<float>", "project_tiles", "shrink", "add_similar", "filter_down<float>"):
        assert any("fmul.4s" in arm.neon(loop) for loop in program.loops(f"Driver<.*{name}")), name


@pytest.mark.emulated
def test_under_sanitizers_as_on_the_cpu(calls, sanitizers, tmp_path):
    replay.assert_replays([replay.build(replay.SANITIZED, replay.CPU_SOURCES, tmp_path / "as_cpu")], calls)


@pytest.mark.emulated
def test_under_sanitizers_with_shuffled_cuda_threads(calls, sanitizers, tmp_path):
    replay.assert_replays([replay.build_as_cuda(calls, tmp_path)], calls)


@pytest.mark.emulated
@pytest.mark.parametrize(
    ("body", "error"),
    [
        ("totals(c) += c > 0 ? totals(c - 1) : 0;", AssertionError),  # right only if the threads run in order
        ("totals(c + 1) = 0;", replay.Fault),
    ],
)
def test_a_planted_fault_is_caught(sanitizers, tmp_path, body, error):
    def add_up(totals):
        np.cumsum(totals, out=totals)

    recorder = Recorder()
    Pass(add_up, "passes/strip.h", over=(0,))(recorder, np.ones(50, np.float32))
    source = f"namespace dce::passes {{ void add_up(Strip<> s, Out<float, 1> totals) {{ int c = s.first; {body} }} }}\n"
    program = replay.build_as_cuda(recorder.calls, tmp_path, source)
    with pytest.raises(error):
        replay.assert_replays([program], recorder.calls)
