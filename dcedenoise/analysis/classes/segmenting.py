"""The public call."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcedenoise import denoising
from dcedenoise.analysis.classes.classification import TissueClasses, check_tolerance, classify
from dcedenoise.analysis.classes.evidence import Evidence
from dcedenoise.core.axes import take
from dcedenoise.core.errors import InputError, QualityWarning
from dcedenoise.core.options import DEFAULTS, Options
from dcedenoise.core.progress import Progress, ProgressSpan, reporting
from dcedenoise.core.series import Series, Slab
from dcedenoise.denoising import Result
from dcedenoise.devices.transfer import on_host

_SHARE_OF_MEDIANS = 0.3  # of the time, about, where they are needed


def segment(
    data: Result | Series | np.ndarray,
    *,
    tolerance: float | None = None,
    mask: np.ndarray | str | None = DEFAULTS.mask,
    spacing: Sequence[float] | None = DEFAULTS.spacing,
    axes: str | None = None,
    threads: int | None = DEFAULTS.threads,
    progress: Progress | bool | None = None,
) -> TissueClasses:
    """Group the voxels whose curves are alike into tissue classes, and find the number of classes.

    A class need not be connected. Voxels on an edge go to a tissue beside them, and form no class of their own.
    The input is never changed, and two runs give identical results.

    Args:
        data: What `denoise` returned, best with `refine=True`; its input must not have changed since. Or a series or
            an array as `denoise` takes it, raw or denoised. Its voxels are then compared by their neighbourhoods'
            medians, which takes as long as `denoise`, and the classes' curves are means of the samples as given.
        tolerance: Classes are joined if their curves differ by less than this, as a root mean square over time in the
            image's units, beyond what noise explains. Larger values give fewer classes. The default follows from the
            scatter of the denoised curves within the most even tissue; start from `TissueClasses.tolerance`.
        mask: Only voxels where it is true get a class. "body" leaves out the air and the table of a CT scan.
            A result's own mask holds as well.
        spacing: As in `denoise`. A result has its own.
        axes: As in `denoise`; `mask` and the labels are then in that order too. A result has its own.
        threads: CPU threads for the medians; by default, one for each core.
        progress: True for a bar, or a function that is called with the work finished and its total.

    Raises:
        InputError: The data or an option cannot be used.

    Example:
        >>> import dcedenoise
        >>> result = dcedenoise.denoise(dcedenoise.read("data_samples/head"), refine=True)
        >>> classes = dcedenoise.segment(result, mask="body")
        >>> classes.labels.shape, classes.curves.shape[1]
        ((1, 160, 160), 48)
        >>> rim, core = classes.labels[0, 100, 58], classes.labels[0, 109, 57]
        >>> bool(classes.curves[rim - 1].max() > classes.curves[core - 1].max() + 50)
        True
    """
    check_tolerance(tolerance)
    mask = on_host(mask)
    with reporting(progress) as report:
        if isinstance(data, Result):
            if spacing is not None or axes is not None:
                raise InputError("A result has its own spacing and axes. Give them to `denoise`, and drop them here.")
            result, order = denoising.in_our_order(data)
            classes = _classes_of(result, order.inward(mask), tolerance, report, raw_curves=False)
        else:
            samples, order, spacing = take(on_host(data), axes, spacing)
            options = Options(mask=order.inward(mask), spacing=spacing, threads=threads)
            medians, rest = ProgressSpan(report).parts([_SHARE_OF_MEDIANS, 1 - _SHARE_OF_MEDIANS])
            with warnings.catch_warnings(action="ignore", category=QualityWarning):  # they are about an image not shown
                result = denoising.run(samples, options, medians)
            classes = _classes_of(result, None, tolerance, rest, raw_curves=True)
    return replace(classes, labels=order.outward(classes.labels))


def _classes_of(
    result: Result,
    mask: np.ndarray | str | None,
    tolerance: float | None,
    progress: Progress | None,
    *,
    raw_curves: bool,
) -> TissueClasses:
    pipeline = denoising.pipeline_of(result)
    given = pipeline.volume.series
    denoised = denoising.series_of(result)
    maps = np.stack([on_host(result.sigma), on_host(result.size)], dtype=np.float32).reshape(2, *given.shape[1:])
    evidence = Evidence(denoised, Series(shape=maps.shape, load=Slab(maps).cut), pipeline, mask)
    classes = classify(evidence, given if raw_curves else denoised, tolerance, progress)
    return replace(classes, labels=classes.labels.reshape(pipeline.volume.spatial_shape))
