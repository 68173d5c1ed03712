"""Read a mask, a label map or a noise map, and put it on the series' own grid."""

from __future__ import annotations

import os
from collections import Counter
from pathlib import Path

import numpy as np

from dcedenoise.core.series import Series
from dcedenoise.io.csv_files import VESSEL_WORDS, words_of
from dcedenoise.io.masks import choice, grids
from dcedenoise.io.masks.drawings import Drawing, open_drawing, open_map
from dcedenoise.io.messages import refusal, warn

__all__ = ["read_labels", "read_mask", "read_sigma"]

_LARGEST_LABEL = 2**24  # values are read as float32, which holds no greater whole number exactly


def read_mask(
    path: str | os.PathLike[str],
    like: Series | None = None,
    label: choice.Labels | None = None,
    *,
    series: Series | None = None,
) -> np.ndarray:
    """True where the file marks a voxel: (Z, H, W), or (1, H, W) for every slice.

    Args:
        path: An image, in which 0 and NaN mark nothing; a 3D Slicer segmentation; or a DICOM SEG.
        like: The series on whose grid the mask is wanted.
        label: The number or name of the only label or segment to take, or a list of them. By default, all.
        series: Another name for `like`.

    Example:
        >>> from dcedenoise import io
        >>> from dcedenoise.io.masks import read_mask
        >>> series = io.read("data_samples/head")
        >>> io.write_volume("labels.nii", (series.data[0] > -500) + 1 * (series.data[0] > 500), series)
        >>> bone = read_mask("labels.nii", series, label=2)
        >>> bool((bone == (series.data[0] > 500)).all())
        True
    """
    path, like = Path(path), like or series
    if like is None:
        raise TypeError("read_mask needs `like`, the series that the mask is for")
    return _mask(path, open_drawing(path, like), label, "--label (label=)")


def read_vessel(path: Path, like: Series, vessel: str, label: choice.Labels | None) -> np.ndarray:
    """The mask of the "artery" or the "vein". Their curves differ, so labels are never merged in silence."""
    flag, drawing = f"--{vessel}-label", open_drawing(path, like)
    subvolumes = list(drawing.subvolumes)
    found = {value for _, values in subvolumes for value in np.unique(values).tolist() if value}
    if label is None and len(found) > 1:
        if any(value % 1 or abs(value) > _LARGEST_LABEL for value in found):
            warn(path, f"has fractions, not labels. Every voxel that is not 0 counts fully as the {vessel}.")
        else:
            label = _label_named_as(path, vessel, set(map(int, found)), drawing.names, flag)
    return _mask(path, drawing._replace(subvolumes=iter(subvolumes)), label, flag)


def _label_named_as(path: Path, vessel: str, numbers: set[int], names: dict[int, str], flag: str) -> int | None:
    """The only label whose name is the vessel's, or None for all. It warns of either."""
    named = [number for number in numbers if words_of(names.get(number, "")) & VESSEL_WORDS[vessel]]
    label = named[0] if len(named) == 1 else None
    reading = "which are all averaged into" if label is None else f"of which {choice.entry(label, names)} is taken as"
    warn(path, f"has {len(numbers)} labels, {reading} the {vessel}. {choice.choices(numbers, names, flag)}")
    return label


def _mask(path: Path, drawing: Drawing, label: choice.Labels | None, flag: str) -> np.ndarray:
    wanted = None if label is None else choice.numbers_of(path, label, drawing.names, flag)
    mask = np.zeros(drawing.shape, bool)
    present: set[float] = set()
    for where, values in drawing.subvolumes:
        mask[where] |= values != 0 if wanted is None else np.isin(values, wanted)
        if wanted is not None:
            present.update(_count_labels(path, values))
    for number in wanted or ():
        if number not in present:
            raise choice.absence(path, number, drawing.names, present, flag)
    if not mask.any():
        raise refusal(path, "the mask is 0 everywhere, so it marks nothing. Mark the region with 1.")
    return mask


def read_labels(path: str | os.PathLike[str], like: Series) -> tuple[np.ndarray, dict[int, str]]:
    """Each voxel's label as (Z, H, W) int32, with 0 for none; and the name of each label that occurs there.

    It takes the files that `read_mask` does. Where segments overlap, the smaller keeps the voxel, with a warning.

    Example:
        >>> from dcedenoise import io
        >>> from dcedenoise.io.masks import read_labels
        >>> series = io.read("data_samples/head")
        >>> io.write_volume("labels.nii", (series.data[0] > -500) + 1 * (series.data[0] > 500), series)
        >>> labels, names = read_labels("labels.nii", series)
        >>> labels.shape, names
        ((1, 160, 160), {1: 'label 1', 2: 'label 2'})
    """
    path = Path(path)
    drawing = open_drawing(path, like)
    subvolumes = list(drawing.subvolumes)
    sizes: Counter[float] = Counter()
    for _, values in subvolumes:
        sizes.update(_count_labels(path, values))
    if not sizes:
        raise refusal(path, "is 0 everywhere in the series. Mark each region with a number from 1.")
    # The smaller segment wins, so a lesion stays whole within its organ.
    numbers = np.array(sorted([0, *sizes]))
    ranks = np.array([sizes[number] if number else np.inf for number in numbers])
    labels, overlap = np.zeros(drawing.shape, np.int32), False
    for where, values in subvolumes:
        held = labels[where]
        overlap |= bool(((held != 0) & (values != 0) & (held != values)).any())
        smaller = ranks[np.searchsorted(numbers, values)] < ranks[np.searchsorted(numbers, held)]
        held[smaller] = values[smaller]
    if overlap:
        warn(path, "has segments that overlap. Each shared voxel is given to the smaller segment.")
    names = {number: drawing.names.get(number) or f"label {number}" for number in np.unique(labels).tolist() if number}
    return np.repeat(labels, like.shape[1] // len(labels), axis=0), names


def read_sigma(path: str | os.PathLike[str], series: Series) -> np.ndarray:
    """A map of the noise's standard deviation, shaped as a mask is.

    Example:
        >>> from dcedenoise import io
        >>> from dcedenoise.io.masks import read_sigma
        >>> series = io.read("data_samples/head")
        >>> io.write_volume("noise.nii", series.data[:4].std(axis=0), series)
        >>> read_sigma("noise.nii", series).shape
        (1, 160, 160)
    """
    path = Path(path)
    if not path.exists():
        raise refusal(path, "is neither a number nor a file. Give --sigma a number such as 12.5, or a noise map.")
    given = open_map(path)
    if given.shape[0] > 1:
        raise refusal(path, f"has {given.shape[0]} time points. Give --sigma one volume, which holds for all frames.")
    placement = grids.place(path, given, series)
    if not placement.covers(given.shape[1:]):
        raise refusal(path, f"by its geometry, it does not cover the whole series. {grids.RESAMPLE}")
    values = placement.subvolume(given.data[0]).values.copy()
    if (values < 0).any():
        raise refusal(path, "the noise map has negative values. Give standard deviations, or 0 for no noise.")
    return values


def _count_labels(path: Path, values: np.ndarray) -> dict[float, int]:
    """The number of voxels with each value but 0."""
    numbers, counts = np.unique(values[values != 0].astype(float), return_counts=True)
    if (np.abs(numbers) > _LARGEST_LABEL).any() or (numbers % 1).any():
        cause = f"holds values that are not whole numbers up to {_LARGEST_LABEL}, so it is no label map"
        raise refusal(path, f"{cause}. Mark each region with a number from 1.")
    return dict(zip(numbers.tolist(), counts.tolist(), strict=True))
