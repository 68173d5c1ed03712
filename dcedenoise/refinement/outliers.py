"""Takes spikes and streaks out of the samples, as a linear filter would let them back in.

Arrays are (T, H, W) in the input's units and are changed in place; `sigma` broadcasts against them.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from dcedenoise.noise.robust import cut_spikes

_SPIKE = (5.0, 3.0)  # noise deviations from the pilot, and from the neighbouring frames
_STREAK = 2.5  # noise deviations from the pilot, in a disturbed frame
_STREAK_IN_PILOT = 0.5
_MOTION_PIXELS = 7
_EDGE = 6.0  # noise deviations within those pixels
_MISFIT_AT_EDGES = 3.0  # times that elsewhere
_PREDICTORS = 10
_FITTED_VOXELS = 40_000


def remove_spikes(noisy: np.ndarray, pilot: np.ndarray, sigma: np.ndarray) -> None:
    """Replaces samples that are far from both the pilot and their neighbours in time."""
    far = np.abs(noisy - pilot) > _SPIKE[0] * sigma
    if len(noisy) >= 3:
        row, column = np.nonzero(far.any(axis=0))
        curves = noisy[:, row, column]
        far[:, row, column] &= np.abs(curves - cut_spikes(curves.copy(), 0)) > _SPIKE[1] * sigma[:, row, column]
    np.copyto(noisy, pilot, where=far)


def remove_streaks(
    noisy: np.ndarray, pilot: np.ndarray, sigma: np.ndarray, factors: np.ndarray, disturbed: np.ndarray
) -> None:
    """Mends the disturbed frames of both arrays, from what the other frames predict.

    The prediction is one regression over all voxels, so it knows the bolus's shape and cuts no peak.
    Slight motion only brings values from nearby, so whatever lies within the prediction's local range stays.
    A frame that has plainly moved cannot be predicted, and keeps its pilot.
    """
    if not disturbed.any() or disturbed.all():
        return
    curves = pilot.reshape(len(pilot), -1)
    some = slice(None, None, curves.shape[1] // _FITTED_VOXELS | 1)
    calm = curves[:, some][~disturbed].astype(float)
    centre = calm.mean(axis=1)
    calm -= centre[:, None]
    components = np.linalg.eigh(calm @ calm.T)[1][:, -_PREDICTORS:]
    targets = noisy.reshape(len(noisy), -1)[:, some][disturbed].astype(float)
    weights = np.zeros((len(targets), len(pilot)))
    weights[:, ~disturbed] = (components @ np.linalg.lstsq(calm.T @ components, targets.T, rcond=1e-6)[0]).T
    offsets = targets.mean(axis=1) - weights[:, ~disturbed] @ centre
    predictions = weights.astype(np.float32) @ curves + offsets.astype(np.float32)[:, None]
    for frame, prediction in zip(np.flatnonzero(disturbed), predictions.reshape(-1, *sigma.shape), strict=True):
        noise = factors[frame] * sigma
        floor, ceiling = (edge(prediction, _MOTION_PIXELS) for edge in (ndimage.minimum_filter, ndimage.maximum_filter))
        if not _has_moved((noisy[frame] - prediction) / noise, ceiling - floor > _EDGE * noise):
            excess = np.maximum(floor - pilot[frame], pilot[frame] - ceiling)
            np.copyto(pilot[frame], prediction, where=excess > _STREAK_IN_PILOT * noise)
        np.copyto(noisy[frame], pilot[frame], where=np.abs(noisy[frame] - pilot[frame]) > _STREAK * noise)


def _has_moved(misfit: np.ndarray, near_edge: np.ndarray) -> bool:
    """A jerk shows at the anatomy's edges, whereas streaks cross even regions just as well."""
    if near_edge.all() or not near_edge.any():
        return bool(near_edge.any())
    return bool(np.mean(misfit[near_edge] ** 2) > _MISFIT_AT_EDGES * np.mean(misfit[~near_edge] ** 2))
