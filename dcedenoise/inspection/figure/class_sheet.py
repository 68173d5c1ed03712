"""The figure of a series' tissue classes: a few slices, and the classes' curves."""

from __future__ import annotations

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from dcedenoise.analysis.classes import TissueClasses
from dcedenoise.core.series import Series
from dcedenoise.inspection.display import PRESETS
from dcedenoise.inspection.orientation import orient
from dcedenoise.io.messages import printable

_MOST_SLICES = 3
_NAMED = 20  # classes with a colour of their own: the eye cannot tell more apart
_OTHERS = (0.95, 0.95, 0.95)
_FAINT = 0.25  # of the largest change: smaller curves are drawn again, on a scale of their own
_GREY_PERCENTILES = (0.5, 99.5)  # with no known scale, only outliers clip
_PANEL_INCHES = 3.6
_CHART_PANELS = 2.6  # the width of the charts with their legend
_DOTS_PER_INCH = 150


def save(classes: TissueClasses, series: Series, path: Path) -> None:
    with matplotlib.rc_context({"text.parse_math": False}):  # the unit comes from a file
        draw(classes, series).savefig(path, dpi=_DOTS_PER_INCH)


def draw(classes: TissueClasses, series: Series) -> Figure:
    """The labels are (Z, H, W), and the series is the one that the curves were taken from."""
    slices, unit = _slices_to_show(classes.labels), printable(series.unit)
    figure = Figure(figsize=(_PANEL_INCHES * (len(slices) + _CHART_PANELS), 2 * _PANEL_INCHES), layout="constrained")
    tolerance = f"{classes.tolerance:.3g} {unit}".strip()
    figure.suptitle(f"Tissue classes: {len(classes.sizes)}, at a tolerance of {tolerance}. Not validated on patients.")
    images, charts = figure.subfigures(1, 2, squeeze=False, width_ratios=(len(slices), _CHART_PANELS))[0]
    colours = class_colours(len(classes.sizes))
    for z, (above, below) in zip(slices, images.subplots(2, len(slices), squeeze=False).T, strict=True):
        _show_mean(above, series, z)
        _show(below, colours[classes.labels[z]], series, "Classes")
    _chart(charts, classes, series, colours, unit)
    return figure


def _slices_to_show(labels: np.ndarray) -> list[int]:
    """From each part of the volume, the slice with the most classes; of equals, the one nearest its middle."""
    counts = np.array([np.count_nonzero(np.bincount(plane.ravel())[1:]) for plane in labels])
    labelled = np.flatnonzero(counts)
    parts = np.array_split(labelled, min(_MOST_SLICES, len(labelled)))
    return [int(part[np.lexsort((np.abs(part - part.mean()), -counts[part]))[0]]) for part in parts]


def class_colours(count: int) -> np.ndarray:
    """By label. The largest classes get the pale colours, so that the small ones stand out."""
    pairs = matplotlib.colormaps["tab20"](np.arange(_NAMED))[:, :3]
    pale, strong = pairs[1::2], np.roll(pairs[::2], -3, axis=0)
    return np.vstack([np.zeros(3), pale[:3], strong, pale[3:], np.tile(_OTHERS, (count, 1))])


def _show_mean(axes: Axes, series: Series, z: int) -> None:
    slab = series.read_slab(z, z + 1)
    seen = slab.measured()[:, 0]
    mean = slab.values[:, 0].sum(axis=0, where=seen, dtype=float) / np.maximum(seen.sum(axis=0), 1)
    is_ct = series.unit == "HU"
    low, high = PRESETS["soft-tissue"].limits if is_ct else np.percentile(mean[seen.any(axis=0)], _GREY_PERCENTILES)
    grey = np.clip((mean - low) / (high - low or 1), 0, 1) * seen.any(axis=0)
    _show(axes, np.dstack([grey] * 3), series, f"Slice {z}, mean over time")


def _show(axes: Axes, image: np.ndarray, series: Series, title: str) -> None:
    way = orient(series.affine)
    _, height, width = series.spacing or (1, 1, 1)
    upright = image[:: -1 if way.flip_rows else 1, :: -1 if way.flip_columns else 1]
    axes.imshow(upright, aspect=height / width, interpolation="nearest")
    axes.set(title=title, xticks=[], yticks=[])
    for letters, place in ((way.left, (0.03, 0.5)), (way.top, (0.5, 0.97))):
        box = {"facecolor": "black", "linewidth": 0, "pad": 1}
        axes.text(*place, letters, color="white", ha="center", va="center", bbox=box, transform=axes.transAxes)


def _chart(charts: SubFigure, classes: TissueClasses, series: Series, colours: np.ndarray, unit: str) -> None:
    """Each curve starts from 0, since air and bone would flatten the rest. The legend has where it starts."""
    curves = classes.curves[:_NAMED]
    starts = curves[np.arange(len(curves)), np.isfinite(curves).argmax(axis=1)]
    changes = curves - starts[:, None]
    heights = np.nan_to_num(np.abs(changes)).max(axis=1)
    faint = heights < _FAINT * heights.max()
    times = np.arange(series.shape[0]) if series.times is None else series.times.mean(axis=1)
    panels = {"All classes": np.ones(len(curves), bool)} | ({"The fainter classes": faint} if faint.any() else {})
    for axes, (title, shown) in zip(charts.subplots(len(panels), squeeze=False)[:, 0], panels.items(), strict=True):
        for index in np.flatnonzero(shown):
            axes.plot(times, changes[index], ".-", color=colours[index + 1], markersize=3)
        axes.set(title=title, xlabel="Frame" if series.times is None else "Time (s)")
        axes.set_ylabel("Change from the first frame" + (f" ({unit})" if unit else ""))
        axes.spines[["top", "right"]].set_visible(False)
    entries = [
        Patch(color=colours[index + 1], label=f"{index + 1}: {classes.sizes[index]:,} voxels, {start:z.4g} {unit}")
        for index, start in enumerate(starts)
    ]
    if more := len(classes.sizes) - len(entries):
        entries.append(Patch(color=_OTHERS, label=f"{more} smaller, not in the charts"))
    charts.legend(handles=entries, loc="outside right center", title="Class: size, first value", frameon=False)
