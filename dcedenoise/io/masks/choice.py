"""Find the labels that a user has named."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from numbers import Integral
from pathlib import Path

from dcedenoise.core.errors import InputError
from dcedenoise.io.messages import refusal

Labels = int | str | Iterable[int | str]

_LABELS_SHOWN = 200  # a whole-body segmentation has about 120
_NUMBER = re.compile(r"-?[1-9][0-9]{0,8}")


def numbers_of(path: Path, labels: Labels, names: dict[int, str], flag: str) -> list[int]:
    """The numbers that the `labels`, given as `flag`, stand for. `names` are those that the file gives."""
    given = [labels] if isinstance(labels, str) or not isinstance(labels, Iterable) else list(labels)
    if not given or not all(isinstance(label, str | Integral) for label in given):
        raise refusal(path, f"label is {labels!r}. Give a number or a name, or a list of them.")
    return [number for label in given for number in _find(path, label, names, flag)]


def _find(path: Path, label: int | str, names: dict[int, str], flag: str) -> list[int]:
    """Text is a name if it can be, since a name may hold digits or commas."""
    if not isinstance(label, str):
        return [int(label)]
    for spelling in (str, str.casefold):
        if found := [number for number, name in names.items() if name and spelling(name) == spelling(label.strip())]:
            return found
    if _NUMBER.fullmatch(label.strip()):
        return [int(label)]
    if "," in label:
        return numbers_of(path, label.split(","), names, flag)
    cure = choices(names, names, flag) if names else f"It names none of its labels, so give {flag} a number."
    raise refusal(path, f"has no segment named {label!r}. {cure}")


def absence(path: Path, number: int, names: dict[int, str], present: Collection[float], flag: str) -> InputError:
    """The error for a label that marks no voxel of the series."""
    cure = choices(map(int, present), names, flag) if present else "Nor does any other."
    return refusal(path, f"label {entry(number, names)} marks no voxel of the series. {cure}")


def choices(numbers: Iterable[int], names: dict[int, str], flag: str) -> str:
    entries = [entry(number, names) for number in sorted(numbers)]
    more = f" and {len(entries) - _LABELS_SHOWN} more" if len(entries) > _LABELS_SHOWN else ""
    return f"Give {flag} one of: {', '.join(entries[:_LABELS_SHOWN])}{more}."


def entry(number: int, names: dict[int, str]) -> str:
    return f"{number} ({names[number]})" if names.get(number) else str(number)
