"""The noise estimate from start to end, reading each slice once.

A few slices show whether frames share their noise, each frame's level, and the noise's correlation and tails. Then
every slice gets its own map.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.core import threads
from dcedenoise.core.volume import Slice, Volume
from dcedenoise.devices.passes import Array, Device
from dcedenoise.noise import correlation
from dcedenoise.noise.frame_levels import POINTS, FrameLevels, Measurement, combine, measure
from dcedenoise.noise.model import CoarseMap, Noise, Texture, white
from dcedenoise.noise.residuals import TILE
from dcedenoise.noise.sampling import fine_detail, flags, gather_scaled
from dcedenoise.noise.scatter import Probe, map_from_space, map_from_time
from dcedenoise.noise.sharing import find_mixing

# These bound the time. Past them, more data hardly move the estimates.
_SAMPLED_SLICES = 4
_SAMPLED_FRAMES = 64
_SAMPLES_FOR_MAP = 2_000_000
_SAMPLES_FOR_TEXTURE = 600_000
_MOST_TILES = 128

_MANY_FRAMES = 8  # from here on, half the directions in time are free of enhancement
_FEWEST_GRID_POINTS = 200  # a small mask must not slip between the points of the grid
_BYTES_OF_A_SAMPLE = 8  # a double, at most
_BYTES_OF_A_FRAME = 400_000  # the doubles at its scattered points
_BYTES_OF_A_GRID_SAMPLE = 11  # itself, its place in a set, its share of the images, and of the products


def estimate(volume: Volume, device: Device, workers: int, doubted: tuple[int, ...] = ()) -> Noise:
    """Frame factors and texture come from a few slices, and then each slice gets its own map.

    If frames share their noise, the volume is first told to give independent ones, and the estimate is of those.
    `doubted` frames count less. The volume's slices must lie on the device.
    """
    with threads.serial_blas():
        sampled, measurements = _independent_sample(volume, device, workers)
        frames = combine(measurements, volume.missing)
        if doubted:  # where frames are mixed, the independent frame that makes up most of each
            frames = frames.doubting(volume.mixing.mix[list(doubted)].argmax(axis=1) if volume.mixing else doubted)
        estimator = _SliceEstimator(device, frames, workers)
        patches = estimator.measure_texture(list(sampled.values()))
        partners = {patch.z: _partner(volume, patch.z) for patch in patches}
        wanted = set(range(volume.shape[1])) if volume.sigma is None else {*sampled, *partners.values()}

        maps, between = {}, []
        # The sample comes first, to free its memory. Slice 0 comes last, since the denoising starts with it.
        for z in [*sampled, *sorted(wanted - set(sampled), reverse=True)]:
            in_sample = z in sampled
            part = sampled.pop(z) if in_sample else volume.slice(z)
            if in_sample or volume.sigma is None:
                maps[z] = estimator.map_of(part, with_tails=in_sample)
            for patch in patches:
                if partners[patch.z] == z != patch.z:
                    between.append(correlation.between_slices(patch.tiles, estimator.tiles_of(part, patch.corners)))
    between_slices, tails = (float(np.median(values or [0])) for values in (between, estimator.tails))
    texture = Texture(estimator.in_plane, between_slices, tails, estimator.grain, estimator.binned_noise)
    stored = volume.mixing.stored_noise(frames.factors) if volume.mixing else frames.factors
    gain = float(np.sqrt(np.mean(stored[stored > 0] ** 2))) if volume.mixing and stored.any() else 1.0
    by_slice = [maps[z] for z in sorted(maps)] if volume.sigma is None else volume.sigma
    return Noise(frames.factors, frames.disturbance, frames.moved, texture, by_slice, stored / gain, gain)


def estimating_bytes(shape: tuple[int, ...]) -> int:
    """At most what the estimate holds on its device: the sampled slices, the one that is next, and its own arrays."""
    frames, slices, rows, columns = shape
    held = (min(slices, _SAMPLED_SLICES) + 1) * frames * rows * columns * _BYTES_OF_A_SAMPLE
    return held + max(_estimator_bytes(shape), frames * min(_BYTES_OF_A_FRAME, 2 * _BYTES_OF_A_SAMPLE * rows * columns))


def _independent_sample(volume: Volume, device: Device, workers: int) -> tuple[dict[int, Slice], list[Measurement]]:
    """Most series share no noise, so the frames are measured while that is being checked."""
    sample = volume.sample(_SAMPLED_SLICES)
    details = [fine_detail(device, part.values, part.usable, POINTS) for part in sample]
    mixing, measurements = threads.side_by_side(
        lambda: find_mixing(device, sample, volume.missing), lambda: list(map(measure, details)), workers
    )
    if mixing:
        sample = volume.unmix(mixing, sample)
        measurements = [measure(fine_detail(device, part.values, part.usable, POINTS)) for part in sample]
    return {part.z: part for part in sample}, measurements


def _partner(volume: Volume, z: int) -> int:
    """An adjacent slice that may be pooled with slice z, or else z itself."""
    first, last = volume.poolable[z]
    return z + 1 if z < last else max(z - 1, int(first))


class _SliceTiles(NamedTuple):
    """Tiles cut from a sampled slice."""

    z: int
    corners: np.ndarray  # (tiles, 2)
    tiles: np.ndarray


class _SliceEstimator:
    """Measures slices on the undisturbed frames, each scaled to noise of the order of 1."""

    def __init__(self, device: Device, frames: FrameLevels, workers: int) -> None:
        calm = np.flatnonzero((frames.factors > 0) & (frames.disturbance == 1))
        spread = np.linspace(0, len(calm) - 1, min(len(calm), _SAMPLED_FRAMES)).astype(int)
        self._device, self._frames = device, calm[spread].astype(np.int32)
        self._scale = frames.scale or 1.0
        self._units = (frames.factors[self._frames] * self._scale).astype(np.float32)
        self._has_noise, self._many, self._workers = bool(frames.scale), len(self._frames) >= _MANY_FRAMES, workers
        self._probe = Probe()
        self.in_plane, self.grain, self.binned_noise = white(), 1, 1.0
        self.tails = [] if self._has_noise and self._many else [0.0]

    def measure_texture(self, parts: list[Slice]) -> list[_SliceTiles]:
        """Measures the grain and the correlation within slices, and returns the tiles that showed it."""
        if not self._has_noise:
            return []
        patches, tiles = self._sample_tiles(parts)
        if not self._many:
            self.in_plane, self._probe, self.tails[0] = correlation.from_space(tiles, self._workers)
            return patches
        self.in_plane = correlation.from_time(self._device, self._device.put(tiles), self._workers)
        grain, binned_noise = correlation.grain(self.in_plane)
        if grain > 1 and min(parts[0].usable.shape) >= grain * TILE:
            self.grain, self.binned_noise = grain, binned_noise
            patches, tiles = self._sample_tiles(parts)
            self.in_plane = correlation.from_time(self._device, self._device.put(tiles), self._workers)
        return patches

    def _sample_tiles(self, parts: list[Slice]) -> tuple[list[_SliceTiles], np.ndarray]:
        count = min(_MOST_TILES, _SAMPLES_FOR_TEXTURE // (len(self._frames) * TILE * TILE)) // len(parts) + 1
        patches = []
        for part in parts:
            corners = correlation.sample_tiles(part.usable[:: self.grain, :: self.grain], count) * self.grain
            patches.append(_SliceTiles(part.z, corners, self.tiles_of(part, corners)))
        return patches, np.concatenate([patch.tiles for patch in patches], axis=1)

    def map_of(self, part: Slice, with_tails: bool) -> CoarseMap:
        if not part.usable.any():
            return CoarseMap(np.zeros((1, 1)), 1)
        if not self._many:
            values, side = map_from_space(self._device.get(self._grid(part, 1)), self._probe, self._workers)
            return CoarseMap(values * self._scale, side)
        stride = int(np.ceil(np.sqrt(part.usable.size * len(self._frames) / _SAMPLES_FOR_MAP)))
        stride = max(stride, self.grain * correlation.reach(self.in_plane))
        while stride > 1 and np.count_nonzero(part.usable[::stride, ::stride]) < _FEWEST_GRID_POINTS:
            stride -= 1
        values, side, tails = map_from_time(self._device, self._grid(part, stride), self._workers)
        if with_tails:
            self.tails.append(tails)
        return CoarseMap(values * self._scale, side * stride)

    def tiles_of(self, part: Slice, corners: np.ndarray) -> np.ndarray:
        """(frames, corners × TILE, TILE) pixels, one from each grain, with NaN at absent voxels."""
        rows = (corners[:, :1] + self.grain * np.arange(TILE)).ravel()
        return self._device.get(self._scaled(part, [rows, corners[:, 1].repeat(TILE)], TILE, self.grain))

    def _grid(self, part: Slice, stride: int) -> Array:
        rows = np.arange(0, len(part.usable), stride)
        return self._scaled(part, [rows, np.zeros_like(rows)], -(-part.usable.shape[1] // stride), stride)

    def _scaled(self, part: Slice, starts: list[np.ndarray], columns: int, stride: int) -> Array:
        device = self._device
        scaled = device.empty((len(self._frames), len(starts[0]), columns))
        where = flags(device, part.usable), np.array(starts, np.int32), stride
        gather_scaled(
            device, scaled, part.values, *where, self._frames, self._units, part.exact_type.type(part.typical)
        )
        return scaled


def _estimator_bytes(shape: tuple[int, ...]) -> int:
    """At most what a `_SliceEstimator` holds on its device. A small mask makes the grid full."""
    frames, _, rows, columns = shape
    return _BYTES_OF_A_GRID_SAMPLE * min(frames, _SAMPLED_FRAMES) * (rows + TILE) * (columns + TILE)
