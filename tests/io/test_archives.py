"""Exports in zip files."""

import gc
import os
import shutil
import stat
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from dcedenoise import io
from dcedenoise.core.errors import InputError
from dcedenoise.io import archives
from tests.io.builders import cut, scan, truth


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """The folder for temporary files, which every test must leave empty."""
    folder = tmp_path / "a/b/scratch"
    folder.mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    for generation in range(3):  # a full collection is slow, and seldom needed
        if any(folder.iterdir()):
            gc.collect(generation)
    assert list((tmp_path / "a").rglob("*")) == [folder.parent, folder]


def export(tmp_path, **options):
    scan(tmp_path / "in/DICOM", **options)
    (tmp_path / "in/readme.txt").write_text("Open the viewer.")
    return Path(shutil.make_archive(tmp_path / "export", "zip", tmp_path / "in"))


def zip_of(path, *members, **options):
    with zipfile.ZipFile(path, "w", **options) as archive:
        for name, content in members:
            archive.writestr(name, content)
    return path


def test_an_export_is_read_and_can_be_written_as_dicom(tmp_path):
    series = io.open_series(export(tmp_path))
    gc.collect()
    io.write(tmp_path / "out", series.data + 1, like=series)
    assert_array_equal(io.read(tmp_path / "out").data, truth(3, 2) + 1)


def test_files_are_named_by_their_place_in_the_archive(tmp_path):
    archive = export(tmp_path, without=[(1, 1)])
    found = io.survey(archive)
    assert (found.candidates[0].path, found.skipped[0].path) == (archive / "DICOM", archive / "readme.txt")
    assert found.candidates[0].problem.startswith(f"{archive / 'DICOM'}: ")


def test_the_command_leaves_nothing_behind(tmp_path, scratch):
    words = [sys.executable, "-m", "dcedenoise", "denoise", export(tmp_path), tmp_path / "out.nii", "--sigma", "5"]
    subprocess.run([*words, "--max-size", "5"], env={**os.environ, "TMPDIR": str(scratch)}, check=True)
    assert io.open_series(tmp_path / "out.nii").shape == (3, 2, 10, 12)


def test_names_from_windows_and_a_detached_header(tmp_path):
    io.write(tmp_path / "a.mhd", truth(3, 2))
    members = [(f"C:\\scans\\{file.name}", file.read_bytes()) for file in tmp_path.glob("a.mhd*")]
    archive = zip_of(tmp_path / "A.ZIP", ("C:\\scans\\", ""), *members, ("__MACOSX/._a.mhd", "x"))
    assert_array_equal(io.read(archive).data, truth(3, 2))


def test_an_archive_in_a_folder_is_not_unpacked_unasked(tmp_path):
    export(tmp_path)
    assert io.read(tmp_path).shape == (3, 2, 10, 12)
    (tmp_path / "export.7z").write_bytes(b"7z")
    shutil.rmtree(tmp_path / "in")
    with pytest.raises(InputError, match=r"export.7z: an archive: unpack it.*\n.*export.zip: a zip file: name it"):
        io.read(tmp_path)


@pytest.mark.parametrize("name", ["../../out", "x/../../../out", "..\\..\\out", "x/" * 101 + "deep"], ids=range(4))
def test_entries_that_leave_the_folder_or_go_too_deep_are_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"outside its folder|past the limit of 100 levels"):
        io.read(zip_of(tmp_path / "a.zip", ("first", "x"), (name, "x")))


def test_absolute_names_and_links_stay_inside(tmp_path):
    link = zipfile.ZipInfo("link")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    found = io.survey(zip_of(tmp_path / "a.zip", (str(tmp_path / "a/out"), "x"), (link, str(scan(tmp_path / "in")))))
    assert (found.candidates, len(found.skipped)) == ([], 2)
    with pytest.raises(InputError, match="two entries"):
        io.survey(zip_of(tmp_path / "b.zip", (link, str(tmp_path / "a")), ("link/out", "x")))


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("file_size", 10**12, "past the limits of 500000 files and 200 GB"),
        ("file_size", 10**9, "more than a file of its size can"),
        ("flag_bits", 1, "needs a password. Unpack it"),
        ("compress_type", zipfile.ZIP_BZIP2, "another method than Deflate. Unpack it"),
        ("CRC", 1, "Bad CRC"),
    ],
)
def test_what_cannot_be_unpacked_safely_is_refused(tmp_path, field, value, cause):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("scan.dcm", "x")
        setattr(archive.filelist[0], field, value)
    with pytest.raises(InputError, match=cause):
        io.read(tmp_path / "a.zip")


def test_too_many_files_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_ARCHIVE_FILES", 6)
    with pytest.raises(InputError, match="holds 7 files"):
        io.read(export(tmp_path))


def test_a_cut_download_is_refused(tmp_path):
    archive = export(tmp_path)
    cut(archive, 1000)
    with pytest.raises(InputError, match=r"export.zip: cannot be read as a zip file.*copy it again"):
        io.read(archive)
