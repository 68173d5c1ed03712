"""The synthetic stroke as a scanner stores it: small pixels, thick slices, noise from the rays, and streaks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage, sparse
from skimage.transform import radon

from . import moving, stroke

_FIELD_MM, _SLICE_MM = 176.0, 5.0
_RAY_MM = 0.8  # between rays; with the cosine window, noise is shared over about 1 mm
_ANGLES = np.linspace(0, np.pi, 240, endpoint=False)
_WATER_PER_MM = 0.02  # attenuation at about 70 keV
_NOISE_HU = 11.0  # in the brain, as in the other case with 5 mm slices
_LURCH_MM = 0.5  # sideways, in the last third of one rotation


def scan(
    pixel: float = 0.5,
    *,
    restless: bool = False,
    healthy: bool = False,
    frames: int = 19,
    slices: int = 6,
    frame_time: float = 3.0,
    seed: int = 0,
) -> stroke.Study:
    """The same head and the same noise in the rays at every pixel size. The truth is in the first frame's pose.

    A `restless` head drifts and jerks, and the frame of the jerk is streaked.
    """

    def head(step: float, count: int) -> stroke.Study:
        side = round(_FIELD_MM / step)
        shape, spacing = (slices, side, side), (_SLICE_MM, step, step)
        return stroke.study(
            frames=count, frame_time=frame_time, seed=seed, shape=shape, spacing=spacing, healthy=healthy
        )

    study, rng = head(pixel, frames), np.random.default_rng(seed)
    above_air = head(_RAY_MM, 1).truth[0] + 1000
    rays = np.array([radon(one, np.degrees(_ANGLES), circle=False).T for one in above_air])
    # A ray's variance is inverse to the photons that pass.
    spread = np.exp(_WATER_PER_MM * _RAY_MM * rays / 1000 / 2)
    errors = spread * rng.standard_normal((frames, *rays.shape))
    middle = np.linspace(-40, 40, 50)  # millimetres: the level is set on these places, whatever the pixel size
    errors *= _NOISE_HU / _back_project(errors, middle).std()
    if restless:
        errors[streaked_frame(frames)] += _lurch(rays)
    side = study.truth.shape[-1]
    study = replace(study, noisy=study.truth + _back_project(errors, pixel * (np.arange(side) - (side - 1) / 2)))
    if not restless:
        return study
    # The end slices leave the slab as the head moves, so they are not scored.
    inner = np.pad(np.ones((slices - 2, 1, 1), bool), ((1, 1), (0, 0), (0, 0)))
    regions = {name: region & inner for name, region in study.regions.items()}
    return replace(study, noisy=moving.scan(study, moving.drifting(study, rng)), regions=regions)


def streaked_frame(frames: int) -> int:
    """The frame in which `moving.drifting` jerks."""
    return frames // 3


def binned(frames: np.ndarray) -> np.ndarray:
    """The mean of each 2×2 pixels."""
    return (frames[..., ::2, ::2] + frames[..., 1::2, ::2] + frames[..., ::2, 1::2] + frames[..., 1::2, 1::2]) / 4


def unbinned(frames: np.ndarray) -> np.ndarray:
    """Back on the fine pixels, whose centres lie a quarter of the way to the next coarse one."""
    for axis in (-2, -1):
        frames = ndimage.correlate1d(frames.repeat(2, axis), [0.25, 0.5, 0.25], axis, mode="nearest")
    return frames


def _lurch(rays: np.ndarray) -> np.ndarray:
    """What a shift during the rotation adds to (Z, views, rays)."""
    change = np.zeros_like(rays)
    for view in range(2 * len(_ANGLES) // 3, len(_ANGLES)):
        shift = _LURCH_MM / _RAY_MM * np.cos(_ANGLES[view])
        change[:, view] = ndimage.shift(rays[:, view], (0, shift), order=1) - rays[:, view]
    return change


def _back_project(rays: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Filtered back-projection of (..., views, rays) onto a grid in millimetres; `iradon` has one pixel size."""
    count = rays.shape[-1]
    cycles = fft.rfftfreq(2 * count)  # padded, so that the filter does not wrap round
    filtered = fft.irfft(fft.rfft(rays, 2 * count) * cycles * np.cos(np.pi * cycles))[..., :count]
    views = np.ascontiguousarray(filtered.reshape(-1, len(_ANGLES) * count).T, np.float32)
    rows = []
    for y in places:
        at = (places[:, None] * np.cos(_ANGLES) - y * np.sin(_ANGLES)) / _RAY_MM + count // 2
        below = np.clip(at.astype(int), 0, count - 2)
        weights = np.stack([below + 1 - at, at - below], axis=-1).astype(np.float32)
        columns = (below + count * np.arange(len(_ANGLES)))[..., None] + np.arange(2)
        starts = weights[0].size * np.arange(len(places) + 1)
        rows.append(sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(places), len(views))) @ views)
    images = np.moveaxis(np.array(rows), -1, 0) * np.float32(np.pi / len(_ANGLES))
    return np.ascontiguousarray(images).reshape(*rays.shape[:-2], len(places), len(places))
