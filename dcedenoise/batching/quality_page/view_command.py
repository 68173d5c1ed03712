"""The command that opens one series of a batch in the viewer."""

from __future__ import annotations

import os
import re
import shlex
import string
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from dcedenoise import io
from dcedenoise.batching.jobs import Job
from dcedenoise.batching.ledger import Record
from dcedenoise.batching.outcomes import Outcome
from dcedenoise.batching.review import recorded_reading
from dcedenoise.core.errors import InputError
from dcedenoise.core.options import DEFAULTS

_PLAIN = frozenset(string.ascii_letters + string.digits + "/._- ")


class ViewCommands:
    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        seen: set[Path] = set()
        self._crowded: set[Path] = set()  # the folders that may hold more than one series
        for place in (Path(outcome.series) for outcome in outcomes if not outcome.shape or outcome.shape[0] > 1):
            self._crowded.update(place.parents, {place} & seen)
            seen.add(place)
        self._survey = lru_cache(maxsize=2)(io.survey)

    def view(self, job: Job, record: Record) -> str:
        """With whole paths, so that it runs in any folder, and every option, since an .npy records none."""
        reading = recorded_reading(record)
        usual = DEFAULTS.settings()
        flags = {"series": self._number(job, reading), **reading}
        flags |= {name: value for name, value in record.settings.items() if value != usual.get(name, value)}
        flags["reference"] = record.motion.reference if record.motion else None
        if job.mask:
            flags["mask"] = job.mask.path
        words = [str(job.candidate.path), "--result", str(job.request.ledger.output / job.target)]
        for name, value in flags.items():
            words += _flag(name, value)
        labels: Any = job.mask.label if job.mask else None
        for label in labels if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]:
            words += _flag("label", label)
        return " ".join(["dcedenoise view", *map(_quoted, words)])

    def _number(self, job: Job, reading: dict[str, Any]) -> int | None:
        """For --series, if the folder offers a choice. It is not the number that the series has within ROOT."""
        request, path = job.request, job.candidate.path
        if job.is_folder and (path.relative_to(request.root) in self._crowded or path in request.ledger.output.parents):
            with suppress(InputError, OSError):
                found, own = self._survey(path, **reading).candidates, set(job.candidate.files)
                numbers = (one.number for one in found if one.dynamic and not own.isdisjoint(one.files))
                return next(numbers, None) if len(found) > 1 else None
        return None


def _flag(name: str, value: Any) -> Iterator[str]:
    flag = f"--{name.replace('_', '-')}"
    if value is True:
        yield flag
    elif value is not None and value is not False:
        word = ",".join(map(str, value)) if isinstance(value, list) else str(value)
        yield from [f"{flag}={word}"] if word.startswith("-") else [flag, word]


def _quoted(word: str) -> str:
    """As one word of the usual shell, in which nothing is run or expanded: PowerShell on Windows, else bash or zsh."""
    if os.name == "nt":  # PowerShell also takes the four curly single quotes for '
        return (
            word if re.fullmatch(r"[-\w]+", word, re.ASCII) else "'" + re.sub("(['\u2018-\u201b])", r"\1\1", word) + "'"
        )
    if word.isprintable():
        return shlex.quote(word)
    # A page cannot show a control character, or a byte that is no character.
    return "$'" + "".join(chr(byte) if chr(byte) in _PLAIN else f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"
