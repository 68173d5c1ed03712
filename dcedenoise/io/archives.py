"""An export in a zip file. It is unpacked to a scratch folder, which lasts as long as what was read from it."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from dcedenoise.core.errors import InputError
from dcedenoise.core.limits import MAX_ARCHIVE_BYTES, MAX_ARCHIVE_FILES, MAX_FOLDER_DEPTH
from dcedenoise.core.series import Series
from dcedenoise.io.messages import parsing, printable, refusal
from dcedenoise.io.scratch import BEST_DEFLATE_RATIO, ScratchFolder, chunks, unpacking
from dcedenoise.io.source import ReadOptions, Source

_OTHER_ARCHIVES = (".7z", ".rar", ".iso", ".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tar.xz", ".tar.zst", ".mrb")
_ENCRYPTED = 0x1  # a member's flag (PKWARE's APPNOTE, 4.4.4)
# Python unpacks the other methods without a bound on memory, or not at all.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_CURE = "Unpack it yourself, and give the folder."

_Result = TypeVar("_Result")


def is_zip(path: str | Path) -> bool:
    return str(path).lower().endswith(".zip")


def why_skipped(path: str) -> str | None:
    """Why an archive among other files is skipped, or None for any other file. It is often a copy of them."""
    if is_zip(path):
        return "a zip file: name it as the input, or unpack it"
    return "an archive: unpack it, and give the folder" if path.lower().endswith(_OTHER_ARCHIVES) else None


class Unpacked:
    """The files of a zip, in `folder`. Users know them by their place in the archive: export.zip/scan/1.dcm."""

    def __init__(self, archive: Path) -> None:
        self._archive, self._scratch = archive, ScratchFolder()
        self.folder = self._scratch.path / archive.name
        try:
            _unpack(archive, self.folder)
        except BaseException:
            self._scratch.remove()
            raise

    def shown(self, path: Path) -> Path:
        return self._archive / path.relative_to(self.folder)

    def reworded(self, text: str) -> str:
        return text.replace(printable(self.folder), printable(self._archive))

    def adopt(self, source: Source) -> Source:
        """The source under its name in the archive. The files are not removed while it or its series exists."""
        return replace(source, path=self.shown(source.path), open=partial(self._open, source))

    def _open(self, source: Source, options: ReadOptions) -> Series:
        series = self._call(source.open, options)
        series.load = partial(self._call, series.load)
        series.notes = list(map(self.reworded, series.notes))
        series.origin.unpacked = self
        return series

    def _call(self, function: Callable[..., _Result], *arguments: object) -> _Result:
        try:
            return function(*arguments)
        except InputError as error:
            raise InputError(self.reworded(str(error))) from error


def _unpack(archive: Path, folder: Path) -> None:
    """Only regular files are made, so no link can lead out of the folder."""
    with parsing(archive, "a zip file"):
        opened = zipfile.ZipFile(archive)
    with opened:
        members = [member for member in opened.infolist() if not member.filename.endswith(("/", "\\"))]
        size = sum(member.file_size for member in members)  # zipfile gives no more of a member than it declares
        _check_members(archive, members, size)
        places = [folder.joinpath(*_parts(archive, member.filename)) for member in members]
        with unpacking(archive, size):
            folder.mkdir()
            for member, place in zip(members, places, strict=True):
                try:
                    place.parent.mkdir(parents=True, exist_ok=True)
                    file = place.open("xb")
                except (FileExistsError, NotADirectoryError):
                    raise refusal(archive, f"holds two entries named as {member.filename} is. {_CURE}") from None
                with file:
                    file.writelines(_contents(archive, opened, member))


def _check_members(archive: Path, members: list[zipfile.ZipInfo], size: int) -> None:
    if len(members) > MAX_ARCHIVE_FILES or size > MAX_ARCHIVE_BYTES:
        limits = f"{MAX_ARCHIVE_FILES} files and {MAX_ARCHIVE_BYTES / 1e9:.0f} GB"
        raise refusal(
            archive, f"holds {len(members)} files of {size / 1e9:.1f} GB, past the limits of {limits}. {_CURE}"
        )
    if any(member.flag_bits & _ENCRYPTED for member in members):
        raise refusal(archive, f"needs a password. {_CURE}")
    if any(member.compress_type not in _METHODS for member in members):
        raise refusal(archive, f"is packed by another method than Deflate. {_CURE}")
    if size > BEST_DEFLATE_RATIO * archive.stat().st_size:
        raise refusal(archive, "claims to hold more than a file of its size can. Export or copy it again.")


def _parts(archive: Path, name: str) -> list[str]:
    """A member's folders and name. Windows tools divide them with backslashes, and there a colon names a drive."""
    parts = [part.replace(":", "_") for part in re.split(r"[/\\]", name) if part not in ("", ".")]
    if not parts or any(not part.strip(". ") for part in parts):  # Windows takes ".. " for ".."
        raise refusal(archive, f"has an entry, {name}, that would lie outside its folder. Ask for a new export.")
    if len(parts) > MAX_FOLDER_DEPTH + 1:
        raise refusal(archive, f"has folders past the limit of {MAX_FOLDER_DEPTH} levels. {_CURE}")
    return parts


def _contents(archive: Path, opened: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    with parsing(archive, "a zip file"), opened.open(member) as file:
        yield from chunks(file)
