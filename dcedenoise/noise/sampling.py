"""Gathers the few samples that the noise is measured on, on the device that holds the slice.

A slice's *fine detail* is its mixed differences at scattered points. A point is *calm* if it lies away from the
anatomy's edges.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.noise import robust

_LAG = 2  # pixels; adjacent ones share too much of CT's noise
_ANATOMY_FRAMES = 8  # averaged to find the edges
_EDGE = 3.0  # noise deviations that the anatomy must span around a point for it to lie at an edge
_THINNING = 8  # of the points, for a rough level of the noise
_EDGE_REACH = 4  # pixels, about as far as breathing moves an edge
_FARTHEST = 1e6  # noise deviations at which a sample is clipped, so that no square overflows


class Detail(NamedTuple):
    differences: np.ndarray  # (T, points), across small squares; they keep the variance of independent noise
    calm: int  # so many points, which come first, lie away from edges


def fine_detail(device: Device, values: Array, usable: np.ndarray, points: int) -> Detail:
    """Of one slice, (T, H, W), at up to so many points."""
    calm, at_edges = _places(device, values, usable, points)
    return Detail(_differences(device, values, np.hstack([calm, at_edges])), calm.shape[1])


def calm_detail(device: Device, values: Array, usable: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The differences and the samples at those of the points that are calm: each (T, points)."""
    calm, _ = _places(device, values, usable, points)
    curves = device.empty((len(values), calm.shape[1]), np.float64)
    gather_samples(device, curves, values, calm)
    return _differences(device, values, calm), device.get(curves)


def flags(device: Device, mask: np.ndarray) -> Array:
    """A mask as passes take it."""
    return device.put(mask.view(np.uint8))


def _places(device: Device, values: Array, usable: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the calm points, and of the others.

    Motion and enhancement show at the anatomy's edges; dose and streaks show everywhere.
    """
    (rows, columns), (down, across) = usable.shape, _lags(values)
    paired = usable[: rows - down] & usable[down:]
    whole = np.flatnonzero(paired[:, : columns - across] & paired[:, across:])
    chosen = np.linspace(0, len(whole) - 1, min(len(whole), points) if down + across else 0).astype(int)
    places = np.array(np.divmod(whole[chosen], columns - across), np.int32)
    if not places.size:
        return places, places
    ranges = device.empty((1, len(chosen)), np.float64)
    gather_contrast(device, ranges, values[:: -(-len(values) // _ANATOMY_FRAMES)], flags(device, usable), places)
    rough = np.median(robust.deviation(_differences(device, values, places[:, ::_THINNING].copy())))
    contrast = device.get(ranges)[0]
    calm = contrast <= max(np.median(contrast), _EDGE * rough)
    return places.compress(calm, axis=1), places.compress(~calm, axis=1)


def _differences(device: Device, values: Array, places: np.ndarray) -> np.ndarray:
    detail, lags = device.empty((len(values), places.shape[1]), np.float64), _lags(values)
    gather_detail(device, detail, values, places, *lags, np.sqrt(0.5 ** np.count_nonzero(lags)))
    return device.get(detail)


def _lags(values: Array) -> tuple[int, int]:
    return min(_LAG, values.shape[1] - 1), min(_LAG, values.shape[2] - 1)


@device_pass("noise/sampling.h", over=(0, 1))
def gather_samples(curves: Array, values: Array, places: Array) -> None:
    """(T, points), at `places`, which holds their rows and their columns."""
    curves[...] = values[:, *places]


@device_pass("noise/sampling.h", over=(0, 1))
def gather_detail(detail: Array, values: Array, places: Array, down: int, across: int, gain: np.float64) -> None:
    """The mixed difference over a square at each place. A side of 0 is left out of it."""
    row, column = places

    def difference(at: np.ndarray) -> np.ndarray:
        here = values[:, at, column].astype(float)
        return here - values[:, at, column + across] if across else here

    detail[...] = (difference(row) - difference(row + down) if down else difference(row)) * gain


@device_pass("noise/sampling.h", over=(0, 1))
def gather_contrast(contrast: Array, values: Array, usable: Array, places: Array, reach: int = _EDGE_REACH) -> None:
    """(1, points): the range of the frames' mean over nine usable pixels around each place."""
    around = []
    for offset in np.ndindex(3, 3):
        at = np.clip(places + 1 + reach * (np.array(offset)[:, None] - 1), 0, np.array(usable.shape)[:, None] - 1)
        around.append(in_order(values[:, *np.where(usable[*at], at, places)].astype(float)) / len(values))
    contrast[0] = np.ptp(around, axis=0)


@device_pass("noise/sampling.h", over=(1, 2))
def gather_scaled(
    scaled: Array,
    values: Array,
    usable: Array,
    starts: Array,
    stride: int,
    frames: Array,
    units: Array,
    typical: np.floating,
    farthest: float = _FARTHEST,
    absent: float = np.nan,
) -> None:
    """Those frames less the middle one, over their units. Each row has every so many pixels, from its start on."""
    rows, columns = starts[0, :, None], starts[1, :, None] + stride * np.arange(scaled.shape[2])
    at = np.minimum(rows, usable.shape[0] - 1), np.minimum(columns, usable.shape[1] - 1)
    samples = values[frames[:, None, None], *at]
    origin = samples[len(samples) // 2] if len(samples) > 1 else typical
    ratios = np.subtract(samples, origin, dtype=typical.dtype).astype(np.float32) / units[:, None, None]
    present = (rows == at[0]) & (columns == at[1]) & (usable[at] != 0)
    scaled[...] = np.where(present, np.clip(ratios, -farthest, farthest), absent)
