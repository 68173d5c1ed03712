"""A curve's CSV, as people and programs save it."""

import numpy as np
import pytest

from dcedenoise import InputError
from dcedenoise.io.csv_files import read_curve, read_times

TIMES, VALUES = [0, 1.5, 3, 4.5, 6, 7.5], [-0.5, 200.25, 310, 120.5, 60, 41.75]


def saved(tmp_path, heading, row, *, comma=False, encoding="utf-8", end="\n"):
    def spelt(number):
        return f"{number:g}".replace(".", "," if comma else ".")

    rows = [
        row.format(n=n, t=spelt(t), ms=spelt(1000 * t), v=spelt(v))
        for n, (t, v) in enumerate(zip(TIMES, VALUES, strict=True))
    ]
    (tmp_path / "a.csv").write_bytes(end.join([heading, *rows, ""]).encode(encoding))
    return tmp_path / "a.csv"


@pytest.mark.parametrize(
    "heading, row, form",
    [
        ("", "{t},{v}", {}),
        ("time,HU", "{t}, {v},,", {"encoding": "utf-8-sig", "end": "\r\n"}),
        ("Aorta, 80 kV\n\nZeit;Stärke", "{t};{v}", {"comma": True, "encoding": "cp1252"}),
        ("time\tHU", "{t}\t{v}", {"comma": True, "encoding": "utf-16"}),
        ("time,HU", '"{t}","{v}"', {"comma": True, "encoding": "utf-16-be", "end": "\r"}),
        ("# time HU", "  {t}   {v}", {"comma": True}),
        ("HU,Time (ms)", "{v},{ms}", {}),
        (",time,HU", "{n},{t},{v}", {}),
        ("time,AIF,note\nms,HU,-", "{ms},{v},checked twice.", {}),
        ("time_s,VOF,AIF", "{t},{n},{v}", {}),
    ],
)
def test_two_columns(tmp_path, heading, row, form):
    times, values = read_curve(saved(tmp_path, heading, row, **form), "artery")
    assert (times.tolist(), values.tolist()) == (TIMES, VALUES)


@pytest.mark.parametrize(
    "heading, row, comma",
    [
        ("", "{v}", False),
        ("", "{v}", True),
        ("HU", "{v}", True),
        ("Frame,HU", "{n},{v}", False),
        (" ,Mean", "{n},{v}", False),
    ],
)
def test_a_value_for_each_frame(tmp_path, heading, row, comma):
    times, values = read_curve(saved(tmp_path, heading, row, comma=comma), "artery")
    assert (times, values.tolist()) == (None, VALUES)


def test_whole_numbers_are_two_columns_and_a_gap_is_nan(tmp_path):
    (tmp_path / "a.csv").write_text("0,40\n1,300\n2,\n3,90\n")
    np.testing.assert_array_equal(read_curve(tmp_path / "a.csv", "vein"), [[0, 1, 2, 3], [40, 300, np.nan, 90]])


@pytest.mark.parametrize("heading, row, comma", [("", "{t}", True), ("HU,time_ms", "{v},{ms}", False)])
def test_times(tmp_path, heading, row, comma):
    assert read_times(saved(tmp_path, heading, row, comma=comma)).tolist() == TIMES


@pytest.mark.parametrize(
    "text, message",
    [
        ("1,2\n" + "1," * 101, "101 columns"),
        ("", "no rows of numbers"),
        ("0,1\n1,high\n", "line 2 has 'high'"),
        ("time,HU\nabout 0,1\n1,2\n", "line 2 has 'about 0'"),
        ("0.5\n1.5\n2.5\n", "rises throughout"),
        ("0;1.5\n1;1,234\n", "line 2 has '1,234'"),
        ("0,1,2\n1,2,3\n", "which column is the artery's"),
        ("time,vein\n0,1\n1,2\n", "which column is the artery's"),
        ("1\n" * 2**20, "limit of 1 MB"),
    ],
    ids=range(9),
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=rf"a\.csv: .*{message}"):
        read_curve(tmp_path / "a.csv", "artery")
