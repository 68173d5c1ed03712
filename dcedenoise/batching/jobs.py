"""One series' work, in a form that can be sent to another process or machine."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dcedenoise.batching.ledger import Ledger
from dcedenoise.batching.mask_patterns import Mask, MaskPattern
from dcedenoise.batching.outcomes import Outcome, Status
from dcedenoise.core.failures import explain
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series
from dcedenoise.io import Candidate
from dcedenoise.io.formats import single_file_name
from dcedenoise.io.masks.choice import Labels
from dcedenoise.io.messages import printable
from dcedenoise.io.walk import natural_key
from dcedenoise.workflow.auto_motion import AutoMotion


@dataclass(frozen=True, kw_only=True)
class Request:
    """What holds for a whole run."""

    run: str
    root: Path
    ledger: Ledger
    options: Options
    clock: str | None
    axes: str | None
    allow_incomplete: bool
    maps: bool
    force: bool
    masks: MaskPattern | None = None
    label: Labels | None = None
    suffix: str = ""  # of the format to write; "" for each series' own
    perfusion: str | None = None  # the model
    auto_motion: AutoMotion | None = None

    @property
    def stated_options(self) -> Options:
        """For records and reports, which say of a mask only that there is one."""
        return replace(self.options, mask=np.ones((1, 1), bool)) if self.masks else self.options

    def relative(self, path: Path) -> str:
        """Within ROOT. Only a mask can lie elsewhere, and keeps its whole path."""
        return (path.relative_to(self.root) if path.is_relative_to(self.root) else path).as_posix()

    def shorten(self, message: str) -> str:
        """On one line, and without the folders above the patients'."""
        for folder in sorted(map(str, (self.root, self.ledger.output)), key=len, reverse=True):
            message = message.replace(printable(folder) + os.sep, "")
        return printable(" ".join(message.split()))


@dataclass(frozen=True, kw_only=True)
class Job:
    request: Request
    candidate: Candidate
    reading: dict[str, Any]  # those of the request's reading options that apply to this series
    target: str
    stamp: str  # of the input, when its headers were read
    mask: Mask | None = None
    mask_problem: str = ""

    def open(self) -> Series:
        return self.candidate.open(**self.reading)

    @property
    def is_folder(self) -> bool:
        return self.candidate.path == self.candidate.folder

    @property
    def new_suffix(self) -> str:
        """That of the format to write, or "" if the result is named like its input."""
        if self.is_folder:
            return self.request.suffix
        name = self.candidate.path.name.lower()
        # A result appears by one rename, so a header and its voxels become one file.
        suffix = self.request.suffix or single_file_name(name).removeprefix(name)
        return "" if name.endswith(suffix) else suffix

    @property
    def writes_a_file(self) -> bool:
        return bool(self.new_suffix) or not self.is_folder

    @property
    def files(self) -> list[Path]:
        return files_of(self.candidate)

    @property
    def samples(self) -> int:
        return math.prod(self.candidate.shape or ())

    @property
    def settings(self) -> dict[str, Any]:
        """All that shapes the result, as JSON keeps it."""
        conversion = {"format": self.new_suffix} if self.new_suffix else {}
        request = self.request
        motion: dict[str, Any] = {}
        if request.auto_motion:
            motion = {"auto_motion": True, "reference": request.auto_motion.reference}
        elif request.perfusion:  # to tell it from a record of a release that never corrected unasked
            motion = {"auto_motion": False}
        return self.reading | request.stated_options.settings() | conversion | motion

    @property
    def mask_name(self) -> str | None:
        return self.request.relative(self.mask.path) if self.mask else None

    def outcome(self, status: Status, reason: str = "") -> Outcome:
        series, reason = self.request.relative(self.candidate.path), self.request.shorten(reason)
        reason = reason.removeprefix(printable(f"{series}: "))
        shape = self.candidate.shape
        return Outcome(
            series=series, output=self.target, status=status, reason=reason, shape=shape, mask=self.mask_name
        )

    def failure(self, error: Exception) -> Outcome:
        return self.outcome("failed", explain(error, self.candidate.path))


def files_of(candidate: Candidate) -> list[Path]:
    return sorted(candidate.files, key=lambda file: (natural_key(str(file)), file))


# A job with the share of it that is finished, or with its outcome.
Event = tuple[Job, float | Outcome]
