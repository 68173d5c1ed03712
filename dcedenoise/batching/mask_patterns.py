"""Find each series' own mask by the pattern of its name, and tell masks from series."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dcedenoise import io
from dcedenoise.batching.fingerprints import digest_of_array, digest_of_lines, stamp
from dcedenoise.core.errors import InputError
from dcedenoise.core.series import Series
from dcedenoise.io.formats import either, stem_of
from dcedenoise.io.masks import read_mask
from dcedenoise.io.masks.choice import Labels
from dcedenoise.io.messages import printable

_FIELD = re.compile(r"\{(\w*)\}")
_ANY_NAME = "[^/]+"
_MATCHES = {"patient": _ANY_NAME, "folder": ".+", "name": _ANY_NAME}  # what each field may stand for


@dataclass(frozen=True)
class Mask:
    """One series' mask."""

    path: Path
    label: Labels | None
    stamp: str  # of the label and the files, when they were found

    @classmethod
    def at(cls, path: Path, label: Labels | None) -> Mask:
        found = io.survey(path)  # a mask may be a folder, or a header with its voxels in another file
        files = {file for one in found.candidates for file in one.files} | {entry.path for entry in found.skipped}
        stamps = [f"{file} {stamp(file)}" for file in sorted(files | {path}) if file.is_file()]
        return cls(path, label, digest_of_lines([repr(label), *stamps]))

    def read(self, series: Series) -> np.ndarray:
        return read_mask(self.path, series, self.label)

    def digest(self, series: Series) -> str:
        """Of the voxels that it marks, so that saving the same region again changes nothing."""
        return digest_of_array(self.read(series))

    def has_changed(self) -> bool:
        return not self.path.exists() or self.stamp != self.at(self.path, self.label).stamp


class MaskPattern:
    """A bare name is looked for from the series' folder up to the patient's. Any other pattern is a path."""

    def __init__(self, pattern: str, root: Path) -> None:
        for field in _FIELD.findall(pattern):
            if field not in _MATCHES:
                known = either(f"{{{name}}}" for name in _MATCHES)
                raise InputError(printable(f"mask is {pattern!r}, and {{{field}}} is not known. Use {known}."))
        self._root, self._pattern = root, pattern
        # Taken now, since workers have other working folders.
        self._base = Path.cwd() if os.path.dirname(pattern) else None  # noqa: PTH120 (Path would drop a leading ./)
        self._any_mask = re.compile(self._expression(), re.DOTALL)

    def places(self, series: io.Candidate) -> list[Path]:
        """Where the series' mask may be, in the order of choice."""
        folder = series.folder.relative_to(self._root)
        name = series.path.name if series.path == series.folder else stem_of(series.path)
        values = {"patient": folder.parts[0] if folder.parts else name, "folder": str(folder), "name": name}
        filled = _FIELD.sub(lambda field: values[field[1]], self._pattern)
        if self._base:
            return [_in_real_folder(self._base / filled)]
        # Not up to ROOT, where one stray file would stand in for every missing mask.
        return [self._root / above / filled for above in (folder, *folder.parents[:-1])]

    def find(self, series: io.Candidate) -> Path | None:
        return next((place for place in self.places(series) if os.path.exists(place)), None)  # noqa: PTH110 (it never raises)

    def masks_among(self, candidates: list[io.Candidate]) -> set[int]:
        """The numbers of those that are the mask of any series, even of one that is not there, or behind a link."""
        in_use = {Path(os.path.realpath(path)) for path in map(self.find, candidates) if path}

        def is_mask(file: Path) -> bool:
            real = Path(os.path.realpath(file))
            return real in in_use or any(self._any_mask.fullmatch(name.as_posix()) for name in (file, real))

        return {candidate.number for candidate in candidates if all(map(is_mask, candidate.files))}

    def _expression(self) -> str:
        """For every path that the pattern could give, and the files in it if it is a folder."""
        if self._base:
            start, rest = "", _in_real_folder(self._base / self._pattern).as_posix()
        else:
            start, rest = re.escape(self._root.as_posix()) + "(/.+)?/", self._pattern
        parts = _FIELD.split(rest)  # text and fields in turn
        body = "".join(_MATCHES.get(part, _ANY_NAME) if i % 2 else re.escape(part) for i, part in enumerate(parts))
        return f"{start}{body}(/.+)?"


def _in_real_folder(path: Path) -> Path:
    """As ROOT is named. The file keeps its own name, which says its format."""
    return Path(os.path.realpath(path.parent)) / path.name
