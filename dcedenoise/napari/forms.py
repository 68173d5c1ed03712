"""The widget's forms: one chooses the series, and one for each step holds the library's arguments."""

from __future__ import annotations

import inspect
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari.layers import Image, Layer
from qtpy.QtWidgets import QCheckBox, QFileDialog

from dcedenoise import InputError, denoise, perfusion
from dcedenoise.napari.controls import Choice, Form, Number, Text
from dcedenoise.napari.layer_data import LayerGrid, LayerRecord, Scan, record_of, samples_of
from dcedenoise.napari.wording import counted

_WORDS = {"t": "time", "z": "slice", "y": "row", "x": "column"}
_ALIASES = {"frame": "t", "depth": "z"} | {name: letter for letter, word in _WORDS.items() for name in (letter, word)}
_USUAL_AXES = {2: ["yx"], 3: ["tyx", "zyx", "yxt", "xyt"], 4: ["tzyx", "ztyx", "zyxt", "xyzt"]}
_NO_SERIES = "Drop a DICOM folder on napari, or open any grey image with two to four axes."
MODELS = {
    "deconvolution": "Deconvolution (brain)",
    "svd": "SVD (as in stroke papers)",
    "patlak": "Patlak (a slow leak)",
    "tofts": "Tofts (a leak, little blood)",
    "extended-tofts": "Extended Tofts (tumours)",
    "two-compartment": "Two compartments",
}
_MOST_FRAMES, _LARGEST_SIZE = 4096, 1024  # the library's limits

# The dialog's filters, each with the endings that it accepts. The first is added to a name that has none.
_FOR_MAPS = {"NIfTI (*.nii.gz *.nii)": (".nii.gz", ".nii")}
_FOR_SERIES = _FOR_MAPS | {
    "NRRD (*.nrrd)": (".nrrd", ".nhdr"),
    "MetaImage (*.mha)": (".mha", ".mhd"),
    "TIFF (*.tif)": (".tif", ".tiff"),
    "NumPy (*.npy)": (".npy",),
}
_FOLDER = "A new folder in the input's format, such as DICOM (*)"


def is_series(layer: Layer) -> bool:
    if not isinstance(layer, Image) or layer.rgb or layer.ndim not in _USUAL_AXES:
        return False
    record = record_of(layer)
    return record is None or not record.quantity


class SourceForm(Form):
    """Chooses a series, and asks for what its layer does not state."""

    def __init__(self) -> None:
        super().__init__(margin=0)
        self.layer = self.add("Series", Choice(), "The layer to work on. A click shows this layer's curves.")
        self.summary = Text()
        self.rows.addRow(self.summary)
        self.axes = self.add("Axes", Choice(), "What the layer's axes are, from the first to the last.")
        self.pixel = self.add(
            "Pixel size", Number(0.001, 100, 3, unset="unknown", unit="mm"), "From one column to the next."
        )
        self.slice_step = self.add(
            "Slice step",
            Number(0.001, 100, 3, unset="unknown", unit="mm"),
            "From one slice to the next. It decides how far neighbourhoods reach into other slices.",
        )
        self.interval = self.add(
            "Frame interval",
            Number(0.001, 3600, 3, unset="unknown", unit="s"),
            "From one frame to the next. Perfusion maps need it, and it must be the same throughout the scan.",
        )
        self._asked_about: tuple[Layer, int] | None = None
        self.layer.currentIndexChanged.connect(self.refresh)
        self.axes.currentIndexChanged.connect(self.refresh)

    def refresh(self) -> None:
        """Show the questions that the chosen layer leaves open. Answers about another layer are forgotten."""
        layer = self.layer.chosen
        subject = None if layer is None else (layer, layer.ndim)
        if subject != self._asked_about:
            self._asked_about = subject
            for number in (self.pixel, self.slice_step, self.interval):
                number.reset()
            self.axes.offer([])
            self.axes.offer([] if layer is None else _choices_of_axes(layer))
        scan = self._as_stated()
        frames, slices = scan.series.shape[:2] if scan else (1, 1)
        lacks_spacing = scan is not None and scan.series.spacing is None
        self.show_row(self.axes, layer is not None and record_of(layer) is None)
        self.show_row(self.pixel, lacks_spacing)
        self.show_row(self.slice_step, lacks_spacing and slices > 1)
        self.show_row(self.interval, scan is not None and scan.series.times is None and frames > 1)
        if scan:
            self.summary.say(_describe(scan))
        else:
            self.summary.say(_NO_SERIES if layer is None else "This layer does not say which of its axes is time.")

    def scan(self, *, needs_spacing: bool = True, needs_times: bool = False) -> Scan:
        """The chosen series with the answers. Nothing that is needed is guessed."""
        self.refresh()
        if (scan := self._as_stated()) is None:
            raise InputError(_NO_SERIES if self.layer.chosen is None else "Choose what the layer's “Axes” are.")
        scan = scan.completed(self._spacing(scan.grid), self.interval.given)
        if needs_spacing and scan.series.spacing is None:
            wanted = "“Pixel size” and “Slice step”" if scan.series.shape[1] > 1 else "“Pixel size”"
            raise InputError(f"The layer does not state its spacing in millimetres. Enter the {wanted}.")
        if needs_times and scan.series.shape[0] == 1:
            raise InputError("This series has one frame, and perfusion maps need a scan over time.")
        if needs_times and scan.series.times is None:
            raise InputError("The layer does not state its times. Enter the “Frame interval”.")
        return scan

    def _as_stated(self) -> Scan | None:
        if (layer := self.layer.chosen) is None:
            return None
        if record := record_of(layer):
            return replace(record.scan, grid=LayerGrid.of(layer, record.scan.grid.axes))  # the user may have moved it
        return Scan.foreign(LayerGrid.of(layer, self.axes.chosen), samples_of(layer)) if self.axes.chosen else None

    def _spacing(self, grid: LayerGrid) -> tuple[float, float, float] | None:
        across = self.pixel.given
        between = self.slice_step.given if grid.series_shape[1] > 1 else across
        if not (across and between):
            return None
        # A scale without a unit still gives a pixel's shape.
        return between, across * (grid.step("y") or 1) / (grid.step("x") or 1), across


class DenoiseForm(Form):
    def __init__(self) -> None:
        super().__init__()
        defaults = inspect.signature(denoise).parameters
        self.refine = self.add(
            "Refine",
            QCheckBox("best for perfusion maps"),
            "A second stage that recovers enhancement fainter than the noise. It takes about three times as long.",
        )
        self.refine.setChecked(defaults["refine"].default)
        self.sigma = self.add(
            "Noise",
            Number(0.01, 1e6, 2, unset="estimated"),
            "The noise's standard deviation, in the image's units. Too high blurs, and too low leaves speckle.",
        )
        self.max_size = self.add(
            "Largest size",
            Number(1, _LARGEST_SIZE, unit="voxels"),
            "The most voxels that one value is made from. More of them smooth even regions further, lose faint "
            "detail, and take longer.",
        )
        self.max_size.setValue(defaults["max_size"].default)
        self.motion = self.add(
            "Motion",
            Choice([("No correction", None), ("Rigid (head)", "rigid"), ("Deformable (breathing)", "deformable")]),
            "Aligns the frames first. Rigid shifts and turns each frame; deformable follows organs that slide.",
        )
        self.reference = self.add(
            "Reference frame",
            Number(0, _MOST_FRAMES - 1, unset="automatic"),
            "The frame that stays as it is, counted from 0. Paint a mask on this frame. By default, a calm one in a "
            "typical position.",
        )
        self.run = self.add_button("Denoise", "Starts from the original samples, even if a result is chosen above.")
        self.correct = self.add_button("Correct motion only", "Aligns the frames, and leaves the noise in.")
        self.motion.currentIndexChanged.connect(self._follow_motion)
        self._follow_motion()

    def _follow_motion(self) -> None:
        self.reference.setEnabled(self.motion.chosen is not None)

    def motion_options(self) -> dict[str, Any]:
        return {"motion": self.motion.chosen, "reference": self.reference.given if self.motion.chosen else None}

    def options(self) -> dict[str, Any]:
        own = {"refine": self.refine.isChecked(), "sigma": self.sigma.given, "max_size": self.max_size.given}
        return own | self.motion_options()


class PerfusionForm(Form):
    def __init__(self) -> None:
        super().__init__()
        self.model = self.add(
            "Model",
            Choice((title, name) for name, title in MODELS.items()),
            "The first two give flow, volume and times where the vessels are tight. The others measure a leak. "
            "No map has been validated on patients.",
        )
        self.model.choose(inspect.signature(perfusion).parameters["model"].default)
        self.artery = self.add(
            "Artery", Choice(), "A labels layer with a few voxels painted in the feeding artery, on any one frame."
        )
        self.vein = self.add(
            "Vein",
            Choice(),
            "A large vein. A thin artery shows too little enhancement, so its curve is scaled to the vein's area.",
        )
        self.baseline = self.add(
            "Baseline frames",
            Number(1, _MOST_FRAMES, unset="automatic"),
            "The number of frames before the contrast arrives.",
        )
        self.run = self.add_button("Make maps", "For CT in HU. Denoise with “Refine” first.")


class ClassesForm(Form):
    def __init__(self) -> None:
        super().__init__()
        self.tolerance = self.add(
            "Tolerance",
            Number(0.01, 1e6, 2, unset="automatic"),
            "Classes whose curves differ by less than this, in the image's units, are joined. Larger gives fewer.",
        )
        self.run = self.add_button("Find tissue classes", "Groups the voxels that enhance alike. Denoise first.")


class SaveForm(Form):
    def __init__(self) -> None:
        super().__init__()
        self.layer = self.add("Result", Choice(), "A layer that was made here.")
        self.run = self.add_button(
            "Save…", "Keeps the scan's position, spacing and times, which napari's own Save does not."
        )

    def ask_destination(self, record: LayerRecord) -> tuple[Path, bool] | None:
        """The path, and whether the user agreed to replace it."""
        filters = list(_FOR_MAPS) if record.quantity else [*_FOR_SERIES, *[_FOLDER] * (record.scan.array is None)]
        name, chosen = QFileDialog.getSaveFileName(self, "Save the layer", "", ";;".join(filters))
        if not name:
            return None
        if chosen == _FOLDER or any(name.lower().endswith(endings) for endings in _FOR_SERIES.values()):
            return Path(name), True
        return Path(name + _FOR_SERIES[chosen][0]), False  # the dialog has not asked about this name


def _choices_of_axes(layer: Image) -> list[tuple[str, str | None]]:
    """The first is what the layer's labels say, and else none."""
    usual = _USUAL_AXES[layer.ndim]
    stated = "".join(_ALIASES.get(label.lower(), "?") for label in layer.axis_labels)
    if "?" not in stated and len(set(stated)) == layer.ndim and {"y", "x"} <= set(stated):
        usual = list(dict.fromkeys([stated, *usual]))
    choices: list[tuple[str, str | None]] = [(", ".join(map(_WORDS.__getitem__, axes)), axes) for axes in usual]
    return choices if usual[0] == stated or len(usual) == 1 else [("Choose…", None), *choices]


def _describe(scan: Scan) -> str:
    series = scan.series
    frames, slices, rows, columns = series.shape
    time = counted(frames, "frame")
    if series.times is not None and frames > 1:
        time += f" over {series.times.max() - series.times.min():.4g} s"
    space = f"{counted(slices, 'slice')} of {rows}×{columns}"
    if series.spacing:
        space += ", " + " × ".join(f"{step:.3g}" for step in series.spacing[slices == 1 :]) + " mm"
    return f"{time}\n{space}"
