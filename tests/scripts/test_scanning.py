"""The scanner of compare_flow.py."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

transform = pytest.importorskip("skimage.transform")


@pytest.fixture
def scanning(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    return import_module("comparison.scanning")


def test_back_projection_puts_a_spot_where_it_was(scanning):
    image = np.zeros((41, 41))
    image[8:15, 24:31] = 100
    rays = transform.radon(image, np.degrees(scanning._ANGLES), circle=False).T
    found = scanning._back_project(rays, scanning._RAY_MM * np.arange(-20, 21))
    assert found[11, 27] == pytest.approx(100, rel=0.05)
    assert abs(found[20:]).max() < 5


def test_pixel_sizes_share_their_noise(scanning):
    # Every third centre of the finer grid is a centre of the coarser.
    coarse, fine = (scanning.scan(pixel, frames=2, slices=1) for pixel in (4, 4 / 3))
    noise = (fine.noisy - fine.truth)[..., 1::3, 1::3]
    assert noise == pytest.approx(coarse.noisy - coarse.truth, abs=0.01)
    assert noise[..., 12:32, 12:32].std() == pytest.approx(11, rel=0.1)


def test_binning_and_back_shifts_nothing(scanning):
    ramp = np.add.outer(np.arange(8.0), 3 * np.arange(8.0))
    assert scanning.unbinned(scanning.binned(ramp))[1:-1, 1:-1] == pytest.approx(ramp[1:-1, 1:-1])
