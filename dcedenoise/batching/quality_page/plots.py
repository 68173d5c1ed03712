"""The page's plots, as inline SVG: a voxel's curves, and the motion in each frame."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dcedenoise.batching.quality_page.preview import VoxelCurve
from dcedenoise.core.motion import Motion

_WIDTH, _HEIGHT = 440, 150  # of a curve's plot
_LEFT, _RIGHT, _TOP, _BOTTOM = 50, 428, 8, 116  # of the axes, with room for the labels
_SMALL = (96, 24)  # fits a row of the table
_TICKS = 5  # the most steps along an axis
_ToPixels = Callable[[float], float]
_MOTION_SIZE = (300, 112)  # about the pixels of a card's first column
_MOTION_AXES = (28, 292, 18, 94)  # left, right, top and bottom, with room for the labels
_LEAST_RANGE = 1  # millimetres or voxels: a still patient's plot must look still
_LARGEST, _MEAN, _FAILED, _AXES = "#6cb8f0", "#e4e7ea", "#ff8a70", "#59626b"  # to suit page.css


def curve_plot(curve: VoxelCurve, seconds: Sequence[float] | None, unit: str) -> str:
    """An HTML figure of a voxel's curve, before and after."""
    times = seconds or range(len(curve.after))
    first, last = _extent(times)
    values = _ticks(*_extent([*curve.before, *curve.after]))
    x, y = _scale(first, last, _LEFT, _RIGHT), _scale(values[0], values[-1], _BOTTOM, _TOP)

    def label(text: str, across: float, down: float, anchor: str) -> str:
        return f'<text x="{across:.1f}" y="{down:.1f}" text-anchor="{anchor}">{text}</text>'

    moments = [time for time in _ticks(first, last, whole=not seconds) if first <= time <= last]
    parts = [
        *(f'<path class="grid" d="M{_LEFT} {y(value):.1f}H{_RIGHT}"/>' for value in values),
        *(label(f"{value:zg}".replace("-", "−"), _LEFT - 5, y(value) + 4, "end") for value in values),
        *(f'<path class="grid" d="M{x(time):.1f} {_BOTTOM}v4"/>' for time in moments),
        *(label(f"{time:zg}", x(time), _BOTTOM + 15, "middle") for time in moments),
        label("Time (s)" if seconds else "Frame", (_LEFT + _RIGHT) / 2, _HEIGHT - 4, "middle"),
        _lines(curve, times, x, y),
    ]
    name, place = html.escape(curve.name), f"row {curve.row:d}, column {curve.column:d}"
    return (
        f'<figure class="curve"><svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{name} against time">'
        f"{''.join(parts)}</svg><figcaption>{name} at {place}{html.escape(unit and f', in {unit}')}: "
        '<span class="before">before</span>, <span class="after">after</span></figcaption></figure>'
    )


def sparkline(curve: VoxelCurve, seconds: Sequence[float] | None) -> str:
    """The same curves without axes, for a row of the table."""
    times, (width, height) = seconds or range(len(curve.after)), _SMALL
    x, y = _scale(*_extent(times), 1, width - 1), _scale(*_extent([*curve.before, *curve.after]), height - 1, 1)
    size = f'width="{width}" height="{height}"'
    return f'<svg class="curve" {size} role="img" aria-label="Time curve">{_lines(curve, times, x, y)}</svg>'


@dataclass(frozen=True, kw_only=True)
class MotionTrace:
    """What a record keeps of a `Motion`, so that a skipped series has its plot too."""

    reference: int
    unit: str  # "mm" or "voxels"
    mean: list[float]  # in each frame
    largest: list[float]
    failed: list[int]

    @classmethod
    def of(cls, motion: Motion, unit: str) -> MotionTrace:
        return cls(
            reference=motion.reference,
            unit=unit,
            mean=motion.mean_displacement.round(2).tolist(),
            largest=motion.largest_displacement.round(2).tolist(),
            failed=list(motion.failed),
        )


def motion_plot(trace: MotionTrace) -> str:
    """An HTML figure of the displacement in each frame."""
    (width, height), (left, right, top, bottom) = _MOTION_SIZE, _MOTION_AXES
    last, limit = len(trace.largest) - 1, max(_LEAST_RANGE, math.ceil(max(trace.largest)))

    def x(frame: int) -> str:
        return f"{left + (right - left) * frame / last:.1f}"

    def y(length: float) -> str:
        return f"{bottom - (bottom - top) * length / limit:.1f}"

    def curve(values: list[float], colour: str) -> str:
        points = " ".join(f"{x(frame)},{y(value)}" for frame, value in enumerate(values))
        return f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.5" stroke-linejoin="round"/>'

    def label(text: str, across: float, down: float, anchor: str, colour: str = "inherit") -> str:
        return f'<text x="{across}" y="{down}" text-anchor="{anchor}" fill="{colour}">{text}</text>'

    parts = [
        f'<path d="M{left} {top}V{bottom}H{right}" fill="none" stroke="{_AXES}"/>',
        f'<path d="M{x(trace.reference)} {top}V{bottom}" stroke="{_MEAN}" stroke-dasharray="2 3"/>',
        curve(trace.mean, _MEAN),
        curve(trace.largest, _LARGEST),
        *(f'<circle cx="{x(t)}" cy="{y(trace.largest[t])}" r="3" fill="{_FAILED}"/>' for t in trace.failed),
        label(str(limit), left - 4, top + 4, "end"),
        label("0", left - 4, bottom + 4, "end"),
        label("0", left, height - 4, "middle"),
        label("frame", (left + right) / 2, height - 4, "middle"),
        label(str(last), right, height - 4, "end"),
        label("largest", left + 6, top - 7, "start", _LARGEST),
        label("mean", left + 56, top - 7, "start", _MEAN),
        label("┊ reference", left + 94, top - 7, "start"),
        label("● not aligned", right, top - 7, "end", _FAILED) if trace.failed else "",
    ]
    return (
        f'<figure class="motion"><svg viewBox="0 0 {width} {height}" role="img" aria-label="Motion in each frame">'
        f"{''.join(parts)}</svg><figcaption>Displacement in {html.escape(trace.unit)}</figcaption></figure>"
    )


def _lines(curve: VoxelCurve, times: Sequence[float], x: _ToPixels, y: _ToPixels) -> str:
    def path(values: list[float | None]) -> str:
        """A missing sample breaks the line."""
        return "".join(
            f"{'M' if previous is None else 'L'}{x(time):.1f} {y(value):.1f}"
            for time, value, previous in zip(times, values, [None, *values], strict=False)
            if value is not None
        )

    return f'<path class="before" d="{path(curve.before)}"/><path class="after" d="{path(curve.after)}"/>'


def _extent(values: Sequence[float | None]) -> tuple[float, float]:
    known = [value for value in values if value is not None] or [0]
    low, high = min(known), max(known)
    margin = 0 if high > low else max(1, abs(low))
    return low - margin, high + margin


def _scale(low: float, high: float, start: float, end: float) -> _ToPixels:
    return lambda value: start + (end - start) * (value - low) / (high - low)


def _ticks(low: float, high: float, *, whole: bool = False) -> list[float]:
    """Round numbers that enclose the range."""
    from matplotlib.ticker import MaxNLocator  # slow to import, and only the report needs it

    return list(MaxNLocator(_TICKS, steps=[1, 2, 5, 10], integer=whole).tick_values(low, high))
