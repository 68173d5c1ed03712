"""What the plain array formats share: naming axes, reading slabs, and writing planes in any order."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from dcedenoise.core.limits import LARGEST_VALUE, MAX_SIDE, MAX_SLICES, check_shape
from dcedenoise.core.series import Series, Slab
from dcedenoise.io.messages import by, printable, refusal
from dcedenoise.io.padding import with_padding
from dcedenoise.io.record import Draft, History, read_history
from dcedenoise.io.source import PutPlane, is_signed, signature

COLOUR = "is a colour image. Convert it to grey, or save one channel on its own."
EXTRAS_START = b'{"dcedenoise"'  # tells what `pack_extras` wrote from other tools' comments
OUR_TABLE = "the table of times in the header"
DEFAULT_STEP = (
    "The frames' times come from a time step of exactly 1, which many programs write when they know none. "
    "If that is not the interval, give the true one for perfusion maps with --times."
)
_EXTRAS_VERSION = 1
_STEP_MARGIN = 0.1  # of a time step: a scanner's jitter, which leaves frames evenly spaced
_SAME_STEP = 1e-3  # relative: headers round the step that they state


def check_dtype(path: str, dtype: np.dtype) -> None:
    """Refuse all but real numbers."""
    if dtype.names and set("RGB") <= set(dtype.names):
        raise refusal(path, COLOUR)
    if dtype.kind not in "biuf":
        raise refusal(path, f"holds values of type {dtype}. Save real numbers: integers or floats.")


def settle_axes(path: str, shape: tuple[int, ...], declared: str | None, given: str | None) -> str:
    """One letter of "tzyx" for each axis of `shape`, slowest first."""
    if not 2 <= len(shape) <= 4:
        raise refusal(path, f"has {len(shape)} axes ({by(shape)}). Save 2 to 4: time, slices, rows and columns.")
    examples = {
        2: "yx",
        3: "tyx for frames in time, or zyx for the slices of a volume",
        4: "tzyx, ztyx, or xyzt as in nibabel",
    }
    advice = f"Name them, slowest first, with --axes (axes=): {examples[len(shape)]}."
    axes = given.lower() if given else declared
    if axes is None:
        raise refusal(path, f"does not say what its axes ({by(shape)}) are. {advice}")
    if len(axes) != len(shape) or len(set(axes)) != len(axes) or not set("yx") <= set(axes) <= set("tzyx"):
        raise refusal(path, f"the axes {axes!r} do not fit its {len(shape)} axes ({by(shape)}). {advice}")
    return axes


def series_shape(path: str, shape: tuple[int, ...], axes: str) -> tuple[int, int, int, int]:
    """(T, Z, H, W) for an array with these axes, if that is within the limits."""
    frames, slices, rows, columns = (int(shape[axes.index(axis)]) if axis in axes else 1 for axis in "tzyx")
    check_shape((frames, slices, rows, columns), printable(path))
    return frames, slices, rows, columns


def check_axis_lengths(path: str, shape: tuple[int, ...], axes: str) -> None:
    """Refuse an array that is past the limits however its axes are named."""
    if min(shape) < 1 or max(shape) > max(MAX_SLICES, MAX_SIDE):
        series_shape(path, shape, axes)


def as_tzyx(array: np.ndarray, axes: str) -> np.ndarray:
    """A view with all four axes in our order."""
    absent = "".join(axis for axis in "tz" if axis not in axes)
    return np.expand_dims(array, tuple(range(len(absent)))).transpose([(absent + axes).index(axis) for axis in "tzyx"])


def check_length(path: str, needed: int, held: float) -> None:
    """Refuse a file that holds fewer bytes than its header needs."""
    if held < needed:
        raise refusal(path, f"is cut short: its header needs {needed} bytes. Export or copy it again.")


def scaled(stored: np.ndarray, slope: float = 1.0, intercept: float = 0.0) -> np.ndarray:
    """Real values as float32. Those too large for it become infinite, and so count as missing."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = stored if (slope, intercept) == (1, 0) else stored * np.float64(slope) + intercept
        return values.astype(np.float32, copy=False)


def slab_loader(
    mapped: Callable[[], np.ndarray], axes: str, to_real: Callable[[np.ndarray], np.ndarray] = scaled
) -> Callable[[int, int], Slab]:
    """Read slabs from the array that `mapped` gives. Mapping it anew for each part frees the pages read."""
    by_slice = 0 <= axes.find("z") < axes.find("t")  # follow the file's order, so that each page is read once

    def load(start: int, stop: int) -> Slab:
        values = np.empty(as_tzyx(mapped(), axes)[:, start:stop].shape, np.float32)
        for part in [np.s_[:, z] for z in range(stop - start)] if by_slice else range(len(values)):
            values[part] = to_real(as_tzyx(mapped(), axes)[:, start:stop][part])
        return with_padding(values)

    return load


def quantise(path: object, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Round and clip to an integer type."""
    if np.isnan(values).any():
        raise refusal(path, "stores integers, and the image holds NaN. Replace them, or write .npy or .tif.")
    return np.clip(np.rint(values), np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)


@contextmanager
def plane_writer(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Iterator[PutPlane]:
    """Write into the (T, Z, H, W) array at `offset` of a file. A memory map would crash on a full disk."""
    size = math.prod(shape[2:]) * dtype.itemsize
    file: IO[bytes]
    path.touch()
    with path.open("r+b") as file:

        def put(t: int, z: int, plane: np.ndarray) -> None:
            file.seek(offset + (t * shape[1] + z) * size)
            file.write(np.ascontiguousarray(plane, dtype).data)

        yield put


@contextmanager
def amended(path: Path, length: int, parts: Callable[[], list[bytes]]) -> Iterator[None]:
    """After the block, renew those parts of the file's first `length` bytes that have changed. Each keeps its size."""
    before = parts()
    yield
    if changed := [(old, new) for old, new in zip(before, parts(), strict=True) if old != new]:
        with path.open("r+b") as file:
            header = file.read(length)
            for old, new in changed:
                assert len(old) == len(new)
                file.seek(header.index(old))
                file.write(new)


def even_times(step: float, shape: tuple[int, ...]) -> np.ndarray | None:
    """(T, Z) seconds at a header's time step; None for one frame, or a step that cannot be one."""
    if shape[0] < 2 or not 0 < step < math.inf:
        return None
    return np.repeat(step * np.arange(shape[0])[:, None], shape[1], axis=1)


def set_times(series: Series, times: np.ndarray, clock: str) -> None:
    """Take a header's seconds, (T, Z) or (T, 1), if they rise from frame to frame. Otherwise say why not."""
    if len(times) == series.shape[0] and (np.abs(times) < LARGEST_VALUE).all() and (np.diff(times, axis=0) > 0).all():
        series.times, series.clock = np.broadcast_to(times - times.min(), series.shape[:2]).copy(), clock
    else:
        series.notes.append(f"The times are not taken from {clock}: not every frame has one later than the last.")


def time_step(times: np.ndarray | None) -> float | None:
    """The seconds between frames, if one step puts every frame within a tenth of a step of its time."""
    if times is None or len(times) < 2:
        return None
    middles = times.mean(axis=1)
    step = (middles[-1] - middles[0]) / (len(times) - 1)
    departure = np.abs(middles - middles[0] - step * np.arange(len(times))).max()
    return float(step) if departure < _STEP_MARGIN * step else None


def pack_extras(like: Series | None, frames: int, draft: Draft) -> str:
    """As JSON, what NIfTI and TIFF have no field for."""
    extras: dict[str, Any] = {"format_version": _EXTRAS_VERSION, "description": signature(draft.history.description)}
    if like is not None and like.positions is not None:
        extras["positions"] = like.positions.tolist()
    if like is not None and frames == like.shape[0]:
        extras |= {"unit": like.unit, "times": None if like.times is None else like.times.tolist()}
        if DEFAULT_STEP in like.notes:
            extras["default_step"] = True
    return f'{json.dumps({"dcedenoise": extras})[:-2]}, "record": {draft.history.packed()}}}}}'


def history_in(mark: object, text: str) -> History:
    """The record of a file that bears our `mark`, from what `pack_extras` kept or else from the mark itself."""
    if not is_signed(mark):
        return History()
    try:
        extras = json.loads(text)["dcedenoise"]
        return read_history(str(extras["description"]), json.dumps(extras.get("record")))
    except (ValueError, KeyError, TypeError, RecursionError):
        return read_history(str(mark))


def unpack_extras(text: str | bytes, series: Series) -> None:
    """Restore what `pack_extras` kept, unless another tool has changed the shape or the time step since."""
    try:
        extras = json.loads(text)["dcedenoise"]
        times, positions = (np.array(extras.get(name), float) for name in ("times", "positions"))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        return  # some other tool's comment
    series.unit = printable(extras.get("unit", "")) or series.unit
    if times.shape == series.shape[:2] and (np.abs(times) < LARGEST_VALUE).all():
        stated = time_step(series.times)
        if stated is None or math.isclose(stated, time_step(times) or 0, rel_tol=_SAME_STEP):
            series.times, series.clock = times, OUR_TABLE
            series.notes += [DEFAULT_STEP] * (extras.get("default_step") is True)
    if positions.shape == series.shape[1:2] and (np.abs(positions) < LARGEST_VALUE).all():
        series.positions = positions
