import numpy as np
import pytest

from dcedenoise import InputError, fit_curves
from dcedenoise.analysis.perfusion.settings import MODELS
from scripts.comparison import leaky
from tests.analysis.perfusion.brains import RESIDUES, TIMES, blood, tissue
from tests.scenes import noise

UNEVEN = np.append(np.arange(0, 60, 1.5), np.arange(60, 301, 15))


@pytest.mark.parametrize("residue", RESIDUES)
@pytest.mark.parametrize("delay", [-2.0, 0.0, 3.3, 9.0])
def test_flow_is_true_whatever_the_residue_and_delay(residue, delay):
    fit = fit_curves(TIMES, tissue(TIMES, 40, 6, delay, residue), blood(TIMES))
    assert fit["flow"] == pytest.approx(40, rel=0.15)
    assert fit["volume"] == pytest.approx(4, rel=0.03)
    assert fit["transit"] == pytest.approx(60 * fit["volume"] / fit["flow"], rel=1e-4)
    assert fit["delay"] == pytest.approx(delay, abs=0.6)
    assert fit["r_squared"] > 0.999


@pytest.mark.parametrize("residue", RESIDUES)
def test_many_noisy_curves_teach_their_shape(residue):
    curves = tissue(TIMES, 40, 6, 2, residue)[:, None] + noise((len(TIMES), 1000), 0.3)
    assert fit_curves(TIMES, curves, blood(TIMES))["flow"].mean() == pytest.approx(40, rel=0.12)


@pytest.mark.parametrize("name, residue", [("exponential", 1), ("box", "box"), ("triangle", "linear")])
def test_a_residue_that_is_given_makes_flow_true_in_noise(name, residue):
    curves = tissue(TIMES, 40, 6, 2, name)[:, None] + noise((len(TIMES), 600), 1)
    assert np.median(fit_curves(TIMES, curves, blood(TIMES), residue=residue)["flow"]) == pytest.approx(40, rel=0.08)


@pytest.mark.parametrize("residue, factor", [("exponential", 0.8), ("triangle", 1.5)])
def test_the_usual_residue_gives_a_steady_flow_whatever_the_noise_in_the_artery(residue, factor):
    curves = tissue(TIMES, 40, 5, 1, residue)[:, None] + noise((len(TIMES), 600), 1)
    arteries = (blood(TIMES) + noise(TIMES.shape, 6, seed) * (blood(TIMES) > 5) for seed in range(4))
    flows = [np.median(fit_curves(TIMES, curves, one)["flow"]) for one in arteries]
    assert max(flows) < 1.1 * min(flows)
    assert np.mean(flows) == pytest.approx(40 * factor, rel=0.08)


def test_a_small_lesion_is_not_drawn_to_the_many():
    curves = np.column_stack([tissue(TIMES)] * 2000 + [tissue(TIMES, 150, 10, 7)] * 3) + noise((len(TIMES), 2003), 0.3)
    fit = fit_curves(TIMES, curves, blood(TIMES))
    assert fit["flow"][-3:] == pytest.approx(150, rel=0.12)
    assert fit["delay"][-3:] == pytest.approx(7, abs=0.6)


def test_svd_equals_the_matrix_method_and_tmax_follows_the_delay():
    curves = np.column_stack([tissue(TIMES, delay=delay) for delay in (0, 4.5, -3)])
    padded = np.append(1.5 * blood(TIMES), np.zeros(len(TIMES)))
    inverse = np.linalg.pinv(np.array([np.roll(padded, shift) for shift in range(len(padded))]).T, rcond=0.1)
    fit = fit_curves(TIMES, curves, blood(TIMES), model="svd")
    assert fit["flow"] == pytest.approx(6000 * (inverse[:, : len(TIMES)] @ curves).max(axis=0), rel=1e-3)
    assert fit["tmax"] - fit["tmax"][0] == pytest.approx([0, 4.5, -3], abs=0.75)  # half a frame
    assert fit_curves(TIMES, curves, blood(TIMES))["tmax"] == pytest.approx(fit["tmax"])


@pytest.mark.parametrize("model", ["deconvolution", "svd"])
def test_uneven_times_give_the_same_maps(model):
    even, uneven = np.arange(0, 90.1, 1.5), np.append(np.arange(0, 42, 1.5), np.arange(42, 90.1, 6))
    fits = [fit_curves(times, tissue(times), blood(times), model=model) for times in (even, uneven)]
    for name in ("flow", "volume", "time_to_peak", "tmax"):
        assert fits[1][name] == pytest.approx(fits[0][name], rel=0.05)


@pytest.mark.parametrize("model", leaky.TRUTHS)
@pytest.mark.parametrize("delay", [-3.0, 0.0, 7.3])
def test_kinetic_models_find_their_parameters(model, delay):
    truth = leaky.TRUTHS[model] | {"delay": delay}
    fit = fit_curves(UNEVEN, leaky.tissue(UNEVEN, truth), leaky.plasma(UNEVEN), model=model)
    assert fit.pop("delay") == pytest.approx(truth.pop("delay"), abs=0.15)
    assert {name: fit[name] for name in truth} == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize("model", [name for name in MODELS if name != "liver"])
def test_missing_samples_are_left_out_and_too_few_give_nan(model):
    curve = leaky.tissue(UNEVEN, leaky.TRUTHS[model]) if model in leaky.TRUTHS else tissue(UNEVEN)
    curves = np.column_stack([curve] * 3)
    curves[[3, 20, 21, 45], 1], curves[10:, 2] = np.nan, np.nan
    artery = leaky.plasma(UNEVEN) if model in leaky.TRUTHS else blood(UNEVEN)
    fit = fit_curves(UNEVEN, curves, artery, model=model)
    assert tuple(fit) == MODELS[model]
    for name in set(fit) - {"fit_error"}:
        assert fit[name][1] == pytest.approx(fit[name][0], rel=0.03, abs=1e-3), name
    assert np.isnan([values[2] for values in fit.values()]).all()


@pytest.mark.parametrize("model", ["deconvolution", "extended-tofts"])
def test_noise_and_zeros_have_no_timing(model):
    curves = np.column_stack([np.zeros(len(TIMES)), noise((len(TIMES), 200))])
    fit = fit_curves(TIMES, curves, blood(TIMES), model=model)
    assert np.isnan(fit["delay"][0])
    assert np.isnan(fit["delay"]).mean() > 0.9
    assert fit["flow" if model == "deconvolution" else "ktrans"][0] == 0


def test_a_leak_that_never_washes_out_has_no_ve():
    curve = leaky.tissue(UNEVEN, leaky.TRUTHS["patlak"])
    fit = fit_curves(UNEVEN, curve, leaky.plasma(UNEVEN), model="extended-tofts")
    assert fit["ktrans"] == pytest.approx(0.05, rel=0.03)
    assert np.isnan(fit["ve"])


@pytest.mark.parametrize("unit", [1e-25, 1e25])
@pytest.mark.parametrize("model", ["deconvolution", "tofts"])
def test_the_unit_and_the_clock_s_origin_do_not_matter(model, unit):
    curves = (tissue(TIMES)[:, None] + noise((len(TIMES), 6), 0.1)).reshape(-1, 2, 3)
    usual = fit_curves(TIMES, curves, blood(TIMES), model=model)
    other = fit_curves(TIMES + 36000, unit * curves, unit * blood(TIMES), model=model)
    name = MODELS[model][0]
    assert other[name].shape == (2, 3)
    assert other[name] == pytest.approx(usual[name], rel=1e-2)


def test_the_artery_may_have_its_own_times():
    own = np.arange(0, 60, 0.7)
    assert fit_curves(TIMES, tissue(TIMES), blood(own), artery_times=own)["flow"] == pytest.approx(50, rel=0.05)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"model": "toft"}, "Choose from deconvolution"),
        ({"times": TIMES[::-1]}, "must rise"),
        ({"times": TIMES / 60}, "in seconds"),
        ({"times": TIMES * 1000}, "in seconds"),
        ({"times": TIMES[:5]}, "8 to 4096 frames"),
        ({"curves": np.zeros((3, len(TIMES)))}, r"\(T, \.\.\.\)"),
        ({"curves": "abc"}, "real numbers"),
        ({"artery": np.zeros(len(TIMES))}, "never rises"),
        ({"artery": np.ones(9)}, "one value for each time"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(InputError, match=cause):
        fit_curves(**{"times": TIMES, "curves": tissue(TIMES), "artery": blood(TIMES)} | changes)
