"""What the widget shows below its forms: progress and messages, time curves, and a map's colour scale."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from napari.layers import Image, Layer
from qtpy.QtCore import Qt  # before matplotlib's canvas, which then takes the same binding
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import (
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

# isort: split
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure

from dcedenoise.napari.actions import Curve
from dcedenoise.napari.controls import Text
from dcedenoise.napari.layer_data import record_of
from dcedenoise.napari.result_layers import FAILED, REJECTED, RINGS
from dcedenoise.napari.wording import in_plain_words

_PERCENT = 100
_CHART_HEIGHTS = (170, 320)  # pixels: from room for a few ticks, to about square
_SHADES = 256
_SCALE_HEIGHT = 12  # pixels


class Status(QWidget):
    """The progress bar with its button, and the messages below it."""

    def __init__(self) -> None:
        super().__init__()
        self.bar, self.cancel = QProgressBar(), QPushButton("Cancel")
        self.message, self.trouble = Text(), Text()
        row, column = QHBoxLayout(), QVBoxLayout(self)
        row.addWidget(self.bar, 1)
        row.addWidget(self.cancel)
        column.setContentsMargins(0, 0, 0, 0)
        column.addLayout(row)
        column.addWidget(self.message)
        column.addWidget(self.trouble)
        self.end("")

    def begin(self, doing: str, *, may_cancel: bool) -> None:
        self._say(doing)
        self.advance(None)
        self.bar.show()
        self.cancel.setVisible(may_cancel)

    def advance(self, share: float | None) -> None:
        """Without a share, the bar only shows that work goes on."""
        self.bar.setMaximum(0 if share is None else _PERCENT)
        self.bar.setValue(round(_PERCENT * (share or 0)))

    def end(self, summary: str, warnings: Sequence[str] = ()) -> None:
        self.bar.hide()
        self.cancel.hide()
        self._say(summary, "\n\n".join(map(in_plain_words, warnings)))

    def complain(self, problem: str) -> None:
        self._say("", problem, "#e5484d")

    def _say(self, message: str, trouble: str = "", colour: str = "#e3b617") -> None:
        self.message.say(message)
        self.trouble.setStyleSheet(f"border-left: 3px solid {colour}; border-radius: 0; padding-left: 4px")
        self.trouble.say(trouble)


class Chart(QWidget):
    """Time curves, with a caption."""

    def __init__(self) -> None:
        super().__init__()
        self.canvas = FigureCanvasQTAgg(Figure(figsize=(3, 2), layout="constrained"))
        self.canvas.setMinimumHeight(_CHART_HEIGHTS[0])
        self.canvas.setMaximumHeight(_CHART_HEIGHTS[1])
        self.axes = self.canvas.figure.add_subplot()
        self.caption = Text()
        marks = (("voxel", RINGS[:1]), ("rings", RINGS[1:5]), ("failed ring", [FAILED]), ("unlike it", [REJECTED]))
        self.key = QLabel(" ".join(_squares(colours) + f" {name} ".replace(" ", "&nbsp;") for name, colours in marks))
        self.key.setTextFormat(Qt.TextFormat.RichText)
        self.key.setWordWrap(True)
        self.key.setToolTip(
            "<p>The voxel and its rings made the value. The next ring failed its test, and voxels whose curves are "
            "unlike the voxel's were never taken in.</p>"
        )
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        for part in (self.canvas, self.caption, self.key):
            column.addWidget(part)
        self.hide()

    def draw(
        self, curves: Sequence[Curve], labels: tuple[str, str], caption: str, theme: tuple[str, str], *, key: bool
    ) -> None:
        """`labels` are those of the two axes, and `theme` the colours of the text and the background."""
        axes, (ink, paper) = self.axes, theme
        axes.clear()
        self.canvas.figure.set_facecolor(paper)
        axes.set_facecolor(paper)
        for curve in curves:
            style = curve.style if len(curve.values) > 1 else "o"
            axes.plot(curve.times, curve.values, style, color=curve.colour, label=curve.name, lw=1.3, markersize=3)
        axes.set_xlabel(labels[0], color=ink, fontsize=8)
        axes.set_ylabel(labels[1], color=ink, fontsize=8, parse_math=False)  # the unit is the file's text
        axes.tick_params(colors=ink, labelsize=8)
        axes.spines[:].set_color(ink)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=len(curves),
            frameon=False,
            labelcolor=ink,
            fontsize=8,
            columnspacing=1,
            handlelength=1.5,
            borderaxespad=0,
        )
        self.caption.say(caption)
        self.key.setVisible(key)
        self.show()
        self.canvas.draw_idle()


def is_map(layer: Layer) -> bool:
    record = record_of(layer)
    return isinstance(layer, Image) and record is not None and bool(record.quantity)


class ColourScale(QWidget):
    """The colour scale of the map that is on view.

    napari's own colour bar names no quantity, and removing a layer that shows one crashes Mesa 22.3 without a GPU.
    """

    def __init__(self) -> None:
        super().__init__()
        self.low, self.title, self.high, self._strip = QLabel(), Text(), QLabel(), QLabel()
        self.title.setWordWrap(False)
        self._strip.setScaledContents(True)
        self._strip.setFixedHeight(_SCALE_HEIGHT)
        self._strip.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(1)
        grid.addWidget(self._strip, 0, 0, 1, 5)
        for column, label in ((0, self.low), (2, self.title), (4, self.high)):
            grid.addWidget(label, 1, column)
        for gap in (1, 3):
            grid.setColumnStretch(gap, 1)

    def follow(self, layers: Iterable[Layer]) -> None:
        """It is shown if the uppermost visible image is a map."""
        images = [layer for layer in layers if isinstance(layer, Image) and layer.visible]
        self.setVisible(bool(images) and is_map(images[-1]))
        if self.isHidden():
            return
        layer = images[-1]
        shades = np.rint(255 * layer.colormap.map(np.linspace(0, 1, _SHADES) ** layer.gamma)).astype(np.uint8)
        self._strip.setPixmap(QPixmap.fromImage(QImage(shades.data, _SHADES, 1, QImage.Format.Format_RGBA8888).copy()))
        self.title.setText(layer.name)
        for label, limit in zip((self.low, self.high), layer.contrast_limits, strict=True):
            label.setText(f"{float(f'{limit:.3g}'):g}")


def _squares(colours: Sequence[str]) -> str:
    return "".join(f'<span style="color: {colour}">■</span>' for colour in colours)
