"""A format is one module, here toy.py, and one row of the table."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dcedenoise
from dcedenoise import io
from dcedenoise.cli import main
from dcedenoise.io import formats
from dcedenoise.io.formats import Format
from tests.io.builders import scan, time_of_day

ROW = Format(name="Toy", module="tests.io.toy", suffixes=(".toy", ".toy.npy"), sample_bytes=4, even_only=("frames",))
NOISY = np.random.default_rng(0).normal(100, 10, (6, 2, 24, 24)).astype(np.float32)


@pytest.fixture(autouse=True)
def add_row(monkeypatch):
    monkeypatch.setattr(formats, "FORMATS", (*formats.FORMATS, ROW))


@pytest.fixture
def command(tmp_path):
    """Runs dcedenoise in a process that has the row, as have the batch workers that it starts."""
    site = tmp_path / "site"
    site.mkdir()
    (site / "sitecustomize.py").write_text(f"from dcedenoise.io import formats\nformats.FORMATS += (formats.{ROW!r},)")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(site), str(Path(__file__).parents[2])])}

    def run(*arguments):
        words = [sys.executable, "-m", "dcedenoise", *map(str, arguments)]
        done = subprocess.run(words, env=environment, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return " ".join(done.stdout.split())

    return run


def toy_file(path):
    """As another tool would write it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(json.dumps({"shape": NOISY.shape}).encode() + b"\n" + NOISY.tobytes())
    return path


@pytest.mark.parametrize("name", ["a.toy", "A.TOY", "a.toy.npy"])
def test_it_is_read_and_surveyed(tmp_path, name):
    path = toy_file(tmp_path / name)
    assert_array_equal(io.read(tmp_path).data, NOISY)
    found = io.survey(tmp_path)
    (candidate,) = found.candidates
    assert (candidate.format, candidate.path, candidate.folder, found.skipped) == ("Toy", path, tmp_path, [])
    assert f"Toy: 6×2×24×24, 1 file in {name}" in io.describe(found)


def test_it_is_written_with_a_note_on_what_it_cannot_state(tmp_path):
    def uneven(t, z):
        return {"AcquisitionTime": time_of_day(t * t), "ImagePositionPatient": [0, 0, 5 * z * z]}

    source = io.read(scan(tmp_path / "in", slices=3, tags=uneven))
    assert source.positions is not None
    with pytest.warns(UserWarning, match="frames are unevenly spaced, which Toy cannot state") as notes:
        io.write(tmp_path / "a.toy", source.data, like=source)
    assert len(notes) == 1
    series = io.read(tmp_path / "a.toy")
    assert_array_equal(series.data, source.data)
    assert_array_equal(series.times, source.times)


def test_messages_list_it(tmp_path):
    with pytest.raises(dcedenoise.InputError, match=r"Give DICOM, NIfTI, .* or Toy files, or a folder"):
        io.read(tmp_path)
    for name in ("a.jpg", "folder"):
        with pytest.raises(dcedenoise.OutputError, match=r"in \.nii, .*, \.toy or \.toy\.npy\.$"):
            io.write(tmp_path / name, NOISY)
    with pytest.raises(dcedenoise.InputError, match="this is Toy"):
        io.read(toy_file(tmp_path / "a.toy"), clock="TriggerTime")
    assert formats.list_file_formats().endswith(" or Toy")


def test_a_format_that_is_only_read_does_not_become_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "FORMATS", (*formats.FORMATS[:-1], replace(ROW, sample_bytes=None)))
    source = io.read(scan(tmp_path / "in"))
    with pytest.raises(dcedenoise.OutputError, match=r"\.toy is not written") as refusal:
        io.write(tmp_path / "a.toy", source.data, like=source)
    assert ".toy" not in str(refusal.value).partition("Name a folder")[2]


def test_it_is_denoised_by_command(tmp_path, command):
    assert ".toy or .toy.npy" in command("denoise", "--help")
    assert main(["denoise", str(toy_file(tmp_path / "a.toy")), str(tmp_path / "b.toy"), "--max-size", "5"]) == 0
    assert_array_equal(io.read(tmp_path / "b.toy").data, dcedenoise.denoise(NOISY, max_size=5).image)


def test_it_is_batched(tmp_path, command):
    toy_file(tmp_path / "root/p/a.toy")
    command("batch", "root", "out", "--max-size", 5, "--clock", "TriggerTime")
    assert_array_equal(io.read(tmp_path / "out/p/a.toy").data, dcedenoise.denoise(NOISY, max_size=5).image)
    (outcome,) = dcedenoise.batch(tmp_path / "root", tmp_path / "out", max_size=5).series
    assert (outcome.output, outcome.status) == ("p/a.toy", "skipped")
