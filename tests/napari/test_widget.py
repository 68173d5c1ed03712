"""Each result must equal the library's, and lie on its input."""

from tests.napari.driver import open_series, wait_until

# isort: split
import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog

import dcedenoise
from dcedenoise.analysis.perfusion.settings import ONE_INPUT
from dcedenoise.napari import forms
from dcedenoise.napari.result_layers import RINGS

VOXEL = (1, 30, 16)


@pytest.fixture(scope="module")
def series(head):
    return dcedenoise.read(head)


@pytest.fixture(scope="module")
def result(series):
    return dcedenoise.denoise(series)


@pytest.fixture
def save(user, monkeypatch):
    def save(layer, path, kind="NIfTI (*.nii.gz *.nii)"):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), kind))
        user.widget.saving.layer.choose(layer)
        user.press(user.widget.saving.run)

    return save


def lies_on(layer, other):
    index = np.array([3, 1, 7, 11])
    return np.allclose(
        layer.data_to_world(index[-layer.ndim :]), other.data_to_world(index[-other.ndim :])[-layer.ndim :]
    )


def test_all_models_are_offered():
    assert list(forms.MODELS) == list(ONE_INPUT)


def test_from_a_folder_to_saved_maps(user, head, series, save, tmp_path):
    raw, widget = open_series(user.viewer, head), user.widget
    assert widget.source.interval.isHidden() and widget.source.pixel.isHidden() and widget.source.axes.isHidden()
    widget.denoising.refine.setChecked(True)
    widget.region.choose("body")
    refined = user.press(widget.denoising.run)["Refined"]
    expected = dcedenoise.denoise(series, refine=True, mask="body")
    assert np.array_equal(refined.data, expected.image)
    assert refined.contrast_limits == raw.contrast_limits

    maps, study = user.press(widget.perfusion.run), dcedenoise.perfusion(expected)
    flow = maps["Flow (ml/100 ml/min)"]
    assert np.array_equal(flow.data, study.maps["flow"], equal_nan=True)
    assert np.array_equal(maps["Tmax (s)"].data, study.maps["tmax"], equal_nan=True)
    assert set(map(tuple, np.argwhere(maps["Artery used"].data))) == set(map(tuple, study.artery.voxels))
    assert np.array_equal(user.curves["Artery"][1], study.artery.curve)
    assert flow.visible and not maps["Tmax (s)"].visible
    flow.contrast_limits = (0, 80)
    assert (widget.scale.title.text(), widget.scale.high.text()) == (flow.name, "80")
    flow.visible, maps["Tmax (s)"].visible = False, True
    assert widget.scale.title.text() == "Tmax (s)"

    classes = user.press(widget.classes.run)["Tissue classes"]
    assert np.array_equal(classes.data, dcedenoise.segment(expected).labels)
    assert all(lies_on(layer, raw) and layer.units == raw.units[-layer.ndim :] for layer in user.viewer.layers)

    save(refined, tmp_path / "dicom", forms._FOLDER)
    save(refined, tmp_path / "refined")
    save(flow, tmp_path / "flow.nii")
    save(classes, tmp_path / "classes.nii")
    dcedenoise.write(tmp_path / "direct", expected, like=series)
    stored = dcedenoise.read(tmp_path / "direct").data  # DICOM holds whole numbers
    for name, data in {
        "dicom": stored,
        "refined.nii.gz": refined.data,
        "flow.nii": flow.data,
        "classes.nii": classes.data,
    }.items():
        saved = dcedenoise.read(tmp_path / name)
        assert np.allclose(saved.affine, series.affine, atol=1e-3)
        assert np.array_equal(saved.data.reshape(data.shape), data, equal_nan=True)
    assert np.allclose(dcedenoise.read(tmp_path / "refined.nii.gz").times, series.times, atol=1e-3)
    assert lies_on(open_series(user.viewer, tmp_path / "flow.nii"), flow)
    assert widget.source.layer.chosen is refined

    save(refined, tmp_path / "refined")  # the dialog did not ask about refined.nii.gz
    assert "exists" in user.trouble and "--force" not in user.trouble
    save(refined, head, forms._FOLDER)
    assert "input" in user.trouble


def test_a_click_shows_rings_and_curves(user, head, series, result):
    raw = open_series(user.viewer, head)
    user.click(raw, (5, *VOXEL))
    assert list(user.curves) == ["Raw"] and "Rings" not in user.viewer.layers
    denoised = user.press(user.widget.denoising.run)["Denoised"]
    for voxel in (VOXEL, (0, 20, 24)):
        user.click(denoised, (5, *voxel))
        found, rings = result.neighbourhood(voxel), user.viewer.layers["Rings"]
        assert np.array_equal(user.curves["Raw"], [series.times[:, voxel[0]], series.data[:, *voxel]])
        assert np.array_equal(user.curves["Denoised"][1], result.image[:, *voxel])
        assert found.reason in user.widget.chart.caption.text()
        for label, places in (*enumerate(found.rings, 1), (len(RINGS) + 1, found.failed_ring)):
            assert set(map(tuple, np.argwhere(rings.data == label))) == set(map(tuple, places))
    wait_until(lambda: not user.widget.chart.caption.visibleRegion().isEmpty())  # on a small screen too
    assert lies_on(rings, raw) and user.viewer.layers.selection.active is denoised

    caption = user.widget.chart.caption.text()
    user.drag(denoised, (5, *VOXEL))
    user.click(denoised, (5, 0, -1, 10))
    labels = user.new_labels(raw)
    labels.mode = "paint"
    user.click(denoised, (5, *VOXEL))
    assert labels.data[5, *VOXEL] and user.widget.chart.caption.text() == caption
    user.viewer.layers.remove(denoised)
    wait_until(lambda: "Rings" not in user.viewer.layers)
    assert user.widget.chart.isHidden()


def test_a_series_and_its_rings_can_be_removed_together(user, series):
    user.viewer.add_image(series.data[:, 0, :20, :20], axis_labels=tuple("tyx"), units=("s", "mm", "mm"))
    user.click(user.press(user.widget.denoising.run)["Denoised"], (0, 9, 9))
    for layer in list(user.viewer.layers):
        user.viewer.layers.remove(layer)
    assert layer.name == "Rings" and not user.viewer.layers


def test_a_correction_is_kept_by_the_steps_that_follow(user, tmp_path, series):
    moved = series.data[:, :1].copy()
    moved[10] = np.roll(moved[10], 2, axis=1)
    layer = user.viewer.add_image(moved, scale=(2.6, 5, 4, 4), units=("s", "mm", "mm", "mm"), axis_labels=tuple("tzyx"))
    form, options = user.widget.denoising, {"motion": "rigid", "reference": 0, "spacing": (5, 4, 4)}
    assert not user.press(form.correct) and "“Motion”" in user.trouble
    form.motion.choose("rigid")
    form.reference.setValue(0)
    aligned, expected = user.press(form.correct)["Motion corrected"], dcedenoise.register(moved, **options)
    assert np.array_equal(aligned.data, expected.image) and "Aligned to frame 0" in user.message
    user.widget.perfusion.model.choose("svd")
    flow = user.press(user.widget.perfusion.run)["Flow (ml/100 ml/min)"]
    measured = np.where(expected.filled, np.nan, expected.image)
    study = dcedenoise.perfusion(measured, times=2.6, spacing=(5, 4, 4), model="svd")
    assert np.array_equal(flow.data, study.maps["flow"], equal_nan=True) and "not denoised" in user.trouble
    form.motion.choose(None)
    denoised = user.press(form.run)["Denoised"]
    assert np.array_equal(denoised.data, dcedenoise.denoise(moved, **options).image) and lies_on(denoised, layer)


@pytest.mark.parametrize("axes", ["tyx", "yxt"])
def test_a_bare_array_is_asked_about(user, series, save, tmp_path, axes):
    frames, widget = series.data[:, 0], user.widget
    turn = ["tyx".index(axis) for axis in axes]
    layer = user.viewer.add_image(frames.transpose(turn), name="Secret^A", translate=(3, 4, 5))
    assert not user.press(widget.denoising.run) and "“Axes”" in user.trouble
    widget.source.axes.choose(axes)
    assert not user.press(widget.denoising.run) and "“Pixel size”" in user.trouble
    widget.source.pixel.setValue(4)
    denoised, expected = user.press(widget.denoising.run)["Denoised"], dcedenoise.denoise(frames, spacing=(4, 4))
    assert np.array_equal(denoised.data, expected.image.transpose(turn))
    assert not user.press(widget.perfusion.run) and "“Frame interval”" in user.trouble
    widget.source.interval.setValue(2.5)
    widget.perfusion.model.choose("svd")
    flow = user.press(widget.perfusion.run)["Flow (ml/100 ml/min)"]
    truth = dcedenoise.perfusion(expected, times=2.5, model="svd").maps["flow"]
    assert np.array_equal(flow.data if axes == "tyx" else flow.data[..., 7], truth, equal_nan=True)
    assert lies_on(flow, layer) and "taken as HU" in user.message

    save(flow, tmp_path / "flow.nii")
    assert np.array_equal(dcedenoise.read(tmp_path / "flow.nii").data[0, 0], truth, equal_nan=True)
    save(denoised, tmp_path / "denoised.nii")
    saved = dcedenoise.read(tmp_path / "denoised.nii")
    assert np.array_equal(saved.data[:, 0], expected.image)
    assert (saved.spacing[1:], saved.times[2, 0]) == ((4, 4), 5) and "position" in user.trouble
    widget.source.layer.choose(layer)
    assert widget.source.interval.given is None


def test_other_units_are_converted(user, series):
    layer = user.viewer.add_image(series.data, scale=(1500, 0.5, 0.2, 0.1), units=("ms", "cm", "cm", "cm"))
    user.widget.source.axes.choose("tzyx")
    stated = user.widget.source.scan().series
    assert stated.spacing == pytest.approx((5, 2, 1)) and stated.times[2, 1] == pytest.approx(3)
    user.click(layer, (0, *VOXEL))
    assert np.array_equal(user.curves["Raw"][1], series.data[:, *VOXEL])


def test_a_layer_whose_samples_were_replaced_is_not_taken_for_its_file(user, head, series):
    layer = open_series(user.viewer, head)
    layer.data = series.data[:, :, :32] + 1
    denoised = user.press(user.widget.denoising.run)["Denoised"]
    assert np.array_equal(denoised.data, dcedenoise.denoise(layer.data, spacing=series.spacing).image)
