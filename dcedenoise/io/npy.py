"""NumPy's .npy files."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from dcedenoise.core.series import Series
from dcedenoise.io import arrays
from dcedenoise.io.messages import by, parsing, refusal
from dcedenoise.io.record import Draft
from dcedenoise.io.source import Origin, PutPlane, ReadOptions

_TOO_FEW_ROWS = 15  # no real image is so small


def open_file(path: str, options: ReadOptions) -> Series:
    """The file names no axes, so they are assumed only where its shape leaves no doubt."""
    with parsing(path, ".npy"), Path(path).open("rb") as file:
        old = npy_format.read_magic(file) == (1, 0)
        stored, _, dtype = (npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0)(file)
        offset, length = file.tell(), file.seek(0, 2)
    arrays.check_dtype(path, dtype)
    if len(stored) > 2 and stored[-1] in (3, 4) and stored[-2] > 4 and not options.axes:
        advice = "Convert it to grey, or if the last axis is not colour, name the axes with --axes (axes=)."
        raise refusal(path, f"looks like a colour image ({by(stored)}). {advice}")
    declared = {2: "yx", 4: "tzyx"}.get(len(stored))
    if len(stored) == 4 and min(stored[:2]) > max(min(stored[2:]), _TOO_FEW_ROWS):
        declared = None  # rows and columns seem to come first, as in an array from nibabel or MATLAB
    if len(stored) == 3 and stored[0] == 1:
        declared = "tyx"
    axes = arrays.settle_axes(path, stored, declared, options.axes)
    shape = arrays.series_shape(path, stored, axes)
    arrays.check_length(path, offset + math.prod(stored) * dtype.itemsize, length)

    def mapped() -> np.ndarray:
        with parsing(path, ".npy"):
            return np.load(path, mmap_mode="r")

    return Series(shape=shape, load=arrays.slab_loader(mapped, axes), origin=Origin(files=[path]))


@contextmanager
def create(
    path: Path, like: Series | None, shape: tuple[int, ...], dtype: np.dtype, draft: Draft
) -> Iterator[PutPlane]:
    """Always four axes, so that reading it back needs no flag. The format has no place for the record."""
    with path.open("wb") as file:
        npy_format.write_array_header_1_0(file, {"descr": dtype.str, "fortran_order": False, "shape": shape})
        offset = file.tell()
    with arrays.plane_writer(path, offset, shape, dtype) as put:
        yield put
