"""The folder of a perfusion study: maps, curves, regions, figures and settings."""

from __future__ import annotations

import csv
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dcedenoise import io
from dcedenoise.analysis.perfusion.kinetics import KINETICS
from dcedenoise.analysis.perfusion.maps import Mapper
from dcedenoise.analysis.perfusion.measured import MeasuredSeries
from dcedenoise.analysis.perfusion.settings import MODELS, Settings, Thresholds
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series, Slab
from dcedenoise.core.store import SeriesStore
from dcedenoise.io.destination import check_room
from dcedenoise.workflow.perfusion.driver import Destination, PerfusionStudy, SliceMaps
from dcedenoise.workflow.perfusion.layout import CURVES, FIGURE, FOLDER, MONTAGE_SLICES, REGIONS
from dcedenoise.workflow.perfusion.regions import Regions
from dcedenoise.workflow.perfusion.stroke_files import StrokeFiles

_MOST_SLICES_SHOWN = 5  # more would be too small to read on one sheet
_CORRECTIONS = ("density", "haematocrit", "haematocrit_factor", "residue", "artery_scale")

_PutSlice = Callable[[int, np.ndarray], None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Overview:
    """What the figure shows."""

    study: PerfusionStudy
    slices: Mapping[int, SliceMaps]  # the maps of those that are shown
    noisy_flow: Mapping[int, np.ndarray]  # of the same slices before denoising; may be empty
    name: str = ""  # of the series
    stroke: StrokeFiles | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.study.warnings, *(self.stroke.finder.warnings if self.stroke else ()))


class Drawing(NamedTuple):
    """The functions that save the figures."""

    sheet: Callable[[Overview, Path], object]
    montage: Callable[[Overview, Path], object]  # one page


@dataclass(eq=False)
class PerfusionFolder(Destination):
    """It appears whole, or not at all."""

    output: Path
    draw: Drawing
    name: str = ""  # of the series, for the figures
    stroke: Thresholds | None = None
    regions: Path | None = None  # a label map
    dicom: bool = False
    overwrite: bool = False
    other_inputs: Iterable[Path] = ()  # files that must not be replaced
    _building: Path = field(init=False)
    _regions: Regions | None = field(init=False)
    stroke_files: StrokeFiles | None = field(init=False)

    @property
    def has_regions(self) -> bool:
        return self.regions is not None

    @contextmanager
    def reserve(self, series: Series, settings: Settings, options: Options) -> Iterator[None]:
        if self.dicom:
            from dcedenoise.io.dicom import parametric  # pydicom is slow to import

            parametric.check_possible(series)
        maps = MODELS[settings.model]
        self._regions = Regions(self.regions, series, options, maps) if self.regions else None
        self.stroke_files = StrokeFiles(series, settings.model, options, self.stroke) if self.stroke else None
        with FOLDER.open(self.output, series, overwrite=self.overwrite, other_inputs=self.other_inputs) as building:
            check_room(self.output, building, len(maps) * np.float32().itemsize * math.prod(series.shape[1:]))
            self._building = building
            yield

    def write(self, study: PerfusionStudy, slices: Iterator[SliceMaps]) -> None:
        wanted, shown = _slices_to_show(study.mapper), {}
        names = {name: f"{name}.{'dcm' if self.dicom else 'nii.gz'}" for name in study.kinds}
        in_montage = _montage_maps(study)
        kept = SeriesStore.for_maps(len(in_montage), study.prepared.series)
        with ExitStack() as stack:
            writers = self._writers(stack, study, names)
            for z, images in enumerate(slices):
                for name, put in writers.items():
                    put(z, images[name])
                if self._regions:
                    self._regions.add(z, images)
                if self.stroke_files:
                    self.stroke_files.add(z, images)
                kept.write_slice(z, Slab(np.array([images[name] for name in in_montage])[:, None]))
                if z in wanted:
                    shown[z] = images
        files = {names[name]: f"{kind.label}; NaN where there is no fit" for name, kind in study.kinds.items()}
        files |= _write_curves(self._building, study)
        if self._regions:
            self._regions.write(self._building / REGIONS)
            files[REGIONS] = "each region's size, and the statistics of its fitted voxels in the maps' units"
        if stroke := self.stroke_files:
            files |= stroke.write(self._building)
        noisy_flow = _noisy_flow(study, wanted)
        overview = Overview(study=study, slices=shown, noisy_flow=noisy_flow, name=self.name, stroke=stroke)
        self.draw.sheet(overview, self._building / FIGURE)
        files[FIGURE] = "the maps, the vessels and their curves"
        files |= self._draw_montage(overview, in_montage, kept.as_series())
        record = _record(study) | {"warnings": overview.warnings} | ({"stroke": stroke.record()} if stroke else {})
        FOLDER.describe(self._building, files, record)

    def _draw_montage(self, overview: Overview, names: list[str], maps: Series) -> dict[str, str]:
        """All slices, on as many pages as they need. Returns the files' meanings."""
        count, files = maps.shape[1], {}
        for page, some in enumerate(np.array_split(np.arange(count), math.ceil(count / MONTAGE_SLICES)), 1):
            slices = {z: dict(zip(names, maps.read_slab(z, z + 1).values[:, 0], strict=True)) for z in some.tolist()}
            file = "montage.png" if page == 1 else f"montage-{page}.png"
            self.draw.montage(replace(overview, slices=slices, noisy_flow={}), self._building / file)
            files[file] = f"{' and '.join(names)} in slices {some[0]} to {some[-1]}"
        return files

    def _writers(self, stack: ExitStack, study: PerfusionStudy, names: Mapping[str, str]) -> dict[str, _PutSlice]:
        series, method = study.prepared.series, f"perfusion model={study.mapper.settings.model}"
        if self.dicom:
            from dcedenoise.io.dicom.parametric import Meaning, ParametricMaps

            maps = ParametricMaps(
                series, ". ".join(filter(None, [method + _corrections(study), study.prepared.history]))
            )
            return {
                name: maps.begin(
                    self._building / names[name], Meaning(name, kind.code, kind.ucum, kind.scale, _zero(name, study))
                )
                for name, kind in study.kinds.items()
            }
        return {
            name: stack.enter_context(_nifti(self._building / names[name], series, f"{name} [{kind.unit}] {method}"))
            for name, kind in study.kinds.items()
        }


def _corrections(study: PerfusionStudy) -> str:
    """What scales the maps, by the names that perfusion.json has. A DICOM map travels without that file."""
    record = study.mapper.record()
    return "".join(f" {name}={record[name]}" for name in _CORRECTIONS if record[name] is not None)


def _zero(name: str, study: PerfusionStudy) -> str:
    """Programs count the time to peak from different moments."""
    if name != "time_to_peak":
        return ""
    start, arrival = study.mapper.source.times.min(), study.mapper.artery.arrival
    zero = (
        "the start of the scan (its first image)"
        if start == 0
        else f"a zero at which the first image is at {start:g} s"
    )
    return f"Time to peak counts from {zero}; the artery is at half its peak at {arrival:.1f} s"


@contextmanager
def _nifti(path: Path, series: Series, description: str) -> Iterator[_PutSlice]:
    with io.open_volume_writer(path, series, dtype=np.float32, description=description) as writer:
        yield lambda z, image: writer.write_slab(z, image[None])


def _slices_to_show(mapper: Mapper) -> list[int]:
    """The middles of equal parts of the scan, or of the slices that the mask marks."""
    mask = mapper.source.volume.mask
    inside = np.arange(mapper.source.shape[1]) if mask is None else np.flatnonzero(mask.any(axis=(1, 2)))
    return [int(part[len(part) // 2]) for part in np.array_split(inside, min(len(inside), _MOST_SLICES_SHOWN))]


def _montage_maps(study: PerfusionStudy) -> list[str]:
    """The model's first map, and the one that shows a lesion best."""
    first, *others = study.kinds
    return [first, next((name for name in ("tmax", "arterial_fraction") if name in others), others[0])]


def _noisy_flow(study: PerfusionStudy, slices: Iterable[int]) -> dict[int, np.ndarray]:
    """The same fit before this run denoised the slices. The models of leaky tissue are too slow for that."""
    mapper, pipeline = study.mapper, study.prepared.pipeline
    if pipeline is None or mapper.settings.model in KINETICS:
        return {}
    noisy = MeasuredSeries(pipeline.volume.series, mapper.settings.times, study.options)
    return {z: mapper.fit(noisy, z)["flow"] for z in slices}


def _write_curves(folder: Path, study: PerfusionStudy) -> dict[str, str]:
    """With every digit, so that the files give the same maps again. Returns the files' meanings."""
    vessels = study.vessel_curves()
    for name, vessel in vessels.items():
        rows = np.column_stack([vessel.times, vessel.scaled, vessel.measured]).tolist()
        with (folder / f"{name}.csv").open("w", encoding="ascii", newline="") as file:
            csv.writer(file).writerows([["time_s", f"{name}_hu", "measured_hu"], *rows])
    return {f"{name}.csv": CURVES[name] for name in vessels}


def _record(study: PerfusionStudy) -> dict[str, Any]:
    """The settings in perfusion.json."""
    times = study.mapper.source.times
    return {
        "perfusion": study.mapper.record() | {"mask": study.options.settings()["mask"]},
        **study.preparation(),
        "times_s": (times if np.ptp(times, axis=1).any() else times[:, 0]).tolist(),
        "units": {name: kind.unit for name, kind in study.kinds.items()},
    }
