"""`segment`, and its steps from a denoised series to the classes. Each step reads the series slice by slice."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from dcedenoise import denoising
from dcedenoise.analysis.classes.clustering import MOST_CLASSES, Clustering, draw_sample
from dcedenoise.analysis.classes.evidence import Evidence
from dcedenoise.analysis.classes.labelling import Labelled, label_slices
from dcedenoise.analysis.classes.similarity import CurveTest, default_tolerance
from dcedenoise.core import threads
from dcedenoise.core.axes import take
from dcedenoise.core.errors import InputError, QualityWarning
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.limits import LARGEST_VALUE
from dcedenoise.core.options import DEFAULTS, Options
from dcedenoise.core.progress import Progress, ProgressSpan, reporting
from dcedenoise.core.series import Series, Slab
from dcedenoise.denoising import Result
from dcedenoise.devices.transfer import on_host

_SHARE_OF_MEDIANS = 0.3  # of the time, about, where they are needed


@dataclass(frozen=True, eq=False, repr=False)
class TissueClasses:
    """What `segment` returns. Classes are numbered from 1, the largest first. It can be pickled.

    Attributes:
        labels: Each voxel's class, uint8 in the input's spatial shape; 0 where the voxel was left out.
        curves: (classes, T): row k − 1 is the mean curve of class k, without the voxels on its edges, which partial
            volume would bias. NaN in a frame that observed none of its voxels.
        sizes: The number of voxels in each class.
        tolerance: The tolerance that was used, in the image's units.
    """

    labels: np.ndarray
    curves: np.ndarray
    sizes: np.ndarray
    tolerance: float

    def __repr__(self) -> str:
        return f"TissueClasses(classes={len(self.sizes)}, shape={self.labels.shape}, tolerance={self.tolerance:.3g})"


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

    Warns:
        QualityWarning: Frames of a series or an array are blank, or filled along a border.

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
            if fills := denoising.pipeline_of(result).volume.fills.warning:
                warnings.warn(fills, QualityWarning, stacklevel=2)
            classes = _classes_of(result, None, tolerance, rest, raw_curves=True)
    return replace(classes, labels=order.outward(classes.labels))


def check_tolerance(tolerance: object) -> None:
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < float(tolerance) <= LARGEST_VALUE):
        raise InputError(f"tolerance is {tolerance!r}. Give a number above 0 and below 3.4e38, in the image's units.")


def classify(
    evidence: Evidence, shown: Series, tolerance: float | None, progress: Progress | None = None
) -> TissueClasses:
    """Labels are (Z, H, W). The classes' curves are means of the series `shown`, without its fills."""
    shown, slices = CheckedInput(shown, DEFAULTS).series, shown.shape[1]

    def report(labelled: int) -> None:
        if progress:  # finding the classes counts as much as labelling all slices
            progress(slices + labelled, 2 * slices)

    with threads.serial_blas():
        default = default_tolerance(evidence)
        tolerance = default if tolerance is None else float(tolerance)
        voxels = draw_sample(evidence, tolerance)
        if not len(voxels.weight):
            raise InputError("No voxel is left to group: all are masked, padding or NaN. Check the mask and the input.")
        centres = Clustering(CurveTest(evidence.frame_noise), tolerance, default).find(voxels)
        report(0)
        return _measured(label_slices(evidence, centres, tolerance), shown, tolerance, report)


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


def _measured(
    slices: Iterable[Labelled], shown: Series, tolerance: float, report: Callable[[int], None]
) -> TissueClasses:
    """Collects the labels, takes each class's curve, and numbers the classes by size."""
    labels, bins = np.empty(shown.shape[1:], np.uint8), MOST_CLASSES + 1
    sizes = np.zeros(bins, np.int64)
    sums, counts = np.zeros((2, shown.shape[0], 2 * bins))  # of each class's other voxels, and then of its pure ones
    for z, (plane, pure) in enumerate(slices):
        labels[z], slab, kinds = plane, shown.read_slab(z, z + 1), plane + bins * pure
        sizes += np.bincount(plane.ravel(), minlength=bins)
        counts += np.bincount(kinds.ravel(), minlength=2 * bins)
        for t, seen in enumerate(slab.measured()[:, 0]):
            sums[t] += np.bincount(kinds.ravel(), np.where(seen, slab.values[t, 0], 0).ravel(), 2 * bins)
            counts[t] -= np.bincount(kinds[~seen], minlength=2 * bins)
        report(z + 1)
    means = np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)
    curves = np.where(counts[:, bins:] > 0, means[:, bins:], means[:, :bins])
    sizes[0] = 0
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    numbers = np.zeros(bins, np.uint8)
    numbers[order] = np.arange(1, len(order) + 1)
    for plane in labels:
        plane[...] = numbers[plane]
    return TissueClasses(labels, curves.T[order], sizes[order], tolerance)
