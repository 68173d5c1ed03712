"""The vessels that are found with no hints, and what is said when they are in doubt."""

import re

import numpy as np
import pytest

from dcedenoise import QualityWarning, perfusion
from tests.analysis.perfusion.brains import ARTERY, HEALTHY, TIMES, VEIN, blood, slab, tissue
from tests.scenes import noise

DATA = slab(filling=0.5)
PEAK = int(blood(TIMES).argmax())


def mapped(data, **options):
    return perfusion(data, **{"times": TIMES[: len(data)], "model": "svd"} | options)


def is_at(vessel, where):
    return all(
        np.all((at >= part.start) & (at < part.stop)) for at, part in zip(vessel.voxels.T[1:], where, strict=True)
    )


@pytest.mark.filterwarnings("ignore:The scan ends near")
def test_real_arteries_are_found_however_faint(shared_data):
    with np.load(shared_data / "ctp-vessel-curves/curves.npz") as pairs:
        faintest = sorted(pairs.values(), key=lambda pair: pair[0].max())[:8]
    for artery, vein in faintest:
        times = np.arange(len(artery), dtype=float)
        brain = np.convolve(artery * vein.max() / artery.max(), np.exp(-times / 4) / 120)[: len(times)]
        data = np.tile(35 + brain[:, None, None], (1, 40, 40))
        data[:, *ARTERY], data[:, *VEIN] = 40 + artery[:, None, None], 40 + vein[:, None, None]
        study = mapped(data + noise(data.shape, 1.5), times=times)
        assert is_at(study.artery, ARTERY) and is_at(study.vein, VEIN)


def test_an_artery_of_25_hu_is_found():
    study = mapped(slab(filling=25 / blood(TIMES).max()))
    assert is_at(study.artery, ARTERY) and study.artery.curve.max() == pytest.approx(25, abs=1)


@pytest.mark.filterwarnings("ignore:In these frames")
@pytest.mark.parametrize("frame", [0, 1, PEAK, PEAK + 4, -1])
@pytest.mark.parametrize("fault", ["missing", "zero", "brighter", "displaced", "spike"])
def test_one_bad_frame_shapes_neither_the_curve_nor_its_area(frame, fault):
    data = DATA.copy()
    faults = {"missing": np.nan, "zero": 0, "brighter": data[frame] + 40, "displaced": np.roll(data[frame], 7, -1)}
    data[frame] = (faults | {"spike": data[frame] + 600 * (np.ptp(DATA, axis=0) > 100)})[fault]
    study = mapped(data)
    assert is_at(study.artery, ARTERY)
    assert study.settings["artery_scale"] == pytest.approx(2, rel=0.05)
    assert np.median(study.maps["volume"][0][HEALTHY]) == pytest.approx(
        np.median(mapped(DATA).maps["volume"][0][HEALTHY]), rel=0.06
    )


def test_a_vein_that_the_scan_cuts_short_gives_its_whole_area():
    vein = DATA[:, 0, *VEIN].mean(axis=(1, 2)) - 30
    data = DATA[: vein.argmax() + 4]
    assert vein[len(data) - 1] > 0.5 * vein.max()
    assert mapped(data).settings["artery_scale"] == pytest.approx(2, rel=0.07)


def test_steps_from_motion_are_neither_artery_nor_vein():
    data = DATA.copy()
    data[PEAK - 4 :, 0, 3:8, 12:17] += 500
    data[PEAK + 3 :, 0, 3:8, 20:25] += 900
    study = mapped(data)
    assert is_at(study.artery, ARTERY) and is_at(study.vein, VEIN)


def test_an_early_bump_that_does_not_feed_the_tissue_gives_way_to_the_next_candidate():
    times = 1.5 * np.arange(50)
    data = slab(times - 18)
    data[:, 0, 3:8, 14:19] += 2 * blood(times + 3)[:, None, None]
    assert is_at(mapped(data, times=times).artery, ARTERY)


def test_in_the_abdomen_the_aorta_is_the_artery_and_no_kidney_scales_it():
    aorta, portal, kidney, liver = np.s_[40:54, 34:48], np.s_[28:34, 24:30], np.s_[44:60, 8:22], np.s_[6:26, 6:50]
    data = np.full((len(TIMES), 70, 70), -1000.0)
    data[:, 4:66, 4:66], data[:, 28:66, 52:66] = 45, -90
    for where, curve in (
        (aorta, blood(TIMES)),
        (portal, tissue(TIMES, 750, 8, 4)),
        (kidney, tissue(TIMES, 400, 19, 1)),
        (liver, tissue(TIMES, 100, 20, 7)),
    ):
        data[:, *where] += curve[:, None, None]
    study = mapped(data + noise(data.shape, 2), spacing=(1.5, 1.5))
    assert is_at(study.artery, aorta) and study.settings["artery_scale"] == 1 and not study.warnings


def in_a_skull(data):
    return np.pad(data[..., 2:, :], ((0, 0), (0, 0), (3, 3), (3, 3)), constant_values=1000)


@pytest.mark.parametrize(
    "data, options, doubt",
    [
        (np.minimum(DATA, 130), {}, "clipped"),
        (DATA[8:], {}, "begun after the contrast"),
        (DATA + 1024, {}, "offset of 1024"),
        (np.abs(0.4 * (DATA + 1000)), {}, "cannot be HU.*MR"),
        (in_a_skull(slab(filling=0.12)), {"vein": False}, "mean blood volume is .* that of a brain"),
        (np.where(np.arange(40)[:, None, None, None] == 20, 0, DATA), {}, r"from 0\) are blank: 20\."),
        (DATA - 30 * (np.arange(40)[:, None, None, None] == 20), {}, r"from 0\), all the tissue .*: 20\."),
    ],
)
def test_doubts_are_named(data, options, doubt):
    with pytest.warns(QualityWarning) as caught:
        mapped(data, **options)
    assert any(re.search(doubt, str(one.message)) for one in caught)


def test_with_an_offset_of_1024_the_maps_are_the_same():
    with pytest.warns(QualityWarning):
        flow = mapped(DATA + 1024).maps["flow"]
    np.testing.assert_allclose(flow, mapped(DATA).maps["flow"], atol=0.05)
