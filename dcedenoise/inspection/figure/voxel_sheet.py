"""Lay out one voxel's figure. It is placed in inches, because layout engines cope badly with fixed aspects."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcedenoise.inspection import display, report
from dcedenoise.inspection.comparison import Comparison
from dcedenoise.inspection.display import closeup, peak_frame
from dcedenoise.inspection.figure import voxel_panels
from dcedenoise.median.neighbourhood import locate

# Two columns of a journal page, with type that needs no scaling.
_WIDTH, _MARGIN, _GAP = 7.2, 0.1, 0.14
_CELL = (_WIDTH - 2 * _MARGIN - 2 * _GAP) / 3
_LEFTS = [_MARGIN + column * (_CELL + _GAP) for column in range(3)]
_TITLE = 0.2  # the height of a panel's title
_LINE = 0.13  # of a line of the caption
_BELOW = 0.47  # of the colour bar or legend below a panel
_CAPTION_COLUMNS = 135  # characters that fit across the sheet
_ASPECTS = (0.4, 1.3)  # the least and greatest height of an image panel, over its width
_DPI = 200
_TILES_IN_A_ROW = 6
_TILE = (_CELL - _GAP) / 2
_TILE_ROW = _TILE + _TITLE + 0.05  # the height of a row of other slices, with a little air
_STYLE = {
    "font.size": 7,
    "axes.titlesize": 7.5,
    "axes.titlelocation": "left",
    "axes.titlepad": 3.5,
    "axes.labelpad": 2,
    "axes.linewidth": 0.5,
    "legend.frameon": False,
    "legend.fontsize": 6.5,
    "text.parse_math": False,  # a file's unit may hold dollar signs
}


class Sheet(Figure):
    """A figure on which things are placed in inches."""

    def place(self, left: float, top: float, width: float, height: float) -> Axes:
        """Axes at these inches from the top left corner."""
        across, down = self.get_size_inches()
        axes = self.add_axes((left / across, 1 - (top + height) / down, width / across, height / down))
        axes.tick_params(labelsize=6.5, length=2, width=0.5, pad=1.5)
        return axes

    def colour_bar(self, left: float, top: float, width: float) -> Axes:
        """Axes for the colour bar of a panel whose lower edge is at `top`."""
        return self.place(left + 0.12, top + 0.06, width - 0.24, 0.07)

    def write(self, top: float, text: str, **style: Any) -> None:
        """Text at the left margin, `top` inches down."""
        self.text(_MARGIN / _WIDTH, 1 - top / self.get_figheight(), text, va="top", **style)

    def _repr_png_(self) -> bytes:
        """Notebooks show a plain Figure only once pyplot has been imported."""
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=150)
        return picture.getvalue()


@matplotlib.style.context(["default", _STYLE])
def draw(comparison: Comparison, voxel: Sequence[int], frame: int | None, window: Any) -> Figure:
    """As `plot_voxel`: a row of images, a row on the neighbourhood, and a tile for each other slice it reaches."""
    z, row, column = locate(voxel, comparison.shape[1:])
    plane = comparison.plane(z)
    frame = (
        peak_frame(plane, comparison.unaligned) if frame is None else display.check_frame(frame, comparison.shape[0])
    )
    window = display.fitted_window(plane, frame, comparison.is_ct) if window is None else display.parse_window(window)
    found = comparison.neighbourhood((z, row, column))
    box = closeup(found.voxel, found, comparison.spacing)
    others = [other for other in box.slices if other != z]
    stage = " (first stage)" if comparison.refined else ""

    caption = textwrap.wrap(report.summary(comparison, found), _CAPTION_COLUMNS)
    caption += textwrap.wrap(comparison.verdict(found).words, _CAPTION_COLUMNS)
    caption += textwrap.wrap(" ".join(comparison.doubts), _CAPTION_COLUMNS)
    caption += textwrap.wrap(comparison.correction, _CAPTION_COLUMNS)
    if comparison.refined:
        caption += textwrap.wrap(report.FIRST_STAGE, _CAPTION_COLUMNS)
    height, width = np.multiply(comparison.shape[2:], comparison.spacing)
    tall = _CELL * float(np.clip(height / width, *_ASPECTS))
    first = 0.26 + _LINE * len(caption) + _TITLE
    second = first + tall + _BELOW + _TITLE
    third = second + _CELL + _BELOW + _TITLE + 0.04
    sheet = Sheet((_WIDTH, third - _TITLE + math.ceil(len(others) / _TILES_IN_A_ROW) * _TILE_ROW), _DPI)
    sheet.write(0.08, _heading(comparison, found.voxel, frame), weight="bold", size=8.5)
    sheet.write(0.25, "\n".join(caption))

    original, denoised = plane.images(frame)
    before, after, residual = (sheet.place(left, first, _CELL, tall) for left in _LEFTS)
    voxel_panels.anatomy(before, comparison, original, window)
    grey = voxel_panels.anatomy(after, comparison, denoised, window)
    voxel_panels.label_sides(before, comparison)
    voxel_panels.scale_bar(before, comparison)
    voxel_panels.outline(after, box)
    voxel_panels.window_bar(sheet.colour_bar(_LEFTS[0], first + tall, 2 * _CELL + _GAP), comparison, grey, window)
    bar = sheet.colour_bar(_LEFTS[2], first + tall, _CELL)
    voxel_panels.residual(residual, bar, comparison, original - denoised, display.residual_limit(plane))

    sizes, zoom = sheet.place(_LEFTS[0], second, _CELL, min(tall, _CELL)), sheet.place(_LEFTS[1], second, _CELL, _CELL)
    voxel_panels.size_map(sizes, sheet.colour_bar(_LEFTS[0], second + min(tall, _CELL), _CELL), comparison, plane.size)
    if comparison.has_maps:
        voxel_panels.outline(sizes, box)
    voxel_panels.zoom(zoom, comparison, found, box, z, frame, window, _CELL)
    voxel_panels.scale_bar(zoom, comparison)
    voxel_panels.legend(zoom, found)
    curves = sheet.place(_LEFTS[2] + 0.4, second, _CELL - 0.4, 1.25)
    voxel_panels.curves(curves, comparison, found, frame)
    tests = sheet.place(_LEFTS[2] + 0.4, second + 1.78, _CELL - 0.4, _CELL - 1.65)
    voxel_panels.tests(tests, comparison, found)

    titles = [comparison.input_name.capitalize(), comparison.result_name.capitalize(), "Residual"]
    titles += [f"Neighbourhood size{stage}", f"Neighbourhood{stage}", "The voxel's curve", f"Ring tests{stage}"]
    panels = (before, after, residual, sizes, zoom, curves, tests)
    for letter, axes, title in zip("abcdefg", panels, titles, strict=True):
        axes.set_title(f"({letter}) {title}")
    for index, other in enumerate(others):
        down, across = divmod(index, _TILES_IN_A_ROW)
        left = (_WIDTH - min(len(others), _TILES_IN_A_ROW) * (_TILE + _GAP) + _GAP) / 2
        tile = sheet.place(left + across * (_TILE + _GAP), third + down * _TILE_ROW, _TILE, _TILE)
        voxel_panels.zoom(tile, comparison, found, box, other, frame, window, _TILE)
        tile.set_title(f"Slice {other}: {np.sum(found.members[:, 0] == other)} used", size=6.5)
    return sheet


def _heading(comparison: Comparison, voxel: tuple[int, int, int], frame: int) -> str:
    z, row, column = voxel
    place = f"Slice {z}, row {row}, column {column}" if comparison.shape[1] > 1 else f"Row {row}, column {column}"
    if comparison.shape[0] == 1:
        return place
    times = comparison.times(z)
    return f"{place}  ·  frame {frame}" + ("" if times is None else f" at {times[frame]:.1f} s")
