"""Open what a drawing tool saved, as subvolumes of labels on the series' grid."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dcedenoise.core.errors import InputError
from dcedenoise.core.series import Series, Slab
from dcedenoise.io.formats import format_of
from dcedenoise.io.masks import grids
from dcedenoise.io.masks.grids import Placement, Subvolume
from dcedenoise.io.masks.rounding import are_scaled_labels
from dcedenoise.io.messages import refusal, warn
from dcedenoise.io.reading import open_series
from dcedenoise.io.source import Segment

# One (H, W) image of labels, its slice in the map, and the map's placement: None if it is outside the series.
_Plane = tuple[np.ndarray, int, Placement | None]


class Drawing(NamedTuple):
    """A mask or a label map. It is read plane by plane, since it may have as many frames as the series."""

    shape: tuple[int, ...]  # the series' (Z, H, W), or (1, H, W) for a picture that holds for every slice
    names: dict[int, str]  # of the labels, as far as the file has any
    subvolumes: Iterator[Subvolume]  # 0 where nothing is marked. They may overlap


def open_drawing(path: Path, series: Series) -> Drawing:
    """From a DICOM SEG, a 3D Slicer segmentation, or an image in any format that is read."""
    if drawing := _from_dicom(path, series):
        return drawing
    given = open_map(path)
    segments = _numbered(given.origin.segments)
    if not segments:
        given = _with_time_axis(path, given, series)
    elif given.shape[1:] == (1, 1, 1):  # Slicer's sign for no voxels, whose geometry means nothing
        raise refusal(path, "all its segments are empty. Paint the region, and save it again.")
    placement = grids.place(path, given, series)
    if placement.is_shifted(given.shape[1:]):  # as when a program has lost the origin
        cause = "has the series' size but lies elsewhere, so it does not cover the whole series"
        raise refusal(path, f"{cause}. {grids.RESAMPLE}")
    images = _layers(path, given, segments) if segments else _frames(path, given)
    planes = ((image, z, placement) for z, image in images)
    names = {number: segment.name for number, segment in segments.items()}
    return Drawing(placement.shape, names, _subvolumes(path, planes, may_exceed=placement.covers(given.shape[1:])))


def open_map(path: Path) -> Series:
    """Open a mask or a map. A third axis is slices, whatever the file calls it, and a fourth is never a colour."""
    with suppress(InputError):
        return open_series(path, axes="zyx")
    try:
        return open_series(path)
    except InputError:
        with suppress(InputError):
            return open_series(path, axes="tzyx")
        raise


def _from_dicom(path: Path, series: Series) -> Drawing | None:
    """If the path is a DICOM SEG, or a folder with nothing else, as archives deliver one."""
    if format_of(path):
        return None
    from dcedenoise.io.dicom import segmentation

    with suppress(OSError):
        if len(names := os.listdir(path)) == 1:  # noqa: PTH208
            path = path / names[0]
    if not segmentation.is_segmentation_file(path):
        return None
    found = segmentation.Segmentation(path)
    if series.origin is not None and series.origin.is_dicom:
        own = series.origin.layout.table[0, 0].file.series.frame_of_reference
        if own and found.frame_of_reference not in ("", own):
            warn(path, "has another frame of reference than the series. Check that it was drawn on this scan.")
    planes = ((image, 0, grids.place_plane(path, affine, image.shape, series)) for image, affine in found.frames())
    return Drawing(series.shape[1:], found.names, _subvolumes(path, planes, may_exceed=True))


def _numbered(segments: tuple[Segment, ...]) -> dict[int, Segment]:
    """The segments by their label values or, since layers may repeat those, by their place in Slicer's list."""
    by_label = {segment.label: segment for segment in segments}
    return by_label if len(by_label) == len(segments) and 0 not in by_label else dict(enumerate(segments, 1))


def _with_time_axis(path: Path, given: Series, series: Series) -> Series:
    """The map with one frame, or with the series' own."""
    frames, slices = series.shape[:2]
    if given.shape[0] not in (1, frames):
        cause = f"has {given.shape[0]} time points, but the series has {frames}"
        raise refusal(path, f"{cause}. Give one volume, which holds for all frames, or one for each.")
    # Drawing tools show the frames of a single slice as a stack of slices, which begins at that slice.
    is_stack = slices == 1 < frames and given.shape[:2] == (1, frames)
    if is_stack and given.affine is not None and series.affine is not None:
        is_stack = round(np.linalg.solve(given.affine, series.affine)[2, 3]) == 0
    if not is_stack:
        return given
    stack = given.read_slab(0, frames)
    transposed = Slab(stack.values.swapaxes(0, 1))
    return replace(given, shape=(frames, 1, *given.shape[2:]), load=lambda start, stop: transposed)


def _slices(given: Series) -> Iterator[tuple[int, np.ndarray]]:
    """Each slice's (T, H, W) labels."""
    is_scaled = None  # only a file with fractions is read twice
    for z, values in _stored_slices(given):
        whole = np.rint(values)
        if is_scaled is None and not np.array_equal(whole, values):
            is_scaled = are_scaled_labels(values for _, values in _stored_slices(given))
        yield z, whole if is_scaled else values


def _stored_slices(given: Series) -> Iterator[tuple[int, np.ndarray]]:
    """Each slice's (T, H, W) values, with 0 for NaN."""
    for z in range(given.shape[1]):
        values = given.read_slab(z, z + 1).values[:, 0]
        yield z, np.where(np.isnan(values), 0, values)


def _frames(path: Path, given: Series) -> Iterator[tuple[int, np.ndarray]]:
    """All that is marked at any time. Users draw on one frame, and tools leave the others blank or copy it."""
    changes = False
    for z, frames in _slices(given):
        drawn = [frame for frame in frames if frame.any()]
        others = [frame for frame in drawn[1:] if not np.array_equal(frame, drawn[0])]
        changes |= bool(others)
        yield from ((z, frame) for frame in drawn[:1] + others)
    if changes:
        warn(path, "differs from frame to frame. A voxel that is marked in any frame counts as marked in all.")


def _layers(path: Path, given: Series, segments: dict[int, Segment]) -> Iterator[tuple[int, np.ndarray]]:
    """Each layer of a Slicer segmentation, with the segments' numbers for its label values."""
    count = given.shape[0]
    layers = {number: segment.layer if count > 1 else 0 for number, segment in segments.items()}
    if not all(0 <= layer < count for layer in layers.values()):
        raise refusal(path, f"names a segment in a layer that it lacks; it has {count}. Save it again.")
    sharing = Counter(layers.values())
    for z, values in _slices(given):
        if (values < 0).any():
            raise refusal(path, "has negative values, as a fractional label map does. Save it as a binary label map.")
        numbered = np.zeros(values.shape, np.int32)
        for number, layer in layers.items():
            # Older files state no label values, and give each segment a layer to itself.
            marked = values[layer] == segments[number].label if sharing[layer] > 1 else values[layer] != 0
            numbered[layer][marked] = number
        yield from ((z, layer) for layer in numbered if layer.any())


def _subvolumes(path: Path, planes: Iterable[_Plane], *, may_exceed: bool) -> Iterator[Subvolume]:
    """The marked box of each plane. Unless it `may_exceed` the series, marks outside that suggest a wrong position."""
    inside = marked = 0
    for image, z, placement in planes:
        rows, columns = np.flatnonzero(image.any(axis=1)), np.flatnonzero(image.any(axis=0))
        box = image[None, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy()
        marked += int(np.count_nonzero(box))
        if placement and (subvolume := placement.subvolume(box, (z, rows[0], columns[0]))).values.size:
            inside += int(np.count_nonzero(subvolume.values))
            yield subvolume
    if marked and not inside:
        raise refusal(path, "by its geometry, all that it marks lies outside the series. Give the mask of this scan.")
    if inside < marked and not may_exceed:
        warn(path, f"has {marked - inside} of its {marked} marked voxels outside the series. Check its position.")
