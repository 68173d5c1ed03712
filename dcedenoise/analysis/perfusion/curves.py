"""The public fit of plain curves."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dcedenoise.analysis.perfusion.measured import checked_times, numbers
from dcedenoise.analysis.perfusion.settings import DEFAULT_MODEL, check_model, check_portal, checked_residue
from dcedenoise.core.errors import InputError
from dcedenoise.core.options import DEFAULTS, Options


def fit_curves(
    times: ArrayLike,
    curves: ArrayLike,
    artery: ArrayLike,
    *,
    model: str = DEFAULT_MODEL,
    residue: float | str | None = None,
    portal: ArrayLike | None = None,
    artery_times: ArrayLike | None = None,
    threads: int | None = DEFAULTS.threads,
) -> dict[str, np.ndarray]:
    """Fit concentrations from any modality, as `perfusion` fits a CT series.

    They are used as they are: no baseline is subtracted, and no haematocrit is allowed for. From 500 curves on,
    "deconvolution" learns their usual timing from them all, so give together only those of one scan.

    Args:
        times: Seconds, (T,). They may be uneven.
        curves: The tissues' concentrations, (T,) or (T, ...). NaN marks a missing sample.
        artery: The input, in the same units: that of plasma for the models of leaky tissue, and else of blood.
        model: As in `perfusion`.
        residue: As in `perfusion`. Without it, each of fewer than 500 curves gets the mean over all shapes that fit it.
        portal: For the model "liver", the portal vein's concentration, at the same times as the artery's.
        artery_times: The inputs' own times, if they differ.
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
    check_portal(portal, model)
    shape = checked_residue(residue, model)
    workers = Options(threads=threads).workers
    when, tissue = checked_times(times), numbers(curves, "curves")
    own = when if artery_times is None else checked_times(artery_times, "artery_times")
    if when.ndim != 1 or tissue.shape[:1] != when.shape:
        raise InputError(f"times has shape {when.shape}, and curves {tissue.shape}. Give (T,), and (T,) or (T, ...).")
    given = {"artery": artery} | ({} if portal is None else {"portal": portal})
    fitter = Fitter(model, shape, [_input(name, own, one) for name, one in given.items()], when[-1], baseline_frames=0)
    flat = tissue.reshape(len(when), -1)
    fitter.learn(when, flat)
    maps = fitter.fit(when, flat, np.ones(flat.shape[1], bool), workers)
    return {name: values.astype(float).reshape(tissue.shape[1:])[()] for name, values in maps.items()}


def _input(name: str, times: np.ndarray, given: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Its times and values, without the missing ones."""
    values = numbers(given, name).astype(float)
    if times.ndim != 1 or values.shape != times.shape:
        raise InputError(f"{name} has shape {values.shape}, and its times {times.shape}. Give one value for each time.")
    known = np.isfinite(values)
    if not np.any(values[known] > 0):
        raise InputError(f"{name} never rises above 0. Give its concentration, with the baseline subtracted.")
    return checked_times(times[known], name), values[known]
