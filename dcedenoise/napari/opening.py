"""A series as an image layer: its scale, its place, its window, and its slices as they are needed."""

from __future__ import annotations

import math
import threading
import uuid
from dataclasses import replace
from functools import lru_cache
from typing import Any

import dask.array
import numpy as np
from napari.layers import Image

from dcedenoise import Series
from dcedenoise.napari.layer_data import ORDER, LayerGrid, LayerRecord, Scan

_MOST_SAMPLES_READ_AT_ONCE = 2**26  # 256 MB as float32: a few seconds of reading
_SLICES_KEPT = 4  # with all their frames, so that playing and stepping back read nothing
_JITTER = 0.1  # of the interval: frames that keep time this well lie on an axis in seconds
_AIR_HU = (-1100, -900)
_LEAST_AIR = 0.02  # of a slice, for it to pass as CT though its file states no unit
_TISSUE_HU = (-150, 350)  # from fat to enhanced blood
_SAMPLES_FOR_WINDOW = 200_000


def as_layer(series: Series, name: str | None = None) -> Image:
    """An image layer of a series from `dcedenoise.read` or `dcedenoise.io.open_series`, for `viewer.add_layer`.

    The widget then knows its times, spacing and headers. The default name holds no text from the files but the
    modality, since folders and descriptions may name the patient.
    """
    is_small = math.prod(series.shape) <= _MOST_SAMPLES_READ_AT_ONCE
    if not is_small:
        series = _one_reader_at_a_time(series)
    data = series.data if is_small else _by_slice(series)
    middle = np.asarray(data[:, series.shape[1] // 2])
    window, extremes = _window(middle, series.unit)
    axes = ORDER if series.shape[0] > 1 else ORDER[1:]  # without a time axis, a mask or a map shows in every frame
    layer = Image(
        data if "t" in axes else data[0],
        name=name or (f"{series.modality} series" if series.modality else "Series"),
        rgb=False,
        cache=False,
        contrast_limits=window,
        **{key: values[-len(axes) :] for key, values in _placement(series).items()},
    )
    layer.contrast_limits_range = extremes
    layer.metadata.update(LayerRecord(Scan(series, LayerGrid.of(layer, axes)), layer.data).metadata)
    return layer


def _one_reader_at_a_time(series: Series) -> Series:
    """The display, a run and a click each read from a thread of their own."""
    lock = threading.Lock()

    def load(start: int, stop: int) -> Any:
        with lock:
            return series.read_slab(start, stop)

    return replace(series, load=load)


def _by_slice(series: Series) -> Any:
    frames, slices, rows, columns = series.shape
    read = lru_cache(_SLICES_KEPT)(lambda z: series.read_slab(z, z + 1).values)
    return dask.array.map_blocks(
        lambda block_id: read(block_id[1]),
        chunks=((frames,), (1,) * slices, (rows,), (columns,)),
        meta=np.empty((0, 0, 0, 0), np.float32),
        name=f"series-{uuid.uuid4().hex}",  # or dask would name it by a pickle, which holds the whole scan
    )


def _placement(series: Series) -> dict[str, Any]:
    interval = _interval(series.times)
    steps, starts = np.array(series.spacing or (1.0, 1.0, 1.0)), np.zeros(3)
    if series.affine is not None and series.spacing:
        # The world's axes are the scan's own, so a mask or another scan in the same planes falls into place. They
        # point as on a radiologist's screen: the patient's right, front or head at the left and the top.
        across, down, through, origin = series.affine[:3].T
        normal = np.cross(across, down)
        ways = np.array([_towards(normal, 1), _towards(down, -1), _towards(across, -1)])
        steps *= np.where(np.sum(ways * [through, down, across], axis=1) < 0, -1, 1)
        starts = ways @ origin
    return {
        "scale": (interval or 1, *steps),
        "translate": (0, *starts),
        "axis_labels": ("time" if interval else "frame", "slice", "row", "column"),
        "units": ("s" if interval else "pixel", *["mm" if series.spacing else "pixel"] * 3),
    }


def _towards(direction: np.ndarray, sign: int) -> np.ndarray:
    """The unit vector along a line whose largest component has this sign."""
    return direction / np.linalg.norm(direction) * sign * np.sign(direction[np.abs(direction).argmax()])


def _interval(times: np.ndarray | None) -> float | None:
    """None unless the frames are evenly spaced, since napari's axes are."""
    if times is None or len(times) < 2:
        return None
    even, step = np.linspace(times[0, 0], times[-1, 0], len(times), retstep=True)
    return float(step) if np.abs(times[:, 0] - even).max() < _JITTER * step else None


def _window(frames: np.ndarray, unit: str) -> tuple[tuple[float, float], tuple[float, float]]:
    """The grey window, and how far its slider reaches. For CT, the window covers soft tissue."""
    values = finite_sample(frames)
    if not values.size:
        return (0, 1), (0, 1)
    shows_air = np.mean((_AIR_HU[0] < values) & (values < _AIR_HU[1])) > _LEAST_AIR
    tissue = values[(_TISSUE_HU[0] < values) & (values < _TISSUE_HU[1])]
    low, high = limits_of(tissue if tissue.size and (unit == "HU" or (not unit and shows_air)) else values, 1)
    return (low, high), (min(low, float(values.min())), max(high, float(values.max())))


def finite_sample(array: np.ndarray) -> np.ndarray:
    """Enough of the finite values for a percentile."""
    if array.size > _SAMPLES_FOR_WINDOW:
        array = array.flat[np.random.default_rng(0).integers(array.size, size=_SAMPLES_FOR_WINDOW)]
    return array[np.isfinite(array)]


def limits_of(values: np.ndarray, clipped: float) -> tuple[float, float]:
    """A range that is never empty, and leaves out so many percent at each end."""
    low, high = map(float, np.percentile(values, (clipped, 100 - clipped))) if values.size else (0.0, 1.0)
    return low, high if high > low else low + max(abs(low), 1)
