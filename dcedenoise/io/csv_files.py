"""CSV as people and spreadsheets use it: curves and times that they saved, and text that stays text in a cell."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dcedenoise.io import time_columns
from dcedenoise.io.messages import cause_of, printable, refusal

SUFFIXES = (".csv", ".tsv", ".txt")

_MOST_BYTES = 2**20  # the longest series, of 4096 frames, takes a fifth of it
_MOST_COLUMNS = 100  # room for a workstation's export of many regions
_MISTYPED_TIMES = 2  # a column that fails to rise more often than this is no clock
_QUOTED_LENGTH = 40  # characters of a bad cell in a message
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]+)?", re.IGNORECASE)
_UNIT = re.compile(r"\(.*\)|\[.*\]|.{0,4}")
_LEAD_IN = re.compile(r"^(columns?|cols|fields|format|headers?|names) *[:=] *", re.IGNORECASE)
_HEADING = re.compile(r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?")  # a word, with any unit in brackets
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null"}
# The words of a heading that say what its column holds.
_SECONDS_IN = {
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
}
_TIME = {"t", "time", "times", "zeit", "temps", "tiempo", *_SECONDS_IN} - {"min"}  # which may be a minimum
_COUNTER = {"frame", "frames", "index", "image", "slice", "no", "nr", "number", "point", "timepoint"}
_PROSE = {"in", "is", "are", "of", "the"}  # "time in minutes" is a remark, not three headings
VESSEL_WORDS = {
    "artery": {"artery", "arterial", "aif", "aorta"},
    "vein": {"vein", "venous", "vof"},
    "portal": {"portal", "porta", "pv", "pvif"},
}
_ANY_VESSEL = set[str]().union(*VESSEL_WORDS.values())
_FORM = "Give two columns, seconds and HU, or one column with a value for each frame."

ENCODING = "utf-8-sig"  # without the mark, Excel guesses a code page

# Where the list separator is a semicolon, a spreadsheet starts a cell there too.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])")


class _Column(NamedTuple):
    heading: set[str] | None  # its words, if the table has headings
    values: np.ndarray
    lines: np.ndarray  # of the file, from 1

    def says(self, words: Iterable[str]) -> bool:
        return not (self.heading or set()).isdisjoint(words)

    @property
    def unit(self) -> float | None:
        """In seconds, if the heading has one."""
        return next((seconds for unit, seconds in _SECONDS_IN.items() if self.says([unit])), None)

    @property
    def rises(self) -> bool:
        return bool(np.all(np.diff(self.values[~np.isnan(self.values)]) > 0))

    @property
    def is_headed_as_counter(self) -> bool:
        # pandas, R and ImageJ leave the heading of their row numbers blank.
        return (self.says(_COUNTER) or self.heading == set()) and not self.says(_TIME)

    @property
    def only_numbers_rows(self) -> bool:
        return self.is_headed_as_counter and time_columns.is_counter(self.values)

    @property
    def is_counter(self) -> bool:
        """Whether it could be the numbers of the rows or the frames."""
        is_whole = self.says(_COUNTER) and self.unit is None and self.rises and not (self.values % 1).any()
        return not self.says(_ANY_VESSEL) and (is_whole or time_columns.is_counter(self.values))


def read_curve(path: Path, vessel: str, scan: np.ndarray | None = None) -> tuple[np.ndarray | None, np.ndarray]:
    """The seconds, if the file has them, and the values of the "artery" or the "vein". A missing value is NaN.

    The file's times are held against those of the `scan`'s frames.
    """
    columns = _read_columns(path, expect_one=False)
    clock = _clock_among(columns) if len(columns) > 1 else None
    others = [column for column in columns if column is not clock and not column.is_counter]
    if clock is None and len(others) > 1 and not others[0].says(_ANY_VESSEL):
        clock = others.pop(0)
    if len(others) > 1:
        others = [column for column in others if column.says(VESSEL_WORDS[vessel])]
    # A lone column may have any heading but that of the other vessel.
    others = [one for one in others if one.says(VESSEL_WORDS[vessel]) or not one.says(_ANY_VESSEL)]
    if len(others) != 1:
        raise refusal(path, f"does not show which column is the {vessel}'s. Head that one {vessel!r}. {_FORM}")
    values = others[0].values
    if clock is None and np.all(np.diff(values) > 0):
        raise refusal(path, f"its only column rises throughout, as times do. {_FORM}")
    if clock is None:
        return None, values
    names_frames = clock.is_headed_as_counter and clock.says(_COUNTER)
    is_partial = names_frames and scan is not None and len(values) < len(scan)
    if clock.only_numbers_rows and not is_partial:
        return None, values
    rows = ~(np.isnan(clock.values) & np.isnan(values))
    times = _rising(path, clock.values[rows], clock.lines[rows])
    if scan is None:
        return times * (clock.unit or 1.0), values[rows]
    return time_columns.curve_seconds(path, times, clock.unit, scan, counts=names_frames), values[rows]


def read_times(path: Path, scan: np.ndarray | None = None) -> np.ndarray:
    """The seconds in the column that holds times. `scan` has the frames' times by the series' own account."""
    columns = _read_columns(path, expect_one=True)
    clock = columns[0] if len(columns) == 1 else _clock_among(columns)
    if clock is None or (clock.is_counter and not clock.says(_TIME) and _has_other_data(columns, clock)):
        raise refusal(path, "does not show which column has the times. Head that one 'time', or give it alone.")
    if clock.only_numbers_rows:
        raise refusal(path, "has only frame numbers. Give each frame's time in seconds, in a column headed 'time'.")
    return time_columns.frame_seconds(path, _rising(path, clock.values, clock.lines), clock.unit, scan)


def _has_other_data(columns: list[_Column], clock: _Column) -> bool:
    return any(column is not clock and not column.is_counter for column in columns)


def _clock_among(columns: list[_Column]) -> _Column | None:
    """By its heading, or else as one that rises. Times beside a counter win over it."""

    def rank(column: _Column) -> tuple[bool, ...]:
        is_time = column.says(_TIME) and not (column.is_counter and column.says(_COUNTER) and column.unit is None)
        return is_time, column.rises, is_time and column.unit is not None, not column.is_counter

    possible = [one for one in columns if one.says(_TIME) or (one.rises and not one.says(_ANY_VESSEL))]
    return max(possible, key=lambda column: (*rank(column), not column.is_headed_as_counter), default=None)


def _rising(path: Path, times: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The times, if each is there and later than the last."""
    if (absent := ~np.isfinite(times)).any():
        raise refusal(path, f"line {lines[absent.argmax()]} has no time, or NaN for it. Give each row its time.")
    if (early := np.diff(times) <= 0).any():
        row = early.argmax() + 1
        cause = f"line {lines[row]} has the time {times[row]:g}, after {times[row - 1]:g}"
        raise refusal(path, f"{cause}. The times must rise from each row to the next.")
    return times


def _read_columns(path: Path, *, expect_one: bool) -> list[_Column]:
    """The columns, without those that hold no number."""
    lines = _text_of(path).splitlines()
    delimiter = _delimiter_of(lines)
    above, rows = _table(path, lines, delimiter)
    is_parted = bool(above) and len(above[-1]) > 1
    if delimiter == "," and not is_parted and _has_decimal_commas(list(rows.values()), expect_one=expect_one):
        rows = {line: [",".join(cells)] for line, cells in rows.items()}
    width = max(map(len, rows.values()))
    if width > _MOST_COLUMNS:
        raise refusal(path, f"has {width} columns, past the limit of {_MOST_COLUMNS}. {_FORM}")
    _check_cells(path, rows)
    table = np.full((len(rows), width), np.nan)
    for values, cells in zip(table, rows.values(), strict=True):
        values[: len(cells)] = [float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else np.nan for cell in cells]
    headings = _headings(above, width)
    return [
        _Column(words_of(headings[place]) if headings else None, values, np.array(list(rows)))
        for place, values in enumerate(table.T)
        if not np.isnan(values).all()
    ]


def words_of(name: str) -> set[str]:
    return set(re.findall("[a-z]+", name.lower()))


def _text_of(path: Path) -> str:
    """Only digits and a few English words matter, so any code page may be read as UTF-8."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise refusal(path, f"cannot be read ({cause_of(error)}). Check the path and the permissions.") from error
    if len(data) > _MOST_BYTES:
        raise refusal(path, f"is past the limit of {_MOST_BYTES // 2**20} MB for a curve. Give one row for each frame.")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    text = unicodedata.normalize("NFKC", data.decode(encoding, "replace"))  # for wide digits and unusual spaces
    return text.replace("−", "-").rstrip("\x1a\0")  # old programs end with Ctrl-Z


def _table(path: Path, lines: list[str], delimiter: str) -> tuple[list[list[str]], dict[int, list[str]]]:
    """The rows above the numbers, and the cells of each row from there on, by its line number."""
    above: dict[int, list[str]] = {}
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(lines, 1):
        is_comment = line.lstrip().startswith("#") and not line.upper().startswith("#N/A")
        try:
            cells = _cells(line.lstrip("# ") if is_comment else line, delimiter)
        except csv.Error as error:
            raise refusal(path, f"line {number} is not CSV ({cause_of(error)}). {_FORM}") from error
        if not cells or (is_comment and rows):
            continue
        if rows or (not is_comment and _NUMBER.fullmatch(next(filter(None, cells)))):
            rows[number] = cells
        else:
            above[number] = cells
    if not rows:
        raise refusal(path, f"holds no rows of numbers. {_FORM}")
    first = min(rows)
    if first - 1 in above and not lines[first - 2].startswith("# ") and _is_damaged_row(above[first - 1], rows[first]):
        rows = {first - 1: above.pop(first - 1), **rows}
    return list(above.values()), rows


def _is_damaged_row(cells: list[str], below: list[str]) -> bool:
    """Whether what stands in the place of the headings is the first row of numbers, with a bad first cell."""
    return len(cells) == len(below) and bool(_NUMBER.fullmatch(cells[-1]) or cells[-1].lower() in _MISSING)


def _headings(above: list[list[str]], width: int) -> list[str] | None:
    """The last row above the numbers, if it has a name for each column; or else an earlier one that names a time."""
    if len(above) > 1 and len(above[-2]) == len(above[-1]) and all(map(_UNIT.fullmatch, above[-1])):
        above = [*above[:-2], [f"{name} {unit}" for name, unit in zip(*above[-2:], strict=True)]]
    for cells in reversed(above):
        # A comment may begin with a word such as "columns:", and part the names otherwise than the numbers are.
        text = _LEAD_IN.sub("", " ".join(cells))
        bare = [_LEAD_IN.sub("", cells[0]), *cells[1:]] if cells[0] else cells
        if cells is above[-1] and len(cells) == width and (bare[0] or not cells[0]):
            return bare
        for names in (bare, re.split("[,;|]", text), _HEADING.findall(text)):
            if len(names) == width > 1 and all(names) and words_of(text) & _TIME and not _PROSE & words_of(text):
                return names
    return None


def _delimiter_of(lines: list[str]) -> str:
    """The delimiter of the middle row of numbers. csv.Sniffer would take decimal commas for delimiters."""
    with_digits = [line for line in lines if re.search("[0-9]", line)] or [""]
    line = with_digits[len(with_digits) // 2]
    for delimiter in ";\t|":
        if delimiter in line.strip():
            return delimiter
    return " " if re.search(r'[0-9"] +[-+.0-9"]', line) else ","


def _cells(line: str, delimiter: str) -> list[str]:
    """A line's cells, without the empty ones at the end."""
    row = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip("'") for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _has_decimal_commas(rows: list[list[str]], *, expect_one: bool) -> bool:
    """Whether rows such as 12,5 are one number. As two, the first would be a time, and rise throughout."""
    if not all(re.fullmatch(r"[-+]?[0-9]+( [0-9]+)?", " ".join(cells)) for cells in rows):
        return False
    first = np.array([float(cells[0]) for cells in rows])
    if not expect_one:
        return bool(np.count_nonzero(np.diff(first) <= 0) > _MISTYPED_TIMES)
    # Decimals start again and may have leading zeros, unlike whole seconds beside a counter.
    second = [cells[1] for cells in rows if len(cells) > 1 and not re.match("0[0-9]", cells[1])]
    is_pair = len(second) == len(rows) and np.all(np.diff(np.array(second, float)) > 0)
    return not (is_pair and time_columns.is_counter(first))


def _check_cells(path: Path, rows: dict[int, list[str]]) -> None:
    """Refuse text and mixed decimal marks among the numbers. A column without any number holds remarks."""
    numeric = {place for cells in rows.values() for place, cell in enumerate(cells) if _NUMBER.fullmatch(cell)}
    marks = set()
    for line, cells in rows.items():
        for cell in (cell for place, cell in enumerate(cells) if place in numeric):
            quoted = f"line {line} has {cell[:_QUOTED_LENGTH]!r}"
            if not (_NUMBER.fullmatch(cell) or cell.lower() in _MISSING):
                raise refusal(path, f"{quoted}, which is no number. Keep only numbers below the headings.")
            marks |= set(cell) & set(".,")
            if len(marks) > 1:
                raise refusal(path, f"{quoted}, so the numbers have both points and commas. Use one decimal mark.")


def as_text(cell: str) -> str:
    """With a ' before whatever could run as a formula."""
    return _FORMULA.sub(r"\1'", printable(cell))
