import numpy as np
import pytest

from dcedenoise import Series, denoise
from dcedenoise.core.options import Options
from dcedenoise.core.series import Slab
from dcedenoise.pipeline import Pipeline
from tests.memory import growth
from tests.scenes import varied


def generated(slices):
    def load(start, stop):
        return Slab(np.stack([varied((20, 48, 48), z) for z in range(start, stop)], axis=1).astype(np.float32))

    return Series(shape=(20, slices, 48, 48), spacing=(2, 1, 1), load=load)


@pytest.mark.parametrize("refine", [False, True])
def test_streaming_gives_the_result_in_memory(refine):
    streamed = []
    Pipeline(generated(9), Options(refine=refine)).run([lambda done: streamed.append(done.image)])
    whole = denoise(generated(9).data, spacing=(2, 1, 1), refine=refine).image
    np.testing.assert_array_equal(np.stack(streamed, axis=1), whole)


def test_working_memory_does_not_grow_with_the_slices():
    seen = []

    def prepare(slices):
        pipeline = Pipeline(generated(slices), Options(threads=1))
        return lambda: pipeline.run([lambda done: seen.append(done.z)])

    assert growth(prepare, 8, 22) < 1.1
    assert seen == [*range(22), *range(22), *range(8)]


def test_slices_without_noise_do_not_hide_those_with_it():
    data = np.zeros((10, 12, 32, 32), np.int16)
    data[:, 11] = varied((10, 32, 32))
    result = denoise(data, spacing=(20, 1, 1))
    assert not result.image[:, :11].any()
    assert np.median(result.sigma[11]) == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(("slices", "options", "loads"), [(1, {}, 1), (10, {}, 19), (10, {"refine": True}, 19)])
def test_a_slice_is_read_once_for_the_noise_and_once_to_be_denoised(slices, options, loads):
    series, read = generated(slices), []
    load = series.load
    series.load = lambda start, stop: read.extend(range(start, stop)) or load(start, stop)
    denoise(series, max_size=21, **options)
    assert len(read) == loads
