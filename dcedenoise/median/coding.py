"""Turns samples into the 16-bit curves that back ends compare, and their corrections back into real units.

Each frame is counted in steps of its own noise, so all frames weigh alike. Curves are stored modulo 2^16:
back ends only subtract neighbours, so no range overflows. They return a correction to the input, not a
value, so no steps show, and a sample that is its own median comes back bit for bit.

Each curve's level, its weighted mean over time, is subtracted first and so is never blurred. Voxels on a static edge
differ mostly in level, so without it they can join each other's neighbourhoods.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcedenoise.core.volume import Slice
from dcedenoise.devices.filters import filtered
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.median.timeblocks import TimeBlocks
from dcedenoise.noise.robust import cut_spikes

_LARGEST_COUNT = 2.0**30  # fits int32, from which the low 16 bits are kept

STEPS_PER_SIGMA = 12  # where the noise is low; rounding then adds under 0.1% to its variance
SIGMA_IN_STEPS = (2.0, 2048.0)  # least and most: above rounding, and with room for 8 deviations in 15 bits

LEVEL_WINDOW = 2  # pixels to either side that a level depends on
_FEWEST_FRAMES_FOR_LEVELS = 20  # with fewer, the tests need the level to tell a vessel from its surroundings
_SPIKE = 2.0  # noise deviations from the median of three frames
_LEAST_SPREAD = np.float64(1e-9)  # keeps a flat region from dividing by 0


class FrameSteps(NamedTuple):
    """The quantisation step of each frame that holds noise."""

    frames: np.ndarray  # int32: its number
    steps: np.ndarray  # float32: one count, in the input's units
    factors: np.ndarray  # float32: its step over that of a usual frame


@dataclass(frozen=True, eq=False)
class Coding:
    frames: np.ndarray  # those that hold noise; the others pass through
    factors: np.ndarray  # their noise factors over their weights
    step: float  # in the input's units, for a frame with factor 1
    blocks: TimeBlocks

    @property
    def scale(self) -> FrameSteps:
        steps = self.step * self.factors
        return FrameSteps(self.frames.astype(np.int32), steps.astype(np.float32), self.factors.astype(np.float32))

    def encode(self, device: Device, part: Slice, sigma: np.ndarray, curves: Array, coded_sigma: Array) -> None:
        """Fills the frames' slots of `curves`, (H, W, slots), and the noise map in steps: 0 where left out."""
        noise = device.put(np.clip(sigma / self.step, *SIGMA_IN_STEPS) * (sigma > 0), np.float32)
        typical, scale = part.exact_type.type(part.typical), self.scale
        level = level_of(device, part.values, noise, scale, typical)
        slots = self.blocks.slot_of_frame.astype(np.int32)
        encode(device, coded_sigma, curves, part.values, noise, level, slots, *scale, typical)

    def decode(self, device: Device, values: Array, correction: Array, image: Array) -> None:
        """Fills `image`, (T, H, W), with the samples plus the correction, (H, W, slots)."""
        slots, steps = np.full(len(values), -1, np.int32), np.zeros(len(values), np.float32)
        slots[self.frames], steps[self.frames] = self.blocks.slot_of_frame, self.scale.steps
        decode(device, image, values, correction, slots, steps)


def choose_step(sigmas: np.ndarray) -> float:
    """A step that resolves the noise where it is low, from a sample of the noise maps."""
    sigmas = sigmas[np.isfinite(sigmas) & (sigmas > 0)].astype(float)
    if not sigmas.size:
        return 1.0
    low, high = np.quantile(sigmas, (0.05, 0.99))
    return float(max(low / STEPS_PER_SIGMA, 2 * high / SIGMA_IN_STEPS[1], 1e-36))


def level_of(device: Device, values: Array, sigma: Array, scale: FrameSteps, typical: np.floating) -> Array:
    """(H, W), in the steps of a usual frame, as `sigma` is; 0 if there are few frames."""
    if len(scale.frames) < _FEWEST_FRAMES_FOR_LEVELS:
        return device.zeros(sigma.shape, typical.dtype)
    precision, ones = np.sum(scale.factors**-2), np.ones(2 * LEVEL_WINDOW + 1)
    moments, level = device.empty((3, *sigma.shape), np.float64), device.empty(sigma.shape, typical.dtype)
    own_level(device, moments, values, sigma, *scale, scale.factors**-2 / precision, typical)
    around = filtered(device, moments, ones, ones, mirror=False)
    share_level(device, level, moments[1], around, sigma, np.float64(precision))
    return level


@device_pass("median/coding.h", over=(0, 1))
def encode(
    coded_sigma: Array,
    curves: Array,
    values: Array,
    sigma: Array,
    level: Array,
    slots: Array,
    frames: Array,
    steps: Array,
    factors: Array,
    typical: np.floating,
    largest: float = _LARGEST_COUNT,
) -> None:
    """Puts the low 16 bits of each sample's count, less the level, into its slot, and copies the noise map."""
    coded_sigma[...] = sigma
    for slot, t, step, factor in zip(slots, frames, steps, factors, strict=True):
        counts = np.rint(_in_steps(values[t], typical, step, largest) - level / factor)
        curves[..., slot] = np.clip(counts, -largest, largest).astype(np.int32)


@device_pass("median/coding.h", over=(1, 2))
def decode(image: Array, values: Array, correction: Array, slots: Array, steps: Array) -> None:
    """A frame whose slot is −1 passes through."""
    image[...] = values
    for t in np.flatnonzero(slots >= 0):
        image[t] += correction[..., slots[t]] * steps[t]


@device_pass("median/coding.h", over=(1, 2))
def own_level(
    moments: Array,
    values: Array,
    sigma: Array,
    frames: Array,
    steps: Array,
    factors: Array,
    weights: Array,
    typical: np.floating,
    spike: float = _SPIKE,
    largest: float = _LARGEST_COUNT,
) -> None:
    """Moments 0, 1 and 2 of each curve's weighted mean, with spikes clipped; 0 where a voxel is left out."""
    counts = np.array([_in_steps(values[t], typical, step, largest) for t, step in zip(frames, steps, strict=True)])
    counts *= factors[:, None, None]
    level = in_order(map(np.multiply, cut_spikes(counts, spike * sigma), weights)).astype(float)
    moments[...] = (sigma > 0) * np.array([np.ones_like(level), level, level * level])


@device_pass("median/coding.h", over=(0, 1))
def share_level(
    level: Array, own: Array, around: Array, sigma: Array, precision: np.float64, least: np.float64 = _LEAST_SPREAD
) -> None:
    """Shrinks each level towards its surroundings' mean, as far as noise explains their spread (Lee's filter).

    The level is added back, so noise left in it would stay in every frame of the result.
    """
    count = np.maximum(around[0], 1)
    mean = around[1] / count
    spread = np.maximum(around[2] / count - mean**2, least)
    noise = sigma.astype(float) ** 2 / precision
    level[...] = own - np.minimum(1, noise / spread) * (own - mean)


def _in_steps(frame: np.ndarray, typical: np.floating, step: np.float32, largest: float) -> np.ndarray:
    """Samples as counts of steps from `typical`, in its type."""
    return np.clip(np.subtract(frame, typical, dtype=typical.dtype) / step, -largest, largest)
