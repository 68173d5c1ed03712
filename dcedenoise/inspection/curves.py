"""The curves of a voxel, a region, a vessel or a class, as one kind of table."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dcedenoise.core.series import Invalid
from dcedenoise.inspection.comparison import Comparison, Voxel
from dcedenoise.io import spreadsheet
from dcedenoise.median.neighbourhood import Neighbourhood

UNCORRECTED = "uncorrected"


class Curves(NamedTuple):
    times: np.ndarray | None  # seconds
    values: Mapping[str, np.ndarray]  # by name
    unit: str
    counts: np.ndarray | None = None  # of the voxels behind each row
    by_frame: bool = True  # an artery that was given as a curve has times of its own

    def as_csv(self) -> bytes:
        """Each heading ends in its unit. What is unknown is empty."""
        rows = len(next(iter(self.values.values())))
        columns = {"frame": np.arange(rows)} if self.by_frame else {}
        columns["time_s"] = np.full(rows, np.nan) if self.times is None else self.times
        columns |= {"_".join(filter(None, [name, self.unit])): values for name, values in self.values.items()}
        if self.counts is not None:
            columns["voxels"] = self.counts
        text = io.StringIO()
        table = csv.writer(text)
        table.writerow(map(spreadsheet.as_text, columns))
        table.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
        return text.getvalue().encode(spreadsheet.ENCODING)


def voxel_curves(study: Comparison, voxel: Voxel, found: Neighbourhood | None) -> Curves:
    z, row, column = voxel
    plane = study.plane(z)
    values = {UNCORRECTED: study.uncorrected(z)[:, row, column]} if study.has_uncorrected else {}
    values |= {study.input_name: plane.original[:, row, column], study.result_name: plane.denoised[:, row, column]}
    if found and study.refined and not study.verdict(found).differs:
        values["pilot"] = found.estimate
    return Curves(study.times(z), values, study.unit)


def region_curves(study: Comparison, z: int, inside: np.ndarray) -> Curves:
    """The mean and standard deviation in each frame, without padding and samples that were filled in."""
    plane = study.plane(z)
    before, after = plane.original[:, inside], plane.denoised[:, inside]
    measured = np.isfinite(before) & np.isfinite(after) & ~plane.having(Invalid.PADDING | Invalid.FILLED, ..., inside)
    samples = {UNCORRECTED: study.uncorrected(z)[:, inside]} if study.has_uncorrected else {}
    samples |= {study.input_name: np.where(measured, before, np.nan)}
    samples |= {study.result_name: np.where(measured, after, np.nan)}
    values = {}
    for name, curves in samples.items():
        values[f"{name}_mean"], values[f"{name}_sd"] = mean_and_sd(curves)
    return Curves(study.times(z), values, study.unit, measured.sum(axis=1))


def mean_and_sd(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the finite values along the last axis, with n − 1 in the variance. NaN where there are too few."""
    finite = np.isfinite(samples)
    count = finite.sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = samples.sum(axis=-1, where=finite, dtype=float) / count
        squares = np.square(samples - mean[..., None]).sum(axis=-1, where=finite)
        return mean, np.sqrt(squares / np.maximum(count - 1, 0))


def _cell(value: float) -> str:
    """With all the digits that float32 has."""
    return f"{value:z.9g}" if math.isfinite(value) else ""
