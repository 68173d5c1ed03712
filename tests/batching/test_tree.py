"""What a batch finds, where it puts it, and what it says of it."""

import csv
import json
import os
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from importlib.resources import files

import numpy as np
import pydicom
import pytest

import dcedenoise
from dcedenoise.batching import Outcome, local
from dcedenoise.batching.reports import _write_csv
from dcedenoise.core.options import Options
from tests.batching.helpers import QUICK, assert_denoised, patient, snapshot, statuses, worker_processes

HOSTILE = ["=cmd|' calc'!A0", "<img src=x onerror=alert(1)>", "a;=1+1", "line\nbreak\x1b[2J", "$(touch x) é", "0012"]
FILE_LIKE = ["scan.dcm", "study.zip", "x.nii", "summary.json"]


def add_series(folder, number, seed):
    for file in patient(folder.parent / "made", seed).iterdir():
        image = pydicom.dcmread(file)
        image.SeriesNumber = number
        folder.mkdir(exist_ok=True)
        image.save_as(folder / f"{seed}-{file.name}")
    shutil.rmtree(folder.parent / "made")


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    root = tmp_path_factory.mktemp("tree")
    patient(root / "deep/down/there", 1, slices=2)
    patient(root / "deep", 2)
    add_series(root / "two", 5, 3)
    add_series(root / "two", 7, 4)
    add_series(root / "namesakes", 1, 5)
    add_series(root / "namesakes", 1, 6)
    for seed, name in enumerate(HOSTILE + FILE_LIKE, 10):
        patient(root / name, seed)
    series = dcedenoise.read(root / "deep/down/there")
    (root / "arrays").mkdir()
    np.save(root / "arrays/four.npy", series.data)
    np.save(root / "arrays/three.npy", series.data[:, 0])
    np.save(root / "arrays/still.npy", series.data[0, 0])
    cut = patient(root / "cut", 7) / "0003.dcm"
    cut.write_bytes(cut.read_bytes()[:-100])
    (root / "ruined").mkdir()
    (root / "ruined/1.dcm").write_bytes(cut.read_bytes()[:300])
    (root / "overwritten").mkdir()
    (root / "overwritten/1.dcm").write_text("no image" * 99)
    (root / "papers").mkdir()
    (root / "papers/consent.txt").write_text("no image")
    (root / "deep/down/loop").symlink_to(root)
    (root / "self").symlink_to("self")
    before, calls, announced = snapshot(root), [], []
    with worker_processes():
        result = dcedenoise.batch(
            root,
            root / "out",
            axes="tyx",
            progress=lambda *call: calls.append(call),
            on_outcome=announced.append,
            **QUICK,
        )
    return root, result, before, calls, announced


def test_mirrors_the_tree_and_goes_past_bad_patients(tree):
    root, result, *_ = tree
    found = statuses(result)
    namesakes = [name for name in found if name.startswith("namesakes/series-1-")]
    done = ["deep/down/there", "deep/series-1", "two/series-5", "two/series-7", "arrays/four.npy", "arrays/three.npy"]
    assert len(namesakes) == 2
    assert found == (
        dict.fromkeys(done + namesakes + HOSTILE + FILE_LIKE, "done")
        | dict.fromkeys(["cut", "ruined", "overwritten"], "failed")
        | dict.fromkeys(["arrays/still.npy", "papers", "deep/down/loop", "self"], "ignored")
    )
    for name in ["deep/down/there", "arrays/four.npy", *HOSTILE, *FILE_LIKE]:
        assert_denoised(root / name, root / "out" / name)
    assert "0003.dcm" in result.failed[0].reason


def test_reprs_are_short(tree):
    _, result, *_ = tree
    assert repr(result) == "BatchResult(3 failed, 18 done, 4 ignored)"
    assert repr(result.failed[0]) == "Outcome('cut', status='failed')"


def test_every_patient_folder_is_listed(tmp_path):
    root = tmp_path / "root"
    patient(root / "site/a/ctp")
    for name in (
        "empty",
        "hollow/study/ctp",
        "site/b",
        "site/a/late",
        "browsed",
        "old/.dcedenoise",
        "old/p",
        "results",
    ):
        (root / name).mkdir(parents=True)
    (root / "browsed/.DS_Store").touch()
    (root / "zipped.zip").touch()
    dcedenoise.write(root / "ours.nii", np.ones((2, 8, 8)), description=Options().describe())
    (root / "site/a/ctp/copy.tar").touch()
    (root / "linked").symlink_to(root / "site")
    result = dcedenoise.batch(root, root / "results/out", **QUICK)
    empty = ["empty", "hollow", "site/b", "site/a/late", "browsed"]
    assert statuses(result) == {"site/a/ctp": "done"} | dict.fromkeys(
        [*empty, "old", "linked", "zipped.zip", "ours.nii", "site/a/ctp/copy.tar"], "ignored"
    )
    assert {outcome.series for outcome in result.series if outcome.reason == "it holds no images"} == set(empty)


def test_a_patient_who_was_copied_into_a_second_folder_is_listed_under_both(tmp_path):
    shutil.copytree(patient(tmp_path / "root/a"), tmp_path / "root/b")
    result = dcedenoise.batch(tmp_path / "root", tmp_path / "out", dry_run=True)
    assert {"a", "b"} <= {outcome.series for outcome in result.series}


def test_inputs_are_unchanged(tree):
    root, _, before, *_ = tree
    assert {name: data for name, data in snapshot(root).items() if not name.startswith("out/")} == before


def test_progress_covers_the_whole_job(tree):
    _, result, _, calls, announced = tree
    total = sum(np.prod(outcome.shape) for outcome in result.series if outcome.status == "done")
    assert calls == sorted(calls)
    assert (calls[0], calls[-1]) == ((0, total), (total, total))
    assert sorted(announced, key=repr) == sorted(result.series, key=repr)


def test_output_inside_root_is_never_input(tree):
    root, result, *_ = tree
    again = statuses(dcedenoise.batch(root, root / "out", axes="tyx", dry_run=True, **QUICK))
    assert again == {name: "skipped" if status == "done" else status for name, status in statuses(result).items()}
    elsewhere = dcedenoise.batch(root, root / "other", axes="tyx", dry_run=True, **QUICK)
    assert {o.status for o in elsewhere.series if o.series.startswith("out/")} == {"ignored"}
    assert not (root / "other").exists()


def test_summaries_agree_and_name_no_patient(tree):
    _, result, *_ = tree
    assert [path.name for path in result.reports] == ["summary-2.json", "summary.csv", "quality.html"]
    summary = json.loads(result.reports[0].read_text())
    with result.reports[1].open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert summary["format_version"] == 1
    assert [entry["series"] for entry in summary["series"]] == [outcome.series for outcome in result.series]
    assert [row["status"] for row in rows] == [outcome.status for outcome in result.series]
    row = next(row for row in rows if row["series"] == "./deep/down/there")
    assert (row["shape"], row["unit"]) == ("6x2x24x24", "HU")
    assert 10 < float(row["noise"]) < 25 and float(row["seconds"]) >= 0 and row["backend"]
    for file in [*result.reports, *(result.reports[0].parent / ".dcedenoise/records").iterdir()]:
        assert not any(word in file.read_bytes() for word in (b"Phantom^", b"PHANTOM", b"Synthetic head", b"\x1b"))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@A1", " =1", "a;=1", "\t=1", "\r=1", 'a";"=1'])
@pytest.mark.parametrize("delimiter", [",", ";"])
def test_no_cell_is_a_formula(tmp_path, text, delimiter):
    _write_csv((Outcome(series=text, status="failed", reason=text, unit=text),), tmp_path / "s.csv")
    with (tmp_path / "s.csv").open(encoding="utf-8-sig", newline="") as file:
        _, row = csv.reader(file, delimiter=delimiter)
    assert not any(cell.strip().startswith(tuple("=+-@")) for cell in row)


def test_page_is_self_contained_escaped_and_puts_failures_first(tree):
    _, result, *_ = tree
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(result.reports[2].read_text(encoding="utf-8"))
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    assert len(sources) == 3 * list(statuses(result).values()).count("done")
    assert all(source.startswith("data:image/jpeg;base64,") for source in sources)
    assert not any(tag == "link" or "onerror" in attributes for tag, attributes in tags)
    assert [attributes for tag, attributes in tags if tag == "script"] == [{}]
    assert files("dcedenoise.batching.quality_page").joinpath("page.js").read_text("utf-8") in texts
    assert all(attributes["href"].startswith("#series") for _, attributes in tags if "href" in attributes)
    assert texts.index("ruined") < texts.index("0012") < texts.index(HOSTILE[1])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_plain_script_with_a_series_at_the_root_of_an_undecodable_name(tmp_path):
    root = patient(tmp_path / os.fsdecode(b"M\xfcller"))
    patient(root / os.fsdecode(b"\xff"), 1)
    script = tmp_path / "script.py"
    script.write_text("import sys, dcedenoise\nprint(dcedenoise.batch(*sys.argv[1:], workers=2, max_size=5).tally)")
    ran = subprocess.run([sys.executable, script, root, tmp_path / "out"], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout) == (0, "2 done\n")
    assert dcedenoise.read(tmp_path / "out/series-1").shape == (6, 1, 24, 24)


def test_second_series_moves_the_first_into_a_subfolder_for_good(tmp_path):
    root, out = tmp_path / "root", tmp_path / "out"
    add_series(root / "p", 5, 0)
    dcedenoise.batch(root, out, **QUICK)
    (out / "p/notes.txt").write_text("mine")
    add_series(root / "p", 7, 1)
    assert statuses(dcedenoise.batch(root, out, **QUICK)) == {"p/series-5": "done", "p/series-7": "done"}
    assert sorted(entry.name for entry in (out / "p").iterdir()) == ["notes.txt", "series-5", "series-7"]
    for file in root.glob("p/0-*"):
        file.unlink()
    assert statuses(dcedenoise.batch(root, out, **QUICK)) == {"p/series-5": "ignored", "p/series-7": "skipped"}
    assert len(list(out.glob("p/series-5/*"))) == 6


@pytest.mark.parametrize(
    ("source", "output", "options", "words"),
    [
        ("root", "root", {}, "is ROOT"),
        ("root", ".", {}, "holds it"),
        ("root", "root/p", {}, "passed over"),
        ("root", "root/p/0001.dcm", {}, "is a file"),
        ("absent", "out", {}, "not a folder"),
        ("root/empty", "out", {}, "no dynamic series"),
        ("root", "out", {"workers": 0}, "workers"),
        ("root", "out", {"scheduler": ""}, "scheduler"),
        ("root", "out", {"axes": "abc"}, "axes"),
        ("root", "out", {"alpha": -1}, "alpha"),
        ("root", "out", {"sigma": np.ones((24, 24))}, "one series"),
        ("root", "out", {"mask": np.ones((24, 24))}, "name or a pattern"),
        ("root", "out", {"mask": "{id}.nii"}, "{id} is not known"),
        ("root", "out", {"label": 2}, "Give --mask"),
        ("root", "out", {"format": "png"}, "nii.gz"),
    ],
)
def test_refusals_write_nothing(tmp_path, source, output, options, words):
    patient(tmp_path / "root/p")
    (tmp_path / "root/empty").mkdir()
    before = set(tmp_path.rglob("*"))
    with pytest.raises(dcedenoise.DcedenoiseError, match=words):
        dcedenoise.batch(tmp_path / source, tmp_path / output, **options)
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.filterwarnings("ignore:Using . of the")
@pytest.mark.parametrize(
    ("options", "workers", "jobs", "gpus", "threads", "devices"),
    [
        ({}, None, 9, 0, [8], []),
        ({}, 3, 9, 0, [2, 3, 3], []),
        ({}, 99, 99, 0, [1] * 8, []),
        ({}, 4, 1, 0, [8], []),
        ({"threads": 4}, 3, 9, 0, [4, 4], []),
        ({}, None, 9, 1, [8], []),
        ({}, None, 9, 2, [4, 4], ["3", "GPU-b"]),
        ({}, 4, 9, 2, [2] * 4, ["3", "GPU-b"] * 2),
        ({"backend": "cpu"}, None, 9, 2, [8], []),
        ({"device": 1}, None, 9, 2, [8], []),
    ],
)
def test_workers_share_cores_and_gpus(monkeypatch, options, workers, jobs, gpus, threads, devices):
    monkeypatch.setattr(local, "usable_cores", lambda: 8)
    monkeypatch.setattr(local.availability, "device_count", lambda: gpus)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,GPU-b")
    shares = local.share_out(Options(**options), workers, jobs)
    assert [count for count, _ in shares] == threads
    assert [device for _, environment in shares for device in environment.values()] == devices
