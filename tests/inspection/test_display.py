import numpy as np
import pytest
from scipy import ndimage

import dcedenoise
from dcedenoise import phantom
from dcedenoise.inspection import display
from dcedenoise.inspection.comparison import MemoryComparison, ShownSlice
from dcedenoise.inspection.display import peak_frame
from dcedenoise.inspection.orientation import Orientation, orient


def test_an_array_in_hounsfield_units_opens_on_the_bolus_in_a_tissue_window():
    head = phantom.head(64, 16)
    comparison = MemoryComparison(dcedenoise.denoise(phantom.scan(head.truth), max_size=21))
    frame = peak_frame(comparison.plane(0))
    assert frame == np.argmax(head.truth[:, head.regions["artery"]].mean(axis=1))
    low, high = display.fitted_window(comparison.plane(0), frame, comparison.is_ct).limits
    assert -200 < low < 20 and 80 < high < 400


def test_other_data_get_a_window_at_their_own_scale():
    values = np.linspace(0, 2e-6, 32) + np.random.default_rng(0).normal(0, 1e-8, (4, 16, 32))
    comparison = MemoryComparison(dcedenoise.denoise(values, max_size=5))
    assert not comparison.is_ct
    assert display.fitted_window(comparison.plane(0), 0, False) == pytest.approx((1e-6, 2e-6), rel=0.1)


@pytest.mark.parametrize(
    ("across", "down", "expected"),
    [
        ((-1, 0, 0), (0, 0, -1), Orientation(False, False, "R", "S")),
        ((0, -1, 0), (0, 0, 1), Orientation(True, False, "A", "S")),
        ((0.6, 0.8, 0), (0, 0, -1), Orientation(False, True, "AR", "S")),
    ],
    ids=["coronal", "sagittal upside down", "oblique mirrored"],
)
def test_sides_follow_the_affine(across, down, expected):
    affine = np.eye(4)
    affine[:3, 0], affine[:3, 1] = across, down
    assert orient(affine) == expected


@pytest.mark.parametrize("moved", [slice(0, 1), slice(13, 14), slice(2, None), slice(8, None)])
@pytest.mark.parametrize(("shift", "degrees"), [(2, 0), (1.5, 3), (8, 0)])
def test_a_displaced_frame_is_not_taken_for_the_peak(moved, shift, degrees):
    head = phantom.head(64, 16)
    frames = head.truth.copy()
    turned = ndimage.rotate(frames[moved], degrees, (1, 2), reshape=False, order=1, cval=-1000)
    frames[moved] = ndimage.shift(turned, (0, shift / 2, shift), order=1, cval=-1000)
    frames, ones = phantom.scan(frames, sigma=5), np.ones((64, 64))
    peak = np.argmax(head.truth[:, head.regions["artery"]].mean(axis=1))
    assert peak_frame(ShownSlice(frames, frames, None, ones, ones, ones)) == peak
