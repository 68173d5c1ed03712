import imageio.v3 as imageio
import numpy as np
import pytest
from matplotlib.figure import Figure

import dcedenoise
from dcedenoise import denoising
from dcedenoise.cli import main
from tests.inspection import scenes


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", scenes.edge(slices=1))
    return tmp_path


def inspect(*flags, source="scan.npy"):
    return main(["inspect", source, "--voxel", "12,15", "--max-size", "21", *flags])


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_it_prints_the_rings_and_every_test(folder, capsys):
    assert inspect() == 0
    printed = capsys.readouterr().out
    found = dcedenoise.denoise(scenes.edge(slices=1), max_size=21).neighbourhood((12, 15))
    assert found.reason in printed and f"rejected {len(found.rejected)} voxels" in printed
    rings, tests = ([line.split() for line in table.splitlines()[1:]] for table in printed.split("\n\n")[1:])
    assert [int(ring[1]) for ring in rings] == [len(ring) for ring in found.rings]
    expected = [(test.statistic, test.critical) for test in found.tests]
    np.testing.assert_allclose(np.array(tests)[:, 3:5].astype(float), expected, rtol=1e-3)
    assert names(folder) == ["scan.npy"]


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("new/a.PDF", b"%PDF")])
def test_the_name_picks_the_format(folder, name, start):
    assert inspect("-o", name) == 0
    written = (folder / name).read_bytes()
    assert written.startswith(start) and b"/Type3" not in written


def test_frame_window_and_refine_reach_the_figure(folder, capsys):
    (folder / "a.svg").write_text("old")
    assert inspect("-o", "a.svg", "--force", "--frame", "6", "--window=-20,300", "--refine") == 0
    drawn = (folder / "a.svg").read_text(encoding="utf-8")
    assert drawn.startswith("<?xml")
    assert all(words in drawn for words in ("frame 6", "level −20, width 300", "pilot"))
    assert "first stage" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--voxel", "24,0"], 1, "outside the image"),
        (["--voxel", "3"], 1, "(row, column)"),
        (["--voxel", "1.5,2"], 2, "whole numbers"),
        (["--frame", "8"], 1, "from 0 to 7"),
        (["--window", "kidney"], 1, "liver"),
        (["-o", "a.jpg"], 1, ".png, .pdf, .svg"),
        (["-o", "old.png"], 1, "--force"),
        (["-o", "old.png/a.png"], 1, "cannot be written"),
        (["-o", "folder.png", "--force"], 1, "not a regular file"),
        (["-o", "old.png", "--force", "--mask", "old.png"], 1, "never replaced"),
    ],
)
def test_mistakes_are_found_before_the_long_work(folder, monkeypatch, capsys, flags, status, message):
    imageio.imwrite("old.png", np.ones((24, 32), np.uint8))
    (folder / "folder.png").mkdir()
    old = (folder / "old.png").read_bytes()
    monkeypatch.setattr(denoising, "run", lambda *_: pytest.fail("the work began"))
    assert inspect(*flags) == status
    assert message in capsys.readouterr().err
    assert names(folder) == ["folder.png", "old.png", "scan.npy"] and (folder / "old.png").read_bytes() == old


def test_an_input_frame_is_never_replaced(folder, capsys):
    (folder / "frames").mkdir()
    for number, frame in enumerate(scenes.edge(slices=1)[:, 0]):
        imageio.imwrite(f"frames/{number}.png", frame.astype(np.uint8))
    assert inspect("-o", "frames/3.png", "--force", source="frames") == 1
    assert "never replaced" in capsys.readouterr().err


def test_a_full_disk_leaves_the_old_figure(folder, monkeypatch, capsys):
    def fill_the_disk(_, path, **__):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (folder / "a.png").write_text("old")
    monkeypatch.setattr(Figure, "savefig", fill_the_disk)
    assert inspect("-o", "a.png", "--force") == 1
    assert "No space left" in capsys.readouterr().err
    assert names(folder) == ["a.png", "scan.npy"] and (folder / "a.png").read_text() == "old"
