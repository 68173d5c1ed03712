"""Image filters that every stage may use. The passes take stacks, (images, H, W), of float32 or float64."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcedenoise.core.failures import check_room_for_scipy
from dcedenoise.devices.passes import Array, Device, device_pass, in_order


@device_pass("images/filters.h", over=(1, 2))
def combine(mixed: Array, weights: Array, images: Array, onto: bool = False) -> None:
    """mixed[k] becomes the sum of weights[k, j] × images[j]; with `onto`, that is added to it."""
    for image, row in zip(mixed, weights, strict=True):
        total = image if onto else np.zeros_like(image)
        for weight, other in zip(row, images, strict=True):
            total += weight * other
        image[...] = total


@device_pass("images/filters.h", over=(0, 1, 2))
def filter_down(filtered: Array, images: Array, taps: Array, mirror: bool) -> None:
    """The correlation of each column with an odd number of taps. Beyond the ends lie mirror images, or zeros."""
    half, rows = len(taps) // 2, images.shape[1]
    padded = np.pad(images, ((0, 0), (half, half), (0, 0)), "symmetric" if mirror else "constant")
    filtered[...] = in_order(tap * padded[:, j : j + rows] for j, tap in enumerate(taps))


@device_pass("images/filters.h", over=(0, 1, 2))
def filter_across(filtered: Array, images: Array, taps: Array, mirror: bool) -> None:
    """The same for each row."""
    filter_down.reference(filtered.swapaxes(1, 2), images.swapaxes(1, 2), taps, mirror)


@device_pass("images/filters.h", over=(0, 1, 2))
def pool(cells: Array, images: Array, weight: Array, down: int, across: int) -> None:
    """The mean of the images times the weight, in cells of so many pixels. Beyond the image lies 0."""
    cells[...] = cell_means(images * weight, down, across)


def cell_means(images: np.ndarray, down: int, across: int) -> np.ndarray:
    """Of (n, H, W) images, on the host."""
    whole = np.pad(images, ((0, 0), (0, -images.shape[1] % down), (0, -images.shape[2] % across)))
    return in_order(whole[:, y::down, x::across] for y, x in np.ndindex(down, across)) / (down * across)


def binned(device: Device, images: Array, usable: np.ndarray, side: int) -> Array:
    """The float32 mean of the usable pixels in each square of that side, or 0 where it has none."""
    share = cell_means(usable[None].astype(np.float32), side, side)[0]
    spread = share.repeat(side, axis=0).repeat(side, axis=1)[: usable.shape[0], : usable.shape[1]]
    weight = np.divide(1, spread, out=np.zeros(usable.shape, np.float32), where=usable)
    cells = device.empty((len(images), *share.shape))
    pool(device, cells, images, device.put(weight), side, side)
    return cells


def combined(device: Device, weights: np.ndarray, images: Array) -> Array:
    """`combine`, as a new array."""
    mixed = device.empty((len(weights), *images.shape[1:]), images.dtype)
    combine(device, mixed, np.ascontiguousarray(weights, images.dtype), images)
    return mixed


def filtered(device: Device, images: Array, down: np.ndarray, across: np.ndarray, *, mirror: bool) -> Array:
    """Contiguous (..., H, W) images with these taps along each axis, as a new array."""
    stack = images.reshape(-1, *images.shape[-2:])
    between, result = (device.empty(stack.shape, stack.dtype) for _ in range(2))
    filter_down(device, between, stack, down.astype(stack.dtype), mirror)
    filter_across(device, result, between, across.astype(stack.dtype), mirror)
    return result.reshape(images.shape)


def square_means(device: Device, images: Array, side: int) -> Array:
    """The mean of the square around each pixel, with mirror images beyond the edges."""
    taps = np.full(side, 1 / side)
    return filtered(device, images, taps, taps, mirror=True)


def window_sums(image: np.ndarray, side: int, stride: int = 1) -> np.ndarray:
    """On the host, the sums of the squares that lie wholly within an image. A narrower image cuts them to its size."""
    for axis in (0, 1):
        windows = sliding_window_view(image, min(side, image.shape[axis]), axis)
        image = in_order(np.moveaxis(windows[:, ::stride] if axis else windows[::stride], -1, 0))
    return image


def nearest_valid(valid: np.ndarray) -> np.ndarray:
    """On the host, the indices of the valid element nearest to each element: int32 (valid.ndim, *valid.shape)."""
    check_room_for_scipy()
    from scipy import ndimage  # slow to import, and not needed without holes

    return ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)


def gaussian_taps(deviation: float, truncation: float) -> np.ndarray:
    """They add up to 1, and end at so many deviations."""
    half = int(truncation * deviation + 0.5)
    taps = np.exp(-0.5 * (np.arange(-half, half + 1) / deviation) ** 2)
    return taps / taps.sum()
