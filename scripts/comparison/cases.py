"""Series with known truth, and noise from real projection and filtered back-projection."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.transform import iradon, radon

import dcedenoise
from dcedenoise import phantom

_WATER_PER_MM = 0.02
_FIRST_PASS = phantom.SECONDS / 2


@dataclass(frozen=True)
class Case:
    name: str
    truth: np.ndarray
    noisy: np.ndarray
    sigma: np.ndarray  # the true noise map, which only the peers are given
    inside: np.ndarray
    head: phantom.Phantom | None = None


def back_projected_noise(
    truth: np.ndarray, photons: np.ndarray, rng: np.random.Generator, faulty: np.ndarray
) -> np.ndarray:
    """Photon noise in HU, for each frame's photons to a ray. In `faulty` frames a few rays misread, and streak."""
    size = truth.shape[-1]
    per_pixel = _WATER_PER_MM * phantom.FIELD_MM / size
    angles = np.linspace(0, 180, 3 * size // 2, endpoint=False)
    attenuation = radon(np.maximum(truth.mean(axis=0) / 1000 + 1, 0) * per_pixel, angles, circle=False)
    frames = []
    for count, streaks in zip(photons, faulty, strict=True):
        error = -np.log(np.maximum(rng.poisson(count * np.exp(-attenuation)), 1) / count) - attenuation
        if streaks:
            rays = rng.integers(len(error) // 4, 3 * len(error) // 4, 8), rng.integers(len(angles), size=8)
            error[rays] += rng.choice((-1.5, 1.5), 8)
        frames.append(iradon(error, angles, output_size=size, filter_name="hamming", circle=False))
    return np.array(frames) * 1000 / per_pixel


def phantom_cases(size: int) -> Iterator[Case]:
    def case(name: str, frames: int, photons: float, seed: int, trouble: str = "") -> Case:
        head, rng = phantom.head(size, frames, seed), np.random.default_rng(seed)
        truth, doses = head.truth, np.full(frames, photons)
        if trouble == "dose":
            doses[head.times > _FIRST_PASS] /= 4
        if trouble == "motion":
            sway = 1.5 * np.sin(2 * np.pi * head.times / 4.7)
            truth = np.stack(
                [ndimage.shift(f, (by, by / 3), mode="nearest") for f, by in zip(truth, sway, strict=True)]
            )
        faulty = (np.arange(frames) % 6 == 2) & (trouble == "streaks")
        noise = back_projected_noise(truth, doses, rng, faulty)
        sigma = np.sqrt(ndimage.gaussian_filter(np.mean(noise[~faulty] ** 2, axis=0), 4))
        return Case(name, truth, np.rint(truth + noise).astype(np.float32), sigma, head.regions["head"], head)

    yield case("40 frames", 40, 4e4, 11)
    yield case("60 frames, low dose", 60, 1e4, 12)
    yield case("19 frames, high dose", 19, 1.6e5, 13)
    yield case("5 frames", 5, 4e4, 14)
    yield case("dose falls to a quarter", 40, 4e4, 15, "dose")
    yield case("streaks", 40, 4e4, 16, "streaks")
    yield case("motion", 40, 4e4, 17, "motion")


def real_case(path: Path, size: int) -> Case:
    """The middle of a real series as the truth, with white noise of three times its own level added."""
    series = dcedenoise.read(path)
    rows, columns = (slice(max(0, (n - size) // 2), (n + size) // 2) for n in series.shape[2:])
    truth = series.data[:, series.shape[1] // 2, rows, columns]
    own = dcedenoise.denoise(truth).sigma
    level = 3 * float(np.median(own[own > 0]))
    noisy = truth + level * np.random.default_rng(0).standard_normal(truth.shape, np.float32)
    return Case(path.name, truth, noisy, np.full(own.shape, level), np.ones(own.shape, bool))
