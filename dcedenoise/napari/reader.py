"""Opens what is dropped on napari, and asks where the files leave a choice."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
from napari.utils.notifications import show_error, show_info

from dcedenoise import DcedenoiseError, InputError, Series
from dcedenoise.io import Candidate, Survey, describe, survey
from dcedenoise.napari.opening import as_layer
from dcedenoise.napari.wording import counted, in_plain_words

# In these, what we cannot read is more likely a photograph or a microscope's stack than a damaged scan.
_GENERAL_FORMATS = ("TIFF", "PNG", "npy", "frames")
_CHUNK_STORES = (".zarr", ".n5")  # folders of up to millions of files, none of them ours
_NO_LAYERS = [(None,)]  # how a reader tells napari that it has dealt with the path


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """None for what is not ours, so that another reader gets it."""
    paths = path if isinstance(path, list) else [path]
    if len(paths) != 1 or Path(paths[0]).suffix.lower() in _CHUNK_STORES:
        return None
    try:
        found = survey(paths[0])
    except DcedenoiseError:
        return None
    ours = [one for one in found.candidates if not (one.problem and one.format in _GENERAL_FORMATS)]
    return (lambda _: _read(found, ours)) if ours else None


def _read(found: Survey, candidates: list[Candidate]) -> list[Any]:
    try:
        chosen = _choose(found, candidates)
        if chosen is None or (series := _open(chosen)) is None:
            return _NO_LAYERS
        layer = as_layer(series)
    except (DcedenoiseError, OSError, MemoryError) as error:
        if not _has_viewer():
            raise
        show_error(in_plain_words(error))  # napari would hide the cause of an exception behind its traceback
        return _NO_LAYERS
    notes = list(series.notes)
    if len(found.candidates) > 1:
        layer.name = f"{layer.name} {chosen.number}"
        notes.append(f"Opened number {chosen.number} of {len(found.candidates)} series. {_title(chosen)}.")
    if damaged := sum(entry.damaged for entry in found.skipped):
        notes.append(f"{counted(damaged, 'file')} could not be read; `dcedenoise info` lists them.")
    if series.positions is not None:
        notes.append("The slices are unevenly spaced, and napari shows them at even steps.")
    if chosen.format == "DICOM" and series.shape[:2] == (1, 1) and found.path.is_file():
        notes.append("This file is one image. Drop its folder to open the whole series.")
    if notes:
        show_info("\n".join(notes))
    return [layer]


def _choose(found: Survey, candidates: list[Candidate]) -> Candidate | None:
    """The only series, or the only dynamic one. Else the user's choice, which may be none."""
    dynamic = [one for one in candidates if one.dynamic]
    if len(likely := dynamic or candidates) == 1:
        return likely[0]
    if not _has_viewer():
        cure = "Open one with dcedenoise.napari.as_layer(dcedenoise.io.open_series(path, series=NUMBER))."
        raise InputError(f"{describe(found)}\n{cure}")
    titles = {f"{one.number}. {_title(one)}": one for one in sorted(candidates, key=lambda one: not one.dynamic)}
    return titles.get(_ask(f"There are {len(candidates)} series here. Which one do you want to open?", list(titles)))


def _open(chosen: Candidate) -> Series | None:
    """Where a yes or no settles the problem, the user is asked."""
    if chosen.problem and _has_viewer():
        if "--allow-incomplete" in chosen.problem:
            agreed = _confirm(f"{chosen.problem}\n\nOpen the complete volumes only?")
            return chosen.open(allow_incomplete=True) if agreed else None
        if chosen.format == "volumes":
            agreed = _confirm(f"Are these {len(chosen.files)} volumes the time points of one scan?")
            return chosen.open(axes="tzyx") if agreed else None
    return chosen.open()


def _title(one: Candidate) -> str:
    kind = " ".join(filter(None, (one.format, one.modality, one.description)))
    if one.shape is None:
        return f"{kind}: {len(one.files)} files that do not open as they are"
    frames, slices, rows, columns = one.shape
    return f"{kind}: {counted(frames, 'frame')}, {counted(slices, 'slice')} of {rows}×{columns}, in {one.path.name}"


def _has_viewer() -> bool:
    """Qt is imported only behind this, since a script may read with no binding installed."""
    return napari.current_viewer() is not None


def _ask(question: str, choices: list[str]) -> str:
    from qtpy.QtWidgets import QApplication, QInputDialog

    dialog = QInputDialog(QApplication.activeWindow())
    dialog.setWindowTitle("dcedenoise")
    dialog.setLabelText(question)
    dialog.setOption(QInputDialog.InputDialogOption.UseListViewForComboBoxItems)
    dialog.setComboBoxItems(choices)
    dialog.setTextValue(choices[0])
    dialog.resize(640, 320)
    return dialog.textValue() if dialog.exec() else ""


def _confirm(question: str) -> bool:
    from qtpy.QtCore import Qt
    from qtpy.QtWidgets import QApplication, QMessageBox

    buttons = QMessageBox.StandardButton
    box = QMessageBox(
        QMessageBox.Icon.Question, "dcedenoise", question, buttons.Yes | buttons.No, QApplication.activeWindow()
    )
    box.setTextFormat(Qt.TextFormat.PlainText)
    return box.exec() == buttons.Yes
