"""Every map of every model with one input against its truth, on a clock that starts late and steps by 1.4 s."""

import numpy as np
import pytest
from scipy.linalg import circulant

from dcedenoise import fit_curves, perfusion
from dcedenoise.analysis.perfusion.settings import MODELS
from scripts.comparison import leaky
from tests.analysis.perfusion.brains import blood, tissue
from tests.scenes import noise

START, STEP, LEVEL, BASELINE_FRAMES, VOXELS = 137.0, 1.4, 35.0, 8, 64
FLOW, TRANSIT, DELAY = 60.0, 5.0, 0.8
HAEMATOCRIT = 0.45


def scan(model, sigma):
    """Seconds since the injection, the artery's enhancement, and noisy tissue curves, (T, voxels)."""
    ages = STEP * np.arange(200 if model in leaky.TRUTHS else 60)
    if model in leaky.TRUTHS:
        artery, curve = leaky.plasma(ages), leaky.tissue(ages, leaky.TRUTHS[model] | {"delay": DELAY})
    else:
        artery, curve = blood(ages), tissue(ages, FLOW, TRANSIT, DELAY)
    return ages, artery, curve[:, None] + noise((len(ages), VOXELS), sigma)


def from_images(model, ages, artery, curves):
    whole_blood = artery * (1 - HAEMATOCRIT) if model in leaky.TRUTHS else artery
    images = LEVEL + curves.reshape(len(ages), 8, 8)
    return perfusion(images, times=START + ages, artery=whole_blood, baseline=BASELINE_FRAMES, model=model).maps


def from_curves(model, ages, artery, curves):
    return fit_curves(START + ages, curves, artery, model=model)


def peak(samples):
    """The fractional index of the parabola through the three highest samples."""
    top = samples.argmax()
    square, slope, _ = np.polyfit([-1, 0, 1], samples.take([top - 1, top, top + 1], mode="wrap"), 2)
    return top - slope / (2 * square)


def block_circulant(ages, artery, curve):
    """Wu et al. (2003) with explicit matrices: the maps that define `svd`."""
    convolution = circulant(np.append(STEP * artery, np.zeros(len(ages))))
    residue = np.linalg.pinv(convolution, rcond=0.1)[:, : len(ages)] @ curve
    fitted = (convolution @ residue)[: len(ages)]
    flow, volume, misfit = residue.max(), STEP * residue.sum(), np.sum((curve - fitted) ** 2)
    return {
        "flow": 6000 * flow,
        "volume": 100 * volume,
        "transit": volume / flow,
        "time_to_peak": START + STEP * peak(fitted),
        "tmax": STEP * peak(residue),
        "r_squared": 1 - misfit / np.sum((curve - curve.mean()) ** 2),
        "fit_error": np.sqrt(misfit / len(ages)),
    }


@pytest.mark.parametrize("analyse", [from_images, from_curves])
def test_svd_gives_the_matrix_method_s_maps_and_the_true_volume(analyse):
    ages, artery, curves = scan("svd", sigma=0.3)
    maps = analyse("svd", ages, artery, curves)
    curve = curves[:, 0] - (curves[:BASELINE_FRAMES, 0].mean() if analyse is from_images else 0)
    truth = block_circulant(ages, artery, curve)
    assert tuple(truth) == tuple(maps)
    assert {name: maps[name].flat[0] for name in truth} == pytest.approx(truth, rel=2e-3)
    assert maps["time_to_peak"].flat[0] == pytest.approx(truth["time_to_peak"], abs=0.02)
    assert maps["volume"].mean() == pytest.approx(FLOW * TRANSIT / 60, rel=0.05)


@pytest.mark.parametrize("analyse", [from_images, from_curves])
@pytest.mark.parametrize("model", [name for name in MODELS if name not in ("svd", "liver")])
def test_each_map_is_true(model, analyse):
    sigma = 0.1
    ages, artery, curves = scan(model, sigma)
    if model in leaky.TRUTHS:
        truth = {name: pytest.approx(value, rel=0.03) for name, value in leaky.TRUTHS[model].items()}
    else:
        fine = np.arange(0, ages[-1], 0.02)
        truth = {
            "flow": pytest.approx(FLOW, rel=0.1),
            "volume": pytest.approx(FLOW * TRANSIT / 60, rel=0.03),
            "transit": pytest.approx(TRANSIT, rel=0.1),
            "time_to_peak": pytest.approx(START + fine[tissue(fine, FLOW, TRANSIT, DELAY).argmax()], abs=0.2),
            "tmax": pytest.approx(block_circulant(ages, artery, curves.mean(axis=1))["tmax"], abs=0.1),
        }
    truth["delay"] = pytest.approx(DELAY, abs=0.3)
    truth["fit_error"] = pytest.approx(sigma, rel=0.15)
    unexplained = sigma**2 / curves.var(axis=0).mean()
    truth["r_squared"] = pytest.approx(1 - unexplained, abs=0.3 * unexplained)
    assert {name: image.mean(dtype=float) for name, image in analyse(model, ages, artery, curves).items()} == truth
