"""A folder of results: written whole or not at all, with a versioned JSON that marks it as ours, and read back."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dcedenoise.core.errors import InputError, OutputError
from dcedenoise.core.limits import MAX_HEADER_BYTES
from dcedenoise.core.series import Series
from dcedenoise.core.version import __version__
from dcedenoise.io.atomic import is_leftover, output_errors, staged
from dcedenoise.io.messages import cause_of, printable, refusal
from dcedenoise.io.walk import is_clutter

# An artery may be a drawn mask, whose every voxel is listed.
_LARGEST_TEXT = 4 * MAX_HEADER_BYTES


@dataclass(frozen=True)
class ResultFolder:
    """One kind of folder. Even --force replaces only the files that its own JSON lists."""

    format: str  # such as "dcedenoise tissue classes"
    version: int
    description: str  # the name of the JSON file
    may_hold: Callable[[str], bool] = bool  # narrows the names that the JSON can claim

    @contextmanager
    def open(
        self, output: Path, series: Series, *, overwrite: bool, other_inputs: Iterable[Path] = ()
    ) -> Iterator[Path]:
        """Check the destination, and give the place to build in. It becomes `output` if the block succeeds."""
        protect_inputs(output, other_inputs, series)
        with output_errors(output):
            self.check_replaceable(output)
        with staged(output, folder=True, overwrite=overwrite) as building:
            yield building
            self.check_replaceable(output)  # someone may have put files there during a long run

    def describe(self, building: Path, files: Mapping[str, str], settings: Mapping[str, Any]) -> None:
        """Write the JSON. `files` has the meaning of every other file, by its path within the folder."""
        head = {"format": self.format, "format_version": self.version, "dcedenoise": __version__}
        text = json.dumps({**head, **settings, "files": dict(files)}, indent=2, allow_nan=False)
        (building / self.description).write_text(text + "\n", encoding="ascii")

    def check_replaceable(self, folder: Path) -> None:
        """Raise if the folder holds anything that its JSON does not list."""
        if not os.path.isdir(folder):  # noqa: PTH112 (unlike Path's, it never raises)
            return
        ours = self._listed(folder)
        subfolders = {parent for file in ours for parent in file.parents}
        waiting = [folder]
        while waiting:
            for entry in waiting.pop().iterdir():
                name = entry.relative_to(folder)
                if entry.is_dir() and not entry.is_symlink() and name in subfolders:
                    waiting.append(entry)
                elif not (is_leftover(entry) or (entry.is_file() and (name in ours or is_clutter(entry.name)))):
                    cause = f"holds {name}, which is not this command's output, so even --force will not replace it"
                    raise OutputError(printable(f"{folder}: {cause}. Move it away, or choose another output."))

    def _listed(self, folder: Path) -> set[Path]:
        try:
            description = json.loads((folder / self.description).read_bytes())
            if description["format"] != self.format:
                return set()
            return set(map(Path, [self.description, *filter(self.may_hold, description["files"])]))
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return set()


@contextmanager
def described(folder: Path, kind: ResultFolder, command: str) -> Iterator[dict[str, Any]]:
    """Gives the JSON. Whatever the block finds amiss in it becomes an error that names the folder."""
    cure = f"Give a folder that `dcedenoise {command}` wrote."
    if not (folder / kind.description).is_file():
        raise refusal(folder, f"holds no {kind.description}. {cure}")
    try:
        content = json.loads(read_text(folder / kind.description))
        if content["format"] != kind.format:
            raise ValueError(f"{kind.description} is of another format")
        if content["format_version"] > kind.version:
            raise refusal(folder, "was written by a newer dcedenoise. Upgrade it.")
        yield content
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise refusal(folder, f"is damaged ({cause_of(error)}). {cure}") from error


def read_text(file: Path) -> str:
    if file.stat().st_size > _LARGEST_TEXT:
        raise ValueError(f"{file.name} is past the limit of {_LARGEST_TEXT // 2**20} MB")
    return file.read_text("utf-8-sig")


def protect_inputs(destination: Path, files: Iterable[Path], series: Series | None = None) -> None:
    """Raise if the destination is, or holds, one of the files or one of the series' own."""
    place = Path(os.path.realpath(destination))
    for file in (*(series.origin.files if series and series.origin else ()), *files):
        if Path(os.path.realpath(file)).is_relative_to(place):
            cause = f"is or holds the input, so writing it would replace the input {file}, which is never done"
            raise OutputError(printable(f"{destination}: {cause}. Choose another output."))
