"""`denoise`, `info` and `batch` as a user meets them."""

import os
import re
import signal
from dataclasses import fields

import numpy as np
import pytest

import dcedenoise
from dcedenoise import cli
from dcedenoise.core.options import DEFAULTS, Options
from tests.batching.helpers import (
    QUICK_FLAGS,
    Trap,
    assert_denoised,
    patient,
    running,
    snapshot,
    workers_in_this_process,
)

LITTLE_SMOOTHING = r"warning: Little smoothing: 3\d%.*\n"  # a head of 24 pixels is mostly edges
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or terminals")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    patient(tmp_path / "in")
    monkeypatch.chdir(tmp_path)
    return lambda *words: (cli.main(words), *capsys.readouterr())


def test_denoise_ends_with_one_line_and_needs_force_to_repeat(run, tmp_path):
    status, said, errors = run("denoise", "in", "out", "--maps", *QUICK_FLAGS)
    assert status == 0 and re.fullmatch(LITTLE_SMOOTHING, errors)
    assert re.fullmatch(r"Wrote out and out.maps: 6×1×24×24, noise 1\d\.\d+ HU, \w+ back end.*, \d+\.\d s\n", said)
    assert_denoised("in", "out")
    before = snapshot(tmp_path)
    status, _, errors = run("denoise", "in", "out", "--maps")
    assert status == 1 and "error: out: exists" in errors and snapshot(tmp_path) == before
    status, said, errors = run("denoise", "in", "out", "--force", "--quiet", *QUICK_FLAGS)
    assert (status, said) == (0, "")
    assert errors.startswith("warning: out.maps: is from an earlier run")


def test_every_flag_reaches_the_method(run):
    mask, sigma = np.tri(24), np.linspace(10, 20, 576, dtype=np.float32).reshape(24, 24)
    np.save("mask.npy", mask)
    np.save("sigma.npy", sigma)
    flags = "--mask mask.npy --sigma sigma.npy --spacing 1,2 --alpha 2 --radius 3 --max-size 9 --estimator 0.4"
    status, said, _ = run("denoise", "in", "out.npy", *flags.split(), "--backend", "numpy", "--threads", "1")
    options = {"spacing": (1, 2), "alpha": 2, "radius": 3, "max_size": 9, "estimator": 0.4}
    expected = dcedenoise.denoise(dcedenoise.read("in"), mask=mask, sigma=sigma, **options)
    assert status == 0 and "numpy back end (the slow one)" in said
    np.testing.assert_array_equal(np.load("out.npy"), expected.image)


def test_body_is_a_mask_unless_it_is_given_as_a_path(run):
    assert run("denoise", "in", "out.npy", "--mask", "body", *QUICK_FLAGS)[0] == 0
    expected = dcedenoise.denoise(dcedenoise.read("in"), mask="body", max_size=5)
    assert not expected.size[0, 0, 0]
    np.testing.assert_array_equal(np.load("out.npy"), expected.image)
    status, said, _ = run("inspect", "in", "--voxel", "0,0", "--mask", "body")
    assert status == 0 and expected.neighbourhood((0, 0)).reason in said
    status, _, errors = run("view", "in", "--mask", "./body", "--no-browser")
    assert status == 1 and "body: " in errors and "no such file" in errors


def test_defaults_are_the_librarys():
    args = cli._parser().parse_args(["denoise", "in", "out"])
    for name in (option.name for option in fields(Options)):
        assert getattr(args, name) == getattr(DEFAULTS, name)


def test_a_batch_has_the_librarys_defaults_and_names_an_option_it_lacks(tmp_path):
    source = patient(tmp_path / "root/p")
    with workers_in_this_process():
        dcedenoise.batch(tmp_path / "root", tmp_path / "out")
    expected = dcedenoise.denoise(dcedenoise.read(source)).image
    np.testing.assert_allclose(dcedenoise.read(tmp_path / "out/p").data, expected, atol=0.501)
    for name in ("series", "maxsize"):
        with pytest.raises(TypeError, match=f"no option '{name}'.*max_size"):
            dcedenoise.batch(tmp_path / "root", tmp_path / "never", **{name: 5})
    assert not (tmp_path / "never").exists()


def test_notes_and_the_lack_of_noise_are_told(run, tmp_path):
    (tmp_path / "flat").mkdir()
    (tmp_path / "flat/notes.txt").write_text("no image")
    np.save("flat/a.npy", np.ones((4, 1, 9, 9)))
    status, said, _ = run("denoise", "flat", "out.npy", *QUICK_FLAGS)
    assert status == 0 and said.startswith("note: Skipped 1") and "no noise found, so nothing changed" in said


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("denoise absent out", "absent: there is no such file"),
        ("denoise in in --force", "in: holds the input"),
        ("denoise in in/0001.dcm/out", "cannot be written"),
        ("denoise in out --alpha 0", "alpha is 0"),
        ("denoise in out --sigma 12,5", "12,5: is neither a number nor a file"),
        ("denoise in out --series 4", "no series number 4"),
        ("denoise in mask.npy --mask mask.npy --force", "replace the input mask.npy"),
        ("info absent\x1b[2J", "absent?[2J"),
        ("batch in in", "is ROOT"),
    ],
)
def test_errors_are_one_message(run, tmp_path, words, message):
    np.save("mask.npy", np.ones((24, 24)))
    before = snapshot(tmp_path)
    status, said, errors = run(*words.split())
    assert (status, said) == (1, "")
    assert errors.startswith("dcedenoise: error: ") and message in errors
    assert snapshot(tmp_path) == before


def test_lack_of_memory_names_the_input(run, monkeypatch):
    monkeypatch.setattr("dcedenoise.workflow.files.Pipeline", lambda *_: bytes(2**62))
    status, _, errors = run("denoise", "in", "out")
    assert status == 1 and "in: out of memory" in errors


@pytest.mark.parametrize("words", [(), ("denoise", "in"), ("denoise", "in", ""), ("batch", "in", "o", "--sigma", "m")])
def test_misuse_shows_the_usage(run, words):
    status, _, errors = run(*words)
    assert status == 2 and errors.startswith("usage:")


@pytest.mark.parametrize("command", cli._COMMANDS)
def test_help(run, command):
    status, said, _ = run(command, "--help")
    assert status == 0 and said.startswith(f"usage: dcedenoise {command}")


def test_info_and_dry_run(run, tmp_path):
    status, said, _ = run("info", "in")
    assert status == 0 and "6×1×24×24" in said and "Phantom" not in said
    assert run("batch", "in", "out", "--dry-run") == (
        0,
        "pending  series-1: it is new\n1 pending. Nothing was written.\n",
        "",
    )
    assert not (tmp_path / "out").exists()
    (tmp_path / "empty").mkdir()
    assert run("info", "empty")[0] == 1


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_leave_nothing(run, tmp_path, number):
    trap = Trap(tmp_path)
    with running("dcedenoise", "denoise", "in", "out", "--maps", *QUICK_FLAGS, env=trap.environment) as process:
        os.kill(trap.caught(), number)
        assert process.communicate(timeout=120) == ("", "dcedenoise: interrupted.\n")
    assert process.returncode == 128 + number
    assert {entry.name for entry in tmp_path.iterdir()} == {"in", "trap"}


@posix
def test_terminal_gets_a_progress_bar_and_a_closed_pipe_does_no_harm(run):
    import termios

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with running("dcedenoise", "denoise", "in", "out", *QUICK_FLAGS, stderr=terminal) as process:
        process.stdout.close()
        assert process.wait() == 0
    os.set_blocking(screen, False)
    shown = os.read(screen, 4096).decode()
    os.close(screen)
    os.close(terminal)
    lines = [line for line in re.split("[\r\n]", shown) if line.strip()]
    (warning,) = (line for line in lines if "%|" not in line and "/s]" not in line)
    assert "%|" in shown and re.fullmatch(LITTLE_SMOOTHING, warning + "\n")
    assert_denoised("in", "out")
