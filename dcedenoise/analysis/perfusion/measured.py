"""A series as the perfusion fit sees it: with its times, and with NaN for every sample that was not measured."""

from __future__ import annotations

from typing import Any

import numpy as np

from dcedenoise.analysis.perfusion.times import checked_times
from dcedenoise.core.body import find_body
from dcedenoise.core.errors import InputError
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series

CONCENTRATIONS = "Convert the signal to concentrations, and give those to dcedenoise.fit_curves."
_AIR_HU = -900  # a lung is denser


def times_of(series: Series, given: Any) -> np.ndarray:
    """(T, Z) seconds, if the series can be fitted at all. It reads no pixel."""
    if series.modality not in ("", "CT") or series.unit not in ("", "HU"):
        kind = " in ".join(filter(None, (series.modality or "a series", series.unit)))
        raise InputError(f"The perfusion maps are for CT in HU, and the input is {kind}. {CONCENTRATIONS}")
    if given is None and series.times is None:
        raise InputError("The input has no times, which perfusion needs. Give them in seconds with --times (times=).")
    frames, slices = series.shape[:2]
    if np.ndim(given) == 0 and given is not None:
        given = np.arange(frames) * given if isinstance(given, int | float | np.number) else given
    times = checked_times(series.times if given is None else given, "the series" if given is None else "times")
    if times.shape not in ((frames,), (frames, 1), (frames, slices)):
        raise InputError(f"times has shape {times.shape}. Give one for each of the {frames} frames, or one interval.")
    return np.broadcast_to(times.reshape(frames, -1), (frames, slices))


class MeasuredSeries:
    def __init__(self, data: Any, times: Any, options: Options) -> None:
        """Of the options, the mask and the spacing count."""
        self.volume = CheckedInput(data, options)
        self.shape = self.volume.shape
        self.times = times_of(self.volume.series, times)

    def read(self, z: int) -> tuple[np.ndarray, np.ndarray]:
        """A slice's (T, H, W) values, which may be the caller's, and the voxels that hold tissue."""
        slab = self.volume.series.read_slab(z, z + 1)
        values = slab.values[:, 0].astype(np.float32, copy=False)
        if not (measured := slab.measured()[:, 0]).all():
            values = np.where(measured, values, np.float32(np.nan))
        highest = np.fmax.reduce(values)
        tissue = np.isfinite(highest) & (highest > _AIR_HU)
        return values, tissue & find_body(highest, self.volume.spacing) if self.volume.body_only else tissue

    def within_mask(self, z: int, tissue: np.ndarray) -> np.ndarray:
        """The voxels to fit. Vessels are sought outside the mask too."""
        return tissue if self.volume.mask is None else tissue & self.volume.mask[z]
