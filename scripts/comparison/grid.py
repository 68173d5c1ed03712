"""A digital phantom like that of Kudo et al. (2013): tiles of even tissue, with volume, transit and delay on a grid."""

from __future__ import annotations

import numpy as np

from .leaky import plasma

TIMES = 2.0 * np.arange(30)
SPACING = (50.0, 1.0, 1.0)  # so far apart that no slice borrows from the next
# One slice for each volume in ml/100 ml, one row of tiles for each delay, and one column for each transit time.
VOLUME, DELAY, TRANSIT = np.meshgrid(np.arange(1.0, 6), np.arange(0, 3.1, 0.5), 24 / np.arange(1, 8), indexing="ij")
RESIDUES = {
    "exponential": lambda age: np.exp(-age),
    "linear": lambda age: np.maximum(1 - age / 2, 0),
    "box": lambda age: 1.0 * (age < 1),
}
_TILE, _INNER = 32, np.s_[4:-4]  # pixels
_NOISE_HU, _LEVEL_HU = 8.0, 35.0
_STEP_SECONDS = 0.02


def scan(residue: str) -> np.ndarray:
    """(T, Z, H, W) HU. A last row of tiles holds an artery of half its true height, and a vein."""
    ages = np.arange(0, TIMES[-1] + 1, _STEP_SECONDS)
    blood = 0.6 * plasma(ages)

    def passed(volume: float, delay: float, transit: float, shape: str) -> np.ndarray:
        curve = np.convolve(blood, RESIDUES[shape]((ages + _STEP_SECONDS / 2) / transit))[: len(ages)]
        return np.interp(TIMES - delay, ages, curve * _STEP_SECONDS * volume / 100 / transit)

    curves = [passed(*tile, residue) for tile in zip(VOLUME.flat, DELAY.flat, TRANSIT.flat, strict=True)]
    tiles = np.pad(np.transpose(curves).reshape(-1, *VOLUME.shape), ((0, 0), (0, 0), (0, 1), (0, 0)))
    images = tiles.repeat(_TILE, axis=2).repeat(_TILE, axis=3)
    images[:, 0, -20:-12, 40:48] = np.interp(TIMES, ages, blood / 2)[:, None, None]
    images[:, 0, -22:-10, 100:112] = passed(100, 3, 3, "exponential")[:, None, None]
    return (_LEVEL_HU + images + np.random.default_rng(0).normal(0, _NOISE_HU, images.shape)).astype(np.float32)


def tile_means(image: np.ndarray) -> np.ndarray:
    """Of a (Z, H, W) map, away from the tiles' borders, in the shape of `VOLUME`."""
    slices, rows, columns = VOLUME.shape
    tiles = image[:, : rows * _TILE].reshape(slices, rows, _TILE, columns, _TILE)[:, :, _INNER, :, _INNER]
    return np.ma.masked_invalid(tiles).mean(axis=(2, 4)).filled(np.nan)


def agreement(found: np.ndarray, truth: np.ndarray) -> float:
    """The intraclass correlation for absolute agreement, ICC(A,1) of McGraw and Wong (1996). NaN counts as 0."""
    table = np.column_stack([np.nan_to_num(found).ravel(), np.broadcast_to(truth, found.shape).ravel()])
    between, raters = 2 * table.mean(axis=1).var(ddof=1), len(table) * table.mean(axis=0).var(ddof=1)
    error = np.diff(table).var(ddof=1) / 2
    return float((between - error) / (between + error + 2 * (raters - error) / len(table)))
