"""The kernel's source on the emulation, launched by the product, against the NumPy back end."""

from dataclasses import replace

import numpy as np
import pytest

from dcedenoise import Stop
from dcedenoise.devices.gpu import Gpu
from dcedenoise.median.backends import cuda
from dcedenoise.median.backends.cuda import CudaBackend
from tests.median.backends import searches
from tests.median.backends.cuda.cases import assert_same, middle, problem, reference, scan
from tests.median.backends.cuda.emulator import ORDERS, Fault, launch

# What the source says, and the same with numbered faults.
FAULTS = {
    # 1: a missing barrier. 2: one that only some lanes reach.
    "__syncwarp();": "if (fault != 1 && (fault != 2 || mask & own)) __syncwarp();",
    # 3: an overrun of shared memory. 4: a race in it.
    "shared + warp *": "shared + (fault == 3) + warp / (fault == 4 ? 2 : 1) *",
    # 5: an overrun of device memory. 6: a race in it.
    "size[out] =": "size[out + (fault == 5)] =",
    "static_cast<long long>(out) * slots": "static_cast<long long>(fault == 6 ? out / 2 : out) * slots",
}


@pytest.fixture
def machine(machine, real_cupy, emulator, monkeypatch):
    """The stub driver holds the arrays, and the emulation runs the kernel, with its lanes in `machine.order`."""

    def compile_for_emulation(_, code, name):
        program = emulator.build(code, name)

        def kernel(grid, block, arguments, shared_mem):
            copies = [one.get() if isinstance(one, real_cupy.ndarray) else one for one in arguments]
            launch(program, *grid, *block, shared_mem, machine.order, copies)
            for array, copy in zip(arguments, copies, strict=True):
                if copy is not array:
                    array.set(copy)

        return kernel

    monkeypatch.setattr(Gpu, "compile", compile_for_emulation)
    monkeypatch.setattr(machine, "order", ORDERS[0], raising=False)
    return machine


@pytest.fixture
def agreed(machine):
    """Grows a slab in each order of lanes, requires NumPy's result, and returns it."""

    def check(slab, plan, orders=ORDERS):
        backend, expected = CudaBackend(), reference(slab, plan)
        for machine.order in orders:
            assert_same(backend.grow(slab, plan, lambda _: None), expected)
        return expected

    return check


@pytest.mark.parametrize("frames", [1, 2, 31, 32, 33, 53, 64, 65, 200])
def test_frame_counts(agreed, frames):
    growth = agreed(*problem(scan(frames)))
    assert growth.size.max() > 21 and growth.correction.any()


@pytest.mark.parametrize("estimator", ["median", 0.3, "huber", "mean"])
@pytest.mark.parametrize("frames", [20, 53, 130])
def test_estimators_on_full_neighbourhoods(agreed, estimator, frames):
    slab, plan = problem(scan(frames, rows=24, columns=24), estimator=estimator)
    growth = agreed(middle(slab, plan, 2, 3), plan)
    assert growth.size.max() == plan.sizes[-1]


@pytest.mark.parametrize("estimator", ["huber", "mean"])
@pytest.mark.parametrize("max_size", [4, 5])
def test_ties_which_small_neighbourhoods_often_have(agreed, estimator, max_size):
    assert agreed(*problem(scan(53, 1, 4, 4), estimator=estimator, max_size=max_size)).size.max() == max_size


def test_every_reason_to_stop(agreed):
    data = scan(53, rows=14, columns=14)
    data[:, 0, 7, 7] = np.nan
    slab, plan = problem(data)
    assert set(agreed(middle(slab, plan, 3, 14), plan).stop.ravel()) == set(Stop)


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (35, 1), (2, 3)])
def test_shapes_that_are_all_border(agreed, shape):
    assert agreed(*problem(scan(12, 1, *shape))).size.shape == shape


@pytest.mark.parametrize("share", [0.03, 0.6])
def test_masks(agreed, share):
    mask = np.random.default_rng(0).random((1, 10, 9)) < share
    growth = agreed(*problem(scan(33, 1, 10, 9), mask=mask))
    np.testing.assert_array_equal(growth.size > 0, mask[0])


@pytest.mark.parametrize("z", [0, 3, 5])
def test_slices_anywhere_in_the_ring_buffer(agreed, z):
    slab, plan = problem(scan(20, 6, 4, 5), z, max_size=30, spacing=(1.5, 1, 1))
    assert len(slab.planes) > 1
    assert agreed(slab, plan).size.max() > 4 * 5


@pytest.mark.parametrize("options", [{"max_size": 1}, {"radius": 0.5}, {"max_size": 2}], ids=str)
@pytest.mark.parametrize("frames", [53, 200])
def test_few_or_no_rings_and_candidates(agreed, options, frames):
    assert agreed(*problem(scan(frames, 1, 3, 3), **options)).size.max() == options.get("max_size", 1)


@pytest.mark.parametrize("estimator", ["median", "mean"])
def test_the_largest_neighbourhood(agreed, estimator):
    data = np.random.default_rng(0).normal(0, 9, (53, 56, 56))
    slab, plan = problem(data, max_size=1024, estimator=estimator)
    assert agreed(middle(slab, plan, 1, 2), plan).size.max() == 1024


def test_the_most_candidates(agreed):
    data = np.random.default_rng(0).normal(0, 1000, (8, 161, 161))
    data[:, ::20, ::20] /= 200
    slab, plan = problem(data, radius=79.7)
    growth = agreed(middle(slab, plan, 1, 1), plan)
    assert len(plan.offsets) > 19_900 and growth.stop.item() == Stop.EXHAUSTED and growth.size.item() > 21


@pytest.mark.parametrize("frames", [2100, 4096])
def test_the_longest_curves(agreed, frames):
    slab, plan = problem(scan(frames, 1, 3, 3))
    assert agreed(middle(slab, plan, 1, 2), plan).size.max() > 1


@pytest.mark.parametrize("estimator", ["median", 0.9, "huber", "mean"])
@pytest.mark.parametrize("frames", [40, 64, 128])
def test_samples_that_wrap_and_saturate(agreed, estimator, frames):
    slab, plan = problem(scan(frames, 1, 3, 4), estimator=estimator)
    rng = np.random.default_rng(0)
    slab.curves[:] = rng.normal(32000, 1500, slab.curves.shape).astype(int)
    wild = rng.random(slab.curves.shape) < 0.03
    slab.curves[wild] = rng.integers(-(2**15), 2**15, wild.sum())
    slab.sigma[slab.sigma > 0] = 2048
    plan = replace(plan, select_limits=2 * plan.select_limits, ring_limits=4 * plan.ring_limits)
    assert agreed(slab, plan).size.max() > 5


@pytest.mark.parametrize("name", searches.NAMES)
def test_every_way_of_searching(agreed, name):
    slab, plan = searches.case(name)
    assert (agreed(slab, plan, ["shuffled"]).size == plan.sizes[-1]).all()


@pytest.mark.parametrize("test", ["select", "ring"])
@pytest.mark.parametrize(("frames", "levels"), [(48, range(6)), (64, range(6)), (256, range(8)), (4096, range(8, 12))])
def test_each_level_decides_on_its_exact_energy(agreed, frames, levels, test):
    for slab, plan, size in searches.at_the_limits(frames, levels, test):
        assert (agreed(slab, plan, ["shuffled"]).size == size).all()


@pytest.fixture
def plant(monkeypatch):
    """One source holds all the faults, so that it is built once. Each launch reads which is switched on."""
    text = cuda.kernel_text()
    for right, wrong in FAULTS.items():
        assert text.count(right) == 1
        text = text.replace(right, wrong)
    switch = 'static const int fault = std::stoi(std::getenv("FAULT"));\n'
    monkeypatch.setattr(cuda, "kernel_text", lambda: switch + text)
    return lambda number: monkeypatch.setenv("FAULT", str(number))


def test_a_planted_missing_barrier_is_caught(machine, plant):
    plant(1)
    for machine.order in ORDERS:
        # A lane follows a member that another has yet to write, and rubbish is far out of bounds.
        with pytest.raises(Fault, match="AddressSanitizer"):
            CudaBackend()


def test_a_planted_overrun_of_shared_memory_is_caught(agreed, plant):
    slab, plan = searches.case("usual")
    plant(0)
    agreed(slab, plan)
    plant(3)
    with pytest.raises(Fault, match=r"(?s)AddressSanitizer: use-after-poison.*WRITE"):
        agreed(slab, plan)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (2, "diverged"),
        (4, "two warps wrote to the same shared"),
        (5, "AddressSanitizer: heap-buffer-overflow"),
        (6, "two warps wrote to the same device"),
    ],
)
def test_other_planted_faults_are_caught(machine, plant, fault, message):
    plant(fault)
    with pytest.raises(Fault, match=message):
        CudaBackend()
