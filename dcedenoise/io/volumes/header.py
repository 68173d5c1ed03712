"""What a NIfTI, NRRD or MetaImage header says, in one form, and the series that follows from it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from dcedenoise.core.limits import LARGEST_VOXEL, SMALLEST_VOXEL
from dcedenoise.core.series import Series
from dcedenoise.io import arrays
from dcedenoise.io.messages import by, printable, refusal
from dcedenoise.io.source import Origin, ReadOptions
from dcedenoise.io.volumes.voxels import Voxels

# ITK and 3D Slicer use LPS coordinates, and NIfTI uses RAS. This matrix is its own inverse.
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_MOST_COMPONENTS = 4  # of a colour or a displacement; a longer vector in each voxel is a time series


@dataclass(kw_only=True)
class Header:
    """Each format's `read_header` gives one.

    Attributes:
        axes: A letter of "tzyx" for each of the voxels' axes, slowest first.
        in_components: Whether "t" stands for the components of each voxel, which the file does not call time.
        grid: 4×4, from (column, row, slice, 1) to millimetres.
        placed: Whether the grid is in the patient's RAS. If not, only its spacing is known.
        times: Seconds of each frame, (T,).
        has_default_step: Whether they are 1 apart in the file's unit, as programs write that know no times.
        start: Seconds at the first frame, on a clock that other files may share.
        extras: What `arrays.pack_extras` kept.
        notes: Why the header gives no times, in case the extras give none either.
    """

    voxels: Voxels
    axes: str
    origin: Origin
    in_components: bool = False
    scaling: tuple[float, float] = (1.0, 0.0)
    grid: np.ndarray | None = None
    placed: bool = False
    times: np.ndarray | None = None
    clock: str = "the header's time step"
    has_default_step: bool = False
    start: float | None = None
    unit: str = ""
    extras: str = ""
    notes: list[str] = field(default_factory=list)

    def length(self, axis: str) -> int:
        return self.voxels.shape[self.axes.index(axis)] if axis in self.axes else 1

    def to_real(self, stored: np.ndarray) -> np.ndarray:
        return arrays.scaled(stored, *self.scaling)

    @property
    def in_doubt(self) -> bool:
        """Whether the frames could as well be a colour or a displacement."""
        return self.in_components and 1 < self.length("t") <= _MOST_COMPONENTS


def name_axes(path: str, sizes: list[int], spatial: list[bool]) -> tuple[tuple[int, ...], str, int | None]:
    """From a header's axes, fastest first: the array's shape and letters, slowest first, and which axis is time.

    The first three spatial axes are columns, rows and slices. Of the others, only one may be longer than 1.
    """
    space = [axis for axis, is_spatial in enumerate(spatial) if is_spatial][:3]
    others = [axis for axis in range(len(sizes)) if axis not in space]
    longer = [axis for axis in others if sizes[axis] != 1]
    if len(space) < 2 or len(longer) > 1:
        cure = "Save rows, columns, slices and time, with one channel, echo or component in each file."
        raise refusal(path, f"has {len(sizes)} axes ({by(tuple(sizes))}), which are not those of one series. {cure}")
    time = next(iter(longer or others), None)
    letters = dict(zip(space, "xyz", strict=False)) | ({} if time is None else {time: "t"})
    kept = sorted(letters, reverse=True)
    return tuple(int(sizes[axis]) for axis in kept), "".join(letters[axis] for axis in kept), time


def grid_of(steps: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """4×4, from a row of steps for each spatial axis and the first voxel's place. A plane gets a normal of 1 mm."""
    grid = np.eye(4)
    grid[: steps.shape[1], : len(steps)] = steps.T
    grid[: len(corner), 3] = corner
    if len(steps) == 2 and (normal := np.cross(grid[:3, 0], grid[:3, 1])).any():
        grid[:3, 2] = normal / np.linalg.norm(normal)
    return grid


def take_itk_step(header: Header, step: float) -> None:
    """ITK gives a fourth axis no unit. It means seconds, as its NIfTI files say, and leaves 1 where it has no step."""
    if step != 1 and 0 < step < np.inf and header.length("t") > 1:
        header.times, header.clock = frame_times(header, step), "the header's time step, taken as seconds"


def frame_times(header: Header, step: float) -> np.ndarray | None:
    """(T,) seconds at a step, if it can be one."""
    arrays.check_axis_lengths(header.voxels.path, header.voxels.shape, header.axes)
    times = arrays.even_times(step, (header.length("t"), 1))
    return None if times is None else times[:, 0]


def open_header(header: Header, options: ReadOptions) -> Series:
    """The series, with no voxel read yet."""
    path = header.voxels.path
    arrays.check_dtype(path, header.voxels.dtype)
    if header.in_doubt and not options.axes:
        cause = f"has {header.length('t')} values in each voxel, which may be a colour or a displacement"
        usual = _in_our_order(header.axes)
        raise refusal(path, f"{cause}. If they are time points, say so with --axes {usual} (axes=).")
    stored, declared = header.voxels.shape, header.axes
    if header.length("t") == 1 and "t" in declared and len(options.axes or "") == len(declared) - 1:
        declared = declared.replace("t", "")
        stored = tuple(map(header.length, declared))
    # Where the header tells the axes apart, naming them in the usual order only confirms it.
    confirmed = (options.axes or "").lower() == _in_our_order(declared)
    axes = arrays.settle_axes(path, stored, declared, None if confirmed else options.axes)
    shape = arrays.series_shape(path, stored, axes)
    header.voxels.check_files()
    load = arrays.slab_loader(lambda: header.voxels().reshape(stored), axes, header.to_real)
    series = Series(shape=shape, load=load, origin=header.origin, unit=printable(header.unit))
    series.origin.rearranged = axes != declared
    if all(axes.index(axis) == declared.index(axis) for axis in "yx") and (len(axes) < 4 or axes == declared):
        _set_geometry(series, header)
    if axes == declared:
        _set_times(series, header)
    if axes == "zyx" and shape[1] > 1 and not options.axes:
        kind = header.voxels.kind
        series.notes.append(f"The third axis is taken as slices, as {kind} defines it. If it is time, give --axes tyx.")
    if header.in_components and shape[0] > 1 and not options.axes:
        series.notes.append(f"The {shape[0]} values in each voxel are taken as time points.")
    return series


def _in_our_order(axes: str) -> str:
    return "".join(axis for axis in "tzyx" if axis in axes)


def _set_times(series: Series, header: Header) -> None:
    if header.times is not None and series.shape[0] > 1:
        arrays.set_times(series, header.times[:, None], header.clock)
    arrays.unpack_extras(header.extras, series)
    if header.has_default_step and series.clock == header.clock:
        series.notes.append(arrays.DEFAULT_STEP)
    if series.times is None and series.shape[0] > 1:
        series.notes += header.notes


def _set_geometry(series: Series, header: Header) -> None:
    if header.grid is None:
        return
    if not is_sound(header.grid):
        series.notes.append("The affine is degenerate, so the geometry is unknown.")
        return
    across, down, through = np.linalg.norm(upright(header.grid)[:3, :3], axis=0).tolist()
    series.spacing = through, down, across
    if header.placed:
        series.affine = header.grid


def is_sound(grid: np.ndarray) -> bool:
    """Whether its voxels have a volume, and a size and place that every format can state."""
    if not (np.abs(grid) < LARGEST_VOXEL).all() or not np.linalg.det(grid):
        return False
    with np.errstate(all="ignore"):
        return bool((np.linalg.norm(upright(grid)[:3, :3], axis=0) > SMALLEST_VOXEL).all())


def upright(grid: np.ndarray) -> np.ndarray:
    """The grid with its slices stacked along their normal. Under a gantry tilt, that shortens their step."""
    across, down, through = grid[:3, :3].T
    normal = np.cross(across, down)
    normal /= np.linalg.norm(normal)
    stacked = grid.copy()
    stacked[:3, 2] = (through @ normal) * normal
    return stacked


def lps_grid(like: Series | None) -> np.ndarray:
    """4×4, from (column, row, slice, 1) to LPS. ITK puts an image without a position at the origin, along the axes."""
    if like is not None and like.affine is not None:
        return LPS_TO_RAS @ like.affine
    spacing = like.spacing if like is not None else None
    return np.diag([*(spacing or (1.0, 1.0, 1.0))[::-1], 1.0])
