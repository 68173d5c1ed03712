"""Write images and maps, whole or slab by slab, in the format that the output's name picks."""

from __future__ import annotations

import math
import os
import shutil
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dcedenoise.core import background
from dcedenoise.core.errors import OutputError
from dcedenoise.core.limits import check_shape
from dcedenoise.core.series import Series
from dcedenoise.io import frames
from dcedenoise.io.arrays import as_tzyx, time_step
from dcedenoise.io.atomic import output_errors, staged
from dcedenoise.io.destination import check_destination, check_room
from dcedenoise.io.formats import data_file_of, either, format_named, format_of, is_written, list_output_suffixes
from dcedenoise.io.history import history_behind, record_of
from dcedenoise.io.messages import by, printable, refusal
from dcedenoise.io.record import Draft, History
from dcedenoise.io.source import PutPlane
from dcedenoise.io.volumes import folder as volumes

# Other tools' formats: without this list, such a name would silently become a folder. A row of the table wins over it.
_OTHER_SUFFIXES = ".jpg .jpeg .gif .bmp .npz .img .h5 .hdf5 .mat .zip .gz .bz2 .zst .mp4"
_FLOAT = np.dtype(np.float32)

_Create = Callable[[Path, Draft], AbstractContextManager[PutPlane]]


class SlabWriter:
    """Takes consecutive slabs, from slice 0 to the last. `notes` say what the format cannot show other tools."""

    def __init__(
        self,
        path: Path,
        shape: tuple[int, ...],
        put: PutPlane,
        draft: Draft,
        notes: list[str],
        *,
        thread_safe: bool = False,
    ) -> None:
        self.notes = notes
        self._path, self._shape, self._put, self._thread_safe = path, shape, put, thread_safe
        self._next, self._draft = 0, draft

    def renew_record(self, history: History) -> None:
        """The headers will have this one, which may differ only in a denoised series' warnings."""
        self._draft.history = history

    def write_slab(self, z0: int, values: np.ndarray) -> None:
        """Write (T, n, H, W) values at slices z0 to z0 + n. With one frame, (n, H, W) will do."""
        values = _real_array(self._path, values)
        if values.ndim == 3 and self._shape[0] == 1:
            values = values[None]
        if values.ndim != 4 or (len(values), *values.shape[2:]) != (self._shape[0], *self._shape[2:]):
            raise refusal(self._path, f"a slab of {by(values.shape)} does not fit {by(self._shape)}. Cut slices only.")
        if z0 != self._next or z0 + values.shape[1] > self._shape[1]:
            got = f"got {values.shape[1]} slices at {z0}, but slice {self._next} of {self._shape[1]} is next"
            raise refusal(self._path, f"{got}. Write each slice once, in order.")

        def put(place: tuple[int, ...]) -> None:
            z, t = place
            self._put(t, z0 + z, values[t, z])

        with output_errors(self._path), nullcontext() if self._thread_safe else background.allowing(1):
            background.for_each(put, list(np.ndindex(values.shape[1], len(values))))
        self._next += values.shape[1]

    def check_complete(self) -> None:
        """Raise unless every slice has been written."""
        if self._next != self._shape[1]:
            raise refusal(self._path, f"only {self._next} of {self._shape[1]} slices were given. Write them all.")


# Begins an output whose place is reserved. It is called once.
Begin = Callable[[History], SlabWriter]


def write(
    path: str | os.PathLike[str],
    image: Any,
    *,
    like: Series | None = None,
    overwrite: bool = False,
    description: str = "",
) -> None:
    """Write an image sequence. The output appears whole or not at all.

    Args:
        path: Ending in a format's suffix, such as .nii.gz, .nrrd, .mha, .tif or .npy. Any other name is a folder of
            DICOM files, frames or volumes, whichever `like` came from; a name in .dcm is a single DICOM file.
        image: (T, Z, H, W), (T, H, W) or (H, W) values in real units, or what `denoise` or `register` returned.
            The header then records the options and warnings, as in the commands' output. Plain values, such as
            `result.image`, have only the record of `like`: those of a raw scan count as converted, not denoised.
        like: The series that the image was made from, which gives geometry, times, DICOM headers and the record of
            earlier steps.
        overwrite: Replace an existing file, or a folder of our own earlier output. Inputs are never replaced.
        description: Your own words on how the image was made, to be kept in the header.

    Raises:
        InputError: The image does not fit `like`.
        OutputError: The output exists, cannot have this format, or cannot be written.

    Example:
        >>> import dcedenoise
        >>> series = dcedenoise.read("data_samples/head")
        >>> dcedenoise.write("head.nii", series.data, like=series)
        >>> dcedenoise.read("head.nii").shape
        (48, 1, 160, 160)
    """
    values = _real_array(path, getattr(image, "image", image))
    if isinstance(axes := getattr(image, "axes", ""), str) and axes:  # a result in the caller's order
        values = as_tzyx(values, axes)
    _check_like(path, like)
    if like is None:
        if not 2 <= values.ndim <= 4:
            raise refusal(path, f"the image has {values.ndim} axes. Give (T, Z, H, W), (T, H, W) or (H, W).")
        values = as_tzyx(values, {2: "yx", 3: "tyx", 4: "tzyx"}[values.ndim])
        check_shape(values.shape, printable(path))
    else:
        if values.shape not in _shapes_that_fit(like):
            raise refusal(path, f"the image is {by(values.shape)}, but `like` is {by(like.shape)}. They must agree.")
        values = values.reshape(like.shape)
    history = history_behind(image, like, description)
    with _begun(_reserve_image(Path(path), like, values.shape, overwrite), history) as writer:
        writer.write_slab(0, values)
    for note in writer.notes:
        warnings.warn(note, stacklevel=2)


def open_writer(
    path: str | os.PathLike[str], like: Series, *, overwrite: bool = False, description: str = ""
) -> AbstractContextManager[SlabWriter]:
    """As `write`, slab by slab in bounded memory. The destination is checked on entry; the output appears on exit.

    Example:
        >>> from dcedenoise import io
        >>> series = io.open_series("data_samples/head")
        >>> with io.open_writer("head.tif", series) as writer:
        ...     for z in range(series.shape[1]):
        ...         writer.write_slab(z, series.read_slab(z, z + 1).values)
        >>> io.open_series("head.tif").shape
        (48, 1, 160, 160)
    """
    return _begun(reserve(path, like, overwrite=overwrite), history_behind(None, like, description))


def reserve(path: str | os.PathLike[str], like: Series, *, overwrite: bool = False) -> AbstractContextManager[Begin]:
    """As `open_writer`, for an output whose history is known only after some of the work."""
    _check_like(path, like)
    return _reserve_image(Path(path), like, like.shape, overwrite)


def write_volume(
    path: str | os.PathLike[str], volume: np.ndarray, like: Series, *, overwrite: bool = False, description: str = ""
) -> None:
    """Write a (Z, H, W) or (T, Z, H, W) map as NIfTI, with `like`'s geometry and the map's own type.

    Example:
        >>> from dcedenoise import io
        >>> series = io.open_series("data_samples/head")
        >>> io.write_volume("peak.nii", series.data.max(axis=0), series)
        >>> io.open_series("peak.nii").shape
        (1, 1, 160, 160)
    """
    values = _real_array(path, volume)
    if values.ndim not in (2, 3, 4):
        raise refusal(path, f"the map has {values.ndim} axes. Give (Z, H, W) or (T, Z, H, W).")
    values = as_tzyx(values, "tzyx"[-values.ndim :])
    if values.shape[1:] != like.shape[1:]:
        raise refusal(path, f"the map is {by(values.shape[1:])}, but `like` is {by(like.shape[1:])}. They must agree.")
    with open_volume_writer(
        path, like, dtype=values.dtype, frames=len(values), overwrite=overwrite, description=description
    ) as writer:
        writer.write_slab(0, values)


def open_volume_writer(
    path: str | os.PathLike[str],
    like: Series,
    *,
    dtype: DTypeLike,
    frames: int = 1,
    overwrite: bool = False,
    description: str = "",
) -> AbstractContextManager[SlabWriter]:
    """As `write_volume`, slab by slab.

    Example:
        >>> from dcedenoise import io
        >>> series = io.open_series("data_samples/head")
        >>> with io.open_volume_writer("mean.nii", series, dtype="float32") as writer:
        ...     for z in range(series.shape[1]):
        ...         writer.write_slab(z, series.read_slab(z, z + 1).values.mean(axis=0))
        >>> io.open_series("mean.nii").shape
        (1, 1, 160, 160)
    """
    path, nifti = Path(path), format_named("NIfTI")
    if format_of(path) != nifti or not is_written(path):
        raise OutputError(printable(f"{path}: maps are written as NIfTI. End the name in {either(nifti.suffixes)}."))
    stored: np.dtype = np.dtype(dtype).newbyteorder("=")
    if stored.name in ("bool", "float16"):  # NIfTI has neither
        stored = np.dtype("u1" if stored.kind == "b" else "f4")
    shape = (frames, *like.shape[1:])
    create = _bound(nifti.load().create, like, shape, stored, is_map=True)
    place = _reserve(path, like, shape, create, folder=False, overwrite=overwrite, sample_bytes=stored.itemsize)
    return _begun(place, replace(record_of(like), description=description, is_map=True))


def _shapes_that_fit(like: Series) -> list[tuple[int, ...]]:
    """The series' own shape, and that without a lone frame's or slice's axis."""
    count, slices, rows, columns = like.shape
    shapes: list[tuple[int, ...]] = [like.shape]
    if slices == 1:
        shapes.append((count, rows, columns))
    if count == 1:
        shapes.append((slices, rows, columns))
    if count == slices == 1:
        shapes.append((rows, columns))
    return shapes


def _losses(path: Path, like: Series | None, shape: tuple[int, ...]) -> list[str]:
    """Notes on what the series has and the output's format cannot state."""
    row = format_of(path)
    if like is None or row is None:
        return []
    is_uneven = {
        "slices": like.positions is not None,
        "frames": shape[0] > 1 and like.times is not None and time_step(like.times) is None,
    }
    cure = "dcedenoise reads their true places back, but other tools will not. For those, write DICOM."
    uneven = [axis for axis in row.even_only if is_uneven[axis]]
    return [f"The {axis} are unevenly spaced, which {row.name} cannot state: {cure}" for axis in uneven]


def _check_like(path: object, like: object) -> None:
    if like is not None and not isinstance(like, Series):
        raise refusal(path, f"`like` is a {type(like).__name__}. Give the Series that dcedenoise.read returned.")


def _real_array(path: object, values: Any) -> np.ndarray:
    on_a_gpu = hasattr(values, "__cuda_array_interface__") and hasattr(values, "get")
    array = np.asarray(values.get() if on_a_gpu else values)
    if array.dtype.kind not in "biuf":
        raise refusal(path, f"cannot hold values of type {array.dtype}. Give an array of real numbers.")
    return array


def _bound(create: Callable[..., AbstractContextManager[PutPlane]], *arguments: Any, **named: Any) -> _Create:
    """A format's `create`, with all that comes between the path and the record."""
    return lambda path, draft: create(path, *arguments, draft, **named)


@contextmanager
def _begun(place: AbstractContextManager[Begin], history: History) -> Iterator[SlabWriter]:
    with place as begin:
        yield begin(history)


def _reserve_image(
    path: Path, like: Series | None, shape: tuple[int, ...], overwrite: bool
) -> AbstractContextManager[Begin]:
    """Choose the format by the name, or where that names none, by what `like` was read from."""
    row, origin = format_of(path), like.origin if like is not None else None
    suffix, folder, least_bytes, thread_safe = path.suffix.lower(), False, 0, False
    create: _Create
    if row and row.sample_bytes and is_written(path):
        create = _bound(row.load().create, like, shape, _FLOAT)
        least_bytes = row.sample_bytes
    elif row or suffix in _OTHER_SUFFIXES.split():
        cure = f"Name a folder, or end in {list_output_suffixes()}."
        raise OutputError(printable(f"{path}: {suffix} is not written. {cure}"))
    elif isinstance(origin, frames.FramesOrigin) and suffix != ".dcm":
        create, folder = _bound(frames.create, like), True
    elif isinstance(origin, volumes.VolumesOrigin) and suffix != ".dcm":
        create, folder = _bound(volumes.create, origin), True
        least_bytes = _FLOAT.itemsize
    elif origin is not None and origin.is_dicom:
        from dcedenoise.io.dicom import writer

        folder, least_bytes = suffix != ".dcm", origin.layout.table[0, 0].file.format.allocated // 8
        if not folder and (count := writer.count_files(origin)) > 1:
            raise OutputError(printable(f"{path}: the series takes {count} DICOM files. Name a folder, without .dcm."))
        writer.check_sizes(origin)
        create, thread_safe = _bound(writer.create, origin), True
    else:
        cause = "DICOM is written only from DICOM input, and a folder of frames or volumes only from one (`like=`)"
        raise OutputError(printable(f"{path}: {cause}. End the name in {list_output_suffixes()}."))
    return _reserve(
        path, like, shape, create, folder=folder, overwrite=overwrite, sample_bytes=least_bytes, thread_safe=thread_safe
    )


@contextmanager
def _moved(file: Path, place: Path) -> Iterator[None]:
    """Move the file if the block succeeds."""
    yield
    shutil.move(file, place)


@contextmanager
def _reserve(
    path: Path,
    like: Series | None,
    shape: tuple[int, ...],
    create: _Create,
    *,
    folder: bool,
    overwrite: bool,
    sample_bytes: int,
    thread_safe: bool = False,
) -> Iterator[Begin]:
    """Check the destination and the room, build the output under a hidden name, and place it once it is complete."""
    inputs = like.origin.files if like is not None and like.origin is not None else ()
    passed: set[Hashable] = set()
    if folder or not path.is_dir():
        check_destination(path, inputs, passed)
    with ExitStack() as stack:
        built = stack.enter_context(staged(path, folder=folder, overwrite=overwrite))
        if (data := data_file_of(path)) and (data_built := data_file_of(built)):
            # The stack unwinds in reverse, so the voxels are in place before their header is.
            check_destination(data, inputs)
            stack.enter_context(_moved(data_built, stack.enter_context(staged(data, overwrite=overwrite))))
        check_room(path, built.parent, math.prod(shape) * sample_bytes)
        begun = []

        def begin(history: History) -> SlabWriter:
            draft = Draft(history)
            with output_errors(path):
                put = stack.enter_context(create(built, draft))
            begun.append(SlabWriter(path, shape, put, draft, _losses(path, like, shape), thread_safe=thread_safe))
            return begun[-1]

        yield begin
        (writer,) = begun
        writer.check_complete()
        if folder:
            check_destination(path, inputs, passed)  # someone may have put files there during a long run
