"""Small inputs that several tests share."""

import numpy as np


def noise(shape, sigma=1.0, seed=0):
    return (sigma * np.random.default_rng(seed).standard_normal(shape)).astype(np.float32)


def varied(shape, seed=0):
    """Integers (T, ..., H, W) with an edge, a ramp and a lone voxel, so that growth stops for every reason."""
    frames, (rows, columns) = shape[0], shape[-2:]
    y, x = np.indices((rows, columns))
    pattern = np.where(x < columns // 3, 4.0 * y, 150)
    pattern[rows // 2, -1] = 500
    curve = np.cos(np.arange(frames) / 3).reshape(-1, *[1] * (len(shape) - 1))
    return np.rint(curve * pattern + noise(shape, 10, seed)).astype(np.int16)


def rmse(image, truth, where=None):
    error = np.asarray(image, float) - truth
    return float(np.sqrt(np.mean(np.square(error if where is None else error[..., where]))))
