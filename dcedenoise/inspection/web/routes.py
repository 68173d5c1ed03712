"""All that the page can ask for."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import lru_cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from dcedenoise.core.errors import InputError
from dcedenoise.core.tasks import Task
from dcedenoise.inspection import report
from dcedenoise.inspection.comparison import Comparison, Voxel
from dcedenoise.inspection.curve_tables import UNCORRECTED, region_curves, voxel_curves, voxels_inside
from dcedenoise.inspection.display import Closeup, closeup
from dcedenoise.inspection.shared_reading import UnreadableError, for_the_page, warn_in_terminal
from dcedenoise.inspection.web.overlay_routes import OverlayRoutes
from dcedenoise.inspection.web.page_settings import page_settings
from dcedenoise.inspection.web.replies import Query, Reply, as_csv, as_json, as_pixels, page_task, status_of
from dcedenoise.median.neighbourhood import Neighbourhood

_KINDS = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_CORRECTING = "The motion is being corrected again. Until then, the left image and its curves are as scanned."


class Routes:
    """Answers the page's requests about one result, and any folders of perfusion maps and classes."""

    def __init__(self, comparison: Comparison, perfusion: Path | None = None, classes: Path | None = None) -> None:
        self._comparison = comparison
        self._neighbourhood = lru_cache(maxsize=4)(comparison.neighbourhood)
        self._lock = threading.Lock()  # the pipeline's slice caches are not made for threads
        self._rings = page_task(self._prepare)
        self._overlays = OverlayRoutes(comparison, self._rings, perfusion, classes)
        self._tasks = {"rings": self._rings, **self._overlays.tasks}
        # Read once, so that no request ever names a path on disk.
        self._fixed = {**_static_files(), "settings": as_json(page_settings(comparison))}
        self._computed: dict[str, Callable[[Query], Reply]] = {
            "images": self._images,
            "uncorrected": self._uncorrected,
            "maps": self._maps,
            "voxel": self._voxel,
            "voxel.csv": self._voxel_table,
            "curve": self._curve,
            "closeup": self._closeup,
            "region": self._region,
            "region.csv": lambda query: as_csv(region_curves(comparison, query.index("slice"), self._inside(query))),
            **self._overlays.routes,
        }

    @property
    def doubts(self) -> list[str]:
        return [*self._comparison.doubts, *self._overlays.doubts]

    def start(self) -> None:
        """Begin the work that a saved result's neighbourhoods need."""
        self._rings.start()

    def stop(self) -> None:
        """The program is ending. That breaks any work under way, which is no fault to report."""
        for task in self._tasks.values():
            task.cancel()

    def answer(self, name: str, query: str) -> Reply | None:
        """None if there is no such thing."""
        if name == "status":
            return self._status()
        if name not in self._computed:
            return self._fixed.get(name or "index.html")
        try:
            with self._lock:
                return self._computed[name](Query(query, self._comparison.shape))
        except UnreadableError as error:
            raise InputError(for_the_page(error)) from error

    def _prepare(self, _: Task[None]) -> None:
        known = len(self._comparison.doubts)
        self._comparison.prepare()
        for doubt in self._comparison.doubts[known:]:
            warn_in_terminal(doubt)

    def _status(self) -> Reply:
        """All that changes while the page is open."""
        comparison = self._comparison
        tasks = {name: status_of(task) for name, task in self._tasks.items()}
        is_correcting = comparison.options.motion and tasks["rings"]["state"] == "running"
        return as_json(
            {
                "tasks": tasks,
                "doubts": [*self.doubts, *filter(None, [tasks["rings"]["problem"]])],
                "correction": comparison.correction or (_CORRECTING if is_correcting else ""),
                "inputName": comparison.input_name,
                "hasUncorrected": comparison.has_uncorrected,
            }
        )

    def _images(self, query: Query) -> Reply:
        """The original and the denoised image."""
        frame, z = query.index("frame"), query.index("slice")
        return as_pixels(self._comparison.plane(z).images(frame))

    def _uncorrected(self, query: Query) -> Reply:
        frame, z = query.index("frame"), query.index("slice")
        return as_pixels(self._comparison.uncorrected(z)[frame])

    def _maps(self, query: Query) -> Reply:
        """The slice's sizes, stopping reasons and noise."""
        plane = self._comparison.plane(query.index("slice"))
        return as_pixels([plane.size, plane.stop, plane.sigma])

    def _found(self, voxel: Voxel) -> Neighbourhood | None:
        return None if self._comparison.no_rings else self._neighbourhood(voxel)

    def _voxel(self, query: Query) -> Reply:
        """The voxel's curves, and its neighbourhood and tests if they are known."""
        comparison, voxel = self._comparison, query.voxel()
        found, (z, row, column) = self._found(voxel), voxel
        plane = comparison.plane(z)
        facts: dict[str, Any] = {
            "voxel": voxel,
            "sigma": plane.sigma[row, column],
            "original": plane.original[:, row, column],
            "denoised": plane.denoised[:, row, column],
            UNCORRECTED: comparison.uncorrected(z)[:, row, column] if comparison.has_uncorrected else None,
            "box": {
                name: {"start": span.start, "length": len(span)} for name, span in self._box(voxel)._asdict().items()
            },
        }
        if found is None:
            nothing: dict[str, Any] = {name: [] for name in ("rings", "failed", "rejected", "tests")}
            return as_json(facts | nothing | {"summary": self._rings.status.problem or comparison.no_rings})
        verdict = comparison.verdict(found)
        return as_json(
            facts
            | {
                "summary": report.summary(comparison, found),
                "verdict": verdict._asdict(),
                "rings": found.rings,
                "failed": found.failed_ring,
                "rejected": found.rejected,
                "tests": [test._asdict() for test in found.tests],
                "pilot": found.estimate if comparison.refined or verdict.differs else None,
            }
        )

    def _voxel_table(self, query: Query) -> Reply:
        return as_csv(voxel_curves(self._comparison, query.voxel(), self._found(query.voxel())))

    def _curve(self, query: Query) -> Reply:
        """The original curve alone, which needs no neighbourhood."""
        z, row, column = query.voxel()
        return as_pixels(self._comparison.plane(z).original[:, row, column])

    def _box(self, voxel: Voxel) -> Closeup:
        return closeup(voxel, self._found(voxel), self._comparison.spacing)

    def _closeup(self, query: Query) -> Reply:
        """The denoised box around the voxel, in each slice that its growth looked at."""
        frame, box = query.index("frame"), self._box(query.voxel())
        return as_pixels([self._comparison.patch(z, frame, box.rows, box.columns) for z in box.slices])

    def _inside(self, query: Query) -> np.ndarray:
        return voxels_inside(query.text("shape"), query.text("points"), self._comparison.shape[2:])

    def _region(self, query: Query) -> Reply:
        z, inside = query.index("slice"), self._inside(query)
        curves = dict(region_curves(self._comparison, z, inside).values)
        return as_json({"voxels": inside.sum(), "curves": curves, "maps": self._overlays.in_region(z, inside)})


def _static_files() -> dict[str, Reply]:
    return {
        file.name: Reply(file.read_bytes(), f"{kind}; charset=utf-8")
        for file in (resources.files(__package__) / "static").iterdir()
        if (kind := _KINDS.get(file.name.rpartition(".")[2]))
    }
