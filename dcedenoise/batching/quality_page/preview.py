"""What the page shows of one slice: thumbnails before and after, the residual, and the curves of two voxels.

A vessel's curve shows whether a peak was kept, and a tissue's how much noise went. The curves are stored beside the
series' record, in a file of their own, so that older releases still read the record.
"""

from __future__ import annotations

import base64
import io
import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from dcedenoise.core.motion import Motion
from dcedenoise.core.series import Series
from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.inspection.comparison import ShownSlice, looks_like_ct
from dcedenoise.inspection.display import fitted_window, peak_frame, residual_limit
from dcedenoise.inspection.orientation import orient

_SIDE = 320  # the longest side of a thumbnail, in pixels
_JPEG_QUALITY = 92  # keeps the noise's grain, at a third of PNG's size
_CURVES_VERSION = 1
_VESSEL_QUANTILE = 0.999  # of the enhancement; the very highest may be an artefact
_TISSUE_HU = (0, 100)  # before contrast: neither fat nor bone
_TISSUE_QUANTILE = 0.75  # of the tissue's enhancement: high enough to exclude fluid
_DIGITS = 5  # more than a small plot can show


@dataclass(frozen=True, kw_only=True)
class Thumbnails:
    before: str  # JPEG in base64
    after: str
    residual: str
    slice: int
    frame: int
    level: float
    width: float
    residual_limit: float
    aspect: float  # width over height, in millimetres
    left: str  # the patient's side at the left edge; "" if unknown
    top: str


class Preview:
    """Draws the middle slice as it passes, or if that is blank, the next that is not. It takes its curves too."""

    thumbnails: Thumbnails
    curves: TimeCurves

    def __init__(self, series: Series) -> None:
        self._series, self._shows_noise = series, False
        self._unaligned: tuple[int, ...] = ()

    def note_motion(self, motion: Motion) -> None:
        self._unaligned = motion.failed

    def add(self, done: DenoisedSlice) -> None:
        middle, has_noise = self._series.shape[1] // 2, bool(done.size.any())
        if done.z == middle or (done.z > middle and has_noise and not self._shows_noise):
            self.thumbnails, self._shows_noise = _draw(done, self._series, self._unaligned), has_noise
            times = None if self._series.times is None else self._series.times[:, done.z]
            is_ct = looks_like_ct(self._series.unit, done.original)
            self.curves = choose_curves(done.original, done.image, self.thumbnails.frame, times, is_ct=is_ct)


@dataclass(frozen=True, kw_only=True)
class VoxelCurve:
    name: str
    row: int
    column: int
    before: list[float | None]
    after: list[float | None]


@dataclass(frozen=True, kw_only=True)
class TimeCurves:
    times: list[float] | None  # seconds
    voxels: list[VoxelCurve]
    uncorrected: bool = False  # whether motion was corrected, but not in `before`


def choose_curves(
    before: np.ndarray, after: np.ndarray, frame: int, times: np.ndarray | None, *, is_ct: bool
) -> TimeCurves:
    """From a (T, H, W) slice, by the enhancement at `frame`. Choosing by the noisy samples would favour their noise."""
    start = after[np.isfinite(after).any(axis=(1, 2)).argmax()]
    with np.errstate(invalid="ignore"):
        rise = after[frame] - start
    known = np.isfinite(rise)
    changed = known & (before != after).any(axis=0)
    voxels = []
    if known.any():
        low, high = _TISSUE_HU if is_ct else (start[known].mean(dtype=float), np.inf)
        tissue = known & (low <= start) & (start <= high)
        # Not only among the changed: a thin vessel is often left as it was.
        for name, choices, quantile in (
            ("Vessel", [known & (start <= high), known], _VESSEL_QUANTILE),
            ("Tissue", [tissue & changed, changed, known], _TISSUE_QUANTILE),
        ):
            row, column = _at_quantile(rise, next(choice for choice in choices if choice.any()), quantile)
            curves = _plain(before[:, row, column]), _plain(after[:, row, column])
            voxels.append(VoxelCurve(name=name, row=row, column=column, before=curves[0], after=curves[1]))
    return TimeCurves(times=None if times is None else times.tolist(), voxels=voxels)


def write_curves(path: Path, curves: TimeCurves, run: str) -> None:
    """`run` ties them to the record of the same run."""
    path.write_text(json.dumps({"format_version": _CURVES_VERSION, "run": run, **asdict(curves)}), encoding="ascii")


def read_curves(path: Path, run: str) -> TimeCurves | None:
    """None if they are absent, damaged, newer than we can read, or of another run."""
    try:
        stored = json.loads(path.read_bytes())
        if (stored["format_version"], stored["run"]) != (_CURVES_VERSION, run):
            return None
        voxels = [
            VoxelCurve(
                name=str(one["name"]),
                row=int(one["row"]),
                column=int(one["column"]),
                before=_plain(np.array(one["before"], float)),
                after=_plain(np.array(one["after"], float)),
            )
            for one in stored["voxels"]
        ]
        times = None if stored["times"] is None else list(map(float, stored["times"]))
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return None
    lengths = {len(values) for one in voxels for values in (one.before, one.after, times) if values is not None}
    is_sound = len(lengths) <= 1 and 0 not in lengths and all(map(math.isfinite, times or ()))
    return TimeCurves(times=times, voxels=voxels, uncorrected=bool(stored.get("uncorrected"))) if is_sound else None


def _draw(done: DenoisedSlice, series: Series, unaligned: tuple[int, ...]) -> Thumbnails:
    """At peak enhancement, the way up that a radiologist expects, with one window for before and after."""
    plane = ShownSlice(done.original, done.image, None, done.size, done.stop, done.sigma)
    frame = peak_frame(plane, unaligned)
    window, limit = fitted_window(plane, frame, looks_like_ct(series.unit, done.original)), residual_limit(plane)
    if not (np.abs(done.image[frame] - window.level) < window.width / 2).any():  # no soft tissue: it would be blank
        window = fitted_window(plane, frame, is_ct=False)
    orientation = orient(series.affine)
    rows, columns = done.size.shape
    # Every nth pixel: averaging would make the original look less noisy than it is.
    step = -(-max(rows, columns) // _SIDE)
    down, across = (-step if flip else step for flip in (orientation.flip_rows, orientation.flip_columns))
    before, after = plane.images(frame)[:, ::down, ::across]
    _, height, width = series.spacing or (1, 1, 1)
    return Thumbnails(
        before=_encode(before, *window.limits),
        after=_encode(after, *window.limits),
        residual=_encode(np.nan_to_num(before - after), -limit, limit),
        slice=done.z,
        frame=frame,
        level=window.level or 0.0,  # not -0
        width=window.width,
        residual_limit=limit,
        aspect=float(columns * width / (rows * height)),
        left=orientation.left,
        top=orientation.top,
    )


def _encode(image: np.ndarray, black: float, white: float) -> str:
    from PIL import Image

    grey = np.nan_to_num(np.clip((image.astype(float) - black) / (white - black), 0, 1))
    file = io.BytesIO()
    Image.fromarray(np.rint(255 * grey).astype(np.uint8)).save(file, "JPEG", quality=_JPEG_QUALITY)
    return base64.b64encode(file.getvalue()).decode()


def _at_quantile(rise: np.ndarray, among: np.ndarray, quantile: float) -> list[int]:
    order = np.argsort(rise[among], kind="stable")
    return np.argwhere(among)[order[int(quantile * len(order))]].tolist()


def _plain(values: np.ndarray) -> list[float | None]:
    return [float(f"{value:.{_DIGITS}g}") if math.isfinite(value) else None for value in values.tolist()]
