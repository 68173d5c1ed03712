"""The public fit of plain curves."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dcedenoise.analysis.perfusion.measured import checked_times, numbers
from dcedenoise.analysis.perfusion.settings import DEFAULT_MODEL, check_model, checked_residue
from dcedenoise.core.errors import InputError
from dcedenoise.core.options import DEFAULTS, Options


def fit_curves(
    times: ArrayLike,
    curves: ArrayLike,
    artery: ArrayLike,
    *,
    model: str = DEFAULT_MODEL,
    residue: float | str | None = None,
    artery_times: ArrayLike | None = None,
    threads: int | None = DEFAULTS.threads,
) -> dict[str, np.ndarray]:
    """Fit concentrations from any modality, as `perfusion` fits a CT series.

    They are used as they are: no baseline is subtracted, and no haematocrit is allowed for. From 500 curves on,
    "deconvolution" learns their usual timing from them all, so give together only those of one scan.

    Args:
        times: Seconds, (T,). They may be uneven.
        curves: The tissues' concentrations, (T,) or (T, ...). NaN marks a missing sample.
        artery: The input, in the same units: that of blood for a deconvolution, and of plasma for the other models.
        model: As in `perfusion`.
        residue: As in `perfusion`. Without it, each of fewer than 500 curves gets the mean over all shapes that fit it.
        artery_times: The input's own times, if they differ.
        threads: CPU threads; by default, one for each core.

    Returns:
        The maps of `perfusion` by name, each of the curves' shape without time. `fit_error` is in the curves' units.

    Raises:
        InputError: The curves, the times or the model cannot be used.

    Example:
        >>> import dcedenoise, numpy
        >>> times = numpy.arange(0, 300.0)
        >>> artery = times * numpy.exp(-times / 30)
        >>> tissue = 0.2 / 60 * numpy.convolve(artery, numpy.exp(-times * 0.2 / 60 / 0.4))[:300]
        >>> fit = dcedenoise.fit_curves(times, tissue, artery, model="tofts")
        >>> print(f"{fit['ktrans']:.2f} per minute, {fit['ve']:.2f}")
        0.20 per minute, 0.40
    """
    from dcedenoise.analysis.perfusion.fitting import Fitter  # SciPy is slow to import

    check_model(model)
    shape = checked_residue(residue, model)
    workers = Options(threads=threads).workers
    when, tissue, blood = checked_times(times), numbers(curves, "curves"), numbers(artery, "artery").astype(float)
    own = when if artery_times is None else checked_times(artery_times, "artery_times")
    if when.ndim != 1 or tissue.shape[:1] != when.shape:
        raise InputError(f"times has shape {when.shape}, and curves {tissue.shape}. Give (T,), and (T,) or (T, ...).")
    if own.ndim != 1 or blood.shape != own.shape:
        raise InputError(f"artery has shape {blood.shape}, and its times {own.shape}. Give one value for each time.")
    known = np.isfinite(blood)
    if not np.any(blood[known] > 0):
        raise InputError("artery never rises above 0. Give its concentration, with the baseline subtracted.")
    fitter = Fitter(model, shape, checked_times(own[known], "artery"), blood[known], when[-1], baseline_frames=0)
    flat = tissue.reshape(len(when), -1)
    fitter.learn(when, flat)
    maps = fitter.fit(when, flat, np.ones(flat.shape[1], bool), workers)
    return {name: values.astype(float).reshape(tissue.shape[1:])[()] for name, values in maps.items()}
