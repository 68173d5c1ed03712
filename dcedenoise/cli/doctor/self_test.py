"""Run small phantoms on each back end, one for each stage, and say where the results differ."""

from __future__ import annotations

import time
import warnings
from typing import Any, NamedTuple

import numpy as np

from dcedenoise import phantom
from dcedenoise.cli.doctor.privacy import say
from dcedenoise.core.errors import DcedenoiseError, QualityWarning
from dcedenoise.denoising import denoise

MEDIAN = "median"
_SPACING = (2.0, 1.0, 1.0)  # millimetres; motion correction needs them for a scan with slices
_FEW_VOXELS = 21  # in a neighbourhood, where another stage is tested: NumPy's median is slow


class Case(NamedTuple):
    size: int
    frames: int
    slices: int = 1
    estimator: str = "median"
    refine: bool = False
    motion: str | None = None

    def __str__(self) -> str:
        slices = f", {self.slices} slices" if self.slices > 1 else ""
        estimator = f", {self.estimator}" if self.estimator != "median" else ""
        return f"{self.stage}: {self.size}×{self.size}×{self.frames}{slices}{estimator}"

    @property
    def stage(self) -> str:
        return f"{self.motion} motion" if self.motion else "refinement" if self.refine else MEDIAN

    @property
    def options(self) -> dict[str, Any]:
        if self.motion:
            return {"motion": self.motion, "spacing": _SPACING, "max_size": _FEW_VOXELS}
        return {"estimator": self.estimator, "refine": self.refine}

    def scan(self) -> np.ndarray:
        truth = np.stack([phantom.head(self.size, self.frames, seed).truth for seed in range(self.slices)], axis=1)
        if self.motion:  # by a voxel and a half, so that samples are interpolated
            truth[-2:] = (np.roll(truth[-2:], 1, axis=-1) + np.roll(truth[-2:], 2, axis=-1)) / 2
        return phantom.scan(truth)


SMALL = (
    Case(64, 53),
    Case(32, 20, slices=3, estimator="huber"),
    Case(32, 100),
    Case(32, 53, slices=2, refine=True),
    Case(48, 8, slices=4, motion="rigid"),
    Case(48, 8, motion="deformable"),
)
FULL_SIZE = (Case(512, 53), Case(512, 53, refine=True))


class BackendChoice(NamedTuple):
    backend: str
    device: int | None = None

    def __str__(self) -> str:
        return self.backend if self.device is None else f"{self.backend} {self.device}"


class Fault(NamedTuple):
    choice: BackendChoice
    stage: str = ""  # none if the back end does not even start

    def __str__(self) -> str:
        return f"{self.choice} ({self.stage})" if self.stage else str(self.choice)


def compare(case: Case, choices: list[BackendChoice]) -> list[Fault]:
    """Run the case on each back end. Returns those that fail, or differ from the first."""
    say(f"  {case}")
    scan, faults = case.scan(), []
    first: tuple[BackendChoice, dict[str, np.ndarray]] | None = None
    for choice in choices:
        try:
            seconds, arrays = _run(case, scan, choice)
        except Exception as error:  # whatever it is, it belongs in the report, and the other checks still tell more
            kind = "" if isinstance(error, DcedenoiseError) else f"{type(error).__name__}: "
            say(f"    {choice!s:8}FAILED. {kind}{error}")
            faults.append(Fault(choice, case.stage))
            continue
        line = f"    {choice!s:8}{seconds:6.2f}"
        if first is None:
            first = choice, arrays
        elif difference := _difference(arrays, first[1]):
            line += f"  DIFFERS from {first[0]} in {difference}"
            faults.append(Fault(choice, case.stage))
        else:
            line += f"  identical to {first[0]}"
        say(line)
    return faults


def _run(case: Case, scan: np.ndarray, choice: BackendChoice) -> tuple[float, dict[str, np.ndarray]]:
    """The seconds, and the result's arrays. The last three axes of each are those of the voxels."""
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=QualityWarning):  # the phantoms are tiny
        result = denoise(scan, backend=choice.backend, device=choice.device, **case.options)
    seconds = time.perf_counter() - started
    arrays = {name: getattr(result, name) for name in ("image", "size", "stop", "sigma")}
    if result.motion and result.filled is not None:
        arrays["motion"] = np.stack([result.motion.displacement(frame) for frame in range(case.frames)])
        arrays["filled"] = result.filled
    return seconds, arrays


def _difference(one: dict[str, np.ndarray], other: dict[str, np.ndarray]) -> str:
    voxels = one["size"].size
    unequal = {name: (one[name] != other[name]).reshape(-1, voxels).any(axis=0) for name in one}
    names = [name for name, where in unequal.items() if where.any()]
    count = np.any(list(unequal.values()), axis=0).sum()
    return f"{count} of {voxels} voxels ({', '.join(names)})" if names else ""
