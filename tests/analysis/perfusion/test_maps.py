import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import dcedenoise
from dcedenoise import InputError, QualityWarning
from dcedenoise.core.series import Invalid, Series, Slab
from scripts.comparison import leaky
from tests.analysis.perfusion.brains import ARTERY, HEALTHY, ILL, TIMES, VEIN, blood, slab, tissue
from tests.scenes import noise

DATA = slab()


def perfusion(data, **options):
    """The slab's residue is exponential."""
    return dcedenoise.perfusion(data, **({} if "model" in options else {"residue": "exponential"}) | options)


def flows(study, z=0):
    return [np.mean(study.maps["flow"][z][where]) for where in (HEALTHY, ILL)]


def inside(voxels, where):
    mask = np.zeros((40, 40), bool)
    mask[where] = True
    return len(voxels) > 0 and mask[*voxels[:, 1:].T].all()


def as_series(data, unseen=None, **facts):
    slab = Slab(data) if unseen is None else Slab(data).marked(Invalid.FILLED, unseen)
    return Series(shape=data.shape, times=TIMES[:, None], load=slab.cut, **facts)


@pytest.fixture(scope="module")
def usual():
    return perfusion(DATA, times=TIMES)


def test_it_finds_the_vessels_the_baseline_and_the_flow(usual):
    assert inside(usual.artery.voxels, ARTERY)
    assert inside(usual.vein.voxels, VEIN)
    assert usual.settings["baseline_frames"] == 8
    assert usual.settings["artery_scale"] == pytest.approx(1, abs=0.03)
    assert flows(usual) == pytest.approx([50, 15], rel=0.08)
    assert [usual.maps["delay"][0][where].mean() for where in (HEALTHY, ILL)] == pytest.approx([1, 6], abs=0.4)
    assert np.isnan(usual.maps["flow"][0, :2]).all()
    assert usual.maps["fit_error"][0][HEALTHY].mean() == pytest.approx(0.2, rel=0.15)
    assert json.dumps(usual.settings)
    assert not usual.warnings


def test_a_thin_artery_is_scaled_by_the_vein():
    data = slab(filling=0.25)
    study = perfusion(data, times=TIMES)
    assert inside(study.artery.voxels, ARTERY)
    assert flows(study) == pytest.approx([50, 15], rel=0.08)
    assert flows(perfusion(data, times=TIMES, vein=False))[0] == pytest.approx(200, rel=0.08)


def test_a_thin_vein_does_not_shrink_a_wide_artery():
    data = DATA.copy()
    data[:, 0, *VEIN] = 30 + (data[:, 0, *VEIN] - 30) / 2
    assert perfusion(data, times=TIMES).settings["artery_scale"] == 1


def test_a_later_and_higher_vessel_or_a_moving_edge_is_not_the_artery():
    data = DATA.copy()
    data[:, 0, 4:9, 12:17] += 1.5 * blood(TIMES - 1)[:, None, None]
    data[:, 0, 4:9, 22] = 1000
    data[:, 0, 4:9, 21] += 2 * blood(TIMES + 5)[:, None]
    data[4, 0, 10, 20:30] += 900
    assert inside(perfusion(data, times=TIMES).artery.voxels, ARTERY)


@pytest.mark.parametrize("form", ["voxel", "pair", "mask", "curve", "own clock"])
def test_the_artery_can_be_given(form):
    mask, fine = np.zeros((40, 40), bool), np.arange(0, 60, 0.5)
    mask[ARTERY] = True
    forms = {"voxel": (0, 6, 6), "pair": [6, 6], "mask": mask, "curve": 45 + blood(TIMES)}
    study = perfusion(DATA, times=1.5, artery=(forms | {"own clock": (fine, blood(fine))})[form])
    assert study.artery.reason == "given"
    assert flows(study) == pytest.approx([50, 15], rel=0.08)


def test_each_slice_has_its_own_times():
    times = 2 * TIMES[:22, None] + [0, 1.5]
    maps = perfusion(slab(times), times=times).maps
    assert [maps["delay"][z][HEALTHY].mean() for z in (0, 1)] == pytest.approx([1, 1], abs=0.5)
    assert maps["tmax"][1][ILL].mean() == pytest.approx(maps["tmax"][0][ILL].mean(), abs=0.4)


def test_filled_samples_are_left_out():
    data, unseen = DATA.copy(), np.zeros(DATA.shape, bool)
    unseen[[2, 15, 16], 0, 14::3] = True
    data[unseen] = 500
    assert flows(perfusion(as_series(data, unseen))) == pytest.approx([50, 15], rel=0.1)


def test_a_voxel_that_no_model_fits_is_nan_and_shows_why():
    data = DATA.copy()
    data[::2, 0, 20, 5] += 80
    maps = perfusion(data, times=TIMES).maps
    assert np.isnan([maps[name][0, 20, 5] for name in ("flow", "volume", "delay", "tmax")]).all()
    assert maps["fit_error"][0, 20, 5] == pytest.approx(40, rel=0.05)


def test_corrections_are_made_only_if_asked_for(usual):
    study = perfusion(DATA, times=TIMES, haematocrit_factor=0.73, density=1.04)
    assert flows(study) == pytest.approx(np.multiply(flows(usual), 0.73 / 1.04), rel=0.01)
    assert (study.settings["haematocrit_factor"], study.settings["haematocrit"]) == (0.73, None)
    assert (usual.units["flow"], study.units["flow"]) == ("ml/100 ml/min", "ml/100 g/min")


def test_a_low_density_does_not_blank_ve():
    times, truth = np.arange(0, 200, 2.0), leaky.TRUTHS["tofts"]
    data = np.tile(40 + leaky.tissue(times, truth)[:, None, None], (1, 8, 8))
    maps = perfusion(data, times=times, artery=0.55 * leaky.plasma(times), model="tofts", density=0.25).maps
    assert maps["ve"] == pytest.approx(np.full((8, 8), 4 * truth["ve"]), rel=0.04)


@pytest.mark.parametrize("model", ["deconvolution", "svd"])
def test_tissue_that_never_fills_is_late_and_fluid_has_no_time(model):
    data = slab()
    data[:, 0, 10:, :] += np.where(np.ptp(slab(sigma=0)[:, 0, 10:], axis=0), 0, tissue(TIMES)[:, None, None])
    for where, level in ((np.s_[20:26, 4:10], 25), (np.s_[28:34, 4:10], 5)):
        data[:, 0, *where] = level + noise((len(TIMES), 6, 6), 0.2)
    tmax = perfusion(data, times=TIMES, model=model).maps["tmax"][0]
    assert np.all(tmax[20:26, 4:10] == 30) and np.isnan(tmax[28:34, 4:10]).all()
    assert np.isfinite(tmax[ILL]).all() and np.median(tmax[ILL]) > 6


def test_bone_and_the_head_rest_get_no_flow_unless_a_mask_asks_for_bone():
    data = np.pad(DATA, ((0, 0), (0, 0), (0, 12), (0, 0)), constant_values=-1000)
    data[:, 0, 46:49], data[:, 0, 30:34, 4:8] = -50, 400 + tissue(TIMES)[:, None, None]
    flow = perfusion(data, times=TIMES).maps["flow"][0]
    assert np.isnan(flow[40:]).all() and np.isnan(flow[30:34, 4:8]).all() and np.isfinite(flow[ILL]).all()
    marrow = perfusion(data, times=TIMES, mask=data[0, 0] > 300).maps["flow"][0]
    assert marrow[30:34, 4:8].mean() == pytest.approx(50, rel=0.1)


def test_kinetic_models_take_plasma_from_blood():
    times, truth = np.arange(0, 200, 2.0), leaky.TRUTHS["extended-tofts"]
    data = np.tile(40 + leaky.tissue(times, truth)[:, None, None], (1, 8, 8))
    for given, haematocrit in (({}, 0.45), ({"haematocrit": 0.3}, 0.3)):
        artery = 45 + (1 - haematocrit) * leaky.plasma(times)
        maps = perfusion(data, times=times, artery=artery, model="extended-tofts", **given).maps
        assert {name: maps[name].mean() for name in truth} == pytest.approx(truth, rel=0.04)


def test_a_mask_limits_the_maps_but_not_the_search_for_vessels():
    mask = np.zeros((40, 40), bool)
    mask[ILL] = True
    flow = perfusion(DATA, times=TIMES, mask=mask).maps["flow"][0]
    assert np.array_equal(np.isfinite(flow), mask)
    assert flow[mask].mean() == pytest.approx(15, rel=0.1)


def test_a_result_brings_its_times_and_its_axes():
    data = slab(sigma=4)
    study = perfusion(dcedenoise.denoise(as_series(data), refine=True))
    assert study.maps["volume"][0][HEALTHY].mean() == pytest.approx(50 * 4 / 60, rel=0.1)
    assert study.maps["time_to_peak"][0][HEALTHY].mean() == pytest.approx(22.5, abs=1)
    turned = perfusion(dcedenoise.denoise(data.T, axes="xyzt", refine=True), times=TIMES)
    assert np.array_equal(turned.maps["flow"].T, study.maps["flow"], equal_nan=True)
    assert perfusion(data.T, axes="xyzt", times=TIMES, artery=(5, 7, 0)).artery.voxels.tolist() == [[0, 7, 5]]


def test_threads_and_pickles_change_nothing(usual):
    again = pickle.loads(pickle.dumps(perfusion(DATA, times=TIMES, threads=1)))
    assert np.array_equal(again.maps["flow"], usual.maps["flow"], equal_nan=True)
    assert repr(again) == "Perfusion(model='deconvolution', shape=(1, 40, 40))"


def test_doubts_are_warned_of():
    data = DATA.copy()
    data[:, 0, *VEIN] = 30
    with pytest.warns(QualityWarning, match="No vein"):
        perfusion(data, times=TIMES)
    with pytest.warns(QualityWarning, match="tissue enhances before the artery"):
        perfusion(DATA, times=TIMES, artery=blood(TIMES - 8))


@pytest.mark.parametrize(
    "data, options, cause",
    [
        (DATA, {"times": None}, "no times"),
        (DATA, {"times": TIMES[:20]}, "each of the 40 frames"),
        (DATA[..., 12:, :], {}, "No plausible artery"),
        (DATA[:15], {"times": 1.5}, "ends within the first pass"),
        (DATA[:11], {"times": 1.5}, "ends within the first pass"),
        (DATA[13:], {"times": 1.5}, "began after the contrast"),
        (DATA[np.random.default_rng(0).permutation(40)], {}, "frames are in order"),
        (DATA, {"residue": 0}, "an order from 0.5"),
        (DATA, {"residue": "box", "model": "svd"}, "Only the model deconvolution"),
        (as_series(DATA, modality="MR"), {}, "is MR.*fit_curves"),
        (replace(as_series(DATA), unit="BQML"), {}, "BQML.*concentrations"),
        (DATA, {"artery": (0, 20, 5)}, "enhances by only"),
        (slab(sigma=20), {"artery": (0, 0, 0)}, "mostly noise"),
        (DATA, {"artery": (0, 6, 40)}, "outside"),
        (DATA, {"artery": np.zeros((40, 40))}, "empty"),
        (DATA, {"artery": np.ones(7)}, "Give a voxel"),
        (DATA, {"baseline": 20}, "Give fewer"),
        (DATA, {"haematocrit": 45}, "from 0 to 0.8"),
        (DATA, {"mask": np.zeros((40, 40))}, "no voxel to fit"),
    ],
)
def test_it_says_so_and_does_not_guess(data, options, cause):
    with pytest.raises(InputError, match=cause):
        perfusion(data, **{"times": TIMES} | options)
