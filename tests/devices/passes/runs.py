"""Small, awkward runs that together reach every pass, with each type of sample."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy import ndimage

from dcedenoise import QualityWarning, denoise, phantom
from dcedenoise.devices.filters import binned
from dcedenoise.median import streaks
from dcedenoise.median.backends.cpu import CpuBackend
from dcedenoise.median.calibration import energies_of
from dcedenoise.median.timeblocks import TimeBlocks
from dcedenoise.refinement.binning import restore_detail
from tests.devices.passes.recording import Recorder
from tests.motion import tour

_CALLS_OF_A_KIND = 2  # of each signature in each run: the first and the last


def recorded_calls():
    calls = []
    for run in (
        _troubled_stack,
        _few_frames,
        _long_and_wide,
        _huge_values,
        partial(_head, np.int16, None),
        partial(_head, np.float32, "rigid"),
        partial(_head, np.float64, None),
        *(partial(_small_pixels, dtype) for dtype in (np.int16, np.float32, np.float64)),
        _simulation,
        tour.run_passes,
    ):
        recorder, by_signature = Recorder(), {}
        with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore", category=QualityWarning):
            patch.setattr(CpuBackend, "device_for", lambda *_, device=recorder: device)
            run(recorder)
        for call in recorder.calls:
            by_signature.setdefault(call.signature, []).append(call)
        calls += [call for same in by_signature.values() for call in same[:: max(1, len(same) - 1)][:_CALLS_OF_A_KIND]]
    return calls


def _troubled_stack(_):
    """With a spike, streaks, a brief enhancement, holes, and two tiles of unlike rank."""
    scan = phantom.scan(phantom.head(104, 22, seed=4).truth[:, None, 30:67].repeat(2, axis=1)).astype(np.float32)
    scan[7, :, 20, 20] += 900
    scan[11] += 130 * sum((-1) ** k * np.eye(37, 104, k=15 * k) for k in range(6))
    scan[15:18, :, 5:8, 50:53] += np.reshape([35, 70, 35], (3, 1, 1, 1))
    mask = np.ones(scan.shape[1:], bool)
    mask[0, :9, :7] = False
    denoise(scan, refine=True, mask=mask, spacing=(2, 0.7, 1), max_size=21, backend="cpu")


def _few_frames(_):
    denoise(phantom.scan(phantom.head(35, 2).truth), refine=True, mask="body", max_size=5, backend="cpu")


def _long_and_wide(_):
    """A row takes more than one strip, and a frame is blank."""
    scan = phantom.scan(np.zeros((21, 8, 270)))
    scan[3], scan[9, 4, 260] = 0, 2000
    denoise(scan, refine=True, max_size=5, backend="cpu")


def _head(dtype, motion, _):
    """No side is a multiple of a tile or a patch, and some voxels are padding."""
    scan = phantom.scan(phantom.head(48, 21).truth)[:, 2:45, 5:43].astype(dtype)
    scan[0] = scan[0] * 1.0001  # or doubles would be narrowed
    scan[:, :6, :9] = -2000
    denoise(scan, max_size=5, mask="body", spacing=(4, 4), motion=motion, threads=2, backend="cpu")


def _small_pixels(dtype, device):
    """With noise that is two pixels wide. The image is too small for streaks to be found, so they are named."""
    coarse = phantom.scan(phantom.head(34, 12).truth).astype(float)
    scan = ndimage.zoom(coarse, (1, 2, 2))[:, 1:].astype(dtype)
    if dtype == np.int16:  # the other types would only repeat the same passes
        denoise(scan, refine=True, motion="rigid", spacing=(0.5, 0.5), max_size=5, backend="cpu")
    usable = np.ones(scan.shape[1:], bool)
    usable[:5, :7] = False
    sigma = 10 * usable.astype(np.float32)
    cells = binned(device, scan, usable, 2)
    streaks.predicted(device, scan, sigma, np.arange(12), np.isin(np.arange(12), (0, 5)), np.arange(12.0) ** 1.2)
    image, noisy = np.zeros(scan.shape, np.float32), cells.repeat(2, axis=1).repeat(2, axis=2)[:, :-1]
    restore_detail(device, image, scan, noisy, noisy + 1, np.ones_like(sigma), sigma, np.arange(1, 12, dtype=np.int32))


def _simulation(device):
    """The calibration always stays on the host."""
    rng, blocks = np.random.default_rng(0), TimeBlocks(70)
    picks = rng.integers(30, size=(blocks.slots, 9), dtype=np.int32)
    energies_of(device, rng.normal(size=(2, 30)), picks, np.ones(70), blocks)


def _huge_values(_):
    """Some lie too far out for a tile to be filtered."""
    scan = np.random.default_rng(0).normal(1e9, 1, (20, 9, 11))
    scan[:, 2, 3] += 1e13
    scan[5, 6, 6] += 50
    denoise(scan, refine=True, max_size=5, backend="cpu")
