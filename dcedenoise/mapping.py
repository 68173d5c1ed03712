"""The public perfusion analysis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any
from warnings import warn

import numpy as np

from dcedenoise.analysis.perfusion.maps import Perfusion
from dcedenoise.analysis.perfusion.settings import USUAL, Settings, unit_of
from dcedenoise.core.axes import Axes, take
from dcedenoise.core.errors import QualityWarning
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.options import DEFAULTS, Options
from dcedenoise.core.progress import Progress, reporting
from dcedenoise.core.series import Series
from dcedenoise.denoising import Result, in_our_order, series_of
from dcedenoise.devices.transfer import on_host
from dcedenoise.workflow.perfusion.driver import MapArrays, perfusion_to


def perfusion(
    data: Result | Series | np.ndarray,
    *,
    model: str = USUAL.model,
    residue: float | str | None = USUAL.residue,
    times: float | Sequence[float] | np.ndarray | None = USUAL.times,
    spacing: Sequence[float] | None = DEFAULTS.spacing,
    artery: Any = USUAL.artery,
    vein: Any = USUAL.vein,
    baseline: int | None = USUAL.baseline,
    mask: np.ndarray | str | None = DEFAULTS.mask,
    haematocrit: float = USUAL.haematocrit,
    haematocrit_factor: float = USUAL.haematocrit_factor,
    density: float = USUAL.density,
    axes: str | None = None,
    threads: int | None = DEFAULTS.threads,
    progress: Progress | bool | None = None,
) -> Perfusion:
    """Make perfusion maps from a CT series. It finds the baseline, the artery and a vein by itself.

    It neither denoises nor corrects motion: give it the result of `denoise(series, refine=True)`, with `motion` if the
    patient moved. No map has been validated on patients.

    Args:
        data: A result of `denoise`, a series, or an array (T, H, W) or (T, Z, H, W) in HU.
        model: "deconvolution" gives flow, volume, transit, time_to_peak, tmax and delay, whatever the
            delay. "svd" is the block-circulant method of the literature, whose flows are too low. For leaky tissue:
            "patlak" (ktrans, vp), "tofts" (ktrans, ve), "extended-tofts" (all three) or "two-compartment" (flow, ps,
            ve, vp), each with a delay. All give r_squared and fit_error.
        residue: The shape that "deconvolution" assumes for the residue function: "exponential", "linear", "box", or
            the order of a gamma distribution of transit times. Noisy curves hardly show it, and flow and transit are
            only as right as it is; volume and relative flow hardly depend on it. By default the order is 1.5, unless
            the curves plainly refute that. `settings["residue"]` has the one that was used.
        times: Seconds, if the data bring none: (T,), (T, Z), or the interval between frames.
        spacing: As in `denoise`. Give it for an array, so that distances to bone are right.
        artery: A voxel, a mask, a curve in HU with a value for each frame, or (times, values).
        vein: The same. The artery is scaled up to its area, to undo partial volume. False leaves the artery as it is,
            as does giving the artery as a curve.
        baseline: The number of frames before the contrast arrives.
        mask: Where to fit, as in `denoise`. By default, where the result was denoised, but not in air, bone or the
            table. A mask that you draw may ask for bone.
        haematocrit: Of the artery, for the models of leaky tissue, which need plasma.
        haematocrit_factor: Multiplies a deconvolution's flow and volume. 0.73 is usual for the brain.
        density: In g/ml. Amounts are divided by it, and so are per gram. 1.04 is usual for the brain.
        axes: As in `denoise`. Masks, voxels and the maps are then in that order too.
        threads: CPU threads; by default, one for each core.
        progress: True for a bar, or a function that is called with the work finished and its total.

    Warns:
        QualityWarning: A vessel, the blood volume, a frame or the values' unit is doubtful.

    Raises:
        InputError: The data are not CT or have no times, no artery is plausible, or the scan misses the first pass.

    Example:
        >>> import dcedenoise
        >>> result = dcedenoise.denoise(dcedenoise.read("data_samples/head"), refine=True)
        >>> study = dcedenoise.perfusion(result)
        >>> study.maps["flow"].shape, study.units["flow"]
        ((1, 160, 160), 'ml/100 ml/min')
    """
    if isinstance(data, Result):
        result, order = in_our_order(data)
        samples, shape = series_of(data), result.size.shape
        mask = result.options.mask if mask is None else order.inward(on_host(mask))
        spacing = result.options.spacing if spacing is None else order.sorted(spacing)
    else:
        samples, order, spacing = take(on_host(data), axes, spacing)
        mask, shape = order.inward(on_host(mask)), None
    options = Options(mask=mask, spacing=spacing, threads=threads)
    settings = Settings(
        model=model,
        residue=residue,
        times=times,
        artery=_in_order(artery, order),
        vein=_in_order(vein, order),
        baseline=baseline,
        haematocrit=haematocrit,
        haematocrit_factor=haematocrit_factor,
        density=density,
    )
    checked = CheckedInput(samples, options)
    arrays = MapArrays()
    with reporting(progress) as report:
        study = perfusion_to(arrays, checked.series, settings, options, progress=report)
    mapper = study.mapper
    for warning in study.warnings:
        warn(warning, QualityWarning, stacklevel=2)
    shape = shape or checked.spatial_shape
    return Perfusion(
        maps={name: order.outward(image.reshape(shape)) for name, image in arrays.maps.items()},
        units={name: unit_of(name, density) for name in arrays.maps},
        artery=mapper.artery,
        vein=mapper.vein,
        settings=mapper.record(),
        warnings=study.warnings,
    )


def _in_order(vessel: Any, order: Axes) -> Any:
    """A voxel or a mask in our order; a curve as it is."""
    if isinstance(vessel, tuple | list) and not all(np.ndim(part) == 0 for part in vessel):
        return vessel
    return order.inward(on_host(vessel)) if np.ndim(vessel) > 1 else order.sorted(vessel)
