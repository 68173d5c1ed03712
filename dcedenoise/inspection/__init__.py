"""Show which voxels made each value: a figure for one voxel, and a local page for all of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from dcedenoise.denoising import Result, in_our_order

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["plot_voxel"]


def plot_voxel(
    result: Result,
    voxel: Sequence[int],
    *,
    frame: int | None = None,
    window: str | tuple[float, float] | None = None,
) -> Figure:
    """Draw one voxel's slice before and after, the voxels that made its value, its curves and its ring tests.

    The figure is not known to pyplot: save it with `savefig`, or let a notebook show it.

    Args:
        result: What `denoise` returned. Its input must not have changed since.
        voxel: (slice, row, column) counted from 0, or (row, column) if there is one slice.
        frame: The frame that the images show, counted from 0. By default, that of the slice's peak enhancement.
        window: The grey scale, as (level, width) in the input's units, or a CT preset: "brain", "soft-tissue",
            "liver", "angio", "lung" or "bone". By default it is fitted to the slice.

    Raises:
        InputError: The voxel, the frame or the window cannot be used.

    Example:
        >>> import dcedenoise
        >>> result = dcedenoise.denoise(dcedenoise.read("data_samples/head"))
        >>> figure = dcedenoise.plot_voxel(result, (80, 60), window="brain")
        >>> figure.savefig("voxel.png")
    """
    from dcedenoise.inspection.comparison import MemoryComparison
    from dcedenoise.inspection.figure.voxel_sheet import draw  # matplotlib is slow to import

    if isinstance(result, Result):
        result, order = in_our_order(result)
        voxel = order.sorted(voxel)
    return draw(MemoryComparison(result), voxel, frame, window)
