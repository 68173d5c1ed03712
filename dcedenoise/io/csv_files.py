"""CSV as people and spreadsheets use it: curves and times that they saved, and text that stays text in a cell."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dcedenoise.io.messages import cause_of, printable, refusal

SUFFIXES = (".csv", ".tsv", ".txt")

_MOST_BYTES = 2**20  # the longest series, of 4096 frames, takes a fifth of it
_MOST_COLUMNS = 100  # room for a workstation's export of many regions
_MISTYPED_TIMES = 2  # a column that fails to rise more often than this is no clock
_QUOTED_LENGTH = 40  # characters of a bad cell in a message
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]+)?", re.IGNORECASE)
_UNIT = re.compile(r"\(.*\)|\[.*\]|.{0,4}")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null"}
# The words of a heading that say what its column holds.
_TIME = {"t", "time", "times", "s", "sec", "seconds", "zeit", "temps", "tiempo"}
_COUNTER = {"frame", "frames", "index", "image", "slice", "no", "nr"}
_VESSELS = {"artery": {"artery", "arterial", "aif", "aorta"}, "vein": {"vein", "venous", "vof"}}
_ANY_VESSEL = _VESSELS["artery"] | _VESSELS["vein"]
_SECONDS_IN = {"ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "min": 60.0, "minutes": 60.0}
_FORM = "Give two columns, seconds and HU, or one column with a value for each frame."

ENCODING = "utf-8-sig"  # without the mark, Excel guesses a code page

# Where the list separator is a semicolon, a spreadsheet starts a cell there too.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])")


class _Column(NamedTuple):
    heading: set[str]  # its words
    values: np.ndarray

    @property
    def seconds(self) -> np.ndarray:
        return self.values * next((factor for unit, factor in _SECONDS_IN.items() if unit in self.heading), 1.0)


def read_curve(path: Path, vessel: str) -> tuple[np.ndarray | None, np.ndarray]:
    """The seconds, if the file has them, and the values of the "artery" or the "vein". A missing value is NaN."""
    columns = _read_columns(path, expect_one=False)
    clock = _clock_among(columns)
    others = [column for column in columns if column is not clock]
    if clock is None and len(others) > 1 and not others[0].heading & _ANY_VESSEL:
        clock = others.pop(0)
    if len(others) > 1:
        others = [column for column in others if column.heading & _VESSELS[vessel]]
    # A lone column may have any heading but that of the other vessel.
    others = [one for one in others if one.heading & _VESSELS[vessel] or not one.heading & _ANY_VESSEL]
    if len(others) != 1:
        raise refusal(path, f"does not show which column is the {vessel}'s. Head that one {vessel!r}. {_FORM}")
    if clock is None and np.all(np.diff(others[0].values) > 0):
        raise refusal(path, f"its only column rises throughout, as times do. {_FORM}")
    return (clock.seconds if clock else None), others[0].values


def read_times(path: Path) -> np.ndarray:
    """The seconds in the only column, or in the one that is headed as time."""
    columns = _read_columns(path, expect_one=True)
    clock = columns[0] if len(columns) == 1 else _clock_among(columns)
    if clock is None:
        raise refusal(path, "does not show which column has the times. Head that one 'time', or give it alone.")
    return clock.seconds


def _clock_among(columns: list[_Column]) -> _Column | None:
    return next((column for column in columns if column.heading & _TIME), None)


def _read_columns(path: Path, *, expect_one: bool) -> list[_Column]:
    """The columns, without those that hold no number or only count the rows."""
    lines = _text_of(path).splitlines()
    delimiter = _delimiter_of(lines)
    headings, rows = _table(path, lines, delimiter)
    if delimiter == "," and _has_decimal_commas(headings, list(rows.values()), expect_one=expect_one):
        rows = {line: [",".join(cells)] for line, cells in rows.items()}
    width = max(map(len, rows.values()))
    if width > _MOST_COLUMNS:
        raise refusal(path, f"has {width} columns, past the limit of {_MOST_COLUMNS}. {_FORM}")
    _check_cells(path, rows)
    table = np.full((len(rows), width), np.nan)
    for values, cells in zip(table, rows.values(), strict=True):
        values[: len(cells)] = [float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else np.nan for cell in cells]
    is_headed = len(headings) == width
    columns: list[_Column] = []
    for heading, values in zip(headings if is_headed else [""] * width, table.T, strict=True):
        words = set(re.findall("[a-z]+", heading.lower()))
        # pandas, R and ImageJ leave the heading of their row numbers blank.
        is_counter = is_headed and bool(words & _COUNTER or not words) and np.all(np.diff(values) == 1)
        if not (np.isnan(values).all() or (is_counter and not words & _TIME)):
            columns.append(_Column(words, values))
    return columns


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


def _table(path: Path, lines: list[str], delimiter: str) -> tuple[list[str], dict[int, list[str]]]:
    """The headings, and the cells of each row from there on, by its line number."""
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
    return _headings(list(above.values())), rows


def _is_damaged_row(cells: list[str], below: list[str]) -> bool:
    """Whether what stands in the place of the headings is the first row of numbers, with a bad first cell."""
    return len(cells) == len(below) and bool(_NUMBER.fullmatch(cells[-1]) or cells[-1].lower() in _MISSING)


def _headings(above: list[list[str]]) -> list[str]:
    """The last row above the numbers. It may have the units, and the row before it the names."""
    if len(above) > 1 and len(above[-2]) == len(above[-1]) and all(map(_UNIT.fullmatch, above[-1])):
        return [f"{name} {unit}" for name, unit in zip(*above[-2:], strict=True)]
    return above[-1] if above else []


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


def _has_decimal_commas(headings: list[str], rows: list[list[str]], *, expect_one: bool) -> bool:
    """Whether rows such as 12,5 are one number. As two, the first would be a time, and rise throughout."""
    if len(headings) > 1 or not all(re.fullmatch(r"[-+]?[0-9]+( [0-9]+)?", " ".join(cells)) for cells in rows):
        return False
    steps = np.diff([float(cells[0]) for cells in rows])
    return expect_one or bool(np.count_nonzero(steps <= 0) > _MISTYPED_TIMES)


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
