"""The routes of perfusion maps and tissue classes. Their modules are slow to import, and so wait until needed."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from dcedenoise.core.errors import InputError
from dcedenoise.core.tasks import Task
from dcedenoise.inspection.comparison import Comparison
from dcedenoise.inspection.curve_tables import mean_and_sd
from dcedenoise.inspection.web.page_settings import ramp
from dcedenoise.inspection.web.replies import Query, Reply, as_csv, as_json, as_pixels, page_task, status_of

if TYPE_CHECKING:
    from dcedenoise.inspection.web.overlays import ClassOverlay, PerfusionOverlay

_Overlay = TypeVar("_Overlay")


class OverlayRoutes:
    """Each overlay is read from its folder at once, or without one is computed when the page asks for it."""

    def __init__(self, comparison: Comparison, rings: Task[None], perfusion: Path | None, classes: Path | None) -> None:
        self._comparison, self._rings = comparison, rings
        self._perfusion = page_task(self._get_perfusion, self._get_perfusion(perfusion) if perfusion else None)
        self._classes = page_task(self._get_classes, self._get_classes(classes) if classes else None)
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
        overlay = self._perfusion.value
        return {name: mean_and_sd(overlay.values(name, z)[inside]) for name in overlay.names} if overlay else {}

    def _get_perfusion(self, source: Path | Task[Any]) -> PerfusionOverlay:
        from dcedenoise.inspection.web.overlays import PerfusionOverlay, compute_perfusion
        from dcedenoise.workflow.saved.analyses import open_perfusion

        if isinstance(source, Path):
            return PerfusionOverlay(open_perfusion(source, self._comparison.series), self._comparison)
        return PerfusionOverlay(compute_perfusion(self._corrected(), source.progress), self._comparison)

    def _get_classes(self, source: Path | Task[Any]) -> ClassOverlay:
        from dcedenoise.inspection.web.overlays import ClassOverlay, compute_classes
        from dcedenoise.workflow.saved.analyses import open_classes

        if isinstance(source, Path):
            return ClassOverlay(open_classes(source, self._comparison.series), self._comparison)
        return ClassOverlay(compute_classes(self._corrected(), source.progress), self._comparison)

    def _corrected(self) -> Comparison:
        """Wait for any motion correction, which alone knows the samples that were filled in."""
        if self._comparison.options.motion:
            self._rings.wait()
        return self._comparison

    def _compute(self, query: Query) -> Reply:
        task = self.tasks[query.choice("name", self.tasks)]
        task.start()
        return as_json(status_of(task))

    def _describe_perfusion(self, _: Query) -> Reply:
        description = _done(self._perfusion).describe()
        return as_json(
            description | {"ramps": {m["colours"]: ramp(m["colours"]) for m in description["maps"].values()}}
        )

    def _perfusion_map(self, query: Query) -> Reply:
        """Its values, and those of them that get a colour."""
        overlay = _done(self._perfusion)
        name, z = query.choice("name", overlay.names), query.index("slice")
        return as_pixels([overlay.values(name, z), overlay.coloured(name, z)])

    def _vessel_table(self, query: Query) -> Reply:
        overlay = _done(self._perfusion)
        return as_csv(overlay.curves(query.choice("name", overlay.vessels)))

    def _class_table(self, query: Query) -> Reply:
        overlay = _done(self._classes)
        return as_csv(overlay.curves(query.number("class", 1, overlay.count)))


def _done(task: Task[_Overlay]) -> _Overlay:
    if task.value is None:
        raise InputError("That has not been computed. Press Compute first.")
    return task.value
