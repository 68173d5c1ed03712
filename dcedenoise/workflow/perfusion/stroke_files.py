"""A stroke's files in a perfusion folder: its label map, its relative maps and its volumes."""

from __future__ import annotations

import csv
import math
import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from dcedenoise import io
from dcedenoise.analysis.perfusion.settings import Thresholds
from dcedenoise.analysis.stroke import LABELS, NEEDED, StrokeFinder
from dcedenoise.core.inputs import CheckedInput, voxel_ml
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series, Slab
from dcedenoise.core.store import SeriesStore

_TABLE = "stroke.csv"
_VOLUMES = {
    "labels": ("stroke.nii.gz", np.uint8, "; ".join(f"{number}: {name}" for number, name in LABELS.items())),
    "relative_flow": ("relative_flow.nii.gz", np.float32, "flow as a share of the normal side's"),
    "relative_volume": ("relative_volume.nii.gz", np.float32, "blood volume as a share of the normal side's"),
}


class StrokeFiles:
    """Constructing it refuses what cannot be measured. The maps wait in a scratch file until all have been added."""

    def __init__(self, series: Series, model: str, options: Options, thresholds: Thresholds) -> None:
        self._series, self._thresholds = series, thresholds
        spacing = CheckedInput(series, Options(spacing=options.spacing)).spacing
        self.finder = StrokeFinder(model, spacing, voxel_ml(series, options.spacing), thresholds)
        self._maps = SeriesStore.for_maps(len(NEEDED), series)
        self._labels: list[bytes] = []  # of each slice, compressed

    def add(self, z: int, images: Mapping[str, np.ndarray]) -> None:
        self.finder.add(images)
        self._maps.write_slice(z, Slab(np.array([images[name] for name in NEEDED])[:, None]))

    def write(self, folder: Path) -> dict[str, str]:
        """Returns the files' meanings."""
        self.finder.find()
        maps = self._maps.as_series()
        with ExitStack() as stack:
            writers = {
                field: stack.enter_context(
                    io.open_volume_writer(folder / name, self._series, dtype=kind, description=meaning)
                )
                for field, (name, kind, meaning) in _VOLUMES.items()
            }
            for z in range(maps.shape[1]):
                outline = self.finder.outline(z, dict(zip(NEEDED, maps.read_slab(z, z + 1).values[:, 0], strict=True)))
                for field, writer in writers.items():
                    writer.write_slab(z, getattr(outline, field)[None])
                self._labels.append(zlib.compress(outline.labels.tobytes(), 1))
        figures = self._figures()
        with (folder / _TABLE).open("w", encoding="ascii", newline="") as file:
            csv.writer(file).writerows([figures, figures.values()])
        return {name: meaning for name, _, meaning in _VOLUMES.values()} | {_TABLE: "the stroke's volumes and ratios"}

    def labels(self, z: int) -> np.ndarray:
        """Once it is written."""
        return np.frombuffer(zlib.decompress(self._labels[z]), np.uint8).reshape(self._series.shape[2:])

    def record(self) -> dict[str, Any]:
        return self._figures() | {"thresholds": asdict(self._thresholds)}

    def summary(self) -> str:
        """A sentence with the volumes and their thresholds; "" if the scan is not of a head."""
        found, limits = self.finder.figures(), self._thresholds
        if math.isnan(found["hypoperfused_ml"]):
            return ""
        ratio = "" if math.isnan(found["mismatch_ratio"]) else f", ratio {found['mismatch_ratio']:.1f}"
        return (
            f"Core (CBF under {limits.core_flow:.0%} of normal): {found['core_ml']:.1f} ml. "
            f"Hypoperfused (Tmax over {limits.late_tmax:g} s): {found['hypoperfused_ml']:.1f} ml. "
            f"Mismatch: {found['mismatch_ml']:.1f} ml{ratio}. The thresholds are not validated."
        )

    def _figures(self) -> dict[str, float | None]:
        """None for what is not defined, which is an empty cell."""
        return {name: None if math.isnan(value) else value for name, value in self.finder.figures().items()}
