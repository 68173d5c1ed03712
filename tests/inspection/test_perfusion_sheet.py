"""What the perfusion figure shows."""

from dataclasses import replace

import numpy as np
import pytest

from dcedenoise import io
from dcedenoise.analysis.perfusion.settings import USUAL
from dcedenoise.core.options import DEFAULTS
from dcedenoise.inspection.figure.perfusion_sheet import draw, draw_montage
from dcedenoise.workflow.perfusion.driver import perfusion_to
from dcedenoise.workflow.perfusion.output import Drawing, PerfusionFolder
from tests.workflow import perfused


def figure_of(tmp_path, data, settings=USUAL, denoise=False, montage=False, **geometry):
    series = io.open_series(perfused.save_nifti(tmp_path / "in.nii", data, **geometry))
    figures = []

    def keep(overview, _):
        figures.append((draw_montage if montage else draw)(overview))

    savers = keep, lambda *_: None
    folder = PerfusionFolder(tmp_path / "out", Drawing(*savers[:: -1 if montage else 1]), name="a/$b$")
    perfusion_to(folder, series, settings, DEFAULTS, denoise=denoise)
    return figures[0]


@pytest.mark.parametrize("towards_left", [True, False])
def test_the_montage_shows_each_slice_the_radiologist_s_way_round(tmp_path, towards_left):
    figure = figure_of(
        tmp_path, perfused.scene(6), replace(USUAL, model="svd"), montage=True, towards_left=towards_left
    )
    assert figure.axes[0].get_title("left").startswith("Flow, CBF") and figure.texts[0].get_text().startswith(
        "a/$b$: svd"
    )
    tiles = (
        np.ma.filled(figure.axes[0].images[-1].get_array(), np.nan)
        .reshape(2, 32, 3, 32)
        .swapaxes(1, 2)
        .reshape(6, 32, 32)
    )
    shown = tiles if towards_left else tiles[..., ::-1]
    np.testing.assert_array_equal(
        shown[:, *perfused.FAST], perfused.read_map(tmp_path / "out", "flow")[:, *perfused.FAST]
    )


def panel(figure, title):
    return next(axes for axes in figure.axes if axes.get_title().startswith(title))


@pytest.mark.parametrize("towards_left", [True, False])
def test_tissue_alone_is_coloured_and_the_right_side_is_on_the_left(tmp_path, towards_left):
    figure = figure_of(tmp_path, perfused.scene(1), towards_left=towards_left)
    flow = panel(figure, "Flow")
    shown = flow.images[-1].get_array()
    assert shown.mask[perfused.BONE].all() and shown.mask[:2].all()
    np.testing.assert_array_equal(shown[perfused.FAST], perfused.read_map(tmp_path / "out", "flow")[0][perfused.FAST])
    assert flow.images[-1].get_clim() == (0, 100)
    assert flow.xaxis_inverted() != towards_left
    assert [text.get_text() for text in sorted(flow.texts, key=lambda text: text.get_position())] == ["R", "L"]
    for title, centre in (("Artery", [7, 7]), ("Vein", [23, 7])):
        np.testing.assert_allclose(panel(figure, title).lines[0].get_xydata(), [centre], atol=1)
    assert "Research software" in figure.texts[-1].get_text()


def test_five_slices_are_shown_and_a_wider_scale_is_named(tmp_path):
    data = perfused.scene(7)
    data[..., 14:26, 4:28] = 35 + perfused.tissue(150)[:, None, None, None]
    figure = figure_of(tmp_path, data)
    labels = [text.get_text() for axes in figure.axes for text in axes.texts if text.get_text().startswith("Slice")]
    assert labels[:5] == ["Slice 1", "Slice 3", "Slice 4", "Slice 5", "Slice 6"]
    assert panel(figure, "Flow").images[-1].get_clim() == (0, 200)
    assert "ml/100 ml/min\n2 × the usual scale" in [axes.get_xlabel() for axes in figure.axes]


@pytest.mark.parametrize("model", ["deconvolution", "patlak"])
def test_flow_is_also_shown_before_this_run_denoised_it(tmp_path, model):
    figure = figure_of(tmp_path, perfused.scene(1, noise=5), replace(USUAL, model=model), denoise=True)
    flows = {axes.get_title(): axes.images[-1] for axes in figure.axes if axes.get_title().startswith("Flow")}
    assert list(flows) == (["Flow before denoising", "Flow, CBF"] if model == "deconvolution" else [])
    if flows:
        before, after = (image.get_array()[perfused.FAST] for image in flows.values())
        assert before.count() == before.size
        assert before.mean() == pytest.approx(after.mean(), rel=0.2)
        assert before.std() > 2 * after.std()
        assert len({image.get_clim() for image in flows.values()}) == 1
