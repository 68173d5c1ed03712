"""A table's times are held against the scan's: they are read right, and every guess is told."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dcedenoise import InputError
from dcedenoise.io.csv_files import read_curve, read_times
from tests.workflow.perfused import TIMES, blood

FRAMES, VALUES = np.arange(len(TIMES)), 35 + blood(TIMES)


@pytest.fixture
def read(tmp_path):
    """What the reader gives for these columns, and its warnings."""

    def read(reader, heading, *columns, scan=TIMES, delimiter=","):
        path = tmp_path / "a.csv"
        np.savetxt(path, np.column_stack(columns), "%.9g", delimiter, header=heading, comments="")
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = read_curve(path, "artery", scan) if reader is read_curve else read_times(path, scan)
        return found, " ".join(str(one.message) for one in caught)

    return read


@pytest.mark.parametrize(
    "heading, clocks, told",
    [
        ("", [TIMES], ""),
        ("X,Y", [FRAMES + 1], "1 to 24 is taken for frame numbers"),
        ("", [FRAMES], "0 to 23 is taken for frame numbers"),
        ("time,HU", [FRAMES], "frame numbers"),
        ("", [TIMES / 60], "taken for minutes"),
        ("t,HU", [TIMES * 1000], "taken for milliseconds"),
        ("minutes,HU", [TIMES / 60], ""),
        ("", [FRAMES + 1, TIMES], ""),
        ("", [TIMES, FRAMES], ""),
        ("n,x,y", [FRAMES, TIMES], ""),
        ("Time point,Time,AIF", [FRAMES + 1, TIMES], ""),
        ("t,sec,aif", [FRAMES, TIMES], ""),
        ("# columns: frame, time_min, aif_hu", [FRAMES, TIMES / 60], ""),
    ],
)
def test_a_curves_clock(read, heading, clocks, told):
    (times, values), said = read(read_curve, heading, *clocks, VALUES)
    assert_allclose([times, values], [TIMES, VALUES], rtol=1e-7)
    assert told in said and bool(said) == bool(told)


@pytest.mark.parametrize(
    "heading",
    [
        "# columns: frame time_min aif_hu",
        "# frame, time (min), AIF",
        "# frame time [min] AIF [HU]",
        "#Fields: frame minutes HU\n# exported on Monday by hand",
    ],
)
def test_headings_in_a_comment(read, heading):
    (times, values), said = read(read_curve, heading, FRAMES, TIMES / 60, VALUES, delimiter=" ")
    assert_allclose([times, values], [TIMES, VALUES], rtol=1e-7)
    assert not said


@pytest.mark.parametrize("heading, first", [("frame,HU", 0), ("frame,HU", 1), ("", 1)])
def test_frame_numbers_with_a_gap_on_an_uneven_clock(read, heading, first):
    scan, kept = TIMES + FRAMES**2 / 20, FRAMES != 5
    (times, _), _ = read(read_curve, heading, FRAMES[kept] + first, VALUES[kept], scan=scan)
    assert_allclose(times, scan[kept])


@pytest.mark.parametrize(
    "heading, clock, is_doubted",
    [
        ("", np.arange(47.0), False),
        ("time (s),HU", np.arange(300.0), False),
        ("", np.arange(300.0), True),
        ("", np.arange(1.0, 21), True),
        ("time (s),HU", FRAMES, True),
    ],
)
def test_seconds_are_kept_and_another_span_is_doubted(read, heading, clock, is_doubted):
    (times, _), said = read(read_curve, heading, clock, blood(clock))
    assert_allclose(times, clock)
    assert ("but the scan from 0 to 46 s" in said) == is_doubted


@pytest.mark.parametrize("scan", [None, TIMES, FRAMES * 1.0])
@pytest.mark.parametrize(
    "heading, columns, told",
    [
        ("", [TIMES], ""),
        ("", [FRAMES, TIMES], ""),
        ("", [FRAMES + 1, TIMES], ""),
        ("Time point,Time", [FRAMES + 1, TIMES], ""),
        ("", [TIMES / 60], "taken for minutes"),
        ("time", [TIMES * 1000], "taken for milliseconds"),
    ],
)
def test_the_frames_times(read, heading, columns, told, scan):
    times, said = read(read_times, heading, *columns, scan=scan)
    assert_allclose(times, TIMES, rtol=1e-7)
    assert told in said and bool(said) == bool(told)


def test_some_frames_by_their_numbers(read):
    (times, _), _ = read(read_curve, "frame,HU", FRAMES[:20] + 1, VALUES[:20])
    assert_allclose(times, TIMES[:20])


def test_doubtful_times_of_frames(read):
    assert "may be frame numbers" in read(read_times, "", FRAMES + 1)[1]
    assert "0.1 s apart, which is unlikely" in read(read_times, "", np.arange(200) / 10, scan=None)[1]
    with pytest.raises(InputError, match="only frame numbers"):
        read(read_times, "frame", FRAMES)


@pytest.mark.parametrize("reader, others", [(read_times, []), (read_curve, [VALUES])])
@pytest.mark.parametrize("bad, message", [(np.nan, "line 7 has no time"), (1, "line 7 has the time 1, after 8")])
def test_a_bad_time_has_its_line(read, reader, others, bad, message):
    with pytest.raises(InputError, match=message):
        read(reader, "time" + ",HU" * len(others), np.where(FRAMES == 5, bad, TIMES), *others)
