"""Progress: the argument of the public functions, and how steps share it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import TypeVar

from dcedenoise.core.errors import InputError

Progress = Callable[[int, int], object]  # called with the work finished and its total
Item = TypeVar("Item")

_LAYOUT = "{percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"


@dataclass(frozen=True)
class ProgressSpan:
    """A stretch of the whole work, which runs from 0 to 1 and is reported as a count of `total`.

    It is itself a `Progress`, for a step with a count of its own.
    """

    report: Progress | None = None
    total: int = 1000
    start: float = 0.0
    end: float = 1.0

    def __call__(self, finished: int, own_total: int) -> None:
        if self.report:
            self.report(round(self.total * (self.start + (self.end - self.start) * finished / own_total)), self.total)

    def parts(self, weights: Sequence[float]) -> list[ProgressSpan]:
        """Consecutive spans, with lengths in proportion to the weights."""
        *before, total = accumulate(weights, initial=0.0)
        starts = [self.start + (self.end - self.start) * done / total for done in before]
        return [replace(self, start=start, end=end) for start, end in pairwise([*starts, self.end])]

    def split(
        self, items: Sequence[Item], weights: Sequence[float] | None = None
    ) -> Iterator[tuple[Item, ProgressSpan]]:
        """Each item with its own part, which is reported as finished when the loop goes on."""
        for item, part in zip(items, self.parts(weights or [1] * len(items)), strict=True):
            yield item, part
            part(1, 1)


@contextmanager
def reporting(progress: Progress | bool | None, *, leave: bool = True) -> Iterator[Progress]:
    """Gives a function of the work finished and its total. True draws a bar, in a terminal or a notebook."""
    if callable(progress):
        yield progress
    elif progress not in (None, False, True):
        raise InputError(f"progress is {progress!r}. Give True for a bar, or a function of (finished, total).")
    elif not progress:
        yield lambda finished, total: None
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a notebook without widgets gets the bar as text, which is fine
            from tqdm.auto import tqdm

        with tqdm(total=1, bar_format=_LAYOUT, leave=leave, dynamic_ncols=True, smoothing=0, miniters=0) as bar:

            def advance(finished: int, total: int) -> None:
                bar.total = total
                bar.update(finished - bar.n)

            yield advance
