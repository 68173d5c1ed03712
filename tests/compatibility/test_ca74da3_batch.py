"""A batch that release ca74da3 finished is still finished."""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest

import dcedenoise
from tests.batching.helpers import snapshot, statuses

RELEASE = Path(__file__).with_name("ca74da3")
OPTIONS = {
    "default": {},
    "tuned": {
        "sigma": 14,
        "spacing": (5, 2, 2),
        "alpha": 0.5,
        "radius": 6,
        "max_size": 9,
        "estimator": "mean",
        "refine": True,
        "clock": "ContentTime",
        "allow_incomplete": True,
        "maps": True,
    },
}
REPORTS = ["summary.json", "summary.csv", "quality.html"]
SKIPPED = {"a": "skipped", "b/scan.npy": "skipped"}


@pytest.fixture
def copy(tmp_path):
    """With new times on all files, and under another root than the records name."""
    return shutil.copytree(RELEASE, tmp_path / "copy", copy_function=shutil.copy)


def rerun(copy, name, **changes):
    return dcedenoise.batch(copy / "patients", copy / name, **(OPTIONS[name] | changes))


def results(output):
    return snapshot(output / "a"), snapshot(output / "a.maps"), snapshot(output / "b")


def table(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def pictures(page):
    return re.findall(r'src="(data:[^"]+)"', page.read_text("utf-8"))


@pytest.mark.parametrize("name", OPTIONS)
def test_a_rerun_skips_every_series_and_replaces_its_own_reports(copy, name):
    assert statuses(rerun(copy, name, dry_run=True)) == SKIPPED
    for _ in range(2):  # the second reads the records that the first renewed
        result = rerun(copy, name)
        assert statuses(result) == SKIPPED
        assert [report.name for report in result.reports] == REPORTS
    assert results(copy / name) == results(RELEASE / name)


@pytest.mark.parametrize("name", OPTIONS)
def test_reports_are_rebuilt_from_the_records(copy, name):
    for report in REPORTS:
        (copy / name / report).unlink()
    summary, sheet, page = rerun(copy, name).reports
    now_skipped = {"status": "skipped", "reason": "it was finished earlier"}
    old, new = (json.loads(path.read_bytes())["series"] for path in (RELEASE / name / summary.name, summary))
    assert [row["shape"] for row in new] == [[6, 1, 12, 12], [6, 2, 12, 12]]
    for before, after in zip(old + table(RELEASE / name / sheet.name), new + table(sheet), strict=True):
        assert {key: after[key] for key in before} == before | now_skipped
    assert len(pictures(page)) == 6
    assert pictures(page) == pictures(RELEASE / name / page.name)


def test_summaries_without_motion_or_masks_keep_their_version_and_columns(copy):
    summary, sheet, _ = rerun(copy, "tuned").reports
    old, new = (json.loads(path.read_bytes()) for path in (RELEASE / "tuned" / summary.name, summary))
    assert new["format_version"] == 1 and list(new["series"][0]) == list(old["series"][0])
    assert list(table(sheet)[0]) == list(table(RELEASE / "tuned" / sheet.name)[0])
    assert {json.loads(file.read_bytes())["format_version"] for file in copy.glob("tuned/.*/records/*")} == {1}


def test_reading_options_that_did_nothing_can_be_dropped(copy):
    assert statuses(rerun(copy, "tuned", clock=None, allow_incomplete=False)) == SKIPPED


@pytest.mark.parametrize(
    ("name", "change"),
    [("default", {"refine": True}), ("default", {"alpha": 0.5}), ("tuned", {"refine": False}), ("tuned", {"sigma": 9})],
)
def test_other_options_make_it_stale(copy, name, change):
    outcomes = rerun(copy, name, dry_run=True, **change).series
    assert [(outcome.status, outcome.reason) for outcome in outcomes] == [("pending", "the options changed")] * 2


def test_its_results_and_maps_are_known_as_ours_to_replace(copy):
    assert statuses(rerun(copy, "tuned", refine=False)) == {"a": "done", "b/scan.npy": "done"}
    assert json.loads((copy / "tuned/a.maps/maps.json").read_bytes())["refined"] is False
