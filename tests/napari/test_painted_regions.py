"""Labels layers as masks and vessels."""

from tests.napari.driver import open_series

# isort: split
from dataclasses import replace

import numpy as np
import pytest
from napari.layers import Labels

import dcedenoise
from dcedenoise.napari import as_layer
from dcedenoise.napari.layer_data import LayerGrid
from dcedenoise.napari.painted_regions import PaintedRegion


@pytest.fixture(scope="module")
def image(head):
    return as_layer(dcedenoise.read(head))


def mask_of(labels, image, may_repeat=True):
    return PaintedRegion(labels, LayerGrid.of(image, "tzyx"), "mask", may_repeat=may_repeat).mask(lambda: None)


def on(image, data, **changes):
    place = {name: getattr(image, name)[-data.ndim :] for name in ("scale", "translate", "units")}
    return Labels(data.astype(np.uint8), **place | changes)


def test_what_is_painted_on_any_frame_is_mask_and_artery(user, head):
    raw, widget, series = open_series(user.viewer, head), user.widget, dcedenoise.read(head)
    labels = user.new_labels(raw)
    widget.region.choose(labels)
    labels.name = "<b>brain</b>"
    assert widget.region.currentText() == labels.name
    assert not user.press(widget.denoising.run) and "“<b>brain</b>” is empty" in user.trouble
    labels.data[3, 0, 10:30, 10:30], labels.data[9, 1, 20:40, 10:30] = 1, 5
    denoised = user.press(widget.denoising.run)["Denoised"]
    expected = dcedenoise.denoise(series, mask=labels.data.any(axis=0))
    assert np.array_equal(denoised.data, expected.image)
    assert user.viewer.layers[-1] is labels  # not hidden by the result

    artery, voxel = user.new_labels(raw), tuple(dcedenoise.perfusion(expected, model="svd").artery.voxels[0])
    artery.mode, artery.brush_size = "paint", 1
    user.click(raw, (7, *voxel))
    widget.perfusion.artery.choose(artery)
    widget.perfusion.vein.choose(False)
    widget.perfusion.model.choose("patlak")
    maps, study = (
        user.press(widget.perfusion.run),
        dcedenoise.perfusion(expected, artery=voxel, vein=False, model="patlak"),
    )
    assert np.array_equal(maps["Ktrans (1/min)"].data, study.maps["ktrans"], equal_nan=True)


def test_a_removed_mask_is_not_dropped_in_silence(user, head):
    labels = user.new_labels(open_series(user.viewer, head))
    user.widget.region.choose(labels)
    user.viewer.layers.remove(labels)
    assert user.widget.region.currentText() == "None" and "Mask" in user.message


@pytest.mark.parametrize("both_selected", [False, True])
def test_on_a_mirrored_scan_the_brush_marks_what_it_touches(user, head, both_selected):
    series = dcedenoise.read(head)
    mirrored = replace(series, affine=series.affine @ np.diag([1, -1, -1, 1]))
    raw, twin = (user.viewer.add_layer(as_layer(mirrored)) for _ in range(2))
    user.click(twin, (2, 1, 10, 30))
    assert np.array_equal(user.curves["Raw"][1], series.data[:, 1, 10, 30])
    labels = user.new_labels(*(raw, twin)[: 1 + both_selected])
    labels.mode, labels.brush_size = "paint", 1
    user.click(raw, (2, 1, 10, 30))
    assert np.argwhere(mask_of(labels, raw)).tolist() == [[1, 10, 30]]


def test_layers_with_fewer_axes(image):
    marked = np.random.default_rng(0).random((2, 48, 48)) < 0.3
    assert np.array_equal(mask_of(on(image, marked), image), marked)
    assert np.array_equal(mask_of(Labels(marked), image), marked)
    assert np.array_equal(mask_of(on(image, marked[0]), image), marked[[0, 0]])
    with pytest.raises(dcedenoise.InputError, match="which slice"):
        mask_of(on(image, marked[0]), image, may_repeat=False)


def test_a_cropped_layer_counts_where_it_is_shown(image):
    expected = np.zeros((2, 48, 48), bool)
    expected[1, 5:8, 44:] = True
    corner = image.data_to_world((0, 1, 5, 44))[1:]
    assert np.array_equal(mask_of(on(image, np.ones((1, 3, 9)), translate=corner), image), expected)
    in_cm = on(image, np.ones((1, 3, 9)), translate=np.divide(corner, 10), scale=image.scale[1:] / 10, units=["cm"] * 3)
    assert np.array_equal(mask_of(in_cm, image), expected)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"translate": (0, -108, -110)}, "does not lie on"),
        ({"scale": (5, 2.2917, 2.2917)}, "does not lie on"),
        ({"translate": (50, -110, -110)}, "nothing inside"),
    ],
)
def test_a_layer_off_the_grid_is_refused(image, change, cause):
    with pytest.raises(dcedenoise.InputError, match=cause):
        mask_of(on(image, np.ones((2, 48, 48)), **change), image)
