"""A synthetic head perfusion scan with known truth, for the sample, `doctor`, tests and benchmarks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

FIELD_MM = 220.0
SECONDS = 60.0
_FINE_STEP = 0.1


@dataclass(frozen=True, eq=False)
class Phantom:
    truth: np.ndarray  # (T, size, size) float32, in HU
    times: np.ndarray  # (T,) seconds
    regions: dict[str, np.ndarray]  # head, artery, tumour, tissue


def head(size: int = 160, frames: int = 48, seed: int = 0) -> Phantom:
    """Scalp, skull, folded cortex, ventricles, thin arteries, a venous sinus, and a tumour with a dead core."""
    rng = np.random.default_rng(seed)
    times = np.linspace(0, SECONDS, frames) if frames > 1 else np.array([SECONDS / 3])
    y, x = (np.indices((size, size)) + 0.5) * 2 / size - 1
    pixel = 2 / size
    truth = np.full((frames, size, size), -1000, np.float32)

    def oval(row: float, column: float, height: float, width: float, wobble: np.ndarray | float = 0) -> np.ndarray:
        """The share of each pixel that lies inside."""
        outside = (np.hypot((y - row) / height, (x - column) / width) - 1 + wobble) * min(height, width)
        return 0.5 - 0.5 * np.tanh(outside / (0.55 * pixel))

    def paint(share: np.ndarray, baseline: np.ndarray | float, curve: np.ndarray, gain: np.ndarray | float = 1) -> None:
        where = share > 1e-4
        base, scale = (np.broadcast_to(field, share.shape)[where] for field in (baseline, gain))
        truth[:, where] += share[where] * (base + curve[:, None] * scale - truth[:, where])

    def field(pixels: float) -> np.ndarray:
        return _filtered_noise(rng, (size, size), np.exp(-2 * (np.pi * pixels * _frequency(size, size)) ** 2))

    still = np.zeros(frames)
    outline = oval(0, 0, 0.93, 0.78)
    paint(outline, 35 + 6 * field(1.5), _response(times, 0.004, 25, 3))
    paint(oval(0, 0, 0.87, 0.72), 900 + 60 * field(2), still)
    paint(oval(0, 0, 0.81, 0.66), 10, still)
    brain = oval(0, 0, 0.79, 0.64)
    paint(brain, 39 + field(2), _response(times, 0.030, 4, 1), np.exp(0.12 * field(size / 20)))
    folds = 0.09 * np.sin(15 * np.arctan2(y, x) + field(size / 12))
    paint(oval(0, 0, 0.64, 0.50, folds), 28 + field(2), _response(times, 0.010, 5, 2), np.exp(0.12 * field(size / 20)))
    for side in (-1, 1):
        paint(oval(0.1, side * 0.2, 0.12, 0.08), 36, _response(times, 0.028, 4, 1))
        paint(oval(-0.1, side * 0.09, 0.24, 0.05, 0.1 * field(size / 25)), 6, still)
    tumour = oval(0.36, -0.27, 0.17, 0.16, 0.08 * field(size / 30))
    leak = _response(times, 0.05, 4, 0.5) + _response(times, 0.018, 70, 1)
    paint(tumour, 41, leak, np.exp(0.2 * field(size / 60)))
    core = oval(0.37, -0.28, 0.07, 0.06)
    paint(core, 22, _response(times, 0.002, 90, 5))
    paint(oval(0.75, 0, 0.04, 0.05), 45, _response(times, 0.3, 3.5, 4))

    arteries = np.zeros((size, size))
    for index, angle in enumerate(np.linspace(-1.2, 3.9, 12) + rng.normal(0, 0.1, 12)):
        radius, away = (1.2 + 0.5 * (index % 4)) * pixel, rng.uniform(0.6, 0.9)
        vessel = oval(-0.79 * away * np.sin(angle), 0.64 * away * np.cos(angle), radius, radius)
        paint(vessel, 45, _response(times, 2.0, 0.5, rng.uniform(0, 1.5)))
        arteries = np.maximum(arteries, vessel)
    regions = {
        "head": outline > 0.5,
        "artery": arteries > 0.5,
        "tumour": (tumour > 0.9) & (core < 0.1) & (arteries < 0.01),
        "tissue": (brain > 0.99) & (tumour < 0.01) & (arteries < 0.01) & (np.ptp(truth, axis=0) > 5) & (y < 0.65),
    }
    return Phantom(truth, times, regions)


def scan(truth: np.ndarray, sigma: float = 15.0, seed: int = 0) -> np.ndarray:
    """The truth as int16, with noise like that of filtered back-projection: correlated, and highest in the centre."""
    rows, columns = truth.shape[-2:]
    frequency = _frequency(rows, columns)
    noise = _filtered_noise(
        np.random.default_rng([seed, 1]), truth.shape, np.sqrt(frequency) * np.exp(-9 * frequency**2)
    )
    y, x = np.ogrid[-1 : 1 : rows * 1j, -1 : 1 : columns * 1j]
    return np.rint(truth + sigma * (1.15 - 0.25 * (x**2 + y**2)) * noise).astype(np.int16)


def _response(times: np.ndarray, flow: float, transit: float, delay: float) -> np.ndarray:
    """The enhancement of one well-mixed compartment that the arterial bolus feeds."""
    fine = np.arange(0, SECONDS + 1, _FINE_STEP)
    age = np.maximum(fine - 8 - delay, 0)
    artery = 320 * (age / 7) ** 3.5 * np.exp(3.5 - age / 2) + 55 * (1 - np.exp(-((age / 16) ** 3))) * np.exp(-age / 120)
    return np.interp(times, fine, np.convolve(artery, flow * _FINE_STEP * np.exp(-fine / transit))[: len(fine)])


def _frequency(rows: int, columns: int) -> np.ndarray:
    return np.hypot(np.fft.fftfreq(rows)[:, None], np.fft.rfftfreq(columns))


def _filtered_noise(rng: np.random.Generator, shape: tuple[int, ...], gain: np.ndarray) -> np.ndarray:
    noise = np.fft.irfft2(np.fft.rfft2(rng.standard_normal(shape, np.float32)) * gain, shape[-2:])
    return (noise - noise.mean()) / noise.std()
