"""The panels of one voxel's figure: images, the zoom with its rings, curves and ring tests.

An image's data coordinates are columns and rows.
"""

from __future__ import annotations

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from dcedenoise.inspection import palette
from dcedenoise.inspection.comparison import Comparison
from dcedenoise.inspection.display import Closeup, GreyWindow
from dcedenoise.median.neighbourhood import Neighbourhood

HALO: list[Any] = [withStroke(linewidth=1.6, foreground="black")]  # keeps white marks visible on bone
_POINTS_PER_INCH = 72
_SQUARE = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
_FEW_FRAMES = 12  # up to here a line alone would hide where the samples are
_LEAST_SIGMAS = 6  # the least height of the curves' axis, or mere noise would look like a trend
_LEGEND_ROOM = 0.14  # of that height, added above it


def anatomy(
    axes: Axes, comparison: Comparison, image: np.ndarray, window: GreyWindow, corner: tuple[int, int] = (0, 0)
) -> AxesImage:
    """Draw an image in grey. `corner` is the row and column of its first pixel, if it is part of a slice."""
    return _show(axes, comparison, image, "gray", Normalize(*window.limits), corner)


def window_bar(bar: Axes, comparison: Comparison, shown: AxesImage, window: GreyWindow) -> None:
    """The grey scale of `shown`, labelled with its level and width."""
    setting = f"level {window.level:g}, width {window.width:g}".replace("-", "−")
    _colour_bar(bar, shown, f"{_value_label(comparison)}; {setting}", MaxNLocator(8, steps=[1, 2, 5, 10]))
    bar.ticklabel_format(axis="x", useOffset=False, scilimits=(-2, 5))


def residual(axes: Axes, bar: Axes, comparison: Comparison, difference: np.ndarray, limit: float) -> None:
    """Draw original minus denoised from −limit to limit, with its colour bar."""
    shown = _show(axes, comparison, difference, palette.RESIDUAL_MAP, Normalize(-limit, limit))
    label = f"{comparison.input_name.capitalize()} − {comparison.result_name}" + (
        comparison.unit and f" ({comparison.unit})"
    )
    _colour_bar(bar, shown, label, MaxNLocator(5, steps=[1, 2, 5, 10], symmetric=True))


def size_map(axes: Axes, bar: Axes, comparison: Comparison, size: np.ndarray) -> None:
    """Draw the neighbourhoods' sizes on a logarithmic scale, with its colour bar."""
    if not comparison.has_maps:
        bar.set_axis_off()
        axes.set(xticks=[], yticks=[], facecolor="0.95")
        axes.text(0.5, 0.5, "Not saved:\ndenoise with --maps", transform=axes.transAxes, ha="center", va="center")
        return
    shown = _show(
        axes, comparison, np.ma.masked_equal(size, 0), palette.SIZE_MAP, LogNorm(1, max(comparison.sizes[-1], 2))
    )
    shown.set_cmap(shown.get_cmap().with_extremes(bad="0.6"))
    _colour_bar(bar, shown, "Voxels" if size.all() else "Voxels (grey: left out)", comparison.sizes)
    bar.set_xticks(comparison.sizes, [str(size) for size in comparison.sizes])
    bar.minorticks_off()


def outline(axes: Axes, box: Closeup) -> None:
    """Mark the part that the zoom shows."""
    corner = (box.columns.start - 0.5, box.rows.start - 0.5)
    style: dict[str, Any] = {"fill": False, "color": "white", "linewidth": 0.7, "path_effects": HALO}
    axes.add_artist(Rectangle(corner, len(box.columns), len(box.rows), **style))


def label_sides(axes: Axes, comparison: Comparison) -> None:
    """Name the patient's sides at the left and top edges."""
    style: dict[str, Any] = {"transform": axes.transAxes, "color": "white", "path_effects": HALO}
    axes.text(0.015, 0.5, comparison.orientation.left, ha="left", va="center", **style)
    axes.text(0.5, 0.985, comparison.orientation.top, ha="center", va="top", **style)


def scale_bar(axes: Axes, comparison: Comparison) -> None:
    """A round length in the lower left corner, if the spacing is known."""
    if not comparison.has_millimetres:
        return
    across = abs(np.diff(axes.get_xlim())[0]) * comparison.spacing[1]
    decade = 10 ** math.floor(math.log10(across / 4))
    length = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= across / 4)
    style: dict[str, Any] = {"transform": axes.transAxes, "color": "white"}
    stroke: list[Any] = [withStroke(linewidth=2.4, foreground="black")]
    axes.plot([0.03, 0.03 + length / across], [0.025, 0.025], linewidth=1.2, path_effects=stroke, **style)
    axes.text(0.03, 0.04, f"{length:g} mm", va="bottom", size=6.5, path_effects=HALO, **style)


def zoom(
    axes: Axes,
    comparison: Comparison,
    found: Neighbourhood,
    box: Closeup,
    z: int,
    frame: int,
    window: GreyWindow,
    inches: float,
) -> None:
    """The rings and the rejected voxels that lie in slice z, over the denoised image."""
    anatomy(axes, comparison, comparison.patch(z, frame, box.rows, box.columns), window, (box.rows[0], box.columns[0]))
    cell = _POINTS_PER_INCH * inches / max(len(box.rows), len(box.columns))  # one voxel's side

    def centres(places: np.ndarray) -> np.ndarray:
        return places[places[:, 0] == z][:, [2, 1]]

    def squares(places: np.ndarray, side: float, label: str, **style: Any) -> None:
        corners = centres(places)[:, None] + side * _SQUARE
        axes.add_collection(PolyCollection(list(corners), label=label, **style), autolim=False)

    # The marks are smaller than the voxels, so that the anatomy shows between them.
    for number, ring in enumerate(found.rings[1:], 1):
        squares(ring, 0.68, f"ring {number}", facecolor=palette.RINGS[number], edgecolor="black", linewidth=cell / 30)
    squares(np.array([found.voxel]), 0.9, "ring 0", facecolor=palette.RINGS[0], edgecolor="black", linewidth=cell / 7)
    squares(found.failed_ring, 0.62, "failed", facecolor="none", edgecolor=palette.FAILED, linewidth=cell / 7)
    axes.plot(*centres(found.rejected).T, label="rejected", scalex=False, scaley=False, **_cross(cell))


def legend(axes: Axes, found: Neighbourhood) -> None:
    """Below the zoom, with the number of voxels behind each mark."""
    handles: list[Any] = [Patch(facecolor=palette.RINGS[0], edgecolor="black", linewidth=0.9, label="voxel")]
    for number, ring in enumerate(found.rings[1:], 1):
        label = f"ring {number}: {len(ring)}"
        handles.append(Patch(facecolor=palette.RINGS[number], edgecolor="black", linewidth=0.3, label=label))
    if len(found.failed_ring):
        handles.append(Patch(fill=False, edgecolor=palette.FAILED, label=f"failed: {len(found.failed_ring)}"))
    if len(found.rejected):
        handles.append(Line2D([], [], label=f"rejected: {len(found.rejected)}", **_cross(9)))
    axes.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=3,
        handlelength=0.8,
        handleheight=0.8,
        handletextpad=0.4,
        columnspacing=0.9,
        labelspacing=0.3,
        borderaxespad=0.2,
    )


def curves(axes: Axes, comparison: Comparison, found: Neighbourhood, frame: int) -> None:
    """The voxel's values over time, before and after, with a line at the frame that the images show."""
    z, row, column = found.voxel
    frames, times, refined = comparison.shape[0], comparison.times(z), comparison.refined
    plane = comparison.plane(z)
    when = np.arange(frames) if times is None else times
    marker = "o" if frames <= _FEW_FRAMES else ""
    axes.axvline(when[frame], ymax=0.88, color="0.5", linewidth=0.6, linestyle=":")
    axes.plot(
        when, found.original, ".-", color="0.7", mfc="0.3", mec="none", ms=4, linewidth=0.5, label=comparison.input_name
    )
    if refined or comparison.verdict(found).differs:
        label = "pilot" if refined else "rings"
        axes.plot(when, found.estimate, "--", color=palette.PILOT, marker=marker, ms=2, lw=0.8, label=label, zorder=3)
    final, label = plane.denoised[:, row, column], comparison.result_name
    axes.plot(when, final, color=palette.DENOISED, marker=marker, ms=2.5, linewidth=1.2, label=label)

    low, high = axes.get_ylim()
    slack = max(0.0, _LEAST_SIGMAS * float(plane.sigma[row, column]) - (high - low)) / 2
    axes.set_ylim(low - slack, high + slack + _LEGEND_ROOM * (high - low + 2 * slack))
    axes.legend(loc="upper center", ncols=3, handlelength=1.1, handletextpad=0.3, columnspacing=0.6, borderaxespad=0)
    axes.set(xlabel="Frame" if times is None else "Time (s)", ylabel=_value_label(comparison))
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=times is None, min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 5))
    axes.yaxis.get_offset_text().set(horizontalalignment="right", size=6)
    axes.spines[["top", "right"]].set_visible(False)


def tests(axes: Axes, comparison: Comparison, found: Neighbourhood) -> None:
    """One bar for each test: a ring is tested against every smaller neighbourhood."""
    if not found.tests:
        axes.set_axis_off()
        axes.text(0, 0.8, "No ring was tested.", transform=axes.transAxes, va="top", color="0.35")
        return
    last = len(comparison.sizes) - 1
    width = 0.8 / max(last, 3)
    colours = [*palette.RINGS[: len(found.rings)], "0.85"]  # a ring that failed has no colour in the zoom either
    ratios = [test.statistic / test.critical for test in found.tests]
    axes.bar(
        [test.ring + width * (test.against - (test.ring - 1) / 2) for test in found.tests],
        ratios,
        width,
        color=[colours[test.ring] if test.passed else palette.FAILED for test in found.tests],
        edgecolor="black",
        linewidth=0.3,
    )
    axes.axhline(1, color="black", linewidth=0.6, linestyle="--")
    axes.set(xlim=(0.5, last + 0.5), ylim=(0, 1.15 * max(1, *ratios)), xticks=range(1, last + 1), yticks=(0, 1))
    axes.set(xlabel="Ring (a bar for each test)", ylabel="Statistic /\ncritical")
    axes.spines[["top", "right"]].set_visible(False)


def _value_label(comparison: Comparison) -> str:
    if comparison.unit == "HU":
        return "CT number (HU)"
    return f"Value ({comparison.unit})" if comparison.unit else "Value"


def _show(
    axes: Axes,
    comparison: Comparison,
    image: np.ndarray,
    colours: str,
    norm: Normalize,
    corner: tuple[int, int] = (0, 0),
) -> AxesImage:
    """Draw an image in its true proportions, and the right way up."""
    top, left = np.subtract(corner, 0.5)
    bottom, right = top + image.shape[0], left + image.shape[1]
    # "none" keeps the voxels as they are: smoothing would hide the very noise that the figure is about.
    shown = axes.imshow(
        image,
        cmap=matplotlib.colormaps[colours].with_extremes(bad="black"),
        norm=norm,
        interpolation="none",
        extent=(left, right, bottom, top),
        aspect=comparison.spacing[0] / comparison.spacing[1],
    )
    axes.set_xlim((right, left) if comparison.orientation.flip_columns else (left, right))
    axes.set_ylim((top, bottom) if comparison.orientation.flip_rows else (bottom, top))
    axes.set_axis_off()
    return shown


def _colour_bar(bar: Axes, shown: AxesImage, label: str, ticks: Any) -> None:
    bar.figure.colorbar(shown, cax=bar, orientation="horizontal", label=label, ticks=ticks)


def _cross(cell: float) -> dict[str, Any]:
    """The style of a rejected voxel's mark, for voxels `cell` points wide."""
    return {
        "linestyle": "none",
        "marker": "x",
        "color": "white",
        "markersize": 0.38 * cell,
        "markeredgewidth": cell / 16,
        "path_effects": [withStroke(linewidth=cell / 6.5, foreground="black")],
    }
