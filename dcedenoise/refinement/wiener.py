"""Wiener filtering of each tile's principal components, in overlapping blocks.

A block's DCT with weights from a pilot is the empirical Wiener step of BM3D (Dabov et al. 2007). Arrays of coefficients
are (tiles, components, frequencies, blocks). Frequency 0 is a block's mean.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.devices.filters import square_means
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.noise.model import Texture
from dcedenoise.refinement import dct, wiener
from dcedenoise.refinement.dct import DCT, SIDE, Cuts, Tiles, cut
from dcedenoise.refinement.normalisation import Curves
from dcedenoise.refinement.pca import Components, find_components, project_tiles, rebuild

_LEAST_VARIANCE = 1e-4  # of the tile's typical one

_DATA_IN_BASIS = 0.45  # lets the local components turn towards a faint curve that the pilot smoothed away
_QUIETEST_FREQUENCY = 0.1  # of the mean; below it, errors in the measured correlation outweigh the spectrum
_SPECTRUM_BOUNDS = (0.6, 20.0)  # least and most times the slice's average spectrum
_SPECTRUM_WINDOW = 5  # blocks, over which the noise's grain changes little
_MEAN_WINDOW = 7  # blocks, over which a component's means are judged together
# Times the noise's energy. A block's mean is kept if the means around it show signal, or if it does so plainly alone.
_MEAN_SIGNAL_AROUND = 1.5
_MEAN_SIGNAL_ALONE = 6.0
_PLAIN_SIGNAL = 1e4  # more changes no weight, nor does less than its inverse; their powers might leave float32
_DETAIL_FOR_MEAN = 2.0  # coefficients kept, at which a component keeps half its mean

SWEEPS = 3  # over all pairs; what is left after them changes no weight by much
NEGLIGIBLE = 1e-9  # of the trace: below rounding, and its square is still a normal number


class TileFilter:
    def __init__(self, device: Device, texture: Texture, workers: int) -> None:
        self._device, self._workers, self._spectrum = device, workers, wiener.noise_spectrum(texture)

    def apply(self, curves: Curves, variance: Array, how: Round, onto: Array | None = None) -> Array:
        """The next estimate, from curves in which every frame has the noise `variance`, (H, W); or `onto` plus that."""
        device, (noisy, pilot) = self._device, curves
        down, across = (Cuts.of(length, how.shift) for length in variance.shape)
        tiles = Tiles.of(down, across)
        count, batches = len(tiles.corners), tiles.batches(device.batch_samples)
        found = find_components(device, noisy, pilot, variance, tiles, batches, self._workers)
        parts, weights = (device.empty((count, images, *tiles.shape)) for images in (found.bases.shape[2], 2))
        for batch in batches:
            some = found.some(batch)
            into = parts[batch, : max(1, some.ranks.max())], weights[batch]
            self._filter(curves, variance, tiles.some(batch), some, how, *into)
        estimate = device.empty(noisy.shape) if onto is None else onto
        tables = found.means, found.bases, found.ranks, down.starts, across.starts
        rebuild(device, estimate, pilot, parts, weights, *tables, onto is not None)
        return estimate

    def _filter(
        self, curves: Curves, variance: Array, tiles: Tiles, found: Components, how: Round, parts: Array, weights: Array
    ) -> None:
        """Fills `parts` and `weights` for these tiles."""
        device, shape, across = self._device, (len(parts), *tiles.shape), tiles.blocks[1]
        corners, *_, ranks = tables = [device.put(table) for table in (tiles.corners, *found[:3])]
        data, guide, variances = (device.empty(size) for size in (parts.shape, parts.shape, shape))
        project_tiles(device, data, curves.noisy, *tables)
        project_tiles(device, guide, curves.estimate, *tables)
        cut_variance(device, variances, variance, corners, _LEAST_VARIANCE * found.noise**2)
        blocks, guide_blocks = (dct.block_dct(device, images, tiles, ranks) for images in (data, guide))
        noise = dct.block_dct(device, variances[:, None], tiles, np.ones_like(found.ranks))[:, 0, 0]
        weight = wiener.filter_blocks(device, blocks, guide_blocks, noise, self._spectrum, ranks, across, how)
        dct.inverse_dct(device, blocks, weight, ranks, dct.INVERSE_DCT, dct.TAPER)
        dct.join_blocks(device, parts, weights, blocks, weight, tiles.offsets, ranks, dct.TAPER, across)


@device_pass("refinement/wiener.h", over=(0, 1, 2))
def cut_variance(variances: Array, variance: Array, corners: Array, least: Array) -> None:
    """Each tile's part of the noise's variance."""
    variances[...] = np.maximum(cut(variance, corners, variances.shape[1:]), least[:, None, None])


class Round(NamedTuple):
    """One filtering of a slice."""

    shift: int  # of the blocks' grid, in pixels
    data_in_guide: float  # how much of the data joins the pilot in setting the weights
    threshold: float  # the signal-to-noise energy at which a weight is one half


def noise_spectrum(texture: Texture) -> np.ndarray:
    """The energy at each frequency of a block, in noise of variance 1."""
    transform, places = np.kron(DCT, DCT), np.indices((1, SIDE, SIDE)).reshape(3, -1).T
    spectrum = np.diag(transform @ texture.correlation_at(places[:, None] - places) @ transform.T)
    return np.maximum(spectrum, _QUIETEST_FREQUENCY).astype(np.float32)


def filter_blocks(
    device: Device,
    data: Array,
    guide: Array,
    variance: Array,
    spectrum: np.ndarray,
    ranks: Array,
    across: int,
    how: Round,
) -> Array:
    """Filters `data` in place, and returns each block's weight. `variance` is frequency 0 of the noise's variance."""
    tiles, rank, frequencies, blocks = data.shape
    least, most = (bound / SIDE * spectrum for bound in _SPECTRUM_BOUNDS)  # frequency 0 is SIDE times the mean

    def around(values: Array, side: int) -> Array:
        return square_means(device, values.reshape(-1, blocks // across, across), side).reshape(values.shape)

    excess, weight = device.empty((tiles, frequencies, blocks)), device.empty((tiles, blocks))
    energy, means = (device.empty((tiles, rank, blocks)) for _ in range(2))
    measure_excess(device, excess, data, guide, variance, ranks, most)
    noise = around(excess, _SPECTRUM_WINDOW)
    settle_noise(device, noise, energy, data, variance, least)
    weigh_means(device, means, data, energy, around(energy, _MEAN_WINDOW))
    shrink(device, weight, data, guide, noise, means, ranks, how.data_in_guide, how.threshold)
    return weight


@device_pass("refinement/wiener.h", over=(0, 1, 2))
def measure_excess(energy: Array, data: Array, guide: Array, variance: Array, ranks: Array, most: Array) -> None:
    """The noise's energy at each block and frequency.

    CT noise runs along the most attenuated rays, so its spectrum turns from place to place. What the pilot left
    in the weaker components, which come first, measures that. The slice's average spectrum sets the bounds.
    """
    for tile, rank in enumerate(ranks.tolist()):
        weak = max((rank + 1) // 2, 1)
        total = in_order((data[tile, :weak] - guide[tile, :weak]) ** 2)
        energy[tile] = np.minimum(total / weak, most[:, None] * variance[tile])


@device_pass("refinement/wiener.h", over=(0, 2))
def settle_noise(
    noise: Array, mean_energy: Array, data: Array, variance: Array, least: Array, plain: float = _PLAIN_SIGNAL
) -> None:
    """Gives the noise its lower bound, and measures the blocks' means against it."""
    np.maximum(noise, least[:, None] * variance[:, None], out=noise)
    mean_energy[...] = np.minimum(data[:, :, 0] ** 2 / noise[:, :1], plain)


@device_pass("refinement/wiener.h", over=(0, 1, 2))
def weigh_means(
    means: Array,
    data: Array,
    energy: Array,
    around: Array,
    signal_around: float = _MEAN_SIGNAL_AROUND,
    signal_alone: float = _MEAN_SIGNAL_ALONE,
) -> None:
    """The pilot shares the data's noise at the scale of a block, so block means are judged by the data alone."""
    dropped_around = signal_around / np.maximum(around, signal_around)
    dropped_alone = signal_alone / np.maximum(energy, signal_alone)
    means[...] = data[:, :, 0] * (1 - np.minimum(dropped_around, dropped_alone))


@device_pass("refinement/wiener.h", over=(0, 1))
def shrink(
    weight: Array,
    data: Array,
    guide: Array,
    noise: Array,
    means: Array,
    ranks: Array,
    data_in_guide: float,
    threshold: float,
    data_in_basis: float = _DATA_IN_BASIS,
    detail_for_mean: float = _DETAIL_FOR_MEAN,
    plain: float = _PLAIN_SIGNAL,
    sweeps: int = SWEEPS,
    negligible: float = NEGLIGIBLE,
) -> None:
    """Weights each coefficient of `data`, and gives each block the inverse of the noise that it lets through."""
    samples, pilot = (cosines.transpose(2, 1, 0, 3) for cosines in (data, guide))  # by frequency, then component
    noise, means = noise.swapaxes(0, 1), means.swapaxes(0, 1)

    # In a block's own principal components, an edge or a vessel is one image instead of several.
    details = (pilot + data_in_basis * (samples - pilot))[1:]
    own = jacobi_eigenvectors(in_order(detail[:, None] * detail for detail in details), sweeps, negligible)

    def rotated(matrix: np.ndarray, components: np.ndarray) -> np.ndarray:
        return in_order(matrix[:, j] * component for j, component in enumerate(components))

    kept, passed = np.zeros_like(means), np.zeros_like(weight)
    for f in (*range(1, len(samples)), 0):
        if f:
            # Squaring the usual Wiener ratio spares strong coefficients, and so the peaks of thin vessels.
            signal = rotated(own, pilot[f] + data_in_guide * (samples[f] - pilot[f]))
            strength = np.minimum(signal**2 / (threshold * noise[f]), plain)
            ratio = np.where(strength * plain > 1, strength**2, 0)
        else:
            # A component that has detail in the block has a mean there too, however faint in the tile's components.
            ratio = (kept / detail_for_mean) ** 2
            samples[0] -= means
        gain = ratio / (ratio + 1)
        samples[f] = rotated(own.swapaxes(0, 1), gain * rotated(own, samples[f]))
        kept += gain
        passed = in_order((passed, *gain**2 * noise[f]))
    samples[0] += means
    weight[...] = 1 / (passed + noise[0])


def jacobi_eigenvectors(matrices: np.ndarray, sweeps: int, negligible: float) -> np.ndarray:
    """From (size, size, ...) to (vectors, entries, ...), in no order, by Jacobi's rotations.

    Every matrix takes the same steps, which suits SIMD and GPUs. The vectors are orthonormal however early it stops.
    """
    size = len(matrices)
    trace = in_order(matrices[k, k] for k in range(size))
    matrices = matrices / np.where(trace > 0, trace, 1)
    vectors = np.zeros_like(matrices)
    vectors[range(size), range(size)] = 1
    for q, p in [*zip(*np.tril_indices(size, -1), strict=True)] * sweeps:
        shared, half_gap = matrices[p, q], (matrices[q, q] - matrices[p, p]) / 2
        radius = np.sqrt(half_gap**2 + shared**2)
        tangent = np.where(
            np.abs(shared) > negligible, shared / (half_gap + np.where(half_gap < 0, -radius, radius)), 0
        )
        cosine = 1 / np.sqrt(1 + tangent**2)
        sine = tangent * cosine
        diagonal = matrices[p, p] - tangent * shared, matrices[q, q] + tangent * shared
        for rows in (matrices, vectors):
            rows[p], rows[q] = cosine * rows[p] - sine * rows[q], sine * rows[p] + cosine * rows[q]
        matrices[p, p], matrices[q, q] = diagonal
        matrices[p, q] = matrices[q, p] = 0
        matrices[:, p], matrices[:, q] = matrices[p], matrices[q]
    return vectors
