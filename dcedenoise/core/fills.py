"""Finds the images and borders that another program set to one value, marks them as padding, and names their frames.

A fill is flat where a scan is noisy. So is a *background*: air clipped at −1024, the outside of a stripped brain, or
the ends of a window. That is data, for its outline moves with the patient.
"""

from __future__ import annotations

import zlib
from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dcedenoise.core.body import BONE_HU, shows_air
from dcedenoise.core.series import Invalid, Series, Slab

_RUN = 8  # equal samples in a line, which noise hardly makes
_LEAST_AREA = 24  # samples of a border; fewer may be chance, in an image that was smoothed and rounded
_VALUES_OF_A_FRAME = 3  # that are examined: the scanner's rim, clipped air, and another program's fill
_AIR_HU = (-1100, -900)  # nothing that is measured is flat below this
_DENSEST_HU = 3000  # above any window's ceiling, and below the 3071 that 12 bits hold
_NOISY = 0.1  # the share of samples at which the change between two frames turns: 2/3 in white noise, 0 without noise
_MOSTLY_UNEQUAL = 0.3  # the share of equal neighbours in noise of one grey level
_FAR = 0.25  # of the picture's range: no enhancement changes a flat area by as much
_BEYOND_NOISE = 0.05  # of that range: about 100 HU, or less in a stripped or windowed scan
_CLIPPED_WITHIN = 3  # HU: noise that is clipped comes as close to its limit
_STILL = 0.25  # of an outline may give way; a shift by one pixel moves a third of it
_LEAST_CUT = 0.02  # of the patient's area, which motion within the slice preserves
_ON_THE_CUT = 0.8  # of a cut's pixels must lie on its lines
_LINE_WIDTH = 1.0  # pixels to either side


class Fills:
    """Each slice is searched when it is first read. What is found is kept, compressed."""

    def __init__(self, source: Series) -> None:
        self._source = source
        self._found: dict[int, bytes] = {}
        self._blank, self._bordered = np.zeros((2, *source.shape[:2]), bool)

    def marked(self) -> Series:
        """The series, with its fills as `Invalid.PADDING`."""
        return replace(self._source, load=self._load)

    @property
    def warning(self) -> str:
        """Of the slices read so far; "" if all is well. A rim that all frames share is usual, and is not named."""
        kinds = {"blank": self._blank, "filled along a border": self._bordered}
        named = [f"are {kind}: {_frames(images)}" for kind, images in kinds.items() if images.any()]
        if not named:
            return ""
        return (
            f"These frames (counted from 0) {'; these '.join(named)}. Samples that another program set to one value "
            "count as missing, and stay as they are. Check the export or registration that made the input."
        )

    def _load(self, start: int, stop: int) -> Slab:
        slab = self._source.read_slab(start, stop)
        for z in range(start, stop):
            if z not in self._found:
                self._search(z, slab.cut(z - start, z - start + 1))
        if not any(self._found[z] for z in range(start, stop)):
            return slab
        masks = np.broadcast_arrays(*map(self._mask, range(start, stop)))
        return slab.marked(Invalid.PADDING, np.stack(masks, axis=1))

    def _mask(self, z: int) -> np.ndarray:
        """(T or 1, H, W)."""
        rows, columns = self._source.shape[2:]
        if not self._found[z]:
            return np.zeros((1, rows, columns), bool)
        packed = np.frombuffer(zlib.decompress(self._found[z]), np.uint8).reshape(-1, rows, -(-columns // 8))
        return np.unpackbits(packed, axis=-1, count=columns).view(bool)

    def _search(self, z: int, slab: Slab) -> None:
        fills = self._fills_in(slab.values[:, 0])
        known = Invalid.PADDING.where(None if slab.invalid is None else slab.invalid[:, 0])
        both = fills if known is None else known if fills is None else fills | known
        # Whoever masks an array knows of it, but a reader's padding is news.
        is_news = fills is not None or self._source.origin is not None
        if both is not None and is_news and min(both.shape[1:]) >= _RUN:
            is_changing = np.array([image.any() and _has_lines(image) for image in both & ~both.all(axis=0)])
            self._blank[:, z] = is_changing & both.all(axis=(1, 2))
            self._bordered[:, z] = is_changing & ~self._blank[:, z]
        if fills is None or (known is not None and not (fills & ~known).any()):
            self._found[z] = b""
        else:
            self._found[z] = zlib.compress(np.packbits(fills, axis=-1).tobytes(), 1)

    def _fills_in(self, values: np.ndarray) -> np.ndarray | None:
        """Of (T, H, W) samples. Most slices are cleared by their four sides and their middle."""
        frames, rows, columns = values.shape
        if frames < 2 or min(rows, columns) < _RUN:
            return None
        sides = [values[:, 0], values[:, -1], values[:, :, 0], values[:, :, -1]]
        middle = values[:, rows // 2, (columns - _RUN) // 2 : (columns + _RUN) // 2]
        runs, level = _runs_by_value(sides), (middle == middle[:, :1]).all(axis=1)
        if not runs and not level.any():
            return None
        if level.all() and (values == values[0, 0, 0]).all():
            return np.ones((1, rows, columns), bool) if self._is_scan else None
        with np.errstate(all="ignore"):
            fills = _find_fills(values, runs, level)
        return None if not fills.any() else fills[:1] if (fills == fills[0]).all() else fills

    @cached_property
    def _is_scan(self) -> bool:
        """Whether the middle or an outer slice is noisy. If so, a slice that is blank in all frames is a fill."""
        slices = self._source.shape[1]
        for z in dict.fromkeys((slices // 2, 0, slices - 1)):
            values = self._source.read_slab(z, z + 1).values[:, 0]
            first, second = (values[t].astype(float) for t in (0, len(values) // 2))
            with np.errstate(all="ignore"):
                if _is_noisy(first, second, np.isfinite(first) & (first != first[0, 0])):
                    return True
        return False


def _find_fills(values: np.ndarray, runs: dict[Any, np.ndarray], level: np.ndarray) -> np.ndarray:
    """The fills of one slice, (T, H, W). The frames that are `level` in their middle may be blank."""
    fills = np.zeros(values.shape, bool)
    blank = np.array([is_level and _is_blank(image) for is_level, image in zip(level, values, strict=True)])
    pictures = [t for t in np.flatnonzero(~blank).tolist() if np.isfinite(values[t]).any()]
    if not pictures:
        return fills
    first, second = (values[pictures[at]].astype(float) for at in (0, len(pictures) // 2))
    inside = np.isfinite(first) & ~np.isin(first, [value for value, lengths in runs.items() if lengths[pictures[0]]])
    noisy = _is_noisy(first, second, inside)
    if not (noisy or shows_air(first)):  # drawn by a program, so anything may be flat
        return fills
    fills[blank] = not (noisy and _is_subtracted(values[blank], first[inside], second[inside]))
    if len(pictures) < len(values):
        values = values[pictures]
    for value, lengths in runs.items():
        if not lengths[pictures].any():
            continue
        if value < _AIR_HU[0]:
            fills[pictures] |= values == value
        elif noisy:
            for t, border in _borders(values, value, lengths[pictures], first[inside]).items():
                fills[pictures[t]] |= border
    # A frame of NaN must not make a constant rim look like a changing one.
    fills[np.setdiff1d(np.arange(len(fills)), pictures)] |= np.all([fills[t] for t in pictures], axis=0)
    return fills


def _is_blank(image: np.ndarray) -> bool:
    """Whether it has one value, apart from NaN and from a rim that is below air."""
    value = image[len(image) // 2, image.shape[1] // 2]
    others = image[(image != value) & np.isfinite(image)]
    return not others.size or bool(others.min() == others.max() < _AIR_HU[0])


def _is_subtracted(blank: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the one blank frame was subtracted from all. Its 0 is then true, and the others scatter around it."""
    if len(blank) != 1 or blank.any() or shows_air(first):
        return False
    return bool(abs(np.median(first)) < np.nanmedian(np.abs(first - second)))


def _is_noisy(first: np.ndarray, second: np.ndarray, inside: np.ndarray) -> bool:
    steps = np.diff(first - second, axis=1)
    turns = (steps[:, 1:] * steps[:, :-1] < 0) & inside[:, 1:-1]
    return bool(np.count_nonzero(turns) > max(_NOISY * np.count_nonzero(inside), _LEAST_AREA))


def _borders(values: np.ndarray, value: Any, lengths: np.ndarray, picture: np.ndarray) -> dict[int, np.ndarray]:
    """By frame, the fill of that value. `lengths` are its runs along the sides, and `picture` has other samples."""
    picture = picture[picture >= _AIR_HU[0]]
    if not picture.size:
        return {}
    is_limit, lasts = not picture.min() < value < picture.max(), _lasts(lengths)
    if not (lasts or (is_limit and _lasts(np.array([np.count_nonzero(image == value) for image in values])))):
        reach = np.ptp(picture)
        regions = {t: _from_sides(values[t] == value) for t in np.flatnonzero(lengths).tolist()}
        return {t: region for t, region in regions.items() if _is_foreign(values, value, region, reach)}
    if is_limit and BONE_HU < value < _DENSEST_HU:  # bone, clipped by a window
        return {}
    equal = values == value
    rim = _from_sides(equal.all(axis=0))
    is_no_air = _AIR_HU[1] < value < picture.max() or value < picture.min() - _CLIPPED_WITHIN
    if lasts and is_no_air and shows_air(picture):  # the air is the background, not this
        regions = {t: _from_sides(image) for t, image in enumerate(equal)}
        return {t: region if _has_lines(region & ~rim) else rim for t, region in regions.items()}
    cuts = _cuts(equal)
    outline = np.delete(values[:, _beside(rim)], list(cuts), axis=0).astype(float) - value
    gives_way = (outline == 0).any(axis=0) & (np.abs(outline) > _BEYOND_NOISE * np.ptp(picture)).any(axis=0)
    # An outline that never moves would pin a registration, whether it is the field's or a mask's.
    if np.count_nonzero(gives_way) >= _STILL * len(gives_way) or _is_chance(rim):
        return cuts
    return {t: rim | cuts.get(t, False) for t in range(len(values))}


def _is_chance(border: np.ndarray) -> bool:
    """Smooth noise on small pixels has flat patches too. The thinnest fill is a line along a whole side."""
    return bool(np.count_nonzero(border) < max(_LEAST_AREA, 0.75 * min(border.shape)))


def _lasts(sizes: np.ndarray) -> bool:
    """Whether every frame has much of it. A registration leaves no border on its reference."""
    return bool(2 * sizes.min() >= max(np.median(sizes), 1))


def _is_foreign(values: np.ndarray, value: Any, region: np.ndarray, reach: float) -> bool:
    """Whether other frames are noisy in this flat region, or have something far different."""
    if _is_chance(region):
        return False
    rows, columns = np.nonzero(region)
    some = np.s_[:: len(rows) // _LEAST_AREA**2 + 1]
    rows, columns = rows[some], columns[some]
    own, beside = (values[:, rows, at].astype(float) for at in (columns, np.abs(columns - 1)))
    others = (own != value) & (own >= _AIR_HU[0])
    if not others.any():
        return False
    is_noisy = np.mean((own == beside)[others]) < _MOSTLY_UNEQUAL
    return bool(is_noisy or np.median(np.abs(own[others] - value)) > _FAR * reach)


def _cuts(background: np.ndarray) -> dict[int, np.ndarray]:
    """By frame, a fill with the background's own value: it takes a part of the patient away along straight lines."""
    areas = np.array([image.size - np.count_nonzero(image) for image in background])
    fullest, cuts = int(areas.argmax()), {}
    for t in np.flatnonzero(areas < (1 - _LEAST_CUT) * areas[fullest]).tolist():
        lost = _in_squares(background[t]) & _in_squares(~background[fullest])
        left = _in_squares(~background[t])
        if np.count_nonzero(lost) >= _LEAST_CUT * areas[fullest] and _is_straight(_beside(lost) & left, left):
            cuts[t] = lost & _from_sides(background[t])
    return cuts


def _is_straight(cut: np.ndarray, left: np.ndarray) -> bool:
    """Whether the cut's pixels lie on one line, or on the box around what is `left`."""
    points = np.argwhere(cut)
    if len(points) < 2 * _RUN:
        return False
    ends = np.array([np.flatnonzero(left.any(axis=axis))[[0, -1]] for axis in (1, 0)])
    centred = points - points.mean(axis=0)
    across = centred @ np.linalg.eigh(centred.T @ centred)[1][:, 0]
    on_box = (points[..., None] == ends).any(axis=(1, 2))
    return bool(max(on_box.mean(), np.mean(np.abs(across) < _LINE_WIDTH)) >= _ON_THE_CUT)


def _runs_by_value(sides: list[np.ndarray]) -> dict[Any, np.ndarray]:
    """For each frame's commonest flat values along the (T, length) sides, how many runs start with it in each frame."""
    starts = [_run_starts(side[:, 1:] == side[:, :-1], _RUN - 1) & np.isfinite(side[:, : 1 - _RUN]) for side in sides]
    found, samples = np.hstack(starts), np.hstack([side[:, : 1 - _RUN] for side in sides])
    runs: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros(len(found), int))
    for t in np.flatnonzero(found.any(axis=1)):
        values, counts = np.unique(samples[t, found[t]], return_counts=True)
        for at in np.argsort(-counts, kind="stable")[:_VALUES_OF_A_FRAME]:
            runs[values[at].item()][t] = counts[at]
    return dict(runs)


def _run_starts(mask: np.ndarray, length: int) -> np.ndarray:
    """Where so many are true in a row."""
    count = mask.shape[1] - length + 1
    return np.logical_and.reduce([mask[:, start : start + count] for start in range(length)])


def _has_lines(mask: np.ndarray) -> bool:
    """Whether it is more than the scattered samples that have a fill's value by chance."""
    return any(_run_starts(image, _RUN).any() for image in (mask, mask.T))


def _from_sides(mask: np.ndarray) -> np.ndarray:
    """The part that reaches a side of the image along its row or its column."""
    reached = np.zeros_like(mask)
    for axis in (0, 1):
        reached |= np.logical_and.accumulate(mask, axis)
        reached |= np.flip(np.logical_and.accumulate(np.flip(mask, axis), axis), axis)
    return reached


def _beside(mask: np.ndarray) -> np.ndarray:
    """The pixels outside it that touch it."""
    wide = np.pad(mask, 1)
    return (wide[:-2, 1:-1] | wide[2:, 1:-1] | wide[1:-1, :-2] | wide[1:-1, 2:]) & ~mask


def _in_squares(mask: np.ndarray) -> np.ndarray:
    """Without the specks of half-clipped noise: the pixels in a 2×2 square that is all true."""
    wide = np.pad(mask[1:, 1:] & mask[1:, :-1] & mask[:-1, 1:] & mask[:-1, :-1], 1)
    return wide[1:, 1:] | wide[1:, :-1] | wide[:-1, 1:] | wide[:-1, :-1]


def _frames(images: np.ndarray) -> str:
    """Such as "3, 20 to 27 (in 1 of 8 slices)", of a (T, Z) mask."""
    frames = np.flatnonzero(images.any(axis=1))
    spans = np.split(frames, np.flatnonzero(np.diff(frames) > 1) + 1)
    named = ", ".join(f"{span[0]} to {span[-1]}" if len(span) > 1 else f"{span[0]}" for span in spans)
    some, slices = np.count_nonzero(images.any(axis=0)), images.shape[1]
    return named if some == slices else f"{named} (in {some} of {slices} slices)"
