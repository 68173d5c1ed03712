"""Whether a saved image or map can have come from a series. None of it needs the method."""

from __future__ import annotations

from itertools import product
from pathlib import Path

import numpy as np

from dcedenoise.core.series import Series
from dcedenoise.io.history import Storage
from dcedenoise.io.messages import by, refusal

_SAME_PLACE = 0.1  # of a voxel: headers round their geometry
_SAME_SPACING = 0.01  # relative, for the same reason
_FLOAT_ERROR = 4 * float(np.finfo(np.float32).eps)
_BLOCK = 8  # pixels to a side; the noise is about even in it
_LAG = 2  # pixels: CT noise is alike in adjacent ones
_MOST_REMOVED = 3  # times the roughness of a block, which is about 1.4 times its noise
_MANY_BLOCKS = 0.02  # of a slice: more than its vessels fill
_ROUGHER = 1.15  # no denoising leaves an image so much rougher


def check_grid(path: Path, saved: Series, original: Series, cure: str) -> None:
    """Raise unless the voxels are the same, as far as both files say where they lie."""
    if saved.shape[1:] != original.shape[1:]:
        sizes = f"is {by(saved.shape[1:])}, but the original is {by(original.shape[1:])} (slices × rows × columns)"
        raise refusal(path, f"{sizes}. {cure}")
    if saved.affine is not None and original.affine is not None:
        corners = np.array(list(product(*((0, length - 1) for length in original.shape[:0:-1]), [1]))).T
        apart = np.linalg.norm((saved.affine - original.affine) @ corners, axis=0).max()
        if apart > _SAME_PLACE * np.linalg.norm(original.affine[:3, :2], axis=0).min():
            raise refusal(path, f"its voxels lie up to {apart:.3g} mm from the original's. {cure}")
    # Files that know no spacing often claim 1.
    elif saved.spacing and original.spacing and (1, 1) not in (saved.spacing[1:], original.spacing[1:]):
        theirs, ours = saved.spacing[1:], original.spacing[1:]
        if not np.allclose(theirs, ours, rtol=_SAME_SPACING):
            sizes = f"its pixels are {theirs[0]:g}×{theirs[1]:g} mm, but the original's are {ours[0]:g}×{ours[1]:g} mm"
            raise refusal(path, f"{sizes}. {cure}")


def excess(exact: np.ndarray, stored: np.ndarray, storage: Storage, around: tuple[np.ndarray, ...]) -> float:
    """The largest difference, or 0 if storing explains it: that rounds, clips, and avoids the values of padding.

    `around` are images in the same storage, so a value within their range was not clipped.
    """
    step, both = storage.step, np.isfinite(exact) & np.isfinite(stored)
    if storage.reserved:
        both &= (stored < storage.reserved[0] - step) | (stored > storage.reserved[1] + step)
    if not both.any():
        return 0.0
    exact, stored = exact[both].astype(float), stored[both].astype(float)
    if step:
        exact = np.clip(exact, min(map(np.nanmin, around)), max(map(np.nanmax, around)))
    difference = float(np.abs(exact - stored).max())
    return difference if difference > step / 2 + _FLOAT_ERROR * np.abs(exact).max() else 0.0


def is_rougher(result: np.ndarray, original: np.ndarray) -> bool:
    """Whether the (T, H, W) result is the noisier of the two, in most of the blocks where they differ."""
    after, before = _roughness(result), _roughness(original)
    differ = (after != before) & np.isfinite(after + before)
    return bool(differ.any() and np.mean(after[differ] > _ROUGHER * before[differ]) > 0.5)


def shows_other_anatomy(result: np.ndarray, original: np.ndarray, step: float) -> bool:
    """Whether the (T, H, W) images differ by far more than the original's noise."""
    removed, allowed = _block_rms(original - result), _MOST_REMOVED * _roughness(original) + step
    return bool(removed.size and np.mean(removed > allowed) > _MANY_BLOCKS)


def _roughness(images: np.ndarray) -> np.ndarray:
    differences = np.full(images.shape, np.nan, np.float32)
    differences[..., _LAG:] = images[..., _LAG:] - images[..., :-_LAG]
    return _block_rms(differences)


def _block_rms(images: np.ndarray) -> np.ndarray:
    """Over all frames and each block's finite samples; NaN without any."""
    finite = np.isfinite(images)
    planes = np.array([np.square(images, dtype=float).sum(axis=0, where=finite), finite.sum(axis=0)])
    for axis in (1, 2):
        planes = np.add.reduceat(planes, np.arange(0, planes.shape[axis], _BLOCK), axis)
    with np.errstate(invalid="ignore"):
        return np.sqrt(planes[0] / planes[1])
