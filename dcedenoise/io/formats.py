"""The table of formats. A format is one row here and one module, which is imported only when it is needed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Format:
    """All that the rest of the package knows of a format.

    Attributes:
        name: As in `Candidate.format` and in messages.
        module: The module's full name. For a format with suffixes, it has `open_file(path, options)`, which gives a
            Series from the header alone.
        suffixes: In lower case. They pick the format, for reading and for writing.
        aliases: Suffixes that do the same, but that messages and help leave out.
        read_only: Suffixes that pick it for reading alone.
        detached: Those of the suffixes that belong to a header whose voxels are in another file.
        label: What lists of formats call it, if not by its name.
        sample_bytes: The least room that a written sample takes, or None if no suffix picks it for writing. With a
            number, the module has the context manager `create(path, like, shape, dtype, draft)`, which gives
            a PutPlane.
        even_only: The axes for which its header states a single step. Writing uneven ones gives a note, and the
            module keeps their true places with `arrays.pack_extras`.
        states_position: Whether its header can place the image in the patient, so that a mask which does not is
            worth a warning.
        holds_series: Whether one file can hold several frames or slices.
        as_frames: Whether numbered files in a folder make one series. The module then has `inspect_picture`,
            `load_picture` and `save_picture`, for frames.py.
        as_volumes: Whether numbered files in a folder may be the time points of one series. The module then has
            `read_header(path)`, which gives a `volumes.header.Header`.
        from_scanner: Whether each image has a scanner's header, which leaves no doubt of the axes and has clocks to
            choose from. The module then has `series_number(file)`.
        logger: That of its library, to be silenced while a file is parsed.
    """

    name: str
    module: str
    suffixes: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    read_only: tuple[str, ...] = ()
    detached: tuple[str, ...] = ()
    label: str = ""
    sample_bytes: int | None = None
    even_only: tuple[Literal["slices", "frames"], ...] = ()
    states_position: bool = False
    holds_series: bool = True
    as_frames: bool = False
    as_volumes: bool = False
    from_scanner: bool = False
    logger: str = ""

    def load(self) -> ModuleType:
        """Import the module, and with it the format's library."""
        return import_module(self.module)


FORMATS: tuple[Format, ...] = (
    # These three have no suffix: a series is many files, and is written only from a source of its own kind.
    Format(name="DICOM", module="dcedenoise.io.dicom.scan", states_position=True, from_scanner=True, logger="pydicom"),
    Format(name="frames", module="dcedenoise.io.frames", holds_series=False),
    Format(name="volumes", module="dcedenoise.io.volumes.folder", states_position=True, holds_series=False),
    Format(
        name="NIfTI",
        module="dcedenoise.io.nifti",
        suffixes=(".nii", ".nii.gz"),
        read_only=(".nii.bz2", ".nii.zst", ".hdr", ".hdr.gz", ".hdr.bz2", ".hdr.zst"),
        sample_bytes=2,  # a source of scaled 16-bit integers keeps its type
        even_only=("slices", "frames"),
        states_position=True,
        as_volumes=True,
        logger="nibabel.global",
    ),
    Format(
        name="NRRD",
        module="dcedenoise.io.volumes.nrrd",
        suffixes=(".nrrd",),
        aliases=(".nhdr",),
        detached=(".nhdr",),
        sample_bytes=4,
        even_only=("slices",),
        states_position=True,
        as_volumes=True,
    ),
    Format(
        name="MetaImage",
        module="dcedenoise.io.volumes.metaimage",
        suffixes=(".mha",),
        aliases=(".mhd",),
        detached=(".mhd",),
        sample_bytes=4,
        even_only=("slices", "frames"),
        states_position=True,
        as_volumes=True,
    ),
    Format(
        name="TIFF",
        module="dcedenoise.io.tiff",
        suffixes=(".tif",),
        aliases=(".tiff",),
        sample_bytes=4,
        even_only=("slices", "frames"),
        as_frames=True,
        logger="tifffile",
    ),
    Format(name="npy", module="dcedenoise.io.npy", suffixes=(".npy",), label=".npy", sample_bytes=4),
    Format(name="PNG", module="dcedenoise.io.png", suffixes=(".png",), holds_series=False, as_frames=True),
)


def _match(path: str | Path) -> tuple[str, Format | None]:
    """The longest suffix that the name ends in, and its format."""
    name = str(path).lower()
    known = {suffix: row for row in FORMATS for suffix in row.suffixes + row.aliases + row.read_only}
    suffix = max(filter(name.endswith, known), key=len, default="")
    return suffix, known.get(suffix)


def format_of(path: str | Path) -> Format | None:
    """The format that the name picks."""
    return _match(path)[1]


def stem_of(path: str | Path) -> str:
    """The file's name without its format's suffix, which may have two parts."""
    name = Path(path).name
    return name[: len(name) - len(_match(name)[0])]


def is_written(path: str | Path) -> bool:
    """Whether the name picks a format for writing."""
    suffix, row = _match(path)
    return row is not None and row.sample_bytes is not None and suffix not in row.read_only


def data_file_of(path: Path) -> Path | None:
    """Where we write the voxels of a detached header. The whole name is kept, so that no two headers share a file."""
    suffix, row = _match(path)
    if row is None or suffix not in row.detached:
        return None
    return path.with_name(path.name.replace("%", "_") + ".raw")  # in a header, % stands for a number


def single_file_name(name: str) -> str:
    """The name for an output like this input, but in one file that we can write: scan.mhd gives scan.mhd.mha."""
    suffix, row = _match(name)
    return name + row.suffixes[0] if row and suffix in row.read_only + row.detached else name


def format_named(name: str) -> Format:
    """The row behind a `Candidate.format`."""
    return next(row for row in FORMATS if row.name == name)


def loggers() -> list[str]:
    """The names of the libraries' loggers."""
    return [row.logger for row in FORMATS if row.logger]


def list_inputs() -> str:
    """All that a series is read from, as words for messages and help."""
    files = either(row.label or row.name for row in FORMATS if row.holds_series)
    pictures = either(sorted(row.label or row.name for row in FORMATS if row.as_frames))
    return f"{files} files, or a folder of numbered volumes or grey {pictures} frames, or any of them in a zip file"


def list_file_formats() -> str:
    """The formats that a suffix picks for reading, such as those of a mask."""
    return either(row.label or row.name for row in FORMATS if row.suffixes)


def list_output_suffixes() -> str:
    """The suffixes that pick a format for writing."""
    return either(suffix for row in FORMATS if row.sample_bytes for suffix in row.suffixes)


def either(words: Iterable[str]) -> str:
    """Such as "a, b or c"."""
    *others, last = words
    return f"{', '.join(others)} or {last}" if others else last


def format_choices() -> list[str]:
    """The suffixes that a batch can be asked to write, such as "nii.gz"."""
    return [suffix.removeprefix(".") for row in FORMATS if row.sample_bytes for suffix in row.suffixes]
