"""What crosses between host and GPU, from the stub's log of copies, and how much memory a run takes there."""

import pickle
from collections import Counter

import numpy as np
import pytest

import dcedenoise
from dcedenoise import QualityWarning, phantom
from dcedenoise.median.backends import cuda
from dcedenoise.median.backends.cuda import CudaBackend
from tests.scenes import varied

pytestmark = pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")

UP, DOWN = "to device", "to host"
MAPS = ("size", "stop", "sigma")


def denoise(data, **options):
    return dcedenoise.denoise(data, **{"max_size": 5, "backend": "cuda", **options})


def assert_as_on_the_cpu(result, data, **options):
    expected = denoise(data, **options | {"backend": "cpu", "device": None})
    for name in ("image", *MAPS):
        found = getattr(result, name)
        np.testing.assert_array_equal(
            found.get() if hasattr(found, "get") else found, getattr(expected, name), strict=True
        )
    assert result.warnings == expected.warnings


def crossing(machine, data, **options):
    """The result, and how many copies of each direction and size it took once the kernel had been tried."""
    CudaBackend()
    machine.clear_logs()
    result = denoise(data, **options)
    return result, Counter(copy for copy in machine.copies if copy.direction in (UP, DOWN))


def total(copies, direction):
    return sum(copy.bytes * count for copy, count in copies.items() if copy.direction == direction)


def ran_passes(machine):
    return any(launch.name == "encode_kernel" for launch in machine.launches)


@pytest.mark.parametrize("refine", [False, True])
def test_a_numpy_slice_crosses_once_each_way_and_a_cupy_one_never(machine, real_cupy, refine):
    data = varied((53, 22, 26))
    result, copies = crossing(machine, data, refine=refine)
    assert copies[UP, data.nbytes] == copies[DOWN, result.image.nbytes] == 1
    assert_as_on_the_cpu(result, data, refine=refine)

    resident, fewer = crossing(machine, real_cupy.asarray(data), refine=refine)
    assert copies - fewer == {(UP, data.nbytes): 1, (DOWN, result.image.nbytes): 1}
    assert not fewer[DOWN, data.nbytes] + fewer[UP, result.image.nbytes]
    assert total(fewer - copies, UP) == sum(getattr(result, name).nbytes for name in MAPS)
    assert total(fewer - copies, DOWN) == data[:, 0, 0].nbytes
    assert_as_on_the_cpu(resident, data, refine=refine)


@pytest.mark.parametrize("resident", [False, True])
def test_each_further_slice_adds_itself_or_nothing_and_a_few_images(machine, real_cupy, resident):
    """The samples for the statistics do not grow with the volume, so they cancel."""
    data = varied((53, 5, 32, 32)).astype(np.float32)
    given = real_cupy.asarray(data) if resident else data
    (_, shorter), (result, longer) = (crossing(machine, given[:, :slices]) for slices in (4, 5))
    for direction in UP, DOWN:
        slices = (total(longer, direction) - total(shorter, direction)) / data[:, 0].nbytes
        assert 0 < slices - (not resident) < 0.3
    assert_as_on_the_cpu(result, data)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i4", "i8", "f2", "f4", "f8"])
def test_any_type_stays_on_its_gpu(machine, real_cupy, dtype):
    data = (varied((9, 12, 14)) // 5 + 120).astype(dtype)
    with real_cupy.cuda.Device(1):
        given = real_cupy.asarray(data)
    result = denoise(given, backend="auto")
    assert {launch.device for launch in machine.launches} == {1} == {result.image.device.id}
    assert machine.current == 0
    assert_as_on_the_cpu(result, data)
    assert_as_on_the_cpu(denoise(data), data)
    np.testing.assert_array_equal(given.get(), data)


@pytest.mark.parametrize(
    ("view", "axes"),
    [
        (lambda array: array.transpose(3, 2, 1, 0).copy(), "xyzt"),
        (lambda array: array[::-1, :, ::-1], None),
        (lambda array: array[:, ::2, 1:, ::-2], None),
        (lambda array: array[0], "zyx"),
        (lambda array: array[0, 0], None),
    ],
)
def test_any_strides_and_axes_stay_on_the_gpu(machine, real_cupy, view, axes):
    data = varied((9, 3, 12, 14))
    given = view(real_cupy.asarray(data))
    machine.clear_logs()
    result = denoise(given, axes=axes)
    assert isinstance(result.image, real_cupy.ndarray)
    assert given.ndim == 2 or (DOWN, given.nbytes) not in machine.copies
    assert_as_on_the_cpu(result, view(data), axes=axes)


def test_time_on_the_last_axis_is_noticed_on_the_gpu_too(machine, real_cupy):
    data = phantom.scan(phantom.head(24, 9).truth).transpose(1, 2, 0).copy()
    with pytest.warns(QualityWarning) as caught:
        denoise(real_cupy.asarray(data))
    assert "time seems to be the last axis" in str(caught[0].message)


def with_gaps(data):
    data[3, 1, 5:9], data[7, 0, 2, 2] = np.nan, np.inf
    return data


def without_a_frame(data):
    data[4] = np.nan
    return data


@pytest.mark.parametrize(
    ("spoil", "options"),
    [
        (with_gaps, {}),
        (without_a_frame, {}),
        (lambda data: data.repeat(2, axis=0), {}),
        (np.copy, {"backend": "cpu"}),
        (np.copy, {"device": 1}),
        (with_gaps, {"refine": True}),
        (np.copy, {"motion": "rigid", "spacing": (5, 8, 8)}),
        (np.copy, {"mask": "body", "spacing": (5, 8, 8)}),
    ],
)
def test_rare_cases_give_the_same_result_on_the_inputs_gpu(machine, real_cupy, spoil, options):
    truth = phantom.head(24, 12).truth
    data = spoil(np.stack([phantom.scan(truth, seed=z) for z in range(2)], axis=1).astype(np.float32))
    result = denoise(real_cupy.asarray(data), **options)
    assert result.image.device.id == 0
    assert_as_on_the_cpu(result, data, **options)
    assert_as_on_the_cpu(denoise(data, **options), data, **options)


def test_a_result_on_the_gpu_can_be_used_like_any_other(machine, real_cupy, tmp_path):
    data = phantom.scan(phantom.head(48, 24).truth)
    result, expected = denoise(real_cupy.asarray(data)), denoise(data, backend="cpu")
    for one in result, pickle.loads(pickle.dumps(result)):
        found = one.neighbourhood((20, 21))
        np.testing.assert_array_equal(found.estimate, expected.image[:, 20, 21])
        np.testing.assert_array_equal(found.original, data[:, 20, 21])
    np.testing.assert_array_equal(dcedenoise.segment(result).labels, dcedenoise.segment(expected).labels)
    flows = [dcedenoise.perfusion(one, times=2.0 * np.arange(24)).maps["flow"] for one in (result, expected)]
    np.testing.assert_array_equal(*flows)
    dcedenoise.write(tmp_path / "result.npy", result)
    np.testing.assert_array_equal(np.load(tmp_path / "result.npy").reshape(data.shape), expected.image)
    assert dcedenoise.plot_voxel(result, (20, 21)).axes


@pytest.mark.parametrize("resident", [False, True])
@pytest.mark.parametrize("limit", ["memory", "pool"])
def test_a_gpu_too_small_for_whole_slices_takes_bands(machine, real_cupy, limit, resident):
    data = varied((53, 40, 24))
    given, pool = real_cupy.asarray(data) if resident else data, real_cupy.get_default_memory_pool()
    CudaBackend()
    pool.free_all_blocks()
    room = data.nbytes + (3 * data.nbytes if resident else 0)
    if limit == "memory":
        machine.memory = room
    else:
        pool.set_limit(size=room)
    machine.clear_logs()
    result = denoise(given)
    assert len(machine.launches) > 1 and not ran_passes(machine)
    assert_as_on_the_cpu(result, data)


@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((53, 40, 40), "i2", {}),
        ((16, 5, 32, 32), "f8", {}),
        ((70, 24, 24), "i8", {}),
        ((1, 64, 64), "f4", {}),
        ((24, 48, 48), "f8", {"refine": True}),
        ((12, 6, 32, 32), "f4", {"refine": True}),
        ((12, 64, 64), "f8", {"motion": "rigid"}),
    ],
)
def test_a_run_takes_no_more_memory_than_it_asks_for(machine, real_cupy, monkeypatch, shape, dtype, options):
    data = varied(shape).astype(dtype)
    data[0] = data[0] * 1.0001  # or doubles would be narrowed
    data[len(data) // 2, ..., 9, 20] += 900  # a spike, which costs a copy
    given, pool = real_cupy.asarray(data.T).T, real_cupy.get_default_memory_pool()
    machine.multiprocessors, device_for, phases = 1000, CudaBackend.device_for, []

    def noting(backend, needed_bytes):
        phases.append({"allowed": pool.used_bytes() + needed_bytes, "peak": 0})
        return device_for(backend, needed_bytes)

    def allocate(size):
        pool.free_all_blocks()  # a larger block that it reused would count in full
        memory = pool.malloc(size)
        for phase in phases[-1:]:
            phase["peak"] = max(phase["peak"], pool.used_bytes())
        return memory

    monkeypatch.setattr(CudaBackend, "device_for", noting)
    with real_cupy.cuda.using_allocator(allocate):
        denoise(given, **options)
    assert len(phases) >= 2 and ran_passes(machine)
    assert all(0 < phase["peak"] <= phase["allowed"] for phase in phases[-2:]), phases


def test_a_result_on_the_host_holds_no_gpu_memory(machine, real_cupy):
    result = denoise(varied((9, 12, 14)))
    result.neighbourhood((5, 5))
    assert real_cupy.get_default_memory_pool().used_bytes() == 0


def test_the_self_test_runs_once_for_each_gpu(machine, monkeypatch):
    problems, tried = cuda.self_test_problems, []
    monkeypatch.setattr(cuda, "self_test_problems", lambda blocks: tried.append(machine.current) or problems(blocks))
    for device in 0, 1, 0, 1:
        CudaBackend(device)
    assert tried == [0, 1]
