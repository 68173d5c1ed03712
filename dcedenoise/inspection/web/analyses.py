"""The routes of perfusion maps and tissue classes. Their modules are slow to import, and so wait until needed."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from dcedenoise.core.errors import InputError
from dcedenoise.core.progress import Progress
from dcedenoise.inspection.comparison import Comparison
from dcedenoise.inspection.curves import mean_and_sd
from dcedenoise.inspection.web.replies import Query, Reply, as_csv, as_json, as_pixels
from dcedenoise.inspection.web.settings import ramp
from dcedenoise.inspection.web.tasks import Task

if TYPE_CHECKING:
    from dcedenoise.inspection.layers.classes import ClassLayers
    from dcedenoise.inspection.layers.perfusion import PerfusionLayers

Layers = TypeVar("Layers")


class Analyses:
    """Each is read from its folder at once, or without one is computed when the page asks for it."""

    def __init__(self, study: Comparison, rings: Task[None], perfusion: Path | None, classes: Path | None) -> None:
        self._study, self._rings = study, rings
        self._perfusion = Task(self._get_perfusion, self._get_perfusion(perfusion) if perfusion else None)
        self._classes = Task(self._get_classes, self._get_classes(classes) if classes else None)
        self.tasks: dict[str, Task[Any]] = {"perfusion": self._perfusion, "classes": self._classes}
        self.doubts = [doubt for task in self.tasks.values() if task.value for doubt in task.value.doubts]
        self.routes: dict[str, Callable[[Query], Reply]] = {
            "compute": self._compute,
            "perfusion": self._describe_perfusion,
            "perfusion-map": self._perfusion_map,
            "vessel.csv": self._vessel_table,
            "classes": lambda _: as_json(_done(self._classes).describe()),
            "labels": lambda query: as_pixels(_done(self._classes).labels(query.index("slice"))),
            "class.csv": self._class_table,
        }

    def in_region(self, z: int, inside: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The mean and standard deviation of each perfusion map, over the voxels that have a value."""
        layers = self._perfusion.value
        return {name: mean_and_sd(layers.values(name, z)[inside]) for name in layers.names} if layers else {}

    def _get_perfusion(self, source: Path | Progress) -> PerfusionLayers:
        from dcedenoise.inspection.layers.computing import compute_perfusion
        from dcedenoise.inspection.layers.perfusion import PerfusionLayers
        from dcedenoise.workflow.saved.analyses import open_perfusion

        if isinstance(source, Path):
            return PerfusionLayers(open_perfusion(source, self._study.series), self._study)
        return PerfusionLayers(compute_perfusion(self._corrected(), source), self._study)

    def _get_classes(self, source: Path | Progress) -> ClassLayers:
        from dcedenoise.inspection.layers.classes import ClassLayers
        from dcedenoise.inspection.layers.computing import compute_classes
        from dcedenoise.workflow.saved.analyses import open_classes

        if isinstance(source, Path):
            return ClassLayers(open_classes(source, self._study.series), self._study)
        return ClassLayers(compute_classes(self._corrected(), source), self._study)

    def _corrected(self) -> Comparison:
        """Only the correction knows which samples were filled in."""
        if self._study.options.motion:
            self._rings.wait()
        return self._study

    def _compute(self, query: Query) -> Reply:
        task = self.tasks[query.choice("name", self.tasks)]
        task.start()
        return as_json(task.status())

    def _describe_perfusion(self, _: Query) -> Reply:
        description = _done(self._perfusion).describe()
        return as_json(
            description | {"ramps": {m["colours"]: ramp(m["colours"]) for m in description["maps"].values()}}
        )

    def _perfusion_map(self, query: Query) -> Reply:
        """Its values, and those of them that get a colour."""
        layers = _done(self._perfusion)
        name, z = query.choice("name", layers.names), query.index("slice")
        return as_pixels([layers.values(name, z), layers.coloured(name, z)])

    def _vessel_table(self, query: Query) -> Reply:
        layers = _done(self._perfusion)
        return as_csv(layers.curves(query.choice("name", layers.vessels)))

    def _class_table(self, query: Query) -> Reply:
        layers = _done(self._classes)
        return as_csv(layers.curves(query.number("class", 1, layers.count)))


def _done(task: Task[Layers]) -> Layers:
    if task.value is None:
        raise InputError("That has not been computed. Press Compute first.")
    return task.value
