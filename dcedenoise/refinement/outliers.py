"""What a linear filter gets wrong: it spreads spikes, misses brief enhancements, and shaves thin vessels' peaks.

Spikes are taken out of the samples before it. After it, the samples return where it lost the other two.
"""

from __future__ import annotations

import numpy as np

from dcedenoise.devices.filters import square_means
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.noise.robust import cut_spikes

# In noise deviations. Chance passes the first in one sample of a million, or of a thousand if the tails are heavy.
_FROM_PILOT = 5.0
_FROM_NEXT_FRAMES = 3.0

_FEWEST_FRAMES = 12  # to measure each voxel's spread
_REAL = (5.0, 5.7)  # standard errors at which a transient is real, in Gaussian and in Laplace noise
_BESIDE_REAL = 2.5  # the same for the samples next to one that is
_DEVIATION_OF_MEAN_SIZE = 1.25  # √(π / 2), for Gaussian noise
_SPREAD_PIXELS = 5  # the square over which the residual's spread is measured

_VESSEL_GRAINS = 5  # the square against whose mean a thin vessel stands out
_STANDS_OUT = 1.0  # noise deviations, at which half of a sample is the measured one
_PLAIN = 30.0  # noise deviations of contrast over a whole curve, from which too little is shaved to matter


@device_pass("refinement/outliers.h", over=(1, 2))
def remove_spikes(
    noisy: Array,
    pilot: Array,
    sigma: Array,
    scale: Array,
    disturbance: Array,
    from_pilot: float = _FROM_PILOT,
    from_next_frames: float = _FROM_NEXT_FRAMES,
) -> None:
    """Replaces samples, (T, H, W), that are far from both the pilot and their neighbours in time.

    Frame t of the input was divided by scale[t], and has the noise sigma / disturbance[t].
    """
    noise = sigma / disturbance[:, None, None]
    far = np.abs(noisy - pilot) > from_pilot * noise
    if len(noisy) >= 3:
        row, column = np.nonzero(far.any(axis=0))
        curves = noisy[:, row, column] * scale[:, None]
        height = np.abs(curves - cut_spikes(curves.copy(), 0)) / scale[:, None]
        far[:, row, column] &= height > from_next_frames * noise[:, row, column]
    np.copyto(noisy, pilot, where=far)


def restore_transients(device: Device, noisy: Array, estimate: Array, tails: float) -> None:
    """Resets `estimate`, (T, H, W), to the samples wherever the residual is coherent beyond chance."""
    if len(noisy) < _FEWEST_FRAMES:
        return
    inner = tuple(length - 2 for length in noisy.shape)
    size, mean, peak = device.empty(inner), device.empty(inner[1:]), device.empty(inner[1:])
    smooth_residual(device, size, mean, peak, noisy, estimate)
    real, beside = (
        _DEVIATION_OF_MEAN_SIZE * float(errors) for errors in (np.interp(tails, (0, 1), _REAL), _BESIDE_REAL)
    )
    put_back(device, size, square_means(device, mean, _SPREAD_PIXELS), peak, noisy, estimate, real, beside)


@device_pass("refinement/outliers.h", over=(1, 2))
def smooth_residual(size: Array, mean: Array, peak: Array, noisy: Array, estimate: Array) -> None:
    """The size of the residual after weights of 1, 2, 1 along each axis; and its mean and its peak over time."""
    smooth = noisy - estimate
    for axis in (1, 1, 2, 2, 0, 0):
        along = np.moveaxis(smooth, axis, 0)
        smooth = np.moveaxis(along[:-1] + along[1:], 0, axis)
    np.abs(smooth, out=size)
    mean[...], peak[...] = in_order(size) / len(size), size.max(axis=0)


@device_pass("refinement/outliers.h", over=(1, 2))
def put_back(
    size: Array, usual: Array, peak: Array, noisy: Array, estimate: Array, real: float, beside_real: float
) -> None:
    """The thresholds are multiples of the `usual` size. The C++ looks only where `peak` passes them."""
    peaks = np.argwhere((size > real * usual) & (usual > 0))
    around = peaks[:, None] + np.indices((3, 3, 3)).reshape(3, -1).T - 1
    t, row, column = np.clip(around.reshape(-1, 3), 0, np.array(size.shape) - 1).T
    places = tuple(np.array([t, row, column])[:, size[t, row, column] > beside_real * usual[row, column]] + 1)
    estimate[places] = noisy[places]


def restore_peaks(device: Device, noisy: Array, estimate: Array, sigma: Array, level_curve: np.ndarray) -> None:
    """Moves `estimate`, (T, H, W), to the samples wherever enhancement stands out from its surroundings.

    A low arterial peak would bias every perfusion figure. `level_curve` is as in `Run`.
    """
    blend_peaks(device, estimate, noisy, square_means(device, estimate, _VESSEL_GRAINS), sigma, level_curve)


@device_pass("refinement/outliers.h", over=(1, 2))
def blend_peaks(
    estimate: Array,
    noisy: Array,
    around: Array,
    sigma: Array,
    level_curve: Array,
    stands_out: float = _STANDS_OUT,
    plain: float = _PLAIN,
) -> None:
    """The contrast must show in the adjacent frames too. That of a moving edge does not, and would only add noise."""
    contrast, still = estimate - around, level_curve[:, None, None]
    contrast -= still * in_order(still * contrast)
    padded = np.concatenate([contrast[:1], contrast, contrast[-1:]])
    lasting = np.minimum(contrast, (padded[:-2] + contrast + padded[2:]) / 3)
    odds = ((np.maximum(lasting, 0) / (stands_out * sigma)) ** 2) ** 2
    faint = 1 / (1 + (in_order(contrast**2) / (plain * sigma) ** 2) ** 2)
    estimate += (noisy - estimate) * (1 - 1 / (1 + odds)) * faint
