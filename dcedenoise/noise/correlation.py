"""The noise's spatial correlation. Frames arrive scaled to noise of the order of 1, with NaN at absent voxels."""

from __future__ import annotations

import numpy as np

from dcedenoise.devices.passes import Array, Device
from dcedenoise.noise import robust
from dcedenoise.noise.model import LAGS, white
from dcedenoise.noise.residuals import TILE, noise_images, noise_images_on_host
from dcedenoise.noise.scatter import Probe

_SQUARE = TILE // 2
_LONGEST_LAG = 5  # pixels; differences over more would be mostly anatomy
_LEVELLED_OFF = 1.06  # once one more pixel of lag raises the differences by less, the voxels count as independent
_WEAK = 0.3  # a correlation below this costs a noise map little precision
_OVERSAMPLED = 0.25  # adjacent pixels are correlated by at least this in a scan stored at its resolution
_LARGEST = 0.95  # keeps simulated neighbourhoods from becoming singular
_NEARLY_FULL = 0.8  # of the fullest tile's usable voxels
_GOLDEN_RATIO = 0.618034  # its multiples never fall in line with the rows of tiles
_VARIANCE_OF_MEDIAN = 1.6  # over that of a mean: about π / 2
_TAIL_LEVEL = 0.97
_TAIL_HEIGHTS = (2.3, 2.7)  # that quantile of the steps between pixels, in deviations: Gaussian and Laplace noise


def sample_tiles(usable: np.ndarray, count: int) -> np.ndarray:
    """The corners of up to `count` tiles of a slice, (tiles, 2), spread over those that are the most complete."""
    padded = np.pad(usable, [(0, -length % TILE) for length in usable.shape])
    in_columns = padded.reshape(-1, TILE, padded.shape[1]).sum(axis=1, dtype=np.int16)
    filled = in_columns.reshape(len(in_columns), -1, TILE).sum(axis=2)
    places = np.argwhere(filled >= max(1, _NEARLY_FULL * filled.max()))
    return places[np.argsort(np.arange(len(places)) * _GOLDEN_RATIO % 1)[:count]] * TILE


def from_time(device: Device, tiles: Array, workers: int) -> np.ndarray:
    """The in-plane correlation from tiles of many frames, (T, n × TILE, TILE)."""
    squares = robust.cells(device.get(noise_images(device, tiles, _SQUARE, workers)), _SQUARE)
    squares = squares.reshape(-1, *squares.shape[2:])
    present = ~np.isnan(squares[:, :1])
    products = _lagged_products(np.where(present, squares, 0))
    pairs = np.rint(_lagged_products(present.astype(np.float32)))
    with np.errstate(invalid="ignore", divide="ignore"):
        covariance = np.where(pairs > 0, products / pairs, np.nan)
        each = (covariance / covariance[:, LAGS, LAGS, None, None]).reshape(len(squares), -1)
    # Motion and streaks that are left show in few squares, which a median ignores.
    correlation = np.nan_to_num(robust.quantile(each.T)).reshape(white().shape)
    # Values that chance explains are dropped, as their sum would swamp the variance of a large neighbourhood.
    chance = np.sqrt(_VARIANCE_OF_MEDIAN * np.sum(correlation[LAGS - 2 : LAGS + 3, LAGS - 2 : LAGS + 3] ** 2))
    chance /= np.sqrt(np.maximum(pairs.sum(axis=0), 1) * squares.shape[1])
    correlation *= np.maximum(0, 1 - (2 * chance / np.maximum(np.abs(correlation), 1e-9)) ** 4)
    return _tidy(correlation)


def from_space(tiles: np.ndarray, workers: int) -> tuple[np.ndarray, Probe, float]:
    """From tiles of few frames: the in-plane correlation, how to measure the level, and the weight of the tails.

    With few frames the anatomy cannot be taken out. So the squares are ranked by how much structure they show, and
    only the smoother half is measured.
    """
    squares = robust.cells(noise_images_on_host(tiles, _SQUARE, workers), _SQUARE)
    squares = squares.reshape(-1, *squares.shape[2:])

    def scatter(differences: np.ndarray) -> np.ndarray:
        return robust.deviation(differences.reshape(len(differences), -1))

    by_lag = np.array([scatter(robust.mixed_difference(squares, lag)) for lag in range(1, _LONGEST_LAG + 1)])
    measured = (by_lag > 0).all(axis=0)
    if not measured.any():
        return white(), Probe(), 0.0
    squares, by_lag = squares[measured], by_lag[:, measured]
    roughness = scatter(squares - robust.quantile(squares.reshape(*squares.shape[:2], -1))[..., None, None]) / by_lag[1]
    calm = roughness <= np.median(roughness)
    squares, by_lag = squares[calm], by_lag[:, calm]
    rising = np.median(by_lag[1:] / by_lag[:-1], axis=1) > _LEVELLED_OFF + 1 / np.sqrt(squares.size)
    lag = int(np.argmin([*rising[:-1], False])) + 1
    # Gradients inflate plain differences, and the negative correlation of CT noise inflates mixed ones.
    plain = np.hypot(scatter(_steps(squares, lag, 0)), scatter(_steps(squares, 0, lag))) / 2
    level = np.where(plain > 0, np.minimum(by_lag[lag - 1], plain), by_lag[lag - 1])
    squares = squares / level[:, None, None, None]

    correlation = white()
    for row, column in np.ndindex(lag, 2 * lag - 1):
        column -= lag - 1
        if (row, column) > (0, 0) and np.hypot(row, column) < lag:
            steps = _steps(squares, row, column).ravel()
            value = np.nan_to_num(1 - robust.deviation(steps) ** 2 / 2)
            correlation[LAGS + row, LAGS + column] = correlation[LAGS - row, LAGS - column] = value
    steps = np.abs(np.concatenate([_steps(squares, 0, 1), _steps(squares, 1, 0)], axis=None))
    far_over_typical = robust.quantile(steps, _TAIL_LEVEL) / robust.deviation(steps)
    # Differences over a shorter lag see less anatomy, and a known share of the noise.
    short = max(1, lag // 2)
    probe = Probe(short, float(np.median(level / by_lag[short - 1])))
    return _tidy(correlation), probe, float(np.interp(np.nan_to_num(far_over_typical), _TAIL_HEIGHTS, (0, 1)))


def between_slices(tiles: np.ndarray, next_tiles: np.ndarray) -> float:
    """The correlation of adjacent slices, from the scatter of the sum and the difference of their fine detail."""
    if len(tiles) > 1:
        tiles, next_tiles = np.diff(tiles, axis=0), np.diff(next_tiles, axis=0)
    total, difference = (
        robust.deviation(robust.mixed_difference((tiles + sign * next_tiles).reshape(-1, TILE, TILE), 1).ravel()) ** 2
        for sign in (1, -1)
    )
    return float(np.clip((total - difference) / (total + difference), 0, _LARGEST)) if total > 0 else 0.0


def grain(in_plane: np.ndarray) -> tuple[int, float]:
    """From the correlation between pixels: the side of the squares that lose nothing by binning, and their noise.

    The reconstruction kernel blurs the anatomy at least as much as the noise.
    """
    across, down = np.maximum([in_plane[LAGS, LAGS + 1 :], in_plane[LAGS + 1 :, LAGS]], 0)
    alike = np.sqrt(across * down) > _OVERSAMPLED
    side = max(1, int(np.argmin([*alike, False])))
    overlaps = np.maximum(side - np.abs(np.arange(-LAGS, LAGS + 1)), 0) / side**2
    return side, float(np.sqrt(overlaps @ in_plane @ overlaps))


def reach(in_plane: np.ndarray) -> int:
    """The lag from which voxels are nearly independent, along rows and columns."""
    strong = np.maximum(in_plane[LAGS, LAGS:], in_plane[LAGS:, LAGS]) > _WEAK
    return int(np.argmin([*strong, False]))


def _steps(squares: np.ndarray, row: int, column: int) -> np.ndarray:
    left, right = max(0, -column), _SQUARE - max(0, column)
    return squares[..., row:, left + column : right + column] - squares[..., : _SQUARE - row, left:right]


def _lagged_products(squares: np.ndarray) -> np.ndarray:
    """For each square of (n, images, side, side), the sum of products at every lag."""
    count, images, side, _ = squares.shape
    rows = np.ascontiguousarray(squares.swapaxes(1, 2)).reshape(count, -1, side)  # each row of all images in turn
    # For each lag between rows, the products of every column with every other.
    by_columns = [rows[:, : (side - lag) * images].swapaxes(1, 2) @ rows[:, lag * images :] for lag in range(LAGS + 1)]
    diagonals = np.array([np.eye(side, k=lag, dtype=np.float32).ravel() for lag in range(-LAGS, LAGS + 1)])
    downwards = np.stack(by_columns, axis=1).reshape(count, LAGS + 1, -1) @ diagonals.T
    return np.concatenate([downwards[:, :0:-1, ::-1], downwards], axis=1)


def _tidy(correlation: np.ndarray) -> np.ndarray:
    correlation = np.clip((correlation + correlation[::-1, ::-1]) / 2, -_LARGEST, _LARGEST).astype(float)
    correlation[LAGS, LAGS] = 1
    return correlation
