"""All back ends correct motion alike, and say how far they are."""

import numpy as np
import pytest

import dcedenoise
from dcedenoise.motion import buffering
from tests.motion import bodies

MODELS = ("rigid", "deformable")
OPTIONS = {"spacing": (3.0, 1.5, 1.5), "reference": 0}


@pytest.fixture(scope="module")
def scan():
    shifts = np.outer(bodies.BREATH, (2, 2, -1))
    return bodies.scan(bodies.shifted(shifts), slices=2, frames=3)[..., 12:33, 20:43].copy()


def assert_same(found, expected):
    assert found.image.tobytes() == expected.image.tobytes()
    assert np.array_equal(found.filled, expected.filled)
    assert np.array_equal(found.motion.displacement(1), expected.motion.displacement(1))
    assert expected.filled.any()


@pytest.mark.parametrize("model", MODELS)
def test_numpy_gives_the_cpu_s_bits(scan, model):
    assert_same(*(dcedenoise.register(scan, motion=model, backend=name, **OPTIONS) for name in ("numpy", "cpu")))


@pytest.mark.emulated
@pytest.mark.parametrize("model", MODELS)
def test_cuda_gives_the_cpu_s_bits(machine, scan, model):
    assert_same(*(dcedenoise.register(scan, motion=model, backend=name, **OPTIONS) for name in ("cuda", "cpu")))
    assert {"align_frames_kernel", "resample_frame_kernel"} <= {launch.name for launch in machine.launches}


@pytest.mark.parametrize("backend, fits", [("cuda", True), ("cuda", False), ("cpu", False)])
def test_an_array_on_the_gpu_stays_there_if_it_fits(machine, real_cupy, monkeypatch, scan, backend, fits):
    if backend == "cuda" and not fits:
        monkeypatch.setattr(buffering, "_BYTES_OF_A_RESIDENT_SAMPLE", machine.memory)
    found = dcedenoise.register(real_cupy.asarray(scan), backend=backend, **OPTIONS)
    assert ("fill_unseen_kernel" in {launch.name for launch in machine.launches}) == fits
    expected = dcedenoise.register(scan, backend="cpu", **OPTIONS)
    assert np.array_equal(found.image.get(), expected.image)
    assert np.array_equal(found.filled.get(), expected.filled)


def test_denoising_with_a_correction_takes_an_array_on_the_gpu(machine, real_cupy):
    data = bodies.scan(bodies.shifted(np.outer(bodies.BREATH, (2, 2, -1))), slices=3, frames=5)[
        ..., 12:33, 20:43
    ].copy()
    found = dcedenoise.denoise(real_cupy.asarray(data), motion="rigid", max_size=9, backend="cuda", **OPTIONS)
    assert "fill_unseen_kernel" in {launch.name for launch in machine.launches}
    expected = dcedenoise.denoise(data, motion="rigid", max_size=9, backend="cpu", **OPTIONS)
    assert np.array_equal(found.image.get(), expected.image)
    assert np.array_equal(found.filled.get(), expected.filled)


@pytest.mark.parametrize("model", MODELS)
def test_progress_rises_in_small_steps_to_its_total(model):
    reports = []
    data = bodies.scan(bodies.breathing, frames=8)
    dcedenoise.register(data, motion=model, progress=lambda done, total: reports.append(done / total), **OPTIONS)
    assert reports == sorted(reports)
    assert reports[-1] == 1
    assert len({share for share in reports if 0.15 < share < 0.65}) >= 2
    assert len({share for share in reports if share > 0.7}) >= 5


def test_an_error_from_progress_cancels_the_run(scan):
    def cancel(done, total):
        if done > total / 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dcedenoise.register(scan, progress=cancel, **OPTIONS)
