"""GE's Mid Scan Time, as anonymisers and converters leave it."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid

from dcedenoise import io
from dcedenoise.io.dicom import clock
from tests.io.builders import image, save, truth

PRIVATE = b"\x19\x00\x24\x10"


def cine(t, vr, value):
    made = image(t, 0, AcquisitionTime="100000")
    made.private_block(0x19, "GEMS_ACQU_01", create=True).add_new(0x24, vr, value)
    return made


@pytest.mark.parametrize("vr", ["UN", "OB", "implicit"])
@pytest.mark.parametrize("layout", ["<d", ">d", "<f", ">f", "<i", ">i", "<H", ">H", "<q"])
def test_binary_of_unknown_type(tmp_path, vr, layout):
    times = 470.142395 + 0.5 * np.arange(4) if layout[1] in "df" else 46 + 2 * np.arange(4)
    syntax = uid.ImplicitVRLittleEndian if vr == "implicit" else uid.ExplicitVRLittleEndian
    for t, time in enumerate(times):
        path = save(cine(t, "OB", struct.pack(layout, time)), tmp_path / "in" / f"{9 - t}", syntax)
        path.write_bytes(path.read_bytes().replace(PRIVATE + b"OB", PRIVATE + vr.encode()))
    series = io.read(tmp_path / "in")
    assert series.clock == "MidScanTime"
    assert_array_equal(series.data, truth(4, 1))
    assert_allclose(series.times[:, 0], times - times[0], atol=1e-4)
    io.write(tmp_path / "out", series.data, like=series)
    assert_array_equal(io.read(tmp_path / "out").times, series.times)


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian])
@pytest.mark.parametrize("vr", ["FD", "FL", "SL", "US"])
def test_binary_with_its_type(tmp_path, vr, syntax):
    for t in range(3):
        save(cine(t, vr, 48 + 2 * t), tmp_path / f"{9 - t}", syntax)
    assert io.open_series(tmp_path).times[:, 0].tolist() == [0, 2, 4]


def test_text_of_unknown_type_with_either_padding(tmp_path):
    for t, value in enumerate([b"0\0", b"0.5\0", b"1 ", b"1.500000"]):
        save(cine(t, "OB", value), tmp_path / f"{9 - t}", uid.ImplicitVRLittleEndian)
    assert io.open_series(tmp_path).times[:, 0].tolist() == [0, 0.5, 1, 1.5]


@pytest.mark.parametrize("layout", ["<f", ">f", "<d", ">d"])
def test_the_series_decides_where_a_file_fits_both_byte_orders(layout):
    made = cine(0, "OB", b"")
    for start in np.random.default_rng(0).uniform(0, 900, 100):
        times, readings = start + 0.47 * np.arange(20), []
        for time in times:
            made[0x00191024].value = struct.pack(layout, time)
            readings.append(clock.file_readings(made))
        assert_allclose(clock.continuous(np.array(readings))[:, clock.NAMES.index("MidScanTime")], times, atol=1e-4)
