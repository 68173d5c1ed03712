"""Tells the patient from the air, the table and the head rest, in CT."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_AIR_HU = (-1100, -900)  # an image with air in this range is in Hounsfield units
_TISSUE_HU = -400  # between air and fat
BONE_HU = 130  # before contrast; the threshold for calcium of Agatston's score
_SKULL_HU = 300  # even in a thick slice
_ENCLOSED = 0.5  # of the soft tissue: a skull holds about 0.8, and ribs or a pelvis under 0.3
_THICKEST_TABLE_MM = 10.0  # tables and head rests are shells thinner than this
_LEAST_AIR = 0.01  # of the image


def shows_air(image: np.ndarray) -> bool:
    """Arrays and most NIfTI files state no unit, but air gives Hounsfield units away."""
    return bool(np.mean((_AIR_HU[0] < image) & (image < _AIR_HU[1])) >= _LEAST_AIR)


def outside_air(image: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """All pixels of an image that may not be CT, and else those that are denser than lung."""
    return image > _TISSUE_HU if shows_air(image[usable]) else np.ones(image.shape, bool)


def find_body(images: np.ndarray, spacing: Sequence[float], *, margin: bool = True) -> np.ndarray:
    """Of (..., H, W) in HU: what is thick, what lies between, as the lungs do, and a `margin` of 5 mm."""
    reach = (np.maximum(np.rint(_THICKEST_TABLE_MM / np.array(spacing[-2:])), 3).astype(int) // 2).tolist()
    inner = ~_dilated(~(images > _TISSUE_HU), reach)
    thick = _dilated(inner, reach)
    # Not by filling holes: a small field of view cuts the lungs open.
    body = _between(thick, -1) | _between(thick, -2)
    return _dilated(body, reach) if margin else body


def near(mask: np.ndarray, millimetres: float, spacing: Sequence[float]) -> np.ndarray:
    """The pixels within that distance of the mask along rows and columns, and at least the adjacent ones."""
    return _dilated(mask, np.maximum(np.rint(millimetres / np.array(spacing[-2:])), 1).astype(int).tolist())


def within_bone(image: np.ndarray) -> np.ndarray:
    """The pixels of an image in HU that lie between bone, along both their row and their column."""
    bone = image > _SKULL_HU
    return _between(bone, -1) & _between(bone, -2)


def shows_skull(image: np.ndarray) -> bool:
    """Whether bone encloses most of the soft tissue of an image in HU."""
    soft = (image > _TISSUE_HU) & (image < BONE_HU)
    return bool(np.count_nonzero(soft & within_bone(image)) > _ENCLOSED * np.count_nonzero(soft))


def body_or_everything(images: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """For images that may not be CT."""
    if shows_air(images) and (body := find_body(images, spacing)).any():
        return body
    return np.ones(images.shape, bool)


def _dilated(mask: np.ndarray, reach: Sequence[int]) -> np.ndarray:
    """By so many rows and columns to either side. Each shift doubles what has been reached, so few are needed."""
    for axis, wanted in zip((-2, -1), reach, strict=True):
        mask, reached = mask.swapaxes(axis, -1), 0
        while shift := min(reached + 1, min(wanted, mask.shape[-1]) - reached):
            narrower, mask = mask, mask.copy(order="K")
            mask[..., shift:] |= narrower[..., :-shift]
            mask[..., :-shift] |= narrower[..., shift:]
            reached += shift
        mask = mask.swapaxes(axis, -1)
    return mask


def _between(mask: np.ndarray, axis: int) -> np.ndarray:
    """From the first to the last of each row or column."""
    length = mask.shape[axis]
    place = np.arange(length, dtype=np.int16).reshape(-1, *[1] * (-1 - axis))
    to_the_last = place < (mask * (place + 1)).max(axis, keepdims=True)
    return to_the_last & (length - place <= (mask * (length - place)).max(axis, keepdims=True))
