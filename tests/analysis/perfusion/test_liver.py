"""The liver's model, with the aorta and the portal vein as its inputs."""

import numpy as np
import pytest

import dcedenoise
from dcedenoise import InputError, fit_curves
from tests.analysis.perfusion.brains import blood
from tests.scenes import noise

FINE, TIMES = np.arange(0, 100, 0.02), np.arange(0, 90, 2.0)
# Arterial flow, portal flow and transit time.
TISSUES = {"healthy": (20, 90, 12), "cirrhosis": (45, 45, 20), "metastasis": (70, 10, 18)}


def passed(inflow, transit):
    return 0.02 * np.convolve(inflow, np.exp(-(FINE + 0.01) / transit))[: len(FINE)]


PORTAL = passed(blood(FINE - 4), 9) / 9


def liver(arterial, portal, transit, delay=1.5):
    return np.interp(TIMES, FINE, passed(arterial * blood(FINE - delay) + portal * PORTAL, transit)) / 6000


def fitted(curves):
    return fit_curves(TIMES, curves, blood(TIMES), portal=np.interp(TIMES, FINE, PORTAL), model="liver")


@pytest.mark.parametrize("arterial, portal, transit", TISSUES.values(), ids=TISSUES)
def test_each_map_is_true(arterial, portal, transit):
    fit, flow = fitted(liver(arterial, portal, transit)), arterial + portal
    truth = {"flow": flow, "volume": flow * transit / 60, "transit": transit}
    assert {name: fit[name] for name in truth} == pytest.approx(truth, rel=0.02)
    assert (fit["arterial_flow"], fit["portal_flow"]) == pytest.approx((arterial, portal), abs=1.5)
    assert (fit["arterial_fraction"], fit["delay"] / 10) == pytest.approx((arterial / flow, 0.15), abs=0.02)


def test_it_agrees_with_dcmri():
    dcmri = pytest.importorskip("dcmri", reason="it comes with the extra `peers`")
    curve = dcmri.conc_liver(blood(FINE), FINE, cv=PORTAL, H=0, ve=0.25, Fp=0.02, fa=0.3, Ta=2.0)
    fit = fitted(np.interp(TIMES, FINE, curve))
    found = [fit[name] for name in ("flow", "volume", "arterial_fraction", "delay")]
    assert found == pytest.approx([120, 25, 0.3, 2], rel=0.05)


def test_a_metastasis_shows_in_a_breathing_liver():
    y, x = np.indices((72, 72)) * 2.0
    frames, regions = [], {}
    for t, shift in enumerate(6 * np.sin(np.pi * TIMES / 4.3) ** 4):
        moved = y + shift * np.clip((62 - np.hypot(y - 72, x - 72)) / 10, 0, 1)
        frame = np.where(np.hypot(y - 72, x - 72) < 68, -90.0, -1000)
        for name, (row, column, radius), level, curve in (
            ("liver", (62, 60, 36), 55, liver(*TISSUES["healthy"])),
            ("metastasis", (54, 50, 12), 40, liver(*TISSUES["metastasis"])),
            ("portal", (80, 78, 8), 45, np.interp(TIMES, FINE, PORTAL)),
            ("aorta", (104, 98, 11), 45, blood(TIMES)),
        ):
            distance = np.hypot(moved - row, x - column) - radius
            frame += (0.5 - 0.5 * np.tanh(distance)) * (level + curve[t] - frame)
            regions.setdefault(name, distance)
        frames.append(frame)
    options = {"spacing": (2, 2), "refine": True, "motion": "deformable", "reference": 0}
    result = dcedenoise.denoise(frames + noise((len(TIMES), 72, 72), 10), **options)
    study = dcedenoise.perfusion(result, times=TIMES, model="liver", portal=regions["portal"] < -4)
    healthy = (regions["liver"] < -5) & (regions["metastasis"] > 5) & (regions["portal"] > 5)
    assert np.all(regions["aorta"][*study.artery.voxels[:, 1:].T] < 0) and study.settings["portal"]["reason"] == "given"
    for where, share, flow in ((healthy, 20 / 110, 110), (regions["metastasis"] < -4, 70 / 80, 80)):
        assert np.median(study.maps["arterial_fraction"][where]) == pytest.approx(share, abs=0.12)
        assert np.median(study.maps["flow"][where]) == pytest.approx(flow, rel=0.15)


@pytest.mark.parametrize(
    "options, cause", [({"model": "liver"}, "Give that vessel"), ({"portal": TIMES}, "Only the model liver")]
)
def test_the_portal_vein_belongs_to_the_liver(options, cause):
    with pytest.raises(InputError, match=cause):
        fit_curves(TIMES, TIMES, blood(TIMES), **options)
