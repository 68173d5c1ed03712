"""Small inputs whose neighbourhoods are worth looking at."""

import numpy as np

from dcedenoise.core.series import Series, Slab

AXIAL = np.diag([-1.0, -1.0, 1.0, 1.0])  # as DICOM stores a supine patient
EDGE_VOXEL = (1, 12, 15)  # enhances, beside voxels that do not


def edge(frames=8, slices=3, rows=24, columns=32):
    """Noise of 5 on a level of 40. The left half enhances by up to 100."""
    values = np.random.default_rng(0).normal(40, 5, (frames, slices, rows, columns))
    values[..., : columns // 2] += 100 * np.sin(np.linspace(0.2, 2.8, frames))[:, None, None, None]
    return values.astype(np.float32)


def series_of(values, **facts):
    return Series(shape=values.shape, load=lambda start, stop: Slab(values[:, start:stop]), **facts)


def ct(**changes):
    """Three thin slices with uneven times and oblong pixels."""
    times = np.repeat([[0.0], [1], [2], [3], [5], [8], [13], [21]], 3, axis=1)
    return series_of(edge(), **{"times": times, "spacing": (1.5, 1.0, 0.5), "affine": AXIAL, "unit": "HU", **changes})
