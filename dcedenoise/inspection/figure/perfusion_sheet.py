"""Lay out the perfusion figures in inches: the sheet with every map and the vessels, and the montage of all slices."""

from __future__ import annotations

import gc
import math
import textwrap
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcedenoise.core.version import __version__
from dcedenoise.inspection.figure import perfusion_panels
from dcedenoise.io.messages import printable
from dcedenoise.workflow.perfusion.output import Drawing, Overview

_NOISY_FLOW = "Flow before denoising"
_WIDTH, _MARGIN, _GAP = 14.0, 0.3, 0.08
_HEADING, _TITLE, _BAR, _LINE = 0.6, 0.35, 0.8, 0.2  # the heights of the heading, a title, a colour bar and a line
_VESSEL = 2.9  # the side of a vessel's panel
_AXIS = 0.7  # room for an axis' numbers and label
_ASPECTS = (0.4, 1.3)  # the least and greatest height of an image panel, over its width
_MOST_ACROSS = 6  # panels in a row, where there is one slice
_TEXT_COLUMNS = 185  # characters that fit across the sheet
_DPI = 150
_MONTAGE_ACROSS, _LARGEST_TILE = 5, 4.2  # slices in a row, and the side of one
_LONGEST_NAME = 70  # characters
_LESION_COLOURS = {1: "white", 2: "#ff3b30"}  # by label
_OUTLINES = "The core is outlined in red, and hypoperfused tissue in white."
_STYLE: list[Any] = ["default", "dark_background", {"font.size": 10, "axes.titlesize": 11, "text.parse_math": False}]
_WARNING = "#ffd24d"
_RESEARCH = "Research software: not for diagnosis, and not validated on patients."
_LEGEND = (
    "Grey in a map: bone, air, outside the mask, or no fit; "
    f"for times other than Tmax and the interstitial fraction, also R² below {perfusion_panels.POOR_FIT}."
)


def save_figure(overview: Overview, path: Path) -> None:
    """As PNG. It shows no text from the input's headers."""
    with matplotlib.style.context(_STYLE):
        draw(overview).savefig(path, dpi=_DPI)


def save_montage(overview: Overview, path: Path) -> None:
    with matplotlib.style.context(_STYLE):
        draw_montage(overview).savefig(path, dpi=_DPI)
    gc.collect()  # a figure refers to itself, so the pages of a whole brain would else pile up to gigabytes


DRAWING = Drawing(save_figure, save_montage)


def draw_montage(overview: Overview) -> Figure:
    """A block of all the overview's slices for each of their maps, with a stroke's outlines and volumes."""
    slices, stroke = list(overview.slices), overview.stroke
    painter = perfusion_panels.Painter(overview.study.mapper, slices)
    across = math.ceil(len(slices) / math.ceil(len(slices) / _MONTAGE_ACROSS))
    side = min((_WIDTH - 2 * _MARGIN - _BAR) / across, _LARGEST_TILE)
    tall = math.ceil(len(slices) / across) * side * float(np.clip(painter.aspect, *_ASPECTS))
    names = list(overview.slices[slices[0]])
    summary = [f"{stroke.summary()} {_OUTLINES}"] if stroke and stroke.summary() else []
    lines = _wrapped(summary, overview, "Grey in a map: bone, air, outside the mask, or no fit.", painter)
    text_top = _HEADING + len(names) * (_TITLE + tall) + _LINE
    figure = Figure((_WIDTH, text_top + len(lines) * _LINE + _MARGIN))
    _write_around(figure, overview, text_top, lines)
    for index, name in enumerate(names):
        top, kind = _HEADING + _TITLE + index * (_TITLE + tall), overview.study.kinds[name]
        axes, images = _place(figure, _MARGIN, top, across * side, tall), {z: overview.slices[z][name] for z in slices}
        shown = painter.mosaic(axes, images, across, kind)
        axes.set_title(kind.label, loc="left")
        figure.colorbar(shown, cax=_place(figure, _MARGIN + across * side + _GAP, top, 0.12, min(tall, _VESSEL)))
        labels = painter.tiled({z: stroke.labels(z) for z in slices}, across) if stroke else np.zeros(1)
        for label, colour in _LESION_COLOURS.items():
            if (inside := labels >= label).any():
                axes.contour(inside, [0.5], colors=colour, linewidths=0.9)
    return figure


def draw(overview: Overview) -> Figure:
    """A column for each map and a row for each slice; below them the vessels, and why they were chosen."""
    painter = perfusion_panels.Painter(overview.study.mapper, list(overview.slices))
    names = [None, *(name for name in overview.study.kinds if name != "fit_error")]  # None is the anatomy
    if overview.noisy_flow:
        names.insert(names.index("flow"), _NOISY_FLOW)
    blocks = math.ceil(len(names) / _MOST_ACROSS) if len(overview.slices) == 1 else 1
    across = math.ceil(len(names) / blocks)
    pitch = (_WIDTH - 2 * _MARGIN) / across
    tall = (pitch - _GAP) * float(np.clip(painter.aspect, *_ASPECTS))
    block = _TITLE + len(overview.slices) * tall + _BAR
    stroke = [overview.stroke.summary()] if overview.stroke else []
    lines = _wrapped([*overview.study.choices(), *stroke], overview, _LEGEND, painter)
    vessels_top = _HEADING + blocks * block + _TITLE
    text_top = vessels_top + _VESSEL + _GAP + _LINE
    figure = Figure((_WIDTH, text_top + len(lines) * _LINE + _MARGIN))

    _write_around(figure, overview, text_top, lines)
    for index, name in enumerate(names):
        left, top = _MARGIN + index % across * pitch, _HEADING + index // across * block + _TITLE
        column = [_place(figure, left, top + row * tall, pitch - _GAP, tall) for row in range(len(overview.slices))]
        bar = _place(figure, left + 0.1 * pitch, top + len(column) * tall + _GAP, 0.75 * pitch, 0.1)
        if name == _NOISY_FLOW:
            _draw_noisy_flow(column, bar, painter, overview)
        elif name:
            _draw_map(column, bar, painter, overview, name)
        else:
            _draw_anatomy(column, bar, painter, overview)
    _draw_vessels(figure, vessels_top, painter, overview)
    return figure


def _write_around(figure: Figure, overview: Overview, text_top: float, lines: list[tuple[str, str]]) -> None:
    name = printable(overview.name)
    name = f"…{name[-_LONGEST_NAME:]}" if len(name) > _LONGEST_NAME else name or "CT perfusion"
    heading = f"{name}: {overview.study.mapper.settings.model}; {overview.study.denoising}"
    _write(figure, _MARGIN - _GAP, heading, size=12, weight="bold")
    for index, (line, colour) in enumerate(lines):
        _write(figure, text_top + index * _LINE, line, color=colour)


def _draw_noisy_flow(column: list[Axes], bar: Axes, painter: perfusion_panels.Painter, overview: Overview) -> None:
    """In a copy of the flow's panels, so that the two share their scale."""
    _draw_map(column, bar, painter, overview, "flow")
    for axes, (z, image) in zip(column, overview.noisy_flow.items(), strict=True):
        axes.images[-1].set_data(painter.in_tissue(z, image))
    column[0].set_title(_NOISY_FLOW)


def _draw_anatomy(column: list[Axes], bar: Axes, painter: perfusion_panels.Painter, overview: Overview) -> None:
    shown = [painter.anatomy(axes, z) for axes, z in zip(column, overview.slices, strict=True)]
    column[0].set_title("Mean over time")
    bar.figure.colorbar(shown[0], cax=bar, orientation="horizontal", label="HU")


def _draw_map(column: list[Axes], bar: Axes, painter: perfusion_panels.Painter, overview: Overview, name: str) -> None:
    kind = overview.study.kinds[name]
    images = {
        z: perfusion_panels.well_fitted(name, maps[name], maps["r_squared"]) for z, maps in overview.slices.items()
    }
    is_time, is_share = kind.unit == "s", name == "r_squared"
    low, high = kind.scale
    values = np.array([painter.in_tissue(z, image) for z, image in images.items()])
    factor = perfusion_panels.widening(kind, values)
    for axes, (z, image) in zip(column, images.items(), strict=True):
        shown = painter.map(axes, z, image, perfusion_panels.colours(kind), (low, factor * high))
    column[0].set_title("Fit (R²)" if is_share else kind.title)
    label = (kind.unit or "fraction") + (f"\n{factor} × the usual scale" if factor > 1 else "")
    extend = "neither" if is_share else "both" if is_time else "max"
    ticks = np.linspace(low, factor * high, 3)
    bar.figure.colorbar(shown, cax=bar, orientation="horizontal", label=label, extend=extend, ticks=ticks, format="%g")


def _draw_vessels(figure: Figure, top: float, painter: perfusion_panels.Painter, overview: Overview) -> None:
    mapper, left = overview.study.mapper, _MARGIN
    for title, vessel, colour in (
        ("Artery", mapper.artery, perfusion_panels.ARTERY),
        ("Vein", mapper.vein, perfusion_panels.VEIN),
        ("Portal vein", mapper.portal, perfusion_panels.PORTAL),
    ):
        if vessel and len(vessel.voxels):
            axes = _place(figure, left, top, _VESSEL, _VESSEL)
            painter.vessel(axes, vessel, colour)
            axes.set_title(f"{title}, at its peak", color=colour)
            left += _VESSEL + _GAP
    left += _AXIS
    perfusion_panels.curves(_place(figure, left, top, _WIDTH - _MARGIN - left, _VESSEL - _AXIS / 2), mapper)


def _wrapped(
    facts: list[str], overview: Overview, legend: str, painter: perfusion_panels.Painter
) -> list[tuple[str, str]]:
    """The text below the panels, line by line with its colour."""
    sides = "" if painter.orientation.left else " The input does not say which side is the patient's left."
    paragraphs = [
        *((fact, "white") for fact in facts),
        *((f"Warning: {warning}", _WARNING) for warning in overview.warnings),
        (legend + sides, "0.7"),
        (f"dcedenoise {__version__}. {_RESEARCH}", "white"),
    ]
    return [(line, colour) for text, colour in paragraphs for line in textwrap.wrap(text, _TEXT_COLUMNS)]


def _place(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    down = figure.get_figheight()
    return figure.add_axes((left / _WIDTH, 1 - (top + height) / down, width / _WIDTH, height / down))


def _write(figure: Figure, top: float, text: str, **style: Any) -> None:
    figure.text(_MARGIN / _WIDTH, 1 - top / figure.get_figheight(), text, va="top", **style)
