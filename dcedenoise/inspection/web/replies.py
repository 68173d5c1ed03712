"""Requests' arguments and replies' bodies. Pixels travel as little-endian float32, so the page shows exact values."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

import numpy as np

from dcedenoise.core.errors import InputError
from dcedenoise.core.tasks import Task, Value
from dcedenoise.inspection.comparison import Voxel
from dcedenoise.inspection.curve_tables import CurveTable
from dcedenoise.inspection.shared_reading import for_the_page


class Reply(NamedTuple):
    """A response's body and its media type."""

    body: bytes
    kind: str


class Query:
    """A request's arguments. One that cannot be used is refused with the cure."""

    def __init__(self, text: str, shape: tuple[int, ...]) -> None:
        self._given = dict(parse_qsl(text))
        self._lengths = dict(zip(("frame", "slice", "row", "column"), shape, strict=True))

    def text(self, name: str) -> str:
        return self._given.get(name, "")

    def number(self, name: str, first: int, last: int) -> int:
        if not re.fullmatch("[0-9]{1,6}", self.text(name)) or not first <= int(self.text(name)) <= last:
            raise InputError(f"Give the {name} as a whole number from {first} to {last}.")
        return int(self.text(name))

    def index(self, axis: str) -> int:
        return self.number(axis, 0, self._lengths[axis] - 1)

    def voxel(self) -> Voxel:
        return self.index("slice"), self.index("row"), self.index("column")

    def choice(self, name: str, choices: Collection[str]) -> str:
        if self.text(name) not in choices:
            raise InputError(f"Give the {name} as one of {', '.join(choices)}.")
        return self.text(name)


def as_pixels(arrays: Any) -> Reply:
    return Reply(np.asarray(arrays, "<f4").tobytes(), "application/octet-stream")


def as_json(content: object) -> Reply:
    return Reply(json.dumps(_plain(content), allow_nan=False).encode(), "application/json")


def as_csv(curves: CurveTable) -> Reply:
    return Reply(curves.as_csv(), "text/csv; charset=utf-8")


def page_task(work: Callable[[Task[Value]], Value], value: Value | None = None) -> Task[Value]:
    """Work whose status the page polls. Its errors name no file, and Ctrl-C does not wait for it."""
    return Task(work, for_the_page, value=value, daemon=True)


def status_of(task: Task[Any]) -> dict[str, Any]:
    state, share, problem = task.status
    return {"state": state, "share": round(share, 2), "problem": problem}


def _plain(content: Any) -> Any:
    """With lists for arrays, and None for what is not finite, which JSON cannot hold."""
    if isinstance(content, np.ndarray | np.generic):
        content = content.tolist()
    if isinstance(content, dict):
        return {name: _plain(value) for name, value in content.items()}
    if isinstance(content, list | tuple):
        return [_plain(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content
