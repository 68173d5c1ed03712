"""A stroke's core and hypoperfused tissue, from the maps of a deconvolution.

The work is done on cells of about 2 mm, so that a whole brain needs little memory. The outlines are then drawn on each
slice's own pixels.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dcedenoise.analysis.perfusion.settings import MODELS, UNENHANCED, Thresholds
from dcedenoise.core.body import shows_skull, within_bone
from dcedenoise.core.errors import InputError

NEEDED = ("flow", "volume", "tmax", UNENHANCED)
LABELS = {1: "Hypoperfused, without the core", 2: "Core"}
_CELL_MM = 2.0
_SOFT_HU = (-20, 100)  # fluid, brain and blood
_BRIDGE_MM = 4.0  # the radius of the widest gap in the skull, through which the brain touches the face or the scalp
_LOBE = 0.1  # of the largest part: a slab may cut the temporal lobes and the cerebellum apart
_WHITE_MATTER = 0.25  # the quantile of the brain's HU
_BELOW_WHITE_HU = 9.0  # fluid and old infarcts lie further below white matter; a fresh infarct loses about half of it
_VESSEL = 2.5  # times the median blood volume; grey matter has under 2
_SMOOTHING_MM = 2.0
_TILTS = np.radians(np.arange(-40, 40.1, 1))  # of the midline from the columns' direction
_BOTH_SIDES = 0.25  # of the worse side's late volume, on the other side
_AT_THE_EDGE = 0.25  # of the lesion's largest cross-section, in an end slice


class StrokeSlice(NamedTuple):
    """(H, W) each."""

    brain: np.ndarray
    hypoperfused: np.ndarray  # with the core
    core: np.ndarray
    relative_flow: np.ndarray
    relative_volume: np.ndarray

    @property
    def labels(self) -> np.ndarray:
        return self.hypoperfused.astype(np.uint8) + self.core


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stroke:
    """What `stroke` returns. Arrays have the maps' shape. A number is NaN if it is not defined, or if there is no head.

    Attributes:
        brain: True within the skull, with the ventricles.
        hypoperfused: True in late tissue, which includes the core.
        core: True in the core.
        relative_flow: Flow as a share of `normal_flow`; NaN outside the brain.
        relative_volume: Blood volume as a share of `normal_volume`.
        core_ml: The core's volume.
        hypoperfused_ml: That of all late tissue.
        mismatch_ml: Their difference.
        mismatch_ratio: `hypoperfused_ml` over `core_ml`.
        hypoperfusion_index: The share of the hypoperfused tissue that is severely late.
        brain_ml: The volume of brain in the scan.
        normal_flow: The median on the less affected side, without late tissue, vessels and fluid.
        normal_volume: The same for blood volume.
        midline_degrees: The midline's angle in the slices. It is positive if later rows have it at higher columns.
        warnings: What calls for a look. They are also issued as `QualityWarning`.
    """

    brain: np.ndarray
    hypoperfused: np.ndarray
    core: np.ndarray
    relative_flow: np.ndarray
    relative_volume: np.ndarray
    core_ml: float
    hypoperfused_ml: float
    mismatch_ml: float
    mismatch_ratio: float
    hypoperfusion_index: float
    brain_ml: float
    normal_flow: float
    normal_volume: float
    midline_degrees: float
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Stroke(core={self.core_ml:.1f} ml, hypoperfused={self.hypoperfused_ml:.1f} ml)"


class StrokeFinder:
    """Give `add` every slice's maps, call `find`, and give `outline` every slice's again. `figures` is then whole."""

    def __init__(self, model: str, spacing: Sequence[float], voxel_ml: np.ndarray, thresholds: Thresholds) -> None:
        """`voxel_ml` is of each slice."""
        if "tmax" not in MODELS[model]:
            raise InputError(f"A stroke is measured on Tmax, which the model {model} lacks. Use deconvolution or svd.")
        if np.isnan(voxel_ml).any():
            raise InputError("Stroke volumes need the voxels' size. Give --spacing (spacing=), with the slices' too.")
        self._thresholds, self._voxel_ml = thresholds, voxel_ml
        self._side = np.maximum(np.rint(_CELL_MM / np.array(spacing[1:])), 1).astype(int)
        self._steps = np.multiply(spacing, (1, *self._side))
        self._slices: list[np.ndarray] = []
        self._is_head, self._ml = False, np.zeros(4)
        self.warnings: list[str] = []

    def add(self, maps: Mapping[str, np.ndarray]) -> None:
        level, limits = maps[UNENHANCED], self._thresholds
        self._is_head |= shows_skull(level)
        soft, tmax = _is_soft(level), maps["tmax"]
        fitted = soft & np.isfinite(maps["flow"]) & np.isfinite(tmax)
        values = (maps["flow"], maps["volume"], tmax > limits.late_tmax, tmax > limits.severe_tmax)
        images = [
            soft,
            within_bone(level),
            np.where(soft, level, 0),
            fitted,
            *(np.where(fitted, one, 0) for one in values),
        ]
        (down, across), (rows, columns) = self._side, level.shape
        padded = np.pad(np.array(images, np.float32), ((0, 0), (0, -rows % down), (0, -columns % across)))
        self._slices.append(padded.reshape(len(images), -1, down, padded.shape[2] // across, across).mean(axis=(2, 4)))

    def find(self) -> None:
        soft, enclosed, level, fitted, *sums = np.stack(self._slices, axis=1)
        self._slices.clear()
        self._brain = self._find_brain(soft > 0.5, enclosed) if self._is_head else np.zeros(soft.shape, bool)
        level /= np.maximum(soft, 1e-6)
        flow, volume, late, severe = (np.divide(one, np.maximum(fitted, 1e-6), out=one) for one in sums)
        tissue = self._brain & (fitted > 0.5)
        self._normal_flow = self._normal_volume = self._fluid_hu = self._tilt = np.nan
        self._scores = np.zeros((3, *soft.shape), np.float32)
        self._lesion = self._core = np.zeros(soft.shape, bool)
        if not tissue.any():
            self.warnings.append("No skull encloses a brain, so the scan is not of a head, and has no stroke volumes.")
            return
        self._fluid_hu = float(np.quantile(level[tissue], _WHITE_MATTER)) - _BELOW_WHITE_HU
        solid = self._brain & (level > self._fluid_hu)
        tissue &= solid & (volume < _VESSEL * np.median(volume[tissue]))
        smooth_flow, late, severe = (self._smoothed(one, tissue) for one in (flow, late, severe))
        self._lesion = self._large(solid & (late > 0.5))
        sides = self._sides()
        late_ml = [self._cells_ml(self._lesion & side) for side in sides]
        normal = sides[int(np.argmin(late_ml))] if any(late_ml) else self._brain
        if (reference := tissue & normal & (late <= 0.5)).any():
            self._normal_flow, self._normal_volume = (np.median(one[reference]) or np.nan for one in (flow, volume))
        self._scores[:] = late, severe, smooth_flow / self._normal_flow
        self._core = self._large(self._lesion & (self._scores[2] < self._thresholds.core_flow))
        self._check(late_ml)

    def outline(self, z: int, maps: Mapping[str, np.ndarray]) -> StrokeSlice:
        level = maps[UNENHANCED]
        places = [(np.arange(n) + 0.5) / side - 0.5 for n, side in zip(level.shape, self._side, strict=True)]

        def on_pixels(cells: np.ndarray) -> np.ndarray:
            grid = np.meshgrid(*places, indexing="ij")
            return ndimage.map_coordinates(cells.astype(np.float32), grid, order=1, mode="nearest")

        brain = ndimage.binary_fill_holes((on_pixels(self._brain[z]) > 0.5) & _is_soft(level))
        late, severe, flow = map(on_pixels, self._scores[:, z])
        is_solid = ndimage.uniform_filter(np.where(brain, level, self._fluid_hu), self._side) > self._fluid_hu
        lesion = brain & is_solid & (late > 0.5) & (on_pixels(self._lesion[z]) > 0)
        core = lesion & (flow < self._thresholds.core_flow) & (on_pixels(self._core[z]) > 0)
        counts = [np.count_nonzero(mask) for mask in (brain, lesion, core, lesion & (severe > 0.5))]
        self._ml += np.multiply(counts, self._voxel_ml[z])
        normals = {"flow": self._normal_flow, "volume": self._normal_volume}
        relative = (np.where(brain, maps[name] / np.float32(normal), np.nan) for name, normal in normals.items())
        return StrokeSlice(brain, lesion, core, *relative)

    def figures(self) -> dict[str, float]:
        """The numbers of a `Stroke`."""
        brain, lesion, core, severe = self._ml if self._ml[0] else np.full(4, np.nan)
        numbers = {
            "core_ml": core if np.isfinite(self._normal_flow) else np.nan,
            "hypoperfused_ml": lesion,
            "mismatch_ml": lesion - core,
            "mismatch_ratio": lesion / core if core else np.nan,
            "hypoperfusion_index": severe / lesion if lesion else np.nan,
            "brain_ml": brain,
            "normal_flow": self._normal_flow,
            "normal_volume": self._normal_volume,
            "midline_degrees": np.degrees(self._tilt),
        }
        return {name: round(float(value), 3) for name, value in numbers.items()}

    def _find_brain(self, soft: np.ndarray, enclosed: np.ndarray) -> np.ndarray:
        """The largest thick parts of the soft tissue within the skull, with their rims and ventricles."""
        rounds = max(round(_BRIDGE_MM / self._steps[1:].max()), 1)
        in_plane = ndimage.generate_binary_structure(2, 1)[None]
        parts, _ = ndimage.label(ndimage.binary_erosion(soft, in_plane, rounds))
        sizes = np.bincount(parts.ravel(), minlength=2)
        sizes[0] = 0
        sizes *= 2 * np.bincount(parts.ravel(), enclosed.ravel(), minlength=2) > sizes
        is_brain = (sizes >= _LOBE * sizes.max()) & (sizes > 0)
        brain = ndimage.binary_dilation(is_brain[parts], in_plane, rounds + 1, mask=soft)
        return ndimage.binary_fill_holes(brain, in_plane)

    def _sides(self) -> tuple[np.ndarray, np.ndarray]:
        """The hemispheres. The midline runs through each slice's centre, at the tilt that best mirrors the brain."""
        slices, rows, columns = np.nonzero(self._brain)
        y, x = np.array([rows, columns]) * self._steps[1:, None]
        lean = np.column_stack([np.ones(len(slices)), slices - slices.mean()])
        across = np.linalg.lstsq(lean, x, rcond=None)[0]  # a head that leans shifts from slice to slice
        y, x, most = y - y.mean(), x - lean @ across, np.hypot(np.ptp(y), np.ptp(x))

        def asymmetry(tilt: float) -> float:
            turned = x * np.cos(tilt) - y * np.sin(tilt), x * np.sin(tilt) + y * np.cos(tilt)
            some = np.s_[:: len(x) // 200_000 + 1]
            counts = np.histogram2d(turned[0][some], turned[1][some], round(most / _CELL_MM), [(-most, most)] * 2)[0]
            counts = ndimage.gaussian_filter(counts, 1)
            return float(np.sum((counts - counts[::-1]) ** 2))

        self._tilt = min(_TILTS, key=asymmetry)
        first = np.zeros(self._brain.shape, bool)
        first[slices, rows, columns] = x * np.cos(self._tilt) < y * np.sin(self._tilt)
        return first, self._brain & ~first

    def _smoothed(self, image: np.ndarray, where: np.ndarray) -> np.ndarray:
        """The weighted mean of those cells, which also fills in the vessels among them."""
        total, weight = (
            ndimage.gaussian_filter(one, _SMOOTHING_MM / self._steps) for one in (image * where, np.float32(where))
        )
        return total / np.maximum(weight, 1e-6)

    def _large(self, mask: np.ndarray) -> np.ndarray:
        parts, _ = ndimage.label(mask)
        slices = np.nonzero(mask)[0]
        ml = np.bincount(parts[mask], self._voxel_ml[slices] * self._side.prod(), minlength=1)
        return mask & (ml >= self._thresholds.smallest_ml)[parts]

    def _cells_ml(self, mask: np.ndarray) -> float:
        return float(mask.sum(axis=(1, 2)) @ self._voxel_ml * self._side.prod())

    def _check(self, late_ml: list[float]) -> None:
        if min(late_ml) > _BOTH_SIDES * max(late_ml):
            self.warnings.append(
                f"Both sides have late tissue ({late_ml[0]:.0f} and {late_ml[1]:.0f} ml), so neither may be normal, "
                "and the core is in doubt. Look at the artery and the Tmax map: a poor bolus or motion also does this."
            )
        areas = self._lesion.sum(axis=(1, 2))
        if max(areas[0], areas[-1]) > _AT_THE_EDGE * areas.max():
            self.warnings.append(
                "The lesion reaches the edge of the scanned slab, so its volumes count only the part that was scanned."
            )


def _is_soft(level: np.ndarray) -> np.ndarray:
    return (level > _SOFT_HU[0]) & (level < _SOFT_HU[1])
