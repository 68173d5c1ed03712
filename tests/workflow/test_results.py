import json

import pytest

from dcedenoise import OutputError, Series
from dcedenoise.workflow.result_folder import ResultFolder

KIND = ResultFolder("dcedenoise trial", 1, "trial.json")
SERIES = Series(shape=(1, 1, 1, 1), load=None)


def write(output, text="first", kind=KIND, **options):
    with kind.open(output, SERIES, **{"overwrite": False} | options) as building:
        (building / "maps").mkdir()
        (building / "maps/a.txt").write_text(text)
        kind.describe(building, {"maps/a.txt": "a map"}, {"setting": 3})


def test_only_force_replaces_our_folder(tmp_path):
    write(tmp_path / "out")
    assert json.loads((tmp_path / "out/trial.json").read_text())["format_version"] == 1
    with pytest.raises(OutputError, match="--force"):
        write(tmp_path / "out", "second")
    write(tmp_path / "out", "third", overwrite=True)
    assert (tmp_path / "out/maps/a.txt").read_text() == "third"


@pytest.mark.parametrize("name", ["notes.txt", "maps/notes.txt"])
def test_a_users_file_is_never_replaced(tmp_path, name):
    write(tmp_path / "out")
    (tmp_path / "out" / name).write_text("mine")
    with pytest.raises(OutputError, match=r"notes\.txt"):
        write(tmp_path / "out", overwrite=True)


def test_neither_another_kind_nor_an_input_is_replaced(tmp_path):
    write(tmp_path / "out")
    with pytest.raises(OutputError, match="not this command's output"):
        write(tmp_path / "out", kind=ResultFolder("dcedenoise other", 1, "trial.json"), overwrite=True)
    with pytest.raises(OutputError, match="holds the input"):
        write(tmp_path / "out", overwrite=True, other_inputs=[tmp_path / "out/maps/a.txt"])


def test_a_failure_leaves_nothing(tmp_path):
    with pytest.raises(TypeError):
        write(tmp_path / "out", text=None)
    assert not list(tmp_path.iterdir())
