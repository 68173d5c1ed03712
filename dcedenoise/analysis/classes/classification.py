"""The steps from a denoised series to its classes, on one page. Each reads the series slice by slice."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from dcedenoise.analysis.classes import sample
from dcedenoise.analysis.classes.evidence import Evidence
from dcedenoise.analysis.classes.grouping import MOST_CLASSES, Grouping
from dcedenoise.analysis.classes.labelling import Labelled, label_slices
from dcedenoise.analysis.classes.likeness import CurveTest
from dcedenoise.analysis.classes.tolerance import default_tolerance
from dcedenoise.core import threads
from dcedenoise.core.errors import InputError
from dcedenoise.core.limits import LARGEST_VALUE
from dcedenoise.core.progress import Progress
from dcedenoise.core.series import Series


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


def check_tolerance(tolerance: object) -> None:
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < float(tolerance) <= LARGEST_VALUE):
        raise InputError(f"tolerance is {tolerance!r}. Give a number above 0 and below 3.4e38, in the image's units.")


def classify(
    evidence: Evidence, shown: Series, tolerance: float | None, progress: Progress | None = None
) -> TissueClasses:
    """Labels are (Z, H, W). The classes' curves are means of the series `shown`."""
    slices = shown.shape[1]

    def report(labelled: int) -> None:
        if progress:  # finding the classes counts as much as labelling all slices
            progress(slices + labelled, 2 * slices)

    with threads.serial_blas():
        default = default_tolerance(evidence)
        tolerance = default if tolerance is None else float(tolerance)
        voxels = sample.draw(evidence, tolerance)
        if not len(voxels.weight):
            raise InputError("No voxel is left to group: all are masked, padding or NaN. Check the mask and the input.")
        centres = Grouping(CurveTest(evidence.frame_noise), tolerance, default).find(voxels)
        report(0)
        return _measured(label_slices(evidence, centres, tolerance), shown, tolerance, report)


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
