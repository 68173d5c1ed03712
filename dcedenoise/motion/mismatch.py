"""The data term of the registration: how far each aligned frame is from the template, whatever its enhancement.

The template is the mean of the aligned frames. In every small window, a frame is fitted by linear regression on the
template, as in local correlation. That fit follows an organ that brightens, but not an edge that has moved.
It also follows a wide, soft edge that has moved, so it is not shown what changes in step with known breathing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.devices.filters import combined
from dcedenoise.devices.passes import Array, Device, device_pass
from dcedenoise.motion.cells import as_images, batches, positive_median, summed, window_means
from dcedenoise.motion.pyramid import Level
from dcedenoise.motion.warp import Warp, align_frames

_WINDOW = 5  # cells to a side
_NOISE_ROWS = 3  # every third row is enough to measure the noise
_PRECISION = 0.25  # of a cell: no edge, however strong, is located more precisely
_MOST_GAIN = 2.0  # of a frame's local contrast over the template's
_BEYOND_NOISE = 1.5  # times the noise's variance: a window's residual variance above this is systematic
_SHARED_ERROR = 2.0  # the extra weight of that systematic part, since overlapping windows share it
_PLAIN_EDGE = 10.0  # noise deviations within a window, at which an edge counts half in judging a frame


class Mismatch(NamedTuple):
    """Moving frame t on by d changes its residual by gain × (gradient · d). All but `left` lie on the device."""

    gradient: Array  # (3, Z, H, W), per millimetre
    weight: Array  # (T, Z, H, W): gain² over the residual's variance
    weighted_residual: Array  # (T, Z, H, W): −gain × residual over that variance
    aligned: Array  # (T, Z, H, W): the frames
    left: np.ndarray  # (T,): the share of each frame's edges that the template does not match


def measure(device: Device, level: Level, warp: Warp, breathing: np.ndarray | None = None) -> Mismatch:
    """The mismatch of the frames when they are aligned by `warp`.

    `breathing`, (T, T), takes the part of a curve in time that is known to be motion. All of that part is residual.
    """
    count, slices, _, columns = shape = level.frames.shape
    aligned, seen = device.empty(shape), device.empty(shape, bool)
    align_frames(device, aligned, seen, level.frames, level.seen, level.grid, *warp)
    noise = _noise_variance(device, aligned, seen)
    template = _Template(device, level, aligned, seen, noise)
    gradients, steady, fitted = template.gradient(), None, None
    if breathing is not None:
        steady = combined(device, np.eye(count) - breathing, as_images(aligned)).reshape(shape)
        # As far as the regression is blind to motion, it takes nothing from the gradient either.
        share = 1 - np.linalg.norm(breathing, 2)
        fitted = combined(device, share * np.eye(2), as_images(gradients)).reshape(gradients.shape)
    gradient, _, steepness = template.regress(gradients, fitted)
    imprecision = combined(device, (_PRECISION * level.spacing[None]) ** 2, as_images(steepness)).reshape(level.shape)
    weight, weighted_residual = device.empty(shape), device.empty(shape)
    edges = device.empty((count, slices, 2, columns))
    for some in batches(device, shape):
        pairs = template.differences(aligned[some])
        results = edges[some], weight[some], weighted_residual[some]
        fit = template.regress(pairs, None if steady is None else template.differences(steady[some]))
        weigh_frames(device, *results, seen[some], *fit, template.window, imprecision, noise)
    unmatched, own = device.get(summed(device, edges.reshape(count, slices, -1), 2 * count)).reshape(count, 2).T
    return Mismatch(gradient, weight, weighted_residual, aligned, unmatched / np.maximum(own, 1e-9))


class _Template:
    """Its methods take volumes in *pairs*, (2, volumes, Z, H, W): as they are, and times the template."""

    def __init__(self, device: Device, level: Level, aligned: Array, seen: Array, noise: np.float32) -> None:
        self._device, self._grid, self._noise = device, level.grid, noise
        self._size = (np.clip(np.rint(_WINDOW * level.cell_mm / level.spacing), 1, _WINDOW).astype(int) | 1).tolist()
        powers = device.empty((2, *level.shape))
        average_frames(device, powers, aligned, seen)
        self._image = powers[0]
        self.window = window_means(device, powers, self._size)  # of the template and of its square

    def gradient(self) -> Array:
        """The template's gradient per millimetre, as a pair."""
        pairs = self._device.empty((2, 3, *self._image.shape))
        take_gradient(self._device, pairs, self._image, self._grid)
        return pairs

    def differences(self, frames: Array) -> Array:
        """These frames less the template, as a pair."""
        pairs = self._device.empty((2, *frames.shape))
        take_differences(self._device, pairs, frames, self._image)
        return pairs

    def regress(self, pairs: Array, fitted: Array | None = None) -> tuple[Array, Array, Array]:
        """Regresses the volumes on the template in each window: the residual, the slope and the residual variance.

        With `fitted`, the line is fitted to those pairs, and then taken from the volumes.
        """
        device, means = self._device, window_means(self._device, pairs if fitted is None else fitted, self._size)
        residual, slope, square = (device.empty(pairs.shape[1:]) for _ in range(3))
        fit_lines(device, residual, slope, square, pairs[0], means, self._image, self.window, self._noise)
        return residual, slope, window_means(device, square, self._size)


def _noise_variance(device: Device, frames: Array, seen: Array) -> np.float32:
    """From differences in time and then across two cells, which cancel enhancement. Never below float32's rounding."""
    count, slices, rows, columns = frames.shape
    rows = -(-rows // _NOISE_ROWS)
    squares, steps = device.empty((count, slices, columns)), device.empty((count, slices, rows, columns - 2))
    take_noise_steps(device, squares, steps, frames, seen)
    mean_square = device.get(summed(device, squares, 1)).item() / (squares.size * rows)
    # Such a step has twice the noise's deviation, and its median size is about √2 of them.
    return np.float32(max(positive_median(device, steps[1:].reshape(-1)) ** 2 / 2, 1e-6 * mean_square, 1e-20))


def _template_variance(window: np.ndarray, noise: float | np.float32) -> np.ndarray:
    """The template's variance in each window, plus the noise's."""
    return np.maximum(window[1] - window[0] ** 2, 0) + noise


@device_pass("motion/mismatch.h", over=(0, 1, 2))
def take_noise_steps(squares: Array, steps: Array, frames: Array, seen: Array, every: int = _NOISE_ROWS) -> None:
    """The squared samples' sums down each column; and the steps' sizes, or 0 if not seen or in the first frame."""
    frames, seen = frames[:, :, ::every], seen[:, :, ::every]
    squares[...] = np.cumsum(frames**2, axis=2)[:, :, -1]
    changes, known = np.diff(frames, axis=0), seen[1:] & seen[:-1]
    steps[0] = 0
    steps[1:] = np.where(known[..., 2:] & known[..., :-2], np.abs(changes[..., 2:] - changes[..., :-2]), 0)


@device_pass("motion/mismatch.h", over=(1, 2, 3))
def average_frames(powers: Array, frames: Array, seen: Array) -> None:
    """The mean of the frames that saw each cell, or else of all; and its square. The mean replaces unseen samples."""
    present = seen.sum(axis=0, dtype=np.float32)
    powers[0] = np.where(present > 0, sum(frames * seen) / present, sum(frames) / len(frames))
    powers[1] = powers[0] ** 2
    frames[...] = np.where(seen, frames, powers[0])


@device_pass("motion/mismatch.h", over=(2, 3, 4))
def take_gradient(pairs: Array, image: Array, grid: Array) -> None:
    for axis, (length, step) in enumerate(zip(image.shape, grid[1], strict=True)):
        pairs[0, axis] = np.gradient(image, step, axis=axis) if length > 1 else 0
    pairs[1] = pairs[0] * image


@device_pass("motion/mismatch.h", over=(2, 3, 4))
def take_differences(pairs: Array, frames: Array, image: Array) -> None:
    pairs[0] = frames - image
    pairs[1] = pairs[0] * image


@device_pass("motion/mismatch.h", over=(1, 2, 3))
def fit_lines(
    residual: Array,
    slope: Array,
    square: Array,
    volumes: Array,
    means: Array,
    image: Array,
    window: Array,
    noise: np.float32,
) -> None:
    """The local regression on the template `image`. `means` are those of the pairs in each window."""
    slope[...] = (means[1] - means[0] * window[0]) / _template_variance(window, noise)
    residual[...] = volumes - means[0] - slope * (image - window[0])
    square[...] = residual**2


@device_pass("motion/mismatch.h", over=(0, 1, 3))
def weigh_frames(
    edges: Array,
    weight: Array,
    weighted_residual: Array,
    seen: Array,
    residual: Array,
    slope: Array,
    variance: Array,
    window: Array,
    imprecision: Array,
    noise: np.float32,
    most_gain: float = _MOST_GAIN,
    beyond_noise: float = _BEYOND_NOISE,
    shared_error: float = _SHARED_ERROR,
    plain_edge: float = _PLAIN_EDGE,
) -> None:
    """The arrays of a `Mismatch`. `edges`, (T, Z, 2, W), has the unmatched edges down each column, and all of them."""
    gain = np.clip(1 + slope, 0, most_gain)
    systematic = np.maximum(variance - beyond_noise * noise, 0)
    scale = gain * seen / (noise + imprecision + variance + shared_error * systematic)
    weight[...], weighted_residual[...] = scale * gain, -scale * residual
    # By the frame's own edges: before the contrast, it rightly lacks many of the template's.
    own = (1 + slope) ** 2 * (_template_variance(window, noise) - noise) + systematic
    counted = seen / (own + plain_edge * plain_edge * noise)
    for kind, amount in enumerate((np.where(gain > 0, systematic, own), own)):
        edges[:, :, kind] = np.cumsum(counted * amount, axis=2)[:, :, -1]
