"""The public perfusion analysis, and the stroke volumes from it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any
from warnings import warn

import numpy as np

from dcedenoise.analysis.perfusion.maps import Anatomy, Perfusion
from dcedenoise.analysis.perfusion.settings import UNENHANCED, USUAL, USUAL_THRESHOLDS, Settings, Thresholds, unit_of
from dcedenoise.analysis.stroke import NEEDED, Stroke, StrokeFinder, StrokeSlice
from dcedenoise.core.axes import Axes, take
from dcedenoise.core.errors import InputError, QualityWarning
from dcedenoise.core.inputs import CheckedInput, voxel_ml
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
    portal: Any = USUAL.portal,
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
            ve, vp), each with a delay. "liver" has two inputs, and gives flow, arterial_flow, portal_flow,
            arterial_fraction, volume, transit and delay. All give r_squared and fit_error.
        residue: The shape that "deconvolution" assumes for the residue function: "exponential", "linear", "box", or
            the order of a gamma distribution of transit times. Noisy curves hardly show it, and flow and transit are
            only as right as it is; volume and relative flow hardly depend on it. By default the order is 1.5, unless
            the curves plainly refute that. `settings["residue"]` has the one that was used.
        times: Seconds, if the data bring none: (T,), (T, Z), or the interval between frames.
        spacing: As in `denoise`. Give it for an array, so that distances to bone are right.
        artery: A voxel, a mask, a curve in HU with a value for each frame, or (times, values).
        vein: The same. The artery is scaled up to its area, to undo partial volume. False leaves the artery as it is,
            as does giving the artery as a curve.
        portal: The portal vein, which the model "liver" needs, in any form that `artery` takes.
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
        portal=_in_order(portal, order),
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
    anatomy = Anatomy(arrays.maps.pop(UNENHANCED), checked.spacing, voxel_ml(checked.series, spacing), order.letters)
    return Perfusion(
        maps={name: order.outward(image.reshape(shape)) for name, image in arrays.maps.items()},
        units={name: unit_of(name, density) for name in arrays.maps},
        artery=mapper.artery,
        vein=mapper.vein,
        portal=mapper.portal,
        settings=mapper.record(),
        warnings=study.warnings,
        _anatomy=anatomy,
    )


def stroke(
    study: Perfusion,
    *,
    core_flow: float = USUAL_THRESHOLDS.core_flow,
    late_tmax: float = USUAL_THRESHOLDS.late_tmax,
    severe_tmax: float = USUAL_THRESHOLDS.severe_tmax,
    smallest_ml: float = USUAL_THRESHOLDS.smallest_ml,
) -> Stroke:
    """Outline a stroke's core and its hypoperfused tissue on axial slices of a head, and measure them.

    Thresholds belong to the software that they were set on. These are the usual ones, and are not validated for ours.
    The result is a measurement for research, and no advice on treatment.

    Args:
        study: What `perfusion` returned, for the model "deconvolution" or "svd". It must know the spacing.
        core_flow: The core is hypoperfused, and has less than this share of the normal side's flow.
        late_tmax: Hypoperfused tissue has a Tmax above so many seconds.
        severe_tmax: The hypoperfusion index is the share of that tissue with a Tmax above so many.
        smallest_ml: Smaller clusters are dropped.

    Warns:
        QualityWarning: Both sides are affected, the lesion reaches the edge of the slab, or the scan is not of a head.

    Raises:
        InputError: The study has no Tmax or no spacing, or a threshold is out of range.

    Example:
        >>> import dcedenoise
        >>> study = dcedenoise.perfusion(dcedenoise.denoise(dcedenoise.read("data_samples/head"), refine=True))
        >>> dcedenoise.stroke(study).core_ml
        0.0
    """
    anatomy = study._anatomy if isinstance(study, Perfusion) else None
    if anatomy is None:
        raise InputError("stroke needs what `perfusion` of this release returns. Run that first.")
    limits = Thresholds(core_flow=core_flow, late_tmax=late_tmax, severe_tmax=severe_tmax, smallest_ml=smallest_ml)
    finder = StrokeFinder(study.settings["model"], anatomy.spacing, anatomy.voxel_ml, limits)
    order, shape = Axes(anatomy.axes), anatomy.unenhanced.shape
    maps = {name: order.inward(image).reshape(shape) for name, image in study.maps.items()}
    slices = [{name: (maps | {UNENHANCED: anatomy.unenhanced})[name][z] for name in NEEDED} for z in range(shape[0])]
    for one in slices:
        finder.add(one)
    finder.find()
    outlines = zip(*map(finder.outline, range(shape[0]), slices), strict=True)
    given_shape = order.inward(study.maps["flow"]).shape
    images = (order.outward(np.reshape(planes, given_shape)) for planes in outlines)
    for warning in finder.warnings:
        warn(warning, QualityWarning, stacklevel=2)
    found: dict[str, Any] = dict(zip(StrokeSlice._fields, images, strict=True))
    found |= finder.figures()
    return Stroke(**found, warnings=tuple(finder.warnings))


def _in_order(vessel: Any, order: Axes) -> Any:
    """A voxel or a mask in our order; a curve as it is."""
    if isinstance(vessel, tuple | list) and not all(np.ndim(part) == 0 for part in vessel):
        return vessel
    return order.inward(on_host(vessel)) if np.ndim(vessel) > 1 else order.sorted(vessel)
