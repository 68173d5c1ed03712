"""An export is read wherever it lies, and whichever of its parts is named."""

import os
import subprocess
import sys

import pytest
from numpy.testing import assert_array_equal
from pydicom import dcmread, uid
from pydicom.fileset import FileSet

from dcedenoise import io
from tests.io.builders import dataset, image, outputs, save, scan, truth
from tests.requirements import needs_openjpeg


def test_a_dicomdir_stands_for_its_export(tmp_path, monkeypatch):
    export = FileSet()
    for made in outputs(scan(tmp_path / "loose")):
        export.add(made)
    export.write(tmp_path / "disc")
    monkeypatch.chdir(tmp_path / "disc")
    assert_array_equal(io.read("DICOMDIR").data, truth(3, 2))
    assert_array_equal(io.read((tmp_path / "disc/DICOMDIR").rename("index.dcm")).data, truth(3, 2))


@pytest.mark.parametrize("name", ["DIRFILE", "contents"])
def test_a_vendors_index_is_no_damaged_image(tmp_path, name):
    index = dataset(DirectoryRecordSequence=[dataset(DirectoryRecordType="IMAGE")], SOPClassUID="1.3.46.670589.9")
    save(index, scan(tmp_path) / name)
    for named in (tmp_path, tmp_path / name):
        assert_array_equal(io.read(named).data, truth(3, 2))


def test_an_index_that_cannot_be_read_is_known_by_its_name(tmp_path):
    (scan(tmp_path) / "dicomdir.;1").write_bytes(bytes(128) + b"DICM")
    assert_array_equal(io.read(tmp_path / "dicomdir.;1").data, truth(3, 2))


def test_an_image_stands_only_for_itself(tmp_path):
    assert_array_equal(io.read(scan(tmp_path) / "1_0.dcm").data, truth([1], 1))


@needs_openjpeg
@pytest.mark.parametrize(("first", "compressed"), [("pass", True), ("import dl", False)])
def test_a_folder_named_dl_does_not_trip_gdcm(tmp_path, first, compressed):
    made = dcmread(save(image(0, 0, stored=[range(32)] * 32), tmp_path / "in.dcm"))
    if compressed:  # the decoder's own process then starts too
        made.compress(uid.JPEG2000Lossless)
    save(made, tmp_path / "in.dcm")
    (tmp_path / "dl").mkdir()
    program = f"{first}; import dcedenoise; print(dcedenoise.read('in.dcm').data.max()); import dl"
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("-993.0\n", "")
