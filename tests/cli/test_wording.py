"""The command's messages name only its own flags, and Python's keep their keywords."""

from pathlib import Path

import numpy as np
import pytest

import dcedenoise
from dcedenoise import cli, io
from dcedenoise.cli.wording import with_flags, without_keywords


@pytest.fixture(autouse=True)
def _with_a_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", np.random.default_rng(0).normal(size=(10, 2, 12, 12)))


def test_errors_have_keywords_only_in_python(capsys):
    assert cli.main(["perfusion", "in.npy", "out"]) == 1
    assert capsys.readouterr().err.endswith("Give them in seconds with --times.\n")
    with pytest.raises(dcedenoise.InputError, match=r"--times \(times=\)"):
        dcedenoise.perfusion(np.load("in.npy"))
    assert cli.main(["perfusion", "in.npy", "out", "--haematocrit-factor", "73"]) == 1
    assert "error: --haematocrit-factor is 73" in capsys.readouterr().err


def test_a_batch_has_none(capsys):
    Path("root").mkdir()
    Path("in.npy").rename("root/in.npy")
    assert cli.main(["batch", "root", "out", "--mask", "mask.nii"]) == 1
    assert "or change --mask.\n" in capsys.readouterr().err


def test_other_brackets_and_paths_stay():
    assert without_keywords("values (cf=3) in a (b). Give --force (overwrite=True).") == (
        "values (cf=3) in a (b). Give --force."
    )
    assert (
        with_flags("max_size: no a/max_size or max_size.nii", ["max_size"]) == "max_size: no a/max_size or max_size.nii"
    )


@pytest.mark.parametrize("words, flags", [("denoise in.npy out.npy", ["--threads."]), ("info in.npy", [])])
def test_out_of_memory_names_only_the_commands_flags(monkeypatch, capsys, words, flags):
    def fail(*arguments, **keywords):
        raise MemoryError

    monkeypatch.setattr(io, "open_series", fail)
    monkeypatch.setattr(io, "survey", fail)
    assert cli.main(words.split()) == 1
    said = capsys.readouterr().err
    assert "in.npy: out of memory" in said and [word for word in said.split() if word.startswith("--")] == flags
