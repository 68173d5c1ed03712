"""A coarse grid of cells, on which wide windows cost little."""

from __future__ import annotations

import numpy as np

from dcedenoise.devices.filters import filtered, gaussian_taps, pool
from dcedenoise.devices.passes import Array, Device, device_pass

_CELL_MM = 2.0  # about the finest detail of faint enhancement that CT's noise leaves measurable
_CELL_PIXELS = (2, 5)  # least and most to a side, for pixels far from a clinical scan's size
TRUNCATION = 2.5  # widths, beyond which a Gaussian's weights are dropped


class Grid:
    """Images have rows and columns as their last axes. Widths are a Gaussian's deviation, in millimetres."""

    def __init__(self, device: Device, shape: tuple[int, ...], spacing: tuple[float, ...], side: int = 0) -> None:
        """Cells are of about 2 mm, unless their `side` in pixels is given."""
        self.device, self._pixels = device, shape
        self.pixel_mm = np.array(spacing)
        self.cell_pixels = (
            np.full(2, side) if side else np.clip(np.rint(_CELL_MM / self.pixel_mm), *_CELL_PIXELS)
        ).astype(int)
        self.cell_mm = float(np.max(self.cell_pixels * self.pixel_mm))
        self.shape: tuple[int, ...] = tuple((-(-np.array(shape) // self.cell_pixels)).tolist())
        self._between = [device.put(table) for axis in (0, 1) for table in self._between_cells(axis)]

    def width(self, mm: float) -> float:
        """That width, scaled up or down where the pixels allow no cells of nearly 2 mm, as in microscopy."""
        return mm * self.cell_mm / float(np.clip(self.cell_mm, 0.75 * _CELL_MM, 1.25 * _CELL_MM))

    def pool(self, cells: Array, images: Array, weight: Array) -> None:
        """Each cell's mean of the (n, H, W) images times the weight. What lies beyond the image counts as 0."""
        pool(self.device, cells, images, weight, *self.cell_pixels.tolist())

    def blur(self, cells: Array, width: float) -> Array:
        """The Gaussian mean around each cell. What lies beyond the image counts as 0."""
        down, across = np.minimum(width / (self.cell_pixels * self.pixel_mm), self.shape).tolist()
        taps = gaussian_taps(down, TRUNCATION), gaussian_taps(across, TRUNCATION)
        return filtered(self.device, cells, *taps, mirror=False)

    def expand(self, cells: Array) -> Array:
        """Values at every pixel, by linear interpolation between the cells' centres."""
        images = self.device.empty((*cells.shape[:-2], *self._pixels))
        expand(self.device, images.reshape(-1, *self._pixels), cells.reshape(-1, *self.shape), *self._between)
        return images

    def _between_cells(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The cells before and after each pixel, and how far it lies towards the second."""
        place = np.maximum((np.arange(self._pixels[axis]) + 0.5) / self.cell_pixels[axis] - 0.5, 0)
        before = place.astype(np.int32)
        return np.array([before, np.minimum(before + 1, self.shape[axis] - 1)]), (place - before).astype(np.float32)


@device_pass("refinement/grid.h", over=(0, 1, 2))
def expand(images: Array, cells: Array, rows: Array, down: Array, columns: Array, across: Array) -> None:
    left, right = (cells[..., side].astype(np.float32) for side in columns)
    above, below = ((left + across * (right - left))[:, side] for side in rows)
    images[...] = above + down[:, None] * (below - above)
