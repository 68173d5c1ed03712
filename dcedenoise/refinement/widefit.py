"""Fits the tissue's enhancement in Gaussian windows, as wide as the data allow at each place.

In each window, enhancement is a straight line in the voxels' level, as in the guided filter (He, Sun and Tang 2013).
The level has far less noise, so where perfusion follows the anatomy, the fit has the anatomy's sharp edges. Where it
does not, the slope is 0. The fit starts with the widest window. Each narrower one changes it only as far as it
disagrees beyond its own noise: a smooth form of the rule of Reiß, Rozenholc and Cuenod, section 2.2.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dcedenoise.devices.filters import combine, combined
from dcedenoise.devices.passes import Array
from dcedenoise.noise.model import LAGS, Texture
from dcedenoise.refinement.energy import main_shapes, standardised_energy
from dcedenoise.refinement.grid import TRUNCATION, Grid
from dcedenoise.refinement.normalisation import Run
from dcedenoise.refinement.sums import Sums
from dcedenoise.refinement.windows import EMPTY, Window

_WIDTHS = 0.8 * 1.6 ** np.arange(5)[::-1]  # in cells, widest first: from about 10 mm to 1.6 mm
_SMOOTHS_SHAPES = -2  # the width that smooths curves just enough for small lesions to count
_SHAPES = 4  # tissue curves differ in height, delay, breadth and leakage
_SMOOTH_PRIOR = 0.3  # in the noise's energy: shapes that the data do not settle are taken to be slow ones
_PRIOR_PERIOD = 1 / 8  # of the run: about the length of a bolus
_LEAST_LOW_FREQUENCY = 0.25  # of independent noise: a sum of measured correlations can fall to 0 or below


class WideFit:
    def __init__(self, grid: Grid, slice_mm: float, texture: Texture) -> None:
        self._grid, self._device, self._slice_mm, self._texture = grid, grid.device, slice_mm, texture
        self._widths: list[float] = (_WIDTHS * grid.cell_mm).tolist()
        self.slices_wanted = int(TRUNCATION * self._widths[0] / slice_mm)

    def enhancement(self, around: Mapping[int, Sums], run: Run) -> tuple[np.ndarray, Array]:
        """The tissue's shapes, (shapes, frames), and their lines in slice 0 among `around`, (2, shapes, H, W)."""
        device, offsets = self._device, np.array(list(around))
        shares, noises = zip(*(self._kernel(offsets, width) for width in self._widths), strict=True)
        levels = [sums.level for sums in around.values()]
        windows = [
            Window(self._grid, width, noise, self._mixed(own, levels), around[0].level[0])
            for width, own, noise in zip(self._widths, shares, noises, strict=True)
        ]
        curves = self._mixed(shares[_SMOOTHS_SHAPES], [sums.curves[0] for sums in around.values()])
        shapes = self._shapes(curves, windows[_SMOOTHS_SHAPES], run)

        amounts = device.empty((len(around), 2, len(shapes), *self._grid.shape))
        for sums, pair in zip(around.values(), amounts, strict=True):
            for k in range(2):
                combine(device, pair[k], shapes, sums.curves[k])
        line, inherited = (device.zeros(amounts.shape[1:], np.float64) for _ in range(2))
        for window, own in zip(windows, shares, strict=True):
            first, last = np.flatnonzero(own)[[0, -1]].tolist()
            stack = amounts.reshape(len(around), -1, self._grid.shape[1])[first : last + 1]
            mixed = combined(device, own[None, first : last + 1], stack).reshape(line.shape)
            # The widest is compared with no enhancement at all, which proves no lesion.
            window.improve(line, inherited, mixed, hands_down=window is not windows[0])
        return shapes, self._grid.expand(line)

    def _mixed(self, shares: np.ndarray, arrays: list[Array]) -> Array:
        """The sum of each slice's share of its array."""
        total = self._device.empty(arrays[0].shape, arrays[0].dtype)
        as_image = (1, -1, total.shape[-1])
        for count, z in enumerate(np.flatnonzero(shares).tolist()):
            share = np.full((1, 1), shares[z], total.dtype)
            combine(self._device, total.reshape(as_image), share, arrays[z].reshape(as_image), count > 0)
        return total

    def _shapes(self, curves: Array, window: Window, run: Run) -> np.ndarray:
        rows, columns = self._grid.shape
        cells = np.add.outer(np.arange(0, rows, 2) * columns, np.arange(0, columns, 2)).ravel()  # the rest add nothing
        smooth = self._grid.blur(curves, window.width)
        energy = standardised_energy(self._device, smooth, cells, window.around[0], window.noise, EMPTY)
        weight = self._device.get(window.around[0])[::2, ::2]
        energy /= max(int(np.count_nonzero(weight > weight.mean() / 4)), 1)
        frames = np.arange(len(run.frames))
        slow = np.exp(-np.abs(frames[:, None] - frames) / (_PRIOR_PERIOD * len(frames)))
        return main_shapes(energy + _SMOOTH_PRIOR * slow / np.linalg.norm(slow, 2), run, _SHAPES)

    def _kernel(self, offsets: np.ndarray, width: float) -> tuple[np.ndarray, float]:
        """Each slice's share of a window, and the variance of the window's mean in noise of variance 1."""
        away = offsets * self._slice_mm / width
        shares = np.exp(-0.5 * away**2) * (np.abs(away) <= TRUNCATION)
        shares /= shares.sum()
        # In the plane, the kernel's autocorrelation is a Gaussian of twice its variance, to which the cells add.
        variances = 2 * ((width / self._grid.pixel_mm) ** 2 + self._grid.cell_pixels**2 / 12)
        down, across = (np.exp(-0.5 * np.arange(-LAGS, LAGS + 1) ** 2 / v) / np.sqrt(2 * np.pi * v) for v in variances)
        in_plane = max(down @ self._texture.in_plane @ across, _LEAST_LOW_FREQUENCY * down[LAGS] * across[LAGS])
        return shares.astype(np.float32), float(
            in_plane * (shares @ self._texture.correlation_of_slices(offsets) @ shares)
        )
