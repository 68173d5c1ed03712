"""Other denoisers of (T, H, W) series, each with the settings to search. All are told the true noise level."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import product

import numpy as np
from scipy import ndimage
from skimage.restoration import denoise_nl_means


def tips(frames: np.ndarray, sigma: np.ndarray, *, width: float, strength: float) -> np.ndarray:
    """A bilateral filter on time-intensity profile similarity: the mean squared difference of two curves."""
    reach, (rows, columns) = int(2 * width), frames.shape[1:]
    padded = np.pad(frames, ((0, 0), (reach, reach), (reach, reach)), "reflect")
    total, weights = np.zeros_like(frames), np.zeros_like(frames[0])
    for down, across in np.ndindex(2 * reach + 1, 2 * reach + 1):
        other = padded[:, down : down + rows, across : across + columns]
        unlike = np.mean((other - frames) ** 2, axis=0) / (strength * sigma**2)
        weight = np.exp(-((down - reach) ** 2 + (across - reach) ** 2) / (2 * width**2) - unlike**2 / 2)
        total += weight * other
        weights += weight
    return total / weights


def hypr_lr(frames: np.ndarray, sigma: np.ndarray, *, width: int) -> np.ndarray:
    """The temporal mean, scaled by the ratio of each blurred frame to the blurred mean."""
    offset = frames.min() - 1
    positive = frames - offset
    composite = positive.mean(axis=0)
    blurred = ndimage.uniform_filter(positive, (1, width, width))
    return composite * blurred / ndimage.uniform_filter(composite, width) + offset


def non_local_means(frames: np.ndarray, sigma: np.ndarray, *, patch: int, strength: float) -> np.ndarray:
    level = float(np.median(sigma))
    return denoise_nl_means(
        frames, patch_size=patch, patch_distance=7, h=strength * level, sigma=level, channel_axis=0, preserve_range=True
    )


def local_pca(frames: np.ndarray, sigma: np.ndarray, *, radius: int, threshold: float) -> np.ndarray:
    from dipy.denoise.localpca import localpca

    # DIPY clips negative values, so the frames are lifted first.
    offset = frames.min() - 1
    volume = np.moveaxis(frames - offset, 0, -1)[:, :, None]
    options = {"patch_radius": np.array([radius, radius, 0]), "tau_factor": threshold, "suppress_warning": True}
    return np.moveaxis(localpca(volume, sigma=sigma[..., None], **options)[:, :, 0], -1, 0) + offset


def _grid(method: Callable[..., np.ndarray], **choices: tuple[float, ...]) -> list[partial[np.ndarray]]:
    return [partial(method, **dict(zip(choices, values, strict=True))) for values in product(*choices.values())]


def settings() -> dict[str, list[partial[np.ndarray]]]:
    """Each installed peer's name, with a denoiser for each setting."""
    peers = {
        "TIPS": _grid(tips, width=(1.5, 2.5, 4, 6), strength=(1.4, 2, 2.8, 4, 5.6)),
        "HYPR-LR": _grid(hypr_lr, width=(2, 3, 5, 7, 11)),
        "non-local means": _grid(non_local_means, patch=(3, 5), strength=(0.3, 0.45, 0.6, 0.8, 1.1, 1.5)),
    }
    if find_spec("dipy"):
        peers["local PCA"] = _grid(local_pca, radius=(3, 6, 10), threshold=(1.8, 2.4, 3.2))
    return peers
