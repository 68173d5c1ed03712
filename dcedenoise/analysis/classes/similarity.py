"""When two curves count as alike: the denoiser's multiresolution test with a tolerance, and its default value."""

from __future__ import annotations

import numpy as np

from dcedenoise.analysis.classes.evidence import Evidence, Plane
from dcedenoise.core import threads
from dcedenoise.devices.filters import window_sums
from dcedenoise.median.timeblocks import TimeBlocks

_LEVEL = 0.002  # the chance that noise alone separates two equal curves, as in the denoiser's calibration
CHUNK = 8192  # voxels at a time; it bounds the table of distances

# For the default tolerance.
_SAMPLED_SLICES = 6  # more hardly move the quantile
_WINDOW = 7  # pixels a side: wider than most of the denoised noise's grain, and narrower than most tissues
_STRIDE = 2  # pixels between windows; closer ones would tell nothing new
_EVEN_SHARE = 0.04  # of the windows: the others may hold edges or texture
_SCATTERS = 6.5  # halves of pure noise lie under 2 scatters apart, and most tissues scatter more than the evenest
_ROUNDING = 1e-6  # of the range: a smaller scatter is only that of float32
_OF_THE_RANGE = 0.002  # the tolerance for data without noise


class CurveTest:
    """Time is cut into 1, 2, 4, … blocks and into single frames. At each level, the root mean square difference of the
    block means is compared with what noise explains (Reiß, Rozenholc and Cuenod, section 6).
    """

    def __init__(self, frame_noise: np.ndarray) -> None:
        from scipy.special import chdtri  # slow to import

        self._weights = 1 / frame_noise
        self._blocks = TimeBlocks(len(frame_noise))
        self._levels = np.flatnonzero(self._blocks.blocks)
        counts = self._blocks.blocks[self._levels, None]
        self._scale = counts / len(frame_noise) ** 2  # from the energy of block sums to the mean square of block means
        self._noise = chdtri(counts, _LEVEL / len(counts)) / len(frame_noise)

    def excess(self, differences: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """How far (n, T) differences lie beyond noise of this variance, in the image's units."""
        energies = self._blocks.energies(self._blocks.arrange(differences * self._weights).T)[self._levels]
        return np.sqrt((energies * self._scale - self._noise * variance).max(axis=0, initial=0))


def distances(curves: np.ndarray, observed: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The sum of squared differences over the observed frames, (n, classes), less a constant for each curve."""
    origin = centres.mean(axis=0)  # a large offset would cost precision
    centres, curves = centres - origin, curves - origin
    if observed.all():
        return (centres**2).sum(axis=1) - curves @ (2 * centres.T)
    return observed @ (centres**2).T - (curves * observed) @ (2 * centres.T)


def nearest(curves: np.ndarray, observed: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The number of the centre that is nearest to each of (n, T) curves."""
    found = np.empty(len(curves), np.intp)
    for span in threads.spans(len(curves), CHUNK):
        found[span] = distances(curves[span], observed[span], centres).argmin(axis=1)
    return found


def default_tolerance(evidence: Evidence) -> float:
    """A few times what the curves scatter within the most even tissue.

    That scatter is measured, since the noise model cannot know what an earlier denoiser has left.
    """
    scatters, ranges, errors, grey_level = [np.empty(0)], [0.0], [], 0.0
    for group in np.array_split(np.arange(evidence.shape[1]), _SAMPLED_SLICES):
        from_the_middle = map(evidence.plane, np.roll(group, -(len(group) // 2)).tolist())
        if plane := next((plane for plane in from_the_middle if plane.present.any()), None):
            scatters.append(_scatter_in_windows(plane))
            ranges.append(float(np.linalg.norm(np.ptp(plane.block_means[:, plane.present], axis=1))))
            errors.append(np.median(plane.sigma[plane.present]) / np.sqrt(len(plane.curves)))
            if np.median(plane.curves[len(plane.curves) // 2, plane.present] % 1) == 0:
                grey_level = 1.0  # rounding a smooth image leaves terraces, one grey level apart
    # Finer than the error of a noisy voxel's mean, classes would only cut smooth variation into bands.
    least = max(grey_level, float(np.median(errors or [0])))
    found = np.concatenate(scatters)
    scatter = float(np.quantile(found, _EVEN_SHARE)) if found.size else 0.0
    if scatter <= _ROUNDING * max(ranges):
        return max(least, _OF_THE_RANGE * max(ranges)) or 1.0
    return max(least, _SCATTERS * scatter)


def _scatter_in_windows(plane: Plane) -> np.ndarray:
    """The root mean square distance of voxels from their window's mean, in the fullest windows."""
    measured = plane.present & ((plane.variance > 0) | (np.ptp(plane.curves, axis=0) > 0))  # not clipped air
    counts = window_sums(measured.astype(int), _WINDOW, _STRIDE)
    full = counts >= max(2, counts.max() / 2)
    variance = np.zeros(np.count_nonzero(full))
    for block in plane.block_means:
        values = np.where(measured, block - np.nanmean(block), 0)  # a large offset would cost precision
        mean, mean_square = (window_sums(power, _WINDOW, _STRIDE)[full] / counts[full] for power in (values, values**2))
        variance += np.maximum(mean_square - mean**2, 0)
    return np.sqrt(variance)
