import dataclasses
import io
import subprocess
import sys
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest

import dcedenoise
from dcedenoise.inspection import plot_voxel
from tests.inspection import scenes
from tests.inspection.scenes import EDGE_VOXEL

pytestmark = pytest.mark.filterwarnings("error", "ignore:Implicitly cleaning up")  # another test's, by a library


def panel(figure, start):
    (axes,) = (axes for axes in figure.axes if axes.get_title("left").startswith(start))
    return axes


def pixels(figure, start):
    return panel(figure, start).images[0].get_array().astype(float).filled(np.nan)


def curves(figure):
    return {line.get_label(): line.get_xydata() for line in panel(figure, "(f)").lines}


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(matplotlib.text.Text))


def render(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return figure


@pytest.fixture(scope="module")
def figure(result):
    return plot_voxel(result, EDGE_VOXEL, frame=2, window=(50, 120))


def test_images_are_the_chosen_frame_in_the_chosen_window(figure, result):
    original, denoised = scenes.edge()[2, 1], result.image[2, 1]
    for start, expected in (
        ("(a)", original),
        ("(b)", denoised),
        ("(c)", original - denoised),
        ("(d)", result.size[1]),
    ):
        np.testing.assert_array_equal(pixels(figure, start), expected)
    assert {panel(figure, start).images[0].get_clim() for start in ("(a)", "(b)", "(e)")} == {(-10, 110)}
    assert "frame 2 at 2.0 s" in words(figure)


def test_every_voxel_is_marked_once_in_its_own_slice(figure, result):
    found = result.neighbourhood(EDGE_VOXEL)
    assert set(found.members[:, 0]) == {0, 1, 2} and len(found.rejected)
    drawn = {}
    for z, start in enumerate(("Slice 0", "(e)", "Slice 2")):
        axes = panel(figure, start)
        marks = {c.get_label(): [path.vertices[:4].mean(axis=0) for path in c.get_paths()] for c in axes.collections}
        for label, centres in {**marks, "rejected": axes.lines[0].get_xydata()}.items():
            drawn.setdefault(label, []).extend(
                [z, round(y), round(x)] for x, y in centres if z == 1 or label != "ring 0"
            )
    groups = {f"ring {number}": ring for number, ring in enumerate(found.rings)}
    groups |= {"failed": found.failed_ring, "rejected": found.rejected}
    assert {k: sorted(v) for k, v in drawn.items()} == {k: sorted(v.tolist()) for k, v in groups.items()}


def test_the_zoom_lies_over_the_right_pixels_even_in_a_corner(result):
    image = panel(plot_voxel(result, (0, 0, 31), frame=3), "(e)").images[0]
    left, _, _, top = np.add(image.get_extent(), 0.5).astype(int)
    assert image.get_array()[0 - top, 31 - left] == result.image[3, 0, 0, 31]
    assert image.get_array().mask[-1 - top].all() and image.get_array().mask[:, 32 - left].all()


def test_curves_run_against_real_time(figure, result):
    np.testing.assert_array_equal(curves(figure)["original"][:, 0], [0, 1, 2, 3, 5, 8, 13, 21])
    np.testing.assert_array_equal(curves(figure)["original"][:, 1], scenes.edge()[:, *EDGE_VOXEL])
    np.testing.assert_array_equal(curves(figure)["denoised"][:, 1], result.image[:, *EDGE_VOXEL])
    assert (panel(figure, "(f)").get_xlabel(), panel(figure, "(f)").get_ylabel()) == ("Time (s)", "CT number (HU)")


def test_bars_are_the_tests(figure, result):
    expected = [test.statistic / test.critical for test in result.neighbourhood(EDGE_VOXEL).tests]
    assert [bar.get_height() for bar in panel(figure, "(g)").patches] == pytest.approx(expected)


def test_oblong_pixels_and_the_scale_bar_are_true_to_millimetres(figure):
    axes = panel(render(figure), "(a)")
    across, down = np.abs(np.diff(axes.transData.transform([(0, 0), (1, 1)]), axis=0))[0]
    assert down / across == pytest.approx(2)
    bar = axes.lines[0]
    length = np.ptp(bar.get_transform().transform(bar.get_xydata())[:, 0]) / across * 0.5
    assert f"{length:g} mm" in [text.get_text() for text in axes.texts]


@pytest.mark.parametrize(("affine", "mirrored"), [(scenes.AXIAL, False), (np.eye(4), True)])
def test_the_patients_right_is_on_the_left_however_the_slice_is_stored(affine, mirrored):
    axes = panel(plot_voxel(dcedenoise.denoise(scenes.ct(affine=affine)), EDGE_VOXEL), "(a)")
    assert (axes.xaxis_inverted(), axes.yaxis_inverted()) == (mirrored, not mirrored)
    assert [text.get_text() for text in axes.texts[:2]] == ["R", "A"]


def test_a_refined_result_shows_its_pilot(refined, result, figure):
    drawn = plot_voxel(refined, EDGE_VOXEL)
    np.testing.assert_array_equal(curves(drawn)["pilot"][:, 1], result.image[:, *EDGE_VOXEL])
    np.testing.assert_array_equal(curves(drawn)["refined"][:, 1], refined.image[:, *EDGE_VOXEL])
    assert all("first stage" in panel(drawn, start).get_title("left") for start in ("(d)", "(e)", "(g)"))
    assert "first stage" not in words(figure)


@pytest.mark.parametrize(
    ("index", "voxel"),
    [(np.s_[3, 0], (5, 5)), (np.s_[:, 0], (5, 5)), (np.s_[:1], (2, 5, 5)), (np.s_[:, 0, :1], (0, 5))],
    ids=["image", "frames", "one volume", "one row"],
)
def test_arrays_claim_no_times_lengths_or_sides(index, voxel):
    outcome = dcedenoise.denoise(scenes.edge()[index].astype(np.int16), sigma=5, max_size=21)
    figure = render(plot_voxel(outcome, voxel))
    np.testing.assert_array_equal(curves(figure)["denoised"][:, 1], outcome.image[..., *voxel].ravel())
    assert panel(figure, "(f)").get_xlabel() == "Frame"
    assert " mm" not in words(figure) and "HU" not in words(figure)


def test_nan_padding_and_left_out_voxels_are_blank():
    values = np.ma.masked_array(scenes.edge()[:, 0])
    values[0] = np.nan
    values[:, 5, 5], values[:, 6, 6] = np.nan, np.inf
    values[:, :2] = np.ma.masked
    figure = render(plot_voxel(dcedenoise.denoise(values, max_size=21), (5, 5), frame=3))
    for start in ("(a)", "(b)", "(c)", "(d)"):
        assert np.isnan(pixels(figure, start)).sum() == 2 * 32 + 2
    assert "left unchanged" in words(figure) and "No ring was tested" in words(figure)


@pytest.mark.parametrize("value", [0.0, 7e20, np.nan])
def test_an_image_without_noise_is_drawn(value):
    with pytest.warns(dcedenoise.QualityWarning, match="No noise"):
        result = dcedenoise.denoise(np.full((3, 8, 8), value))
    assert "left unchanged" in words(render(plot_voxel(result, (4, 4))))


def test_a_files_unit_is_not_taken_for_mathematics():
    figure = render(plot_voxel(dcedenoise.denoise(scenes.ct(unit=r"$\oops$")), EDGE_VOXEL))
    assert panel(figure, "(f)").get_ylabel() == r"Value ($\oops$)"


class OnDevice:
    """Like CuPy's arrays, it refuses to become a NumPy array except through `get`."""

    def __init__(self, array):
        self.get = lambda: array

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __getitem__(self, index):
        return OnDevice(self.get()[index])

    def reshape(self, shape):
        return OnDevice(self.get().reshape(shape))


def test_a_result_on_the_gpu_is_fetched(result, figure, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", SimpleNamespace(ndarray=OnDevice))
    moved = {name: OnDevice(getattr(result, name)) for name in ("image", "size", "stop", "sigma")}
    drawn = plot_voxel(dataclasses.replace(result, **moved), EDGE_VOXEL, frame=2)
    for start in ("(b)", "(d)", "(e)"):
        np.testing.assert_array_equal(pixels(drawn, start), pixels(figure, start))


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"result": np.zeros((4, 4))}, "what dcedenoise.denoise returned"),
        ({"voxel": (3, 0, 0)}, "outside the image"),
        ({"voxel": (1, 1)}, "slice, row, column"),
        *(({"frame": frame}, "from 0 to 7") for frame in (8, -1, 1.5)),
        *(({"window": window}, "soft-tissue") for window in ("kidney", (40, 0), (np.nan, 5), 40, (1, 2, 3))),
    ],
)
def test_bad_arguments_name_the_cure(result, wrong, message):
    with pytest.raises(dcedenoise.InputError, match=message):
        plot_voxel(**{"result": result, "voxel": EDGE_VOXEL, **wrong})


def test_the_users_style_is_neither_used_nor_changed(result):
    with matplotlib.rc_context({"font.size": 30, "image.origin": "lower"}):
        before = matplotlib.rcParams.copy()
        figure = plot_voxel(result, EDGE_VOXEL)
        assert dict.items(matplotlib.rcParams) == dict.items(before)  # plain access would choose a backend
    assert panel(figure, "(a)").images[0].origin == "upper"
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_matplotlib_is_imported_only_to_draw_and_pyplot_never():
    code = """
import sys, numpy, dcedenoise.inspection, dcedenoise.cli.inspect, dcedenoise.cli.view
print("matplotlib" in sys.modules)
dcedenoise.inspection.plot_voxel(dcedenoise.denoise(numpy.zeros((4, 4)), max_size=5), (0, 0))
print("matplotlib.pyplot" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "False"]
