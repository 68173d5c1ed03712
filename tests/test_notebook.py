"""The Colab notebook, on the CPU. dcedenoise is installed already, so it has no need of pip."""

import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from traitlets.config import Config

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture
def notebook():
    return nbformat.read(ROOT / "notebooks" / "colab.ipynb", as_version=4)


def test_it_is_valid_and_stores_no_output(notebook):
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


def test_it_checks_denoises_and_times(notebook, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "-1")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    (parameters,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    parameters.source += f"\nSOURCE, SIZE = {str(ROOT)!r}, 64"
    # By default Jupyter chooses ports some time before it binds them, and drops output that is 4 s late.
    config = Config({"KernelManager": {"transport": "tcp" if sys.platform == "win32" else "ipc"}})
    NotebookClient(notebook, config=config, startup_timeout=600, iopub_timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    text = "".join(output.get("text", "") for output in outputs)
    assert "In order: numpy, cpu." in text
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert re.findall(r"(\w+) +[\d.]+ s, and [\d.]+ s with refine", text) == ["numpy", "cpu", "cpu"]
