"""The panels and colour scales of the perfusion figure, which the viewer shares.

An image's data coordinates are columns and rows.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from scipy import ndimage

from dcedenoise.analysis.perfusion.maps import Mapper
from dcedenoise.analysis.perfusion.vessels import Vessel
from dcedenoise.core.body import BONE_HU, find_body
from dcedenoise.inspection.display import PRESETS, GreyWindow
from dcedenoise.inspection.figure.voxel_panels import HALO
from dcedenoise.inspection.orientation import orient
from dcedenoise.workflow.perfusion.layout import MapKind

ARTERY, VEIN, PORTAL = "#ff6f20", "#56b4e9", "#f0e442"  # apart for colour-blind eyes too
ANATOMY = GreyWindow(40, 200)  # between the windows for brain and for abdomen
_SKIN_HU = -200  # at the body's edge, a voxel below it is partly air
_BACKDROP = GreyWindow(1100, 3000)  # dim, so that the colours stand out
_MARGIN = 0.05  # of the body's extent: room for the marks
_SAME_PART_PIXELS = 2  # voxels that touch after this dilation are circled together
_OPPOSITE = str.maketrans("LRAPSI", "RLPAIS")
POOR_FIT = 0.5  # of R²: the curve is then mostly noise
_TIMINGS = ("transit", "time_to_peak", "delay", "ve", "arterial_fraction")
_WIDENINGS, _SHOWN_PERCENT = (1, 2, 4, 8), 80  # factors, tried until the scale holds this percentile of the tissue
# Both rise evenly in lightness, and neither starts in the black of the background.
_AMOUNTS, _TIMES = "viridis", "plasma"


class Painter:
    """Draws slices in their true proportions, the radiologist's way up, and cropped to the patient."""

    def __init__(self, mapper: Mapper, slices: list[int]) -> None:
        self._source = source = mapper.source
        self._spacing, self.orientation = source.volume.spacing, orient(source.volume.series.affine)
        self._anatomy, self._tissue = {}, {}
        extent = np.zeros(source.shape[2:], bool)
        for z in slices:
            values = source.values(z)
            self._anatomy[z] = _mean(values)
            body = find_body(self._anatomy[z], self._spacing)
            self._tissue[z] = body & is_soft(values, mapper.baseline)
            extent |= body
        self._rows, self._columns = _limits(extent), _limits(extent.T)

    @property
    def aspect(self) -> float:
        """A panel's height over its width."""
        return float(np.ptp(self._rows) * self._spacing[1] / (np.ptp(self._columns) * self._spacing[2]))

    def anatomy(self, axes: Axes, z: int) -> AxesImage:
        """The mean over time."""
        self._label(axes, z)
        return self._show(axes, self._anatomy[z], "gray", ANATOMY.limits)

    def in_tissue(self, z: int, image: np.ndarray) -> np.ndarray:
        """NaN in bone and air, where a fit means nothing."""
        return np.where(self._tissue[z], image, np.nan)

    def map(self, axes: Axes, z: int, image: np.ndarray, colours: str, scale: tuple[float, float]) -> AxesImage:
        """In colour where soft tissue has a fit. Elsewhere the anatomy shows through."""
        self._show(axes, self._anatomy[z], "gray", _BACKDROP.limits)
        self._label_sides(axes)
        return self._show(axes, self.in_tissue(z, image), colours, scale)

    def mosaic(self, axes: Axes, images: Mapping[int, np.ndarray], across: int, kind: MapKind) -> AxesImage:
        """Slices side by side in one image, which draws far faster than a panel for each."""
        style: dict[str, Any] = {"interpolation": "nearest", "aspect": self._spacing[1] / self._spacing[2]}
        style["interpolation_stage"] = "data"  # colouring before shrinking takes far more memory
        anatomy = self.tiled(self._anatomy, across)
        axes.imshow(anatomy, "gray", vmin=_BACKDROP.limits[0], vmax=_BACKDROP.limits[1], **style)
        values = self.tiled({z: self.in_tissue(z, image) for z, image in images.items()}, across)
        down = -(-len(images) // across)
        for place, z in enumerate(images):
            _mark(axes, place % across / across, 1 - (place // across + 1) / down, f" {z}", ha="left", va="bottom")
        left = self.orientation.left
        _mark(axes, 0, 1, f" {left}", ha="left", va="top")
        _mark(axes, 1 / across, 1, f"{left.translate(_OPPOSITE)}  ", ha="right", va="top")
        axes.set_axis_off()
        return axes.imshow(
            values, colours(kind), vmin=kind.scale[0], vmax=widening(kind, values) * kind.scale[1], **style
        )

    def tiled(self, images: Mapping[int, np.ndarray], across: int) -> np.ndarray:
        """Cropped and turned as a panel is, with NaN in the places that are left over."""
        crop = tuple(np.s_[max(round(first), 0) : round(last) + 1] for first, last in (self._rows, self._columns))
        turn = np.s_[:: -1 if self.orientation.flip_rows else 1, :: -1 if self.orientation.flip_columns else 1]
        tiles = [image[crop][turn].astype(np.float32) for image in images.values()]
        tiles += [np.full_like(tiles[0], np.nan)] * (-len(tiles) % across)
        return np.block([tiles[start : start + across] for start in range(0, len(tiles), across)])

    def vessel(self, axes: Axes, vessel: Vessel, colour: str) -> None:
        """The slice of its first voxel at its peak, with a circle around each connected component there."""
        z = int(vessel.voxels[0, 0])
        frame = np.abs(self._source.times[:, z] - vessel.times[vessel.curve.argmax()]).argmin()
        self._show(axes, self._source.values(z)[frame], "gray", PRESETS["angio"].limits)
        marked = np.zeros(self._source.shape[2:], bool)
        marked[*vessel.voxels[vessel.voxels[:, 0] == z, 1:].T] = True
        parts, count = ndimage.label(ndimage.binary_dilation(marked, iterations=_SAME_PART_PIXELS))
        rows, columns = np.transpose(ndimage.center_of_mass(marked, parts, range(1, count + 1)))
        axes.plot(columns, rows, "o", markersize=13, markerfacecolor="none", color=colour, markeredgewidth=1.4)
        self._label(axes, z)

    def _show(self, axes: Axes, image: np.ndarray, colours: str, limits: tuple[float, float]) -> AxesImage:
        aspect = self._spacing[1] / self._spacing[2]
        shown = axes.imshow(image, colours, vmin=limits[0], vmax=limits[1], interpolation="nearest", aspect=aspect)
        axes.set_xlim(self._columns[::-1] if self.orientation.flip_columns else self._columns)
        axes.set_ylim(self._rows if self.orientation.flip_rows else self._rows[::-1])
        axes.set_axis_off()
        return shown

    def _label(self, axes: Axes, z: int) -> None:
        self._label_sides(axes)
        _mark(axes, 0.5, 1, self.orientation.top, ha="center", va="top")
        if self._source.shape[1] > 1:
            _mark(axes, 0, 0, f"Slice {z}", ha="left", va="bottom")

    def _label_sides(self, axes: Axes) -> None:
        """In the corners and well inside, so that a letter is not read with the next panel."""
        _mark(axes, 0.1, 0.95, self.orientation.left, ha="left", va="top")
        _mark(axes, 0.9, 0.95, self.orientation.left.translate(_OPPOSITE), ha="right", va="top")


def curves(axes: Axes, mapper: Mapper) -> None:
    """The arterial input function (AIF), the venous output function (VOF), and the baseline frames."""
    artery, vein, clock = mapper.artery, mapper.vein, mapper.source.times.mean(axis=1)
    end = clock[mapper.baseline - 1 : mapper.baseline + 1].mean()
    axes.axvspan(clock[0], end, color="0.22", linewidth=0, label="Baseline")
    axes.plot(artery.times, artery.curve, "o-", color=ARTERY, markersize=2.5, label="Artery")
    if mapper.scale != 1:
        axes.plot(artery.times, artery.curve * mapper.scale, "--", color=ARTERY, label=f"Artery × {mapper.scale:.2f}")
    if vein:
        axes.plot(vein.times, vein.curve, "s-", color=VEIN, markersize=2.5, label="Vein")
    if portal := mapper.portal:
        axes.plot(portal.times, portal.curve, "^-", color=PORTAL, markersize=2.5, label="Portal vein")
    axes.set(xlabel="Time (s)", ylabel="Enhancement (HU)", xlim=(clock[0], clock[-1]))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper right")


def is_soft(values: np.ndarray, baseline: int) -> np.ndarray:
    """Neither bone, nor the air around the patient or its partial volume. Lung counts as soft."""
    unenhanced = _mean(values[:baseline])
    unenhanced = np.where(np.isnan(unenhanced), np.fmin.reduce(values), unenhanced)
    outside = ~ndimage.binary_fill_holes(unenhanced > _SKIN_HU)
    return (unenhanced < BONE_HU) & ~ndimage.binary_dilation(outside)


def colours(kind: MapKind) -> str:
    return _TIMES if kind.unit == "s" else _AMOUNTS


def well_fitted(name: str, image: np.ndarray, r_squared: np.ndarray) -> np.ndarray:
    """Where the fit is poor, most times and ve become NaN. A late Tmax, or a CBF or CBV near 0, is a finding."""
    return np.where(r_squared < POOR_FIT, np.nan, image) if name in _TIMINGS else image


def widening(kind: MapKind, values: np.ndarray) -> int:
    """The factor on the top of the scale. A kidney's blood flow would saturate the scale for CBF."""
    values = values[np.isfinite(values)]
    most = np.percentile(values, _SHOWN_PERCENT) if values.size and kind.unit != "s" else 0
    return next((factor for factor in _WIDENINGS if most <= factor * kind.scale[1]), _WIDENINGS[-1])


def _mean(values: np.ndarray) -> np.ndarray:
    """Over the frames that were measured, and NaN without any."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=0) / np.isfinite(values).sum(axis=0)


def _limits(body: np.ndarray) -> tuple[float, float]:
    """The first and last row of the body, with a margin."""
    first, last = np.flatnonzero(body.any(axis=1))[[0, -1]] if body.any() else (0, len(body) - 1)
    margin = 0.5 + _MARGIN * (last - first)
    return first - margin, last + margin


def _mark(axes: Axes, x: float, y: float, text: str, **alignment: Any) -> None:
    axes.text(x, y, text, transform=axes.transAxes, path_effects=HALO, **alignment)
