"""What a stage is, and how slices stream through one."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from dcedenoise.core.series import Slab
from dcedenoise.core.volume import Slice


class DenoisedSlice(NamedTuple):
    """What the median stage makes of a slice, and each later stage hands on.

    `source.values` lie on the device, and so does `image` until it is downloaded. The maps are always on the host.
    """

    source: Slice
    image: np.ndarray  # (T, H, W) float32
    size: np.ndarray  # (H, W)
    stop: np.ndarray  # (H, W)
    sigma: np.ndarray  # (H, W); 0 where a voxel is left out

    @property
    def z(self) -> int:
        return self.source.z

    @property
    def original(self) -> np.ndarray:
        return self.source.original

    @property
    def slab(self) -> Slab:
        """The image with the input's mask of invalid samples."""
        return self.source.as_slab(self.image)


class SliceStage(Protocol):
    """A stage that works on one slice over all frames, with the help of the slices around it."""

    reach: int  # the neighbouring slices that it needs on either side

    def prepare(self, given: Any) -> tuple[Any, Any]:
        """Called once for each slice, in order. Returns what the slice needs itself, and what its neighbours need."""

    def finish(self, own: Any, near: Mapping[int, Any]) -> Any:
        """What the next stage is given. `near` has what each slice within reach shares, by its number."""


def stream(stage: SliceStage, slices: Iterable[Any]) -> Iterator[Any]:
    """Each slice's result in turn. Nothing is held longer than a slice within reach needs it."""
    waiting: deque[tuple[int, Any]] = deque()
    near: dict[int, Any] = {}

    def admit(given: Any) -> None:
        z = max(near, default=-1) + 1
        own, near[z] = stage.prepare(given)
        waiting.append((z, own))

    def finish_oldest() -> Any:
        z, own = waiting.popleft()
        for passed in [other for other in near if other < z - stage.reach]:
            del near[passed]
        return stage.finish(own, near)

    # Through map, no loop variable keeps a finished slice alive while the next one is made.
    for _ in map(admit, slices):
        if len(waiting) > stage.reach:
            yield finish_oldest()
    while waiting:
        yield finish_oldest()
