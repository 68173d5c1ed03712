"""The product's launch code, driving CuPy on the stub driver."""

from dataclasses import dataclass

import numpy as np
import pytest

import dcedenoise
from dcedenoise import BackendError
from dcedenoise.devices.gpu import Gpu
from dcedenoise.median.backends import cuda
from dcedenoise.median.backends.cuda import Bands, CudaBackend, Portion
from tests.devices.stub import arguments
from tests.median.backends.cuda.cases import assert_same, problem, reference, scan


@pytest.fixture(scope="module", params=[53, 200])
def case(request):
    slab, plan = problem(scan(request.param, 3, 7, 4), 1, max_size=12)
    return slab, plan, reference(slab, plan)


@dataclass
class Pool:
    """CuPy's memory pool. Its limit stands for memory that another program takes once the bands have been sized."""

    cupy: object
    refusals: int = 0

    def malloc(self, size):
        pool = self.cupy.get_default_memory_pool()
        pool.free_all_blocks()  # a larger block that it reused would count in full
        try:
            return pool.malloc(size)
        except MemoryError:
            self.refusals += 1
            raise

    def limit_to(self, portion, case, less=0):
        """The pool rounds each array up, so it takes a little more than the portion's bytes."""
        pool = self.cupy.get_default_memory_pool()
        launcher = Bands(self.cupy, None, *case[:2], portion)
        size = pool.used_bytes()
        assert 0 <= size - portion.bytes(*case[:2]) < 16 * 512
        del launcher
        pool.set_limit(size=size - less)


@pytest.fixture
def pool(machine, real_cupy, monkeypatch):
    monkeypatch.setattr(Gpu, "usable_bytes", lambda _: machine.memory)
    pool = Pool(real_cupy)
    with real_cupy.cuda.using_allocator(pool.malloc):
        yield pool


@pytest.fixture
def unpooled(machine, real_cupy):
    """The pool's rounding would outweigh arrays this small. Without it, a refused allocation is an error."""
    with real_cupy.cuda.using_allocator(None):
        yield


@pytest.fixture
def grow(machine, real_cupy, case):
    """Checks the case's result and progress, and returns the voxels of each launch."""
    slab, plan, expected = case
    backend = CudaBackend()
    backend.grow(slab, plan, lambda _: None)

    def run():
        machine.clear_logs()
        real_cupy.get_default_memory_pool().free_all_blocks()
        progress = []
        assert_same(backend.grow(slab, plan, progress.append), expected)
        assert progress == [launch.arguments[-1] - launch.arguments[-2] for launch in machine.launches]
        assert [launch.blocks for launch in machine.launches] == [-(-voxels // 4) for voxels in progress]
        assert not any(launch.queued for launch in machine.launches), "a watchdog may count queued launches as one"
        assert real_cupy.get_default_memory_pool().used_bytes() == 0
        return progress

    return run


def test_a_slice_that_fits_goes_in_one_piece(machine, case, grow):
    assert grow() == [28]
    arrays = [argument for argument in machine.launches[0].arguments if isinstance(argument, np.ndarray)]
    assert sum(array.nbytes for array in arrays) == Portion(7, 28).bytes(*case[:2])


def test_bands_are_sized_to_free_memory(machine, unpooled, case, grow):
    machine.memory = int(1.3 * Portion(2, 8).bytes(*case[:2]))
    assert grow() == [8, 8, 8, 4]


def test_out_of_memory_means_smaller_bands(pool, case, grow):
    pool.limit_to(Portion(1, 4), case)
    assert grow() == [4] * 7
    assert pool.refusals == 3


@pytest.mark.parametrize("case", [200], indirect=True)
def test_after_one_row_the_scratch_shrinks(pool, case, grow):
    pool.limit_to(Portion(1, 1), case)
    assert grow() == [1] * 28


def test_no_memory_for_one_row_is_a_clear_error(pool, case, grow):
    pool.limit_to(Portion(1, 1), case, less=1)
    with pytest.raises(BackendError, match=r"GPU 0 \(Emulated\) is out of memory.* MB.*cpu back end"):
        grow()


def test_launches_may_end_within_a_row(machine, unpooled, case, grow, monkeypatch):
    monkeypatch.setattr(cuda, "_LAUNCH_COST", 1)
    monkeypatch.setattr(cuda, "_SCHEDULERS", 2)
    machine.memory = int(1.3 * Portion(2, 6).bytes(*case[:2]))
    assert grow() == [6, 2, 6, 2, 6, 2, 4]


def test_an_argument_of_another_type_is_caught(machine, monkeypatch):
    launch = arguments.Kernel.__call__

    def with_a_longer_last(kernel, grid, block, args, **options):
        launch(kernel, grid, block, (*args[:-1], np.int64(0)), **options)

    monkeypatch.setattr(arguments.Kernel, "__call__", with_a_longer_last)
    with pytest.raises(BackendError, match="i8 where the kernel takes i4"):
        CudaBackend()


def test_a_cuda_error_during_a_run_is_explained(machine, case):
    backend = CudaBackend(1)
    machine.fail("cudaStreamSynchronize", 702)
    with pytest.raises(BackendError, match=r"CUDA failed on GPU 1 .*702"):
        backend.grow(*case[:2], lambda _: None)
    assert machine.current == 0


def test_an_error_of_the_callers_own_passes_through(machine, case):
    def cancel(_):
        raise RuntimeError("cancelled")

    with pytest.raises(RuntimeError, match=r"^cancelled$"):
        CudaBackend().grow(*case[:2], cancel)


@pytest.mark.parametrize(("current", "device", "used"), [(0, None, 0), (1, None, 1), (0, 1, 1), (1, np.int64(0), 0)])
def test_denoise_runs_on_the_chosen_device(machine, current, device, used):
    data, progress = scan(53, 4, 4, 4), []
    machine.current = current
    result = dcedenoise.denoise(data, sigma=10, max_size=9, device=device, progress=lambda *at: progress.append(at))
    expected = dcedenoise.denoise(data, sigma=10, max_size=9, backend="numpy")
    assert result.backend == "cuda"
    np.testing.assert_array_equal(result.image, expected.image)
    assert {launch.device for launch in machine.launches} == {used}
    assert machine.current == current
    assert progress[-1] == (64, 64)


@pytest.mark.parametrize("backend", ["cuda", "numpy"])
def test_cupy_arrays_in_give_cupy_arrays_on_the_same_device(machine, real_cupy, backend):
    cupy = real_cupy
    data = scan(53, 1, 4, 4)[:, 0]
    maps = {"sigma": np.full((4, 4), 10.0), "mask": ~np.eye(4, dtype=bool)}
    with cupy.cuda.Device(1):
        given, given_maps = cupy.asarray(data), {name: cupy.asarray(values) for name, values in maps.items()}
    result = dcedenoise.denoise(given, backend=backend, **given_maps)
    expected = dcedenoise.denoise(data, backend="numpy", **maps)
    for name in ("image", "size", "stop", "sigma"):
        array = getattr(result, name)
        assert isinstance(array, cupy.ndarray) and array.device.id == 1
        np.testing.assert_array_equal(array.get(), getattr(expected, name), strict=True)
