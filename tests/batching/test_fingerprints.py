"""Stamps on POSIX, and on a stand-in for the one call that Windows is asked."""

import ctypes
import os
import struct
import sys
from types import SimpleNamespace

import pytest

from dcedenoise.batching import fingerprints


@pytest.fixture
def file(tmp_path):
    (tmp_path / "file").write_bytes(b"old")
    return tmp_path / "file"


@pytest.fixture
def windows(monkeypatch, file):
    system = SimpleNamespace(platform="win32", change_time=44, answers=True)

    def query(handle, kind, info, size):
        filled = struct.pack("qqqqI4x", 11, 22, 33, system.change_time, 0)  # FILE_BASIC_INFO
        assert (kind, size) == (0, len(filled))
        assert os.path.samestat(os.fstat(handle.value), file.stat())
        ctypes.memmove(info, filled, size)
        return system.answers

    kernel = SimpleNamespace(GetFileInformationByHandleEx=query)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(get_osfhandle=int))
    monkeypatch.setattr(fingerprints, "sys", system)
    return system


def replace_unnoticed(file):
    """As unpacking an archive does: other bytes, with the same size and modification time."""
    before = file.stat()
    file.write_bytes(b"new")
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
def test_a_posix_stamp_is_as_stored_records_have_it(file):
    assert fingerprints.stamp(file) == f"3 {file.stat().st_mtime_ns} {file.stat().st_ctime_ns}"


def test_a_windows_stamp_holds_the_change_time(file, windows):
    known = fingerprints.fingerprint(file)
    assert known.stamp == f"3 {file.stat().st_mtime_ns} 44"
    replace_unnoticed(file)
    windows.change_time += 1
    assert not fingerprints.matches(file, known)


@pytest.mark.parametrize("lack", [{"change_time": 0}, {"answers": False}])
def test_without_a_change_time_the_bytes_decide(file, windows, lack):
    vars(windows).update(lack)
    known = fingerprints.fingerprint(file)
    assert fingerprints.stamp(file) == known.stamp
    replace_unnoticed(file)
    assert not fingerprints.matches(file, known)
