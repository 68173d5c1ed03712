"""What may be replaced: never an input, and no folder with anything in it but our own output."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Hashable, Sequence
from pathlib import Path

from dcedenoise.core.errors import InputError, OutputError
from dcedenoise.core.failures import TMPDIR_CURE, shortfall
from dcedenoise.io import frames
from dcedenoise.io.atomic import is_leftover, output_errors
from dcedenoise.io.messages import printable
from dcedenoise.io.volumes import folder as volumes
from dcedenoise.io.walk import is_clutter


def check_destination(path: Path, inputs: Sequence[str], passed: set[Hashable] | None = None) -> None:
    """Raise if even `overwrite` must not replace `path`.

    Checks that share `passed` read a file again only if it has changed.
    """
    passed = set() if passed is None else passed
    with output_errors(path):
        if not path.exists():
            return
        if _is_or_holds(path, inputs):
            what = "holds the input" if path.is_dir() else "is the input"
            raise OutputError(printable(f"{path}: {what}, which is never replaced. Choose another name."))
        if path.is_dir():
            for entry in path.iterdir():
                if not (
                    is_leftover(entry)
                    or (entry.is_file() and (is_clutter(entry.name) or _is_still_ours(entry, passed)))
                ):
                    cause = f"holds {entry.name}, which is not dcedenoise's output, so even --force will not replace it"
                    raise OutputError(printable(f"{path}: {cause}. Choose a new or empty folder."))


def check_room(path: Path, staging: Path, needed: int) -> None:
    """Refuse now, rather than after the work, what cannot fit."""
    free = shutil.disk_usage(staging).free
    if 0 < free < needed:  # some network file systems report none
        sizes = f"needs {shortfall(needed, free)}"
        if path == staging == Path(tempfile.gettempdir()):
            raise OutputError(printable(f"{path}: the temporary folder {sizes}. {TMPDIR_CURE}."))
        raise OutputError(printable(f"{path}: {sizes}. Make room, or write elsewhere."))


def _is_or_holds(path: Path, inputs: Sequence[str]) -> bool:
    """Whether `path` is one of the files, or a folder above one, by any name."""
    files = list(map(Path, inputs))
    if not path.is_dir():
        return any(file.exists() and path.samefile(file) for file in files)
    # A link to an input counts as well as the file it leads to.
    places = {Path(os.path.realpath(file)).parent for file in files}
    places |= {Path(os.path.realpath(folder)) for folder in {file.parent for file in files}}
    return any(folder.exists() and path.samefile(folder) for place in places for folder in (place, *place.parents))


def _is_still_ours(file: Path, passed: set[Hashable]) -> bool:
    state = file.stat()
    stamp = file.name, state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns
    if stamp not in passed and _is_ours(file):
        passed.add(stamp)
    return stamp in passed


def _is_ours(file: Path) -> bool:
    """Whether the file is of the kinds that we write into folders, and bears our mark."""
    try:
        if frames.is_picture(file):
            picture = frames.inspect(str(file))
            return picture.ours and not picture.is_stack
    except InputError:
        return False
    if header := volumes.inspect(str(file)):
        return volumes.is_our_time_point(header)
    from dcedenoise.io.dicom.header import is_our_output

    return is_our_output(str(file))
