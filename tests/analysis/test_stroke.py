"""Stroke volumes on a head of known lesions, through `perfusion`."""

import pickle

import numpy as np
import pytest

from dcedenoise import InputError, QualityWarning, perfusion, stroke
from tests.analysis.perfusion.brains import TIMES, blood, tissue
from tests.scenes import noise

SPACING, SHAPE = (8.0, 2.0, 2.0), (5, 90, 90)
VOXEL_ML = np.prod(SPACING) / 1000


def head(tilt=0, lesions=((30, 1),), skull=True):
    """The scan and the true core and lesion. Each lesion has its millimetres from the midline, and a size."""
    z, y, x = (np.indices(SHAPE) - np.reshape(np.subtract(SHAPE, 1) / 2, (3, 1, 1, 1))) * np.reshape(
        SPACING, (3, 1, 1, 1)
    )
    x, y = (
        x * np.cos(np.radians(tilt)) - y * np.sin(np.radians(tilt)),
        x * np.sin(np.radians(tilt)) + y * np.cos(np.radians(tilt)),
    )
    depth = np.hypot(x / 62, y / 78)
    brain, core, late = depth < 0.9, np.zeros(SHAPE, bool), np.zeros(SHAPE, bool)
    for side, size in lesions:
        away = np.sqrt(((x - side) / 20) ** 2 + (y / 28) ** 2 + (z / 14) ** 2) / size
        core, late = core | (brain & (away < 0.6)), late | (brain & (away < 1))
    ventricle, scar = np.hypot(x / 6, y / 22) < 1, np.hypot(x + 28, y - 42) < 11
    data = np.tile(
        np.select([ventricle, scar, brain, depth < 1, depth < 1.07], [6, 16, 33, 1000 * skull + 40, 40], -1000.0),
        (len(TIMES), 1, 1, 1),
    )
    artery, vein = (np.hypot(x, y - at) < 4 for at in (-55, 60))
    for where, curve in (
        (brain & ~(late | ventricle | scar | artery | vein), tissue(TIMES)),
        (late & ~core & ~ventricle, tissue(TIMES, 25, 6, 4.5)),
        (core & ~ventricle, tissue(TIMES, 6, 8, 11)),
        (scar & ~late, tissue(TIMES, 4, 9, 7)),
        (artery, blood(TIMES)),
        (vein, tissue(TIMES, 2000, 3, 3)),
    ):
        data[:, where] += curve[:, None]
    return data + noise(data.shape, 0.2), core & ~ventricle, late & ~ventricle


def mapped(data, **options):
    return perfusion(data, **{"times": TIMES, "spacing": SPACING, "residue": 1} | options)


@pytest.fixture(scope="module")
def usual():
    data, core, late = head(tilt=15)
    return mapped(data), core, late


def test_it_finds_the_core_and_the_late_tissue_of_a_head_that_lies_askew(usual):
    study, core, late = usual
    found = stroke(pickle.loads(pickle.dumps(study)))
    assert (found.core_ml, found.hypoperfused_ml) == pytest.approx(
        VOXEL_ML * np.array([core.sum(), late.sum()]), rel=0.15
    )
    assert not (found.core & ~late).any() and np.mean(found.hypoperfused != late) < 0.003
    assert found.mismatch_ml == pytest.approx(found.hypoperfused_ml - found.core_ml, abs=0.002)
    assert found.mismatch_ratio == pytest.approx(found.hypoperfused_ml / found.core_ml, abs=0.01)
    assert found.hypoperfusion_index == pytest.approx(core.sum() / late.sum(), abs=0.08)
    assert (found.normal_flow, found.normal_volume) == pytest.approx((50, 50 * 4 / 60), rel=0.08)
    assert np.median(found.relative_flow[late & ~core]) == pytest.approx(0.5, abs=0.06)
    assert np.median(found.relative_volume[core]) == pytest.approx(0.24, abs=0.05)
    assert found.midline_degrees == pytest.approx(15, abs=1.5) and not found.warnings
    assert found.brain_ml == pytest.approx(np.pi * 0.81 * 6.2 * 7.8 * 4, rel=0.04)


def test_thresholds_are_options(usual):
    study = usual[0]
    assert stroke(study, core_flow=0.7).core_ml > 0.7 * stroke(study).hypoperfused_ml
    assert stroke(study, late_tmax=10).hypoperfused_ml < 0.4 * stroke(study).hypoperfused_ml
    assert stroke(study, smallest_ml=10).core_ml == 0


def test_without_a_stroke_neither_a_ventricle_nor_an_old_infarct_is_a_core():
    found = stroke(mapped(head(lesions=())[0], model="svd", residue=None))
    assert (found.core_ml, found.hypoperfused_ml, found.warnings) == (0, 0, ())
    assert np.isnan([found.mismatch_ratio, found.hypoperfusion_index]).all()


def test_the_masks_lie_as_the_maps_do(usual):
    turned = stroke(mapped(head(tilt=15)[0].T, axes="xyzt", spacing=SPACING[::-1]))
    np.testing.assert_array_equal(turned.core.T, stroke(usual[0]).core)


@pytest.mark.parametrize(
    "changes, doubt",
    [
        ({"lesions": ((30, 1), (-30, 0.9))}, "Both sides"),
        ({"lesions": ((30, 1.5),)}, "edge of"),
        ({"skull": False}, "not of a head"),
    ],
)
def test_doubts_are_named(changes, doubt):
    study = mapped(head(**changes)[0], model="svd", residue=None)
    with pytest.warns(QualityWarning, match=doubt):
        found = stroke(study)
    assert len(found.warnings) == 1 and np.isnan(found.core_ml) == ("skull" in changes)


def test_refusals(usual):
    data = head(lesions=())[0][:, :1]
    for study, options, cause in (
        (usual[0], {"core_flow": 30}, "from 0 to 1"),
        (usual[0].maps, {}, "Run that first"),
        (mapped(data, model="svd", residue=None, spacing=None), {}, "voxels' size"),
        (mapped(data, model="patlak", residue=None), {}, "patlak lacks"),
    ):
        with pytest.raises(InputError, match=cause):
            stroke(study, **options)
