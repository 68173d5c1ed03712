"""A want of room names the folder, and sizes that differ."""

import errno
import io
import shutil
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import dcedenoise
from dcedenoise import InputError, OutputError
from dcedenoise.core.failures import explain
from dcedenoise.core.options import DEFAULTS
from dcedenoise.io.destination import check_room
from dcedenoise.io.scratch import unpacking
from dcedenoise.workflow.perfusion.regions import Regions
from tests.workflow import perfused


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize(
    "needed, free, sizes",
    [
        (300_000, 4096, "300 kB, but only 4.1 kB"),
        (2_000_400, 2_000_100, "2.0004 MB, but only 2.0001 MB"),
        (12 * 10**9, 500, "12 GB, but only 500 bytes"),
    ],
)
def test_sizes_and_folders(scratch, monkeypatch, needed, free, sizes):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    with pytest.raises(OutputError, match=f"out: needs {sizes} are free. Make room, or write elsewhere"):
        check_room(Path("out"), scratch, needed)
    with pytest.raises(OutputError, match=f"{scratch.name}: the temporary folder needs {sizes}.*TMPDIR"):
        check_room(scratch, scratch, needed)
    with pytest.raises(InputError, match=f"{sizes}.*{scratch.name}.*TMPDIR"), unpacking("a.zip", needed):
        pass


def test_regions_claim_their_room_at_once(scratch, monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    labels = perfused.save_nifti(scratch / "labels.nii", np.ones((2, 8, 8), np.uint8))
    monkeypatch.setattr(tempfile, "TemporaryFile", Full)
    with pytest.raises(OutputError, match=f"{scratch.name}: .*512 bytes .No space.*TMPDIR"):
        Regions(labels, dcedenoise.read(labels), DEFAULTS, ["flow"])


def test_no_temporary_folder_at_all(monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(tempfile, "_candidate_tempdir_list", list)
    with pytest.raises(FileNotFoundError) as caught:
        tempfile.gettempdir()
    assert "Set TMPDIR" in explain(caught.value, "scan")
