"""The text, the figure and the page of a series whose motion was corrected."""

from pathlib import Path

import numpy as np
import pytest

import dcedenoise
from dcedenoise.cli import main
from dcedenoise.inspection.comparison import MemoryComparison, name_frames
from dcedenoise.inspection.web.routes import Routes
from tests.inspection import scenes
from tests.workflow import moving

pytestmark = pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")
NOTE = "Corrected for rigid motion, with frame 1 as the reference"


@pytest.fixture(scope="module")
def corrected():
    return dcedenoise.denoise(moving.scene(), spacing=moving.SPACING, motion="rigid", reference=1, max_size=21)


def test_the_figure_draws_the_corrected_curve(corrected):
    figure = dcedenoise.plot_voxel(corrected, (6, 20))
    (drawn,) = (line.get_ydata() for axes in figure.axes for line in axes.lines if line.get_label() == "corrected")
    assert np.ptp(drawn) < 0.1 * np.ptp(moving.scene()[:, 0, 6, 20])  # on the body's edge
    assert any(NOTE in text.get_text() for text in figure.texts)


def test_inspect_names_the_reference_and_the_samples_that_were_filled(tmp_path, capsys):
    source = moving.save_nifti(tmp_path / "in.nii", moving.scene())
    assert main(["inspect", str(source), "--voxel", "39,20", "--motion", "rigid", "--reference", "1"]) == 0
    said = capsys.readouterr().out
    assert NOTE in said and "had left the scan in frame 3," in said


def test_frames_that_were_not_aligned_are_named():
    data = dcedenoise.read(Path(__file__).parents[2] / "data_samples/head").data[:12, 0]
    data[7] = data[7].T.copy()
    assert MemoryComparison(dcedenoise.denoise(data, motion="rigid", max_size=5)).correction.endswith(
        "Not aligned: frame 7."
    )
    assert name_frames(range(10)) == "frames 0, 1, 2, 3, 4, 5, 6, 7 and 2 more"


def test_the_page_says_that_it_shows_the_corrected_series(browser, serve, corrected):
    with browser.new_page(viewport={"width": 1300, "height": 800}) as page:
        page.goto(serve(Routes(MemoryComparison(corrected, scenes.series_of(moving.scene())))).url)
        page.wait_for_selector("#denoised[data-shows]")
        page.fill("#voxel", "39,20")
        page.press("#voxel", "Enter")
        page.wait_for_selector("#summary:has-text('had left the scan in frame 3,')")
        assert page.inner_text("#input-name") == "Corrected" and NOTE in page.inner_text("#correction")
        assert page.eval_on_selector("aside", "side => side.scrollWidth <= side.clientWidth")
        page.fill("#frame", "3")
        page.wait_for_selector('#original[data-shows="3,0"]')
        aligned = page.locator("#original").evaluate("canvas => canvas.toDataURL()")
        page.check("#uncorrected")
        page.wait_for_selector("#curves [data-name=uncorrected]")
        page.wait_for_selector("#input-name:text-is('Uncorrected')")
        later = "canvas => new Promise((done) => requestAnimationFrame(() => done(canvas.toDataURL())))"
        assert page.locator("#original").evaluate(later) != aligned
