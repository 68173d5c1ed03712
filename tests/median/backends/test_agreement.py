"""Every back end that runs here, a real GPU included, gives the answer of the plain loop."""

import os

import numpy as np
import pytest

from dcedenoise import BackendError, Stop
from dcedenoise.core.options import Options
from dcedenoise.devices import availability
from dcedenoise.median import backends
from dcedenoise.median.backends import cpu
from dcedenoise.median.backends.numpy import NumpyBackend
from dcedenoise.median.stage import coded_slab
from dcedenoise.pipeline import Pipeline
from tests.median.backends import searches
from tests.median.backends.reference import denoise_voxel
from tests.scenes import varied


@pytest.fixture(scope="module")
def compiled():
    """The compiled back ends that run here. One test takes them all, since its problem costs more than they do."""
    found = [backends.choose("cuda", 2)] if availability.device_count() else []
    try:
        found += [cpu.CpuBackend(2), cpu.CpuBackend(2, portable=True)]
    except BackendError as error:
        if os.environ.get("CI"):
            raise
        if not found:
            pytest.skip(str(error))
    return found


def test_a_gpu_is_among_them(compiled):
    """Its skip tells a user why the other tests say nothing of the GPU."""
    try:
        availability.load_cupy()
    except BackendError as error:
        pytest.skip(str(error))
    assert compiled[0].name == "cuda"


def prepared(data, z=0, **options):
    pipeline = Pipeline(data, Options(backend="numpy", **options))
    return coded_slab(pipeline.procedure, z), pipeline.procedure.plan


def grow(backend, slab, plan):
    finished = []
    growth = backend.grow(slab, plan, finished.append)
    assert sum(finished) == growth.size.size
    return growth


def assert_equal_to_numpy(compiled, slab, plan):
    """Returns what they agree on."""
    growth = grow(NumpyBackend(2), slab, plan)
    for backend in compiled:
        for found, expected in zip(grow(backend, slab, plan), growth, strict=True):
            np.testing.assert_array_equal(found, expected, backend.detail)
    return growth


@pytest.mark.parametrize(
    ("frames", "estimator"), [(1, "median"), (7, "huber"), (21, "median"), (3, "mean"), (5, 0.25), (70, "median")]
)
def test_follows_the_plain_loop(compiled, frames, estimator):
    mask = np.ones((2, 9, 10), bool)
    mask[0, 3, 3] = False
    data = varied((frames, 2, 9, 10))
    slab, plan = prepared(data, sigma=10, mask=mask, estimator=estimator, max_size=30, alpha=3)
    growth = assert_equal_to_numpy(compiled, slab, plan)
    for row, column in np.argwhere(np.indices((9, 10)).sum(axis=0) % 3 == 0):
        correction, size, stop = denoise_voxel(slab, plan, row, column, estimator)
        assert growth.correction[row, column, plan.blocks.slot_of_frame].tolist() == correction
        assert (growth.size[row, column], growth.stop[row, column]) == (size, stop)
    assert set(np.unique(growth.stop)) > {Stop.LEFT_OUT, Stop.EXHAUSTED}


@pytest.mark.parametrize("frames", [1, 2, 16, 17, 31, 32, 33, 48, 53, 64, 65, 129, 200, 1000])
def test_any_frame_count(compiled, frames):
    assert_equal_to_numpy(compiled, *prepared(varied((frames, 11, 12)), sigma=10, max_size=57))


@pytest.mark.parametrize("estimator", ["median", "mean", "huber", 0.9, 0.25])
def test_any_estimator_through_every_way_of_stopping(compiled, estimator):
    slab, plan = prepared(varied((24, 18, 24)), sigma=10, estimator=estimator, max_size=57, alpha=6)
    growth = assert_equal_to_numpy(compiled, slab, plan)
    assert set(np.unique(growth.stop)) == {Stop.LARGEST, Stop.REJECTED, Stop.EXHAUSTED}


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((5, 1, 1), {}),
        ((5, 1, 40), {}),
        ((5, 40, 1), {}),
        ((4, 9, 9), {"max_size": 1}),
        ((4, 9, 9), {"max_size": 2}),
        ((4, 9, 9), {"radius": 0.5}),
        ((7, 3, 10, 35), {"max_size": 1024}),
        ((6, 7, 8, 9), {"z": 3}),
        ((6, 3, 12, 13), {"z": 2, "spacing": (2.5, 0.7, 1.1)}),
    ],
)
def test_odd_shapes_and_sizes(compiled, shape, options):
    assert_equal_to_numpy(compiled, *prepared(varied(shape), sigma=10, **options))


@pytest.mark.parametrize("estimator", ["median", "mean", "huber"])
def test_the_whole_16_bit_range(compiled, estimator):
    slab, plan = prepared(varied((40, 9, 10)), sigma=10, max_size=21, estimator=estimator)
    rng = np.random.default_rng(1)
    slab.curves[...] += 32700
    wild = rng.random(slab.curves.shape) < 0.03
    slab.curves[wild] = rng.choice([-32768, -16000, 0, 16000], wild.sum())
    slab.sigma[...] *= rng.choice([1, 10, 170], slab.sigma.shape)
    assert_equal_to_numpy(compiled, slab, plan)


@pytest.mark.parametrize("name", searches.NAMES)
def test_every_way_of_searching(compiled, name):
    assert_equal_to_numpy(compiled, *searches.case(name))


@pytest.mark.parametrize("test", ["select", "ring"])
@pytest.mark.parametrize("frames", [16, 32, 48, 64, 128])
def test_each_level_decides_on_its_exact_energy(compiled, frames, test):
    for slab, plan, size in searches.at_the_limits(frames, range(6), test):
        assert (assert_equal_to_numpy(compiled, slab, plan).size == size).all()
