"""The one record of what was done to a series, which every output keeps and every later step passes on.

A header has it twice: as a line for people, which is all that earlier releases wrote, and whole as JSON.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

from dcedenoise.core.options import DEFAULTS, Declaration, Options
from dcedenoise.io.messages import printable

CONVERTED, ALIGNED_ONLY = "Converted only", "Motion correction only"
FROM_A_FILE = {"mask": "True", "sigma": "map"}  # what a header says in place of an array
_VERSION = 1
_ROOM = 2048  # characters kept free for warnings: the denoiser's four take about 300 each
_MOST_KEPT = 32  # steps, and warnings: far more than any chain has, and each warning still has room for a line

_WORDS = r"(?: \w+=[^\s;]+)"
_DENOISING = f"Adaptive neighbourhood denoising:{_WORDS}*"
# NIfTI's short description may end before the denoising that follows a correction.
_STEP = re.compile(f"{ALIGNED_ONLY}:{_WORDS}+|Motion correction:{_WORDS}+(?: {_DENOISING})?|{_DENOISING}")
# How the warnings begin that a later correction, or a later denoising, makes out of date.
_OF_MOTION = ("Motion:",)
_OF_NOISE = (*_OF_MOTION, "Little smoothing:", "A region was left noisy:", "No noise was found")


@dataclass(frozen=True)
class Step:
    """One run of `register` or `denoise`, in a header's words."""

    text: str

    @classmethod
    def parse(cls, description: str) -> Self | None:
        """None if it names no step. A caller's own words may stand around it."""
        found = _STEP.findall(description)
        return cls(found[-1]) if found else None

    @property
    def words(self) -> dict[str, str]:
        """By the option's name."""
        return {name: word.removesuffix(".") for name, word in re.findall(r"(\w+)=(\S+)", self.text)}

    @property
    def denoised(self) -> bool:
        return not self.text.startswith(ALIGNED_ONLY)

    @property
    def aligned(self) -> bool:
        return "motion" in self.words

    @property
    def is_whole(self) -> bool:
        """Whether no options were cut off. Every release has written `refine`, after all that it always writes."""
        return not self.denoised or self.words.get("refine") in ("True", "False")

    def values(self) -> dict[str, Any]:
        """For `Options`, with the default in place of an array. Raises ValueError if a word is damaged."""
        return {name: self._value(name, declared) for name, declared in Options.declarations().items()}

    def settings(self) -> dict[str, Any] | None:
        """As `Options.settings`, or None if they are cut short or damaged."""
        try:
            settings = Options(**self.values()).settings()
        except ValueError:
            return None
        arrays = {"mask": True, "sigma": "map"}
        settings |= {name: arrays[name] for name, word in FROM_A_FILE.items() if self.words.get(name) == word}
        return settings if self.is_whole else None

    def _value(self, name: str, declared: Declaration) -> Any:
        word = self.words.get(name)
        if word is None or word in (declared.unset, FROM_A_FILE.get(name)):
            return getattr(DEFAULTS, name)
        if declared.kind is list:
            return tuple(map(float, word.split(",")))
        return word == "True" if declared.kind is bool else (declared.kind or str)(word)


@dataclass(frozen=True)
class History:
    """The record. With no steps, the samples count as the scanner's."""

    description: str = ""  # the line: the last step, and any words of the caller
    steps: tuple[Step, ...] = ()  # the oldest first
    warnings: tuple[str, ...] = ()
    is_map: bool = False  # made from a series, and itself none to work on

    @property
    def denoising(self) -> Step | None:
        """The last one."""
        return next((step for step in reversed(self.steps) if step.denoised), None)

    @property
    def correction(self) -> dict[str, Any] | None:
        """The model and the reference frame of the last one."""
        for words in (step.words for step in reversed(self.steps) if step.aligned):
            if re.fullmatch(r"[0-9]{1,9}", words.get("reference", "")):
                return {"model": words["motion"], "reference": int(words["reference"])}
        return None

    @property
    def denoised(self) -> bool:
        return self.denoising is not None

    @property
    def aligned(self) -> bool:
        return any(step.aligned for step in self.steps)

    @property
    def is_result(self) -> bool:
        """Whether it is of a kind that is not meant to be denoised."""
        return self.denoised or self.is_map

    def then(self, step: Step, warnings: Iterable[str] = ()) -> History:
        """The record after one more step."""
        stale = _OF_NOISE if step.denoised else _OF_MOTION
        kept = tuple(warning for warning in self.warnings if not warning.startswith(stale))
        return History(step.text, (*self.steps, step)[-_MOST_KEPT:], kept).warned(warnings)

    def warned(self, warnings: Iterable[str]) -> History:
        return replace(self, warnings=tuple(dict.fromkeys(filter(None, (*self.warnings, *warnings))))[-_MOST_KEPT:])

    def described(self, words: str) -> History:
        """For a copy of the samples, with the caller's words."""
        if self.is_map:
            return replace(self, description=words or self.description)
        last = self.steps[-1].text if self.steps else CONVERTED
        # The caller's words go first, to fit into NIfTI's short description. But 6a201e1 knows an aligned series by
        # how that begins.
        parts = (last, words) if last.startswith(ALIGNED_ONLY) else (words, last)
        return replace(self, description="; ".join(filter(None, parts)))

    def as_json(self) -> dict[str, Any]:
        steps = [step.text for step in self.steps]
        return {"version": _VERSION, "steps": steps, "map": self.is_map, "warnings": list(self.warnings)}

    def packed(self) -> str:
        """As JSON in ASCII. A denoised series' has one length whatever its warnings, so a header can take them late."""
        share = _ROOM // max(len(self.warnings), 1) - len('"", ')
        plain = [re.sub(r"[^ -~]|\\", "?", warning).replace('"', "'") for warning in self.warnings]
        if sum(len(warning) + len('"", ') for warning in plain) > _ROOM:
            half = (share - len("...")) // 2  # the middle goes, where a warning lists frames
            plain = [one if len(one) <= share else f"{one[:half]}...{one[-half:]}" for one in plain]
        length = len(json.dumps(self.as_json() | {"warnings": []})) + _ROOM * self.denoised
        return json.dumps(self.as_json() | {"warnings": plain})[:-1].ljust(length - 1) + "}"


@dataclass
class Draft:
    """The record of an output that is being written. The denoiser's warnings join it after the last plane."""

    history: History


@lru_cache(maxsize=16)  # the files of a series all have the same
def read_history(line: str, packed: str = "") -> History:
    """From a signature, and the JSON of `History.packed` if the file has that."""
    description = printable(line.partition(": ")[2])
    try:
        record = json.loads(packed)
        if record["version"] <= _VERSION and isinstance(record["warnings"], list):
            steps = tuple(filter(None, (Step.parse(printable(text)) for text in record["steps"][-_MOST_KEPT:])))
            return History(description, steps, is_map=record["map"] is True).warned(map(printable, record["warnings"]))
    except (ValueError, LookupError, TypeError, RecursionError):
        pass  # an earlier release wrote it, or another tool has rewritten the header
    if step := Step.parse(description):
        return History(description, (step,))
    # Without the JSON, only its words tell a map such as residual.nii from a converted scan.
    words = re.sub(r"\(time point .*", "", description).strip()
    return History(description, is_map=bool(words) and CONVERTED not in words)
