"""Which way up to show a slice, so that it looks as it does on a radiologist's screen."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_LETTERS = ("LR", "PA", "IS")  # towards minus and plus on each RAS axis
_OBLIQUE = 0.35  # a direction cosine above this adds a second letter


class Orientation(NamedTuple):
    """How to mirror a slice, and the letters for its edges."""

    flip_rows: bool = False
    flip_columns: bool = False
    left: str = ""  # the patient's side at the screen's left edge; empty if unknown
    top: str = ""


def orient(affine: np.ndarray | None) -> Orientation:
    """Mirror the axes so that the patient's right, front or head lies at the left and at the top."""
    if affine is None:
        return Orientation()
    (flip_columns, left), (flip_rows, top) = _first_edge(affine[:3, 0]), _first_edge(affine[:3, 1])
    return Orientation(flip_rows, flip_columns, left, top)


def _first_edge(direction: np.ndarray) -> tuple[bool, str]:
    """Whether to mirror an axis whose index rises along `direction`, and the letters of the edge it then starts at."""
    axes = np.argsort(-np.abs(direction))
    flip = bool(direction[axes[0]] > 0)
    outward = direction / np.linalg.norm(direction) * (1 if flip else -1)
    return flip, "".join(_LETTERS[axis][int(outward[axis] > 0)] for axis in axes if abs(outward[axis]) > _OBLIQUE)
