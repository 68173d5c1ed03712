"""Analyse the result that is shown, as the commands would."""

from __future__ import annotations

from collections.abc import Iterator

from dcedenoise.analysis.perfusion.settings import USUAL
from dcedenoise.core.options import Options
from dcedenoise.core.progress import Progress
from dcedenoise.core.series import Series, Slab
from dcedenoise.core.store import SeriesStore
from dcedenoise.inspection.comparison import Comparison
from dcedenoise.workflow.perfusion.driver import Destination, PerfusionStudy, SliceMaps, perfusion_to
from dcedenoise.workflow.saved.analyses import SavedClasses, SavedPerfusion
from dcedenoise.workflow.tissue_classes import find_classes

_UNREFINED = "The result was not refined. For measurements, denoise with --refine."


class _ScratchMaps(Destination):
    """Each map in a scratch file, since those of a whole brain would fill gigabytes."""

    maps: dict[str, Series]

    def write(self, study: PerfusionStudy, slices: Iterator[SliceMaps]) -> None:
        stores = {name: SeriesStore.for_maps(1, study.prepared.series) for name in study.kinds}
        for z, images in enumerate(slices):
            for name, store in stores.items():
                store.write_slice(z, Slab(images[name][None, None]))
        self.maps = {name: store.as_series() for name, store in stores.items()}


def compute_perfusion(shown: Comparison, progress: Progress) -> SavedPerfusion:
    scratch = _ScratchMaps()
    study = perfusion_to(scratch, shown.denoised_series(), USUAL, _options(shown), progress=progress)
    return SavedPerfusion(
        model=USUAL.model,
        baseline=study.mapper.baseline,
        kinds=study.kinds,
        maps=scratch.maps,
        vessels=study.vessel_curves(),
        denoising="computed from the result that is shown",
        correction=None,
        warnings=study.warnings if shown.refined else (*study.warnings, _UNREFINED),
    )


def compute_classes(shown: Comparison, progress: Progress) -> SavedClasses:
    classes, _ = find_classes(
        shown.denoised_series(), _options(shown), tolerance=None, denoise=False, progress=progress
    )
    labels = classes.labels[None]
    return SavedClasses(
        labels=Series(shape=labels.shape, load=Slab(labels).cut),
        sizes=classes.sizes.tolist(),
        curves=classes.curves,
        tolerance=classes.tolerance,
        correction=None,
    )


def _options(shown: Comparison) -> Options:
    """The others were for the denoising, which is done."""
    return Options(
        **{name: getattr(shown.options, name) for name in ("mask", "spacing", "backend", "device", "threads")}
    )
