"""Block-circulant singular value decomposition (Wu et al. 2003): what papers compare with, and what defines Tmax."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dcedenoise.analysis.perfusion.bolus import Bolus
from dcedenoise.analysis.perfusion.samples import Samples

_CUT = 0.1  # of the largest singular value: the usual threshold
TMAX_SECONDS = (-10, 30)  # a peak outside these is noise
_MOST_REFINEMENT = 4  # uneven frames are resampled at a short interval, but to at most so many times their number


class Circulant:
    def __init__(self, bolus: Bolus) -> None:
        self._bolus = bolus

    def prepare(self, times: np.ndarray, baseline: int) -> Callable[[Samples], dict[str, np.ndarray]]:
        """Each curve's mean over its first `baseline` frames is subtracted."""
        deconvolve, reconvolve, step = self._matrices(times)

        def fit(samples: Samples) -> dict[str, np.ndarray]:
            curves = _enhancement(samples, times, baseline)
            residues = curves @ deconvolve
            fitted = residues @ reconvolve
            flow = np.maximum(residues.max(axis=1), 0)
            volume = np.maximum(step * residues.sum(axis=1), 0)
            timed = np.where(volume > 0, 1, np.nan)
            misfit = (curves - fitted) * (1 if samples.seen is None else samples.seen)
            return {
                "flow": 6000 * flow,
                "volume": 100 * volume,
                "transit": timed * volume / flow,
                "time_to_peak": timed * np.interp(_peaks(fitted), np.arange(len(times)), times),
                "tmax": timed * _tmax(residues, step),
                "misfit": np.einsum("nt,nt->n", misfit, misfit),
            }

        return fit

    def prepare_tmax(self, times: np.ndarray, baseline: int) -> Callable[[Samples], np.ndarray]:
        deconvolve, _, step = self._matrices(times)
        return lambda samples: _tmax(_enhancement(samples, times, baseline) @ deconvolve, step)

    def _matrices(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """From curves to flow times residue, on an even clock of twice the length; back again; and its step."""
        count = min(round(np.ptp(times) / np.quantile(np.diff(times), 0.25)), _MOST_REFINEMENT * len(times)) + 1
        even, step = np.linspace(times[0], times[-1], count, retstep=True)
        # A circulant matrix's singular values are the sizes of its Fourier coefficients.
        spectrum = np.fft.rfft(step * self._bolus.read(self._bolus.values[None], even)[0], 2 * count)
        kept = np.abs(spectrum) > _CUT * np.abs(spectrum).max()
        inverse = np.divide(1, spectrum, out=np.zeros_like(spectrum), where=kept)
        deconvolve = np.fft.irfft(np.fft.rfft(_interpolation(times, even), 2 * count) * inverse)
        reconvolve = np.fft.irfft(np.fft.rfft(_interpolation(even, times).T, 2 * count) * spectrum.conj()).T
        return deconvolve.astype(np.float32), reconvolve.astype(np.float32), float(step)


def _enhancement(samples: Samples, times: np.ndarray, baseline: int) -> np.ndarray:
    curves = samples.bridged(times)
    return curves - curves[:, :baseline].mean(axis=1, keepdims=True) if baseline else curves


def _interpolation(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(known, wanted) weights of straight lines."""
    places = np.interp(wanted, known, np.arange(len(known)))
    return np.maximum(1 - np.abs(places - np.arange(len(known))[:, None]), 0)


def _tmax(residues: np.ndarray, step: float) -> np.ndarray:
    """The second half of the clock stands for the time before the artery."""
    half = residues.shape[1] // 2
    first, last = np.clip(np.divide(TMAX_SECONDS, step), -half, half - 1).astype(int)
    return step * (first + _peaks(residues[:, np.arange(first, last + 1)]))


def _peaks(curves: np.ndarray) -> np.ndarray:
    """Fractional indices, from a parabola through the three samples at the top."""
    top, rows = curves.argmax(axis=1), np.arange(len(curves))
    last = curves.shape[1] - 1
    before, at, after = (curves[rows, np.clip(top + offset, 0, last)] for offset in (-1, 0, 1))
    return np.clip(top + (after - before) / np.maximum(2 * (2 * at - before - after), 1e-30), 0, last)
