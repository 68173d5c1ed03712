"""What users measure on the curves afterwards."""

from __future__ import annotations

import numpy as np

_BASELINE_SECONDS = 8.0


def measures(curves: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
    """For each curve of (T, voxels), with no further smoothing or fitting."""
    enhancement = curves - curves[times < _BASELINE_SECONDS].mean(axis=0)
    return {
        "peak, HU": enhancement.max(axis=0),
        "time to peak, s": times[enhancement.argmax(axis=0)],
        "area, HU·s": np.trapezoid(enhancement, times, axis=0),
        "maximum slope, HU/s": np.gradient(enhancement, times, axis=0).max(axis=0),
    }
