"""The dock widget, which joins the forms, the actions and napari's layers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from napari import Viewer
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QApplication, QFrame, QScrollArea, QTabWidget, QVBoxLayout, QWidget

from dcedenoise import InputError
from dcedenoise.core.tasks import Task
from dcedenoise.napari import actions
from dcedenoise.napari.clicks import Clicks
from dcedenoise.napari.controls import Choice
from dcedenoise.napari.forms import ClassesForm, DenoiseForm, PerfusionForm, SaveForm, SourceForm, is_series
from dcedenoise.napari.layer_data import Scan, record_of
from dcedenoise.napari.painted_regions import PaintedRegion
from dcedenoise.napari.readouts import Chart, ColourScale, Status, is_map
from dcedenoise.napari.result_layers import look_of
from dcedenoise.napari.runner import TaskRunner
from dcedenoise.napari.wording import in_plain_words

Work = Callable[[Task], actions.ActionResult]
_WIDTH = 365  # pixels that the forms need, beside a scroll bar
_CHANGES_OF_SCALE = ("visible", "reordered", "contrast_limits", "colormap", "gamma")


class Widget(QScrollArea):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        # napari hands a plugin a proxy, and the layers that come through it are not identical with themselves.
        self._viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.source, self.status, self.chart, self.tabs = SourceForm(), Status(), Chart(), QTabWidget()
        self.region = self.source.add(
            "Mask",
            Choice(),
            "Only these voxels are denoised, used as neighbours or mapped. In a labels layer, all that is painted on "
            "any frame counts.",
        )
        self.denoising, self.perfusion = DenoiseForm(), PerfusionForm()
        self.classes, self.saving = ClassesForm(), SaveForm()
        self.scale = ColourScale()
        self._lay_out()

        self.runner, self.clicks = TaskRunner(self), Clicks(self._viewer, self.source, self.chart)
        self._working_on: Layer | None = None
        self._shown: Layer | None = None
        self.runner.advanced.connect(self.status.advance)
        self.runner.ended.connect(self._finish)
        self.status.cancel.clicked.connect(self._cancel)
        self.clicks.failed.connect(self.status.complain)
        self.clicks.shown.connect(self._reveal_chart, Qt.ConnectionType.QueuedConnection)
        self.source.layer.currentIndexChanged.connect(self._follow_series)
        self.denoising.run.clicked.connect(lambda: self._start("Denoising…", self._denoise))
        self.denoising.correct.clicked.connect(lambda: self._start("Correcting motion…", self._correct))
        self.perfusion.run.clicked.connect(lambda: self._start("Making maps…", self._map))
        self.classes.run.clicked.connect(lambda: self._start("Finding classes…", self._group))
        self.saving.run.clicked.connect(self._save)
        self._attach()

    def _lay_out(self) -> None:
        forms = {"Denoise": self.denoising, "Perfusion": self.perfusion, "Classes": self.classes, "Save": self.saving}
        for title, form in forms.items():
            self.tabs.addTab(form, title)
        page = QWidget()
        column = QVBoxLayout(page)
        column.setContentsMargins(6, 4, 6, 4)
        for part in (self.source, self.tabs, self.status, self.scale):
            column.addWidget(part)
        column.addWidget(self.chart, 100)
        column.addStretch(1)
        self.setWidget(page)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumWidth(_WIDTH)

    def _attach(self) -> None:
        events = self._viewer.layers.events
        self._listeners = [(events.inserted, self._on_added), (events.removed, self._on_removed)]
        self._listeners += [(events.renamed, self._list_layers), (events, self._on_any_change)]
        for emitter, listener in self._listeners:
            emitter.connect(listener)
        self._viewer.mouse_drag_callbacks.append(self.clicks.on_press)
        self._list_layers()
        self.source.layer.choose(self._viewer.layers.selection.active)

    def _detach(self) -> None:
        self.runner.cancel()
        self.clicks.runner.cancel()
        if self._listeners:
            self._viewer.mouse_drag_callbacks.remove(self.clicks.on_press)
        while self._listeners:
            emitter, listener = self._listeners.pop()
            emitter.disconnect(listener)

    def changeEvent(self, event: QEvent) -> None:
        """napari closes a dock by taking the widget out of it."""
        if event.type() == QEvent.Type.ParentChange:
            if self.parent() is None:
                self._detach()
            elif not self._listeners:
                self._attach()
        super().changeEvent(event)

    def _on_any_change(self, event: Any) -> None:
        if event.type in _CHANGES_OF_SCALE:
            self.scale.follow(self._viewer.layers)

    def _on_added(self, event: Any) -> None:
        self._list_layers()
        record = record_of(event.value)
        if record and "t" in record.scan.grid.axes and not self.runner.is_busy:  # and not a mask that was dropped
            self.source.layer.choose(event.value)

    def _on_removed(self, event: Any) -> None:
        if event.value is self._working_on:
            self._cancel()
        choices = {"Mask": self.region, "Artery": self.perfusion.artery, "Vein": self.perfusion.vein}
        lost = [f"“{title}”" for title, choice in choices.items() if choice.chosen is event.value]
        self._list_layers()
        if lost and not self.runner.is_busy:
            self.status.end(f"The layer that served as {' and '.join(lost)} was removed, and is no longer used.")

    def _list_layers(self, event: object = None) -> None:
        layers = [layer for layer in reversed(self._viewer.layers) if layer is not self.clicks.rings]
        labels = [(layer.name, layer) for layer in layers if isinstance(layer, Labels)]
        self.source.layer.offer((layer.name, layer) for layer in layers if is_series(layer))
        self.region.offer([("None", None), ("Body, without air and table", "body"), *labels])
        self.perfusion.artery.offer([("Automatic", None), *labels])
        self.perfusion.vein.offer([("Automatic", None), ("None", False), *labels])
        self.saving.layer.offer((layer.name, layer) for layer in layers if _is_result(layer))
        self.scale.follow(self._viewer.layers)
        self._follow_series()

    def _follow_series(self) -> None:
        self.source.refresh()
        if self.source.layer.chosen is not self._shown:
            self._shown = self.source.layer.chosen
            self.clicks.forget()

    def _reveal_chart(self) -> None:
        """On a small screen it must be scrolled into view."""
        for _ in ("chart", "page", "scroll area"):  # each one's new size changes the next
            QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        self.ensureWidgetVisible(self.chart, 0, 0)

    def _region(self, choice: Choice, scan: Scan, role: str) -> Any:
        chosen = choice.chosen
        return (
            PaintedRegion(chosen, scan.grid, role, may_repeat=role == "mask") if isinstance(chosen, Labels) else chosen
        )

    def _denoise(self) -> Work:
        scan = self.source.scan()
        options = self.denoising.options() | {"mask": self._region(self.region, scan, "mask")}
        return partial(actions.denoising, scan, options, look_of(self.source.layer.chosen))

    def _correct(self) -> Work:
        scan, options = self.source.scan(), self.denoising.motion_options()
        if options["motion"] is None:
            raise InputError("Choose the kind of “Motion” first: rigid for a head, or deformable for breathing.")
        return partial(actions.correcting, scan, options, look_of(self.source.layer.chosen))

    def _map(self) -> Work:
        scan, form = self.source.scan(needs_times=True), self.perfusion
        choices = {"mask": self.region, "artery": form.artery, "vein": form.vein}
        regions = {role: self._region(choice, scan, role) for role, choice in choices.items()}
        return partial(actions.mapping, scan, regions | {"model": form.model.chosen, "baseline": form.baseline.given})

    def _group(self) -> Work:
        scan = self.source.scan()
        options = {"mask": self._region(self.region, scan, "mask"), "tolerance": self.classes.tolerance.given}
        return partial(actions.grouping, scan, options)

    def _save(self) -> None:
        layer = self.saving.layer.chosen
        if layer is None or (record := record_of(layer)) is None:
            self.status.complain("There is no result to save. Denoise a series or make maps first.")
        elif destination := self.saving.ask_destination(record):
            if layer is self.source.layer.chosen:  # with a frame interval that was entered since
                record = replace(record, scan=self.source.scan())
            self._start("Saving…", lambda: partial(actions.saving, record, *destination), may_cancel=False)

    def _start(self, doing: str, prepare: Callable[[], Work], *, may_cancel: bool = True) -> None:
        try:
            work = prepare()
        except InputError as error:
            self.status.complain(in_plain_words(error))
            return
        self._working_on = self.source.layer.chosen if may_cancel else None
        self.tabs.setEnabled(False)
        self.status.begin(doing, may_cancel=may_cancel)
        self.runner.start(work)

    def _cancel(self) -> None:
        self.runner.cancel()
        self.status.begin("Cancelling…", may_cancel=False)

    def _finish(self, task: Task[actions.ActionResult]) -> None:
        self._working_on = None
        self.tabs.setEnabled(True)
        self.status.end("Cancelled.")
        if task.is_cancelled:
            return
        if task.status.state == "failed":
            self.status.complain(task.status.problem)
            return
        assert task.value
        outcome = task.value
        self._add(outcome.layers())
        self.status.end(outcome.summary, outcome.warnings)
        if outcome.curves:
            self.clicks.draw(outcome.curves, ("Time (s)", "Enhancement (HU)"))

    def _add(self, new: Sequence[Layer]) -> None:
        """Above the images, and below what the user has painted. Earlier maps are hidden."""
        if not new:
            return
        layers = self._viewer.layers
        self.clicks.forget()
        for layer in layers:
            if is_map(layer):
                layer.visible = False
        top = max((index + 1 for index, layer in enumerate(layers) if isinstance(layer, Image)), default=0)
        with layers.batched_update():
            for index, layer in enumerate(new, top):
                layers.insert(index, layer)
        main = next((layer for layer in new if layer.visible), new[-1])
        layers.selection.active = main
        self.source.layer.choose(main)
        self.saving.layer.choose(main)


def _is_result(layer: Layer) -> bool:
    record = record_of(layer)
    return record is not None and (bool(record.quantity) or record.scan.made is not None)
