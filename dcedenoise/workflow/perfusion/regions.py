"""Each labelled region's figures, gathered slice by slice."""

from __future__ import annotations

import csv
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dcedenoise.core.failures import scratch_errors
from dcedenoise.core.inputs import voxel_ml
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series
from dcedenoise.io import csv_files
from dcedenoise.io.destination import check_room
from dcedenoise.io.masks import read_labels
from dcedenoise.io.messages import refusal
from dcedenoise.io.scratch import CHUNK, ScratchFile

_MOST_REGIONS = 10_000  # the finest atlases have a tenth of it; a file with more is an image
_STATISTICS = ("mean", "sd", "q1", "median", "q3")


class Regions:
    """Quartiles need every value. They wait in a scratch file, region by region, and one region is read at a time."""

    def __init__(self, file: Path, series: Series, options: Options, maps: Sequence[str]) -> None:
        self._labels, self._names = read_labels(file, series)
        if len(self._names) > _MOST_REGIONS:
            cause = f"has {len(self._names)} labels, past the limit of {_MOST_REGIONS}"
            raise refusal(file, f"{cause}. Give --regions a label map.")
        self._maps, self._numbers = maps, np.array(sorted(self._names))
        slices = range(series.shape[1])
        counts = np.array([np.bincount(self._regions_in(z), minlength=len(self._numbers)) for z in slices])
        self._sizes = counts.sum(axis=0)
        self._volumes = voxel_ml(series, options.spacing) @ counts
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._next = self._starts.copy()
        shape, folder = (len(maps), int(self._sizes.sum())), Path(tempfile.gettempdir())
        size = np.float32().itemsize * shape[0] * shape[1]
        check_room(folder, folder, size)
        self._scratch = ScratchFile()
        with scratch_errors(size):  # claim the room now: a mapped file that finds none kills the process
            for start in range(0, size, CHUNK):
                self._scratch.file.write(bytes(min(CHUNK, size - start)))
            self._scratch.file.flush()
        self._values = np.memmap(self._scratch.file, np.float32, "w+", shape=shape)

    def add(self, z: int, images: Mapping[str, np.ndarray]) -> None:
        """Take one slice's maps."""
        regions = self._regions_in(z)
        order = np.argsort(regions, kind="stable")
        counts = np.bincount(regions, minlength=len(self._numbers))
        places = np.repeat(self._next - (np.cumsum(counts) - counts), counts) + np.arange(len(order))
        for row, name in zip(self._values, self._maps, strict=True):
            row[places] = images[name][self._labels[z] != 0][order]
        self._next += counts

    def write(self, path: Path) -> None:
        """A row for each region. What is unknown is empty."""
        headings = [f"{name}_{statistic}" for name in self._maps for statistic in _STATISTICS]
        with path.open("w", encoding=csv_files.ENCODING, newline="") as file:
            table = csv.writer(file)
            table.writerow(["label", "name", "voxels", "volume_ml", "share_fitted", *headings])
            for number, start, size, volume in zip(
                self._numbers, self._starts, self._sizes, self._volumes, strict=True
            ):
                values = self._values[:, start : start + size]
                figures = [volume, np.isfinite(values[0]).mean(), *(x for row in values for x in _statistics(row))]
                cells = ["" if np.isnan(figure) else f"{figure:.6g}" for figure in figures]
                table.writerow([number, _as_name(self._names[number]), size, *cells])

    def _regions_in(self, z: int) -> np.ndarray:
        """For each labelled voxel of a slice, its region's place among the numbers."""
        labels = self._labels[z]
        return np.searchsorted(self._numbers, labels[labels != 0])


def _statistics(values: np.ndarray) -> list[float]:
    fitted = values[np.isfinite(values)]
    if not fitted.size:
        return [np.nan] * len(_STATISTICS)
    spread = fitted.std(ddof=1, dtype=float) if fitted.size > 1 else np.nan
    return [fitted.mean(dtype=float), spread, *np.percentile(fitted, [25, 50, 75])]


def _as_name(name: str) -> str:
    """A bare 0012 or 3-4 would turn into a number or a date."""
    return csv_files.as_text(f"'{name}" if name[0].isdigit() else name)
