"""The text and the figure of a series whose motion was corrected."""

from pathlib import Path

import numpy as np
import pytest

import dcedenoise
from dcedenoise.cli import main
from dcedenoise.inspection.comparison import MemoryComparison, name_frames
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
