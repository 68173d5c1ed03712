"""Refines one slice."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage

from dcedenoise import threads
from dcedenoise.noise.estimate import Noise
from dcedenoise.refinement import outliers, tiles
from dcedenoise.refinement.blocks import BlockFilter, Pass
from dcedenoise.volume import Slice

_PASSES = (Pass(shift=0, data_in_guide=0.3, threshold=5.0), Pass(shift=2, data_in_guide=0.0, threshold=0.7))
_LONGEST_RUN = 96  # frames filtered together, so that time and memory grow only in proportion to their number
_BAND_ROWS = 16
_FARTHEST = 1e12  # noise deviations at which samples are clipped, so that no square overflows


def refine(part: Slice, image: np.ndarray, sigma: np.ndarray, noise: Noise, workers: int) -> None:
    """Replaces the pilot in `image`, (T, H, W), wherever `sigma` is above 0."""
    usable = sigma > 0
    if not usable.any():
        return
    # Voxels that are left out stand in as copies of the nearest pilot, so they add no edge and leak no value.
    holes: Any = np.nonzero(~usable)
    nearest: Any = (
        holes if usable.all() else tuple(ndimage.distance_transform_edt(~usable, None, False, True)[:, *holes])
    )
    unit = np.float32(np.median(sigma[usable]))
    sigma = sigma / unit
    sigma[holes] = sigma[nearest]
    blocks = BlockFilter(noise.texture)
    noisy_frames = np.flatnonzero(noise.factors)

    def scaled(values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.subtract(values, part.typical, dtype=part.exact_type).astype(np.float32, copy=False)
            values /= unit
        return np.clip(values, -_FARTHEST, _FARTHEST, out=values)

    for frames in np.array_split(noisy_frames, -(-len(noisy_frames) // _LONGEST_RUN)):
        noisy, pilot = scaled(part.values[frames]), scaled(image[frames])
        noisy[:, *holes] = pilot[:, *holes] = pilot[:, *nearest]
        factors = noise.factors[frames].astype(np.float32)[:, None, None]
        with threads.serial_blas():
            refined = _refine_run(noisy, pilot, sigma, factors, noise.disturbance[frames], blocks, workers)
        for frame, values in zip(frames, refined, strict=True):
            np.copyto(image[frame], values * unit + part.typical, where=usable)


def _refine_run(
    noisy: np.ndarray,
    pilot: np.ndarray,
    sigma: np.ndarray,
    factors: np.ndarray,
    disturbance: np.ndarray,
    blocks: BlockFilter,
    workers: int,
) -> np.ndarray:
    outliers.remove_streaks(noisy, pilot, sigma, factors, disturbance > 1)
    scale = factors * disturbance.astype(np.float32)[:, None, None]

    def prepare(rows: slice) -> None:
        outliers.remove_spikes(noisy[:, rows], pilot[:, rows], factors * sigma[rows])
        noisy[:, rows] /= scale
        pilot[:, rows] /= scale

    threads.run(prepare, threads.spans(len(sigma), _BAND_ROWS), workers)
    for step in _PASSES:
        pilot[:] = tiles.filter_slice(noisy, pilot, sigma**2, blocks, step, workers)
    pilot *= scale
    return pilot
