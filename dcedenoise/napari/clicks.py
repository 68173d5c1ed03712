"""Follow clicks on the image, and show the voxel's curves in the chart and its rings as a layer."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Labels
from napari.utils.theme import get_theme
from qtpy.QtCore import QObject, QTimer, Signal

from dcedenoise import InputError, Result
from dcedenoise.core.tasks import Task
from dcedenoise.napari.actions import Curve
from dcedenoise.napari.forms import SourceForm
from dcedenoise.napari.layer_data import Scan
from dcedenoise.napari.readouts import Chart
from dcedenoise.napari.result_layers import ring_labels, rings_layer
from dcedenoise.napari.runner import TaskRunner
from dcedenoise.napari.wording import counted

_MOST_SLIP = 4  # pixels that the mouse may move in a click; more is a drag, which pans
_LEFT = 1
_RAW, _FINAL, _PILOT = "#9aa0a6", "#1f8fdc", "#e69f00"  # each shows on a dark and on a light theme


class Clicks(QObject):
    failed = Signal(str)  # why
    shown = Signal()

    def __init__(self, viewer: Viewer, source: SourceForm, chart: Chart) -> None:
        super().__init__(chart)
        self._viewer, self._source, self._chart = viewer, source, chart
        self.rings: Labels | None = None
        self.runner = TaskRunner(self)
        self.runner.ended.connect(self._show)

    def on_press(self, viewer: Viewer, event: Any) -> Iterator[None]:
        """napari resumes this at each move of the mouse, and at its release."""
        active, start = viewer.layers.selection.active, tuple(event.pos)
        if event.button != _LEFT or viewer.dims.ndisplay != 2 or (active is not None and active.mode != "pan_zoom"):
            return  # the click belongs to a brush or another tool
        if not self._source.isVisible():
            return
        position = tuple(event.position)
        yield
        while event.type == "mouse_move":
            if math.dist(event.pos, start) > _MOST_SLIP:
                return
            yield
        try:
            scan = self._source.scan(needs_spacing=False)
        except InputError:
            return  # the form already says what is missing
        if voxel := scan.grid.voxel_at(position, viewer.layers.units):
            self.runner.start(partial(_probe, scan, voxel))

    def forget(self) -> None:
        """What is shown no longer belongs to the chosen series."""
        self.runner.cancel()
        self._chart.hide()
        self._remove_rings()

    def draw(self, curves: Sequence[Curve], labels: tuple[str, str], caption: str = "", *, key: bool = False) -> None:
        theme = get_theme(self._viewer.theme)
        self._chart.draw(curves, labels, caption, (theme.text.as_hex(), theme.background.as_hex()), key=key)

    def _show(self, task: Task[_Finding]) -> None:
        if task.is_cancelled:
            return
        if task.status.state == "failed":
            self.failed.emit(task.status.problem)
            return
        assert task.value
        found = task.value
        self.draw(found.curves, found.axis_labels, found.caption, key=found.rings is not None)
        self.shown.emit()
        layers = self._viewer.layers
        if found.rings is None:
            self._remove_rings()
        elif self.rings is not None and self.rings in layers:
            self.rings.data, self.rings.visible = found.rings, True
        else:
            selected = set(layers.selection)
            self.rings = rings_layer(found.scan, found.rings)
            layers.append(self.rings)
            layers.selection = selected

    def _remove_rings(self) -> None:
        rings, self.rings = self.rings, None
        layers = self._viewer.layers
        if rings is not None:  # later, since napari may be half-way through removing several layers, this one too
            QTimer.singleShot(0, lambda: layers.remove(rings) if rings in layers else None)


@dataclass(frozen=True, eq=False)
class _Finding:
    """What a click finds at a voxel: its curves, its rings, and why they stopped growing."""

    scan: Scan
    curves: list[Curve]
    caption: str
    rings: np.ndarray | None = None

    @property
    def axis_labels(self) -> tuple[str, str]:
        return "Frame" if self.scan.series.times is None else "Time (s)", self.scan.series.unit or "Value"


def _probe(scan: Scan, voxel: tuple[int, int, int], task: Task) -> _Finding:
    made, times = scan.made, scan.series.times
    times = np.arange(scan.series.shape[0]) if times is None else times[:, voxel[0]]
    caption = "Slice {}, row {}, column {}\n".format(*voxel)
    if not isinstance(made, Result):
        curves = [Curve("Raw", times, scan.curve(voxel), _RAW, ".-")]
        if made is not None:
            curves.append(Curve("Corrected", times, made.image[:, *voxel], _FINAL))
        return _Finding(scan, curves, f"{caption}Choose a denoised series to see the rings.")

    found = made.neighbourhood(voxel)
    curves = [Curve("Raw" if made.motion is None else "Corrected", times, found.original, _RAW, ".-")]
    if made.refined:
        curves.append(Curve("First stage", times, found.estimate, _PILOT, "--"))
    curves.append(Curve("Refined" if made.refined else "Denoised", times, made.image[:, *voxel], _FINAL))
    if found.size:
        slices = len(np.unique(found.members[:, 0]))
        caption += counted(found.size, "voxel") + f" in {slices} slices" * (slices > 1)
        caption += " made the first stage's curve. " if made.refined else " made this curve. "
    caption += found.reason
    if made.filled is not None and (filled := int(made.filled[:, *voxel].sum())):
        caption += f" In {counted(filled, 'frame')} the voxel had left the scan, and is filled in."
    return _Finding(scan, curves, caption, ring_labels(scan, found))
