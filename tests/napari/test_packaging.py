"""What holds whether or not napari is installed."""

import ast
import subprocess
import sys
from pathlib import Path

from packaging.requirements import Requirement

import dcedenoise
from dcedenoise import io
from dcedenoise.io.formats import FORMATS
from tests.requirements import PROJECT

PACKAGE = Path(dcedenoise.__file__).parent


def test_the_plugin_imports_only_public_names_and_the_task():
    public = {f"{module.__name__}.{name}" for module in (dcedenoise, io) for name in module.__all__}
    imported = set()
    for file in (PACKAGE / "napari").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, file
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
    ours = {name for name in imported if name.startswith("dcedenoise") and not name.startswith("dcedenoise.napari.")}
    assert "dcedenoise.denoise" in ours
    assert ours - public == {"dcedenoise.core.tasks.Task"}  # the job runner that it shares with the viewer


def test_the_library_and_its_commands_import_no_gui():
    code = "import sys, dcedenoise.cli; print(*{name.split('.')[0] for name in sys.modules})"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "dcedenoise" in imported
    assert not {"napari", "qtpy", "PySide6", "PyQt5", "PyQt6"} & set(imported)


def test_the_extra_brings_no_qt_binding():
    (only,) = map(Requirement, PROJECT["optional-dependencies"]["napari"])
    assert (only.name, only.extras) == ("napari", set())


def test_the_manifest_claims_each_format_that_holds_a_series():
    manifest = (PACKAGE / "napari.yaml").read_text(encoding="utf-8")
    suffixes = [suffix for row in FORMATS if row.holds_series for suffix in row.suffixes + row.aliases + row.read_only]
    assert suffixes
    assert [suffix for suffix in suffixes if f'"*{suffix}"' not in manifest] == []
