"""What ImageJ and OME headers say of values, sizes and times."""

import math
import re
import tracemalloc

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from dcedenoise import io
from dcedenoise.core.errors import InputError, OutputError
from tests.io.builders import truth

DATA = truth(5, 2)
TIMES = np.array([0, 1.5, 3, 8, 20])[:, None] + [0, 0.25]
SIGNED_CT = {"cf": 0, "c0": -32768.0, "c1": 1.0, "vunit": "HU"}


def imagej_file(path, data=DATA, *, options=None, **fields):
    tifffile.imwrite(path, data, imagej=True, metadata={"axes": "TZYX"[-data.ndim :], **fields}, **options or {})
    return path


def ome_file(path, data=DATA, *, edit=lambda xml: xml, **fields):
    tifffile.imwrite(path, data, ome=True, photometric="minisblack", metadata={"axes": "TZYX", **fields})
    tifffile.tiffcomment(path, edit(tifffile.tiffcomment(path)).encode())
    return path


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"byteorder": ">"}])
@pytest.mark.parametrize(
    "stored", [(DATA + 32768).astype(np.uint16), DATA.astype(np.int16), DATA], ids=lambda a: a.dtype
)
def test_signed_ct_has_the_values_that_imagej_shows(tmp_path, options, stored):
    series = io.read(imagej_file(tmp_path / "a.tif", stored, options=options, **SIGNED_CT))
    assert_array_equal(series.data, DATA)
    assert series.unit == "HU"


@pytest.mark.parametrize(
    ("function", "coefficients", "at_four"),
    [
        (1, [1, 2, 3], 57),
        (2, [1, 2, 3, 1], 121),
        (3, [1, 2, 3, 1, 0.5], 249),
        (4, [2, 0.25], 2 * math.e),
        (5, [3, 0.5], 6),
        (6, [2, 0.5], math.log(4)),
        (7, [11, 2, 2, 1], 3),
        (8, [2, 3, 2, 2], 12 / math.e),
        (9, [1, 2, 1], 1 + math.log(9)),
        (10, [0, 2, 3, 5], 6),
        (11, [2, 0.25, 1], 1 + 2 / math.e),
        (12, [1, 3, 2, 1], 1 + 2 / math.e**2),
        (13, [2, 0.25, 1], 3 - 2 / math.e),
        (20, [], 4),
        (21, [], math.log10(63.75)),
    ],
)
def test_each_of_imagejs_functions(tmp_path, function, coefficients, at_four):
    fields = {f"c{n}": value for n, value in enumerate(coefficients)}
    series = io.read(
        imagej_file(tmp_path / "a.tif", np.full((4, 4), 4, np.uint8), cf=function, vunit="Gray Value", **fields)
    )
    assert_allclose(series.data, at_four, rtol=1e-6)
    assert series.unit == ""


def test_values_are_clipped_at_zero_if_the_header_says_so(tmp_path):
    path = imagej_file(tmp_path / "a.tif", (DATA + 32768).astype(np.uint16), zeroclip=True, **SIGNED_CT)
    assert_array_equal(io.read(path).data, DATA.clip(0))


@pytest.mark.parametrize("fields", [{"cf": 99}, {"cf": 1, "c0": 1, "c1": 2}, {"cf": 0, "c0": "x", "c1": 1}])
def test_a_calibration_that_cannot_be_applied_is_refused(tmp_path, fields):
    with pytest.raises(InputError, match=r"calibration of values.*32-bit"):
        io.read(imagej_file(tmp_path / "a.tif", DATA.astype(np.uint16), **fields))


@pytest.mark.parametrize("name", ["b.tif", "b.nii", "b.nrrd", "b.mha"])
def test_each_axis_has_its_own_unit_and_the_output_keeps_them(tmp_path, name):
    fields = {"unit": "inch", "yunit": "\\u00B5m", "zunit": "cm", "spacing": -0.5, "finterval": 0.5, "tunit": "hours"}
    source = io.read(imagej_file(tmp_path / "a.tif", options={"resolution": (10, 0.01)}, vunit="\\u00B5g/ml", **fields))
    io.write(tmp_path / name, source.data, like=source)
    for series in (source, io.read(tmp_path / name)):
        assert (series.spacing, series.times[1, 0], series.unit) == (pytest.approx((5, 0.1, 2.54)), 1800, "µg/ml")
    if name == "b.tif":
        with tifffile.TiffFile(tmp_path / name) as tiff:
            assert tiff.imagej_metadata["vunit"] == "\\u00B5g/ml"


def test_an_unknown_unit_is_named(tmp_path):
    series = io.read(imagej_file(tmp_path / "a.tif", unit="cubit", finterval=2, tunit="beats", fps=7))
    assert (series.spacing, series.times) == (None, None)
    assert [note.split("'")[2] for note in series.notes] == ["cubit", "beats"]


def test_a_folder_of_imagej_frames_is_calibrated_and_stays_so(tmp_path):
    (tmp_path / "in").mkdir()
    for t, frame in enumerate((DATA[:, 0] + 32768).astype(np.uint16)):
        imagej_file(
            tmp_path / f"in/{t}.tif", frame, options={"resolution": (2, 4)}, unit="mm", finterval=3, **SIGNED_CT
        )
    source = io.read(tmp_path / "in")
    io.write(tmp_path / "out", source.data, like=source)
    for series in (source, io.read(tmp_path / "out")):
        assert_array_equal(series.data, DATA[:, :1])
        assert (series.spacing, series.times[4, 0], series.unit) == ((1, 0.25, 0.5), 12, "HU")


def test_a_folder_of_ome_frames_has_their_times_and_keeps_them(tmp_path):
    (tmp_path / "in").mkdir()
    for t, frame in enumerate(DATA[:, 0]):
        ome_file(tmp_path / f"in/{t}.ome.tif", frame, axes="YX", Plane={"DeltaT": [TIMES[t, 0]]})
    source = io.read(tmp_path / "in")
    io.write(tmp_path / "out", source.data, like=source)
    for series in (source, io.read(tmp_path / "out")):
        assert_array_equal(series.times, TIMES[:, :1])


@pytest.mark.parametrize("axes", ["TZYX", "ZTYX"])
def test_the_times_of_ome_planes_win_over_the_step_and_reach_the_output(tmp_path, axes):
    data, times = (DATA, TIMES) if axes == "TZYX" else (DATA.swapaxes(0, 1), TIMES.T)
    planes = {"DeltaT": (1000 * times.ravel() + 700).tolist(), "DeltaTUnit": ["ms"] * 10}
    source = io.read(ome_file(tmp_path / "a.ome.tif", data, axes=axes, TimeIncrement=1.5, Plane=planes))
    assert_allclose(source.times, TIMES)
    with pytest.warns(UserWarning, match="frames are unevenly spaced"):
        io.write(tmp_path / "b.tif", source.data, like=source)
    assert_allclose(io.read(tmp_path / "b.tif").times, TIMES)


def test_ome_planes_with_a_time_for_each_volume_or_with_none_that_rise(tmp_path):
    def first_slice_only(xml):
        return re.sub(r' DeltaT="\d+\.[27]5"', "", xml)

    path = ome_file(tmp_path / "a.ome.tif", edit=first_slice_only, Plane={"DeltaT": TIMES.ravel().tolist()})
    assert_allclose(io.read(path).times, TIMES[:, [0, 0]])
    series = io.read(
        ome_file(tmp_path / "b.ome.tif", TimeIncrement=2, TimeIncrementUnit="min", Plane={"DeltaT": [0] * 10})
    )
    assert series.times[1, 0] == 120 and "times are not taken" in series.notes[0]


def test_ome_times_follow_renamed_axes(tmp_path):
    path = ome_file(tmp_path / "a.ome.tif", DATA[:, 0], axes="ZYX", Plane={"DeltaT": TIMES[:, 0].tolist()})
    assert_allclose(io.read(path, axes="tyx").times, TIMES[:, :1])


def test_ome_sizes_in_any_unit_and_uneven_slices(tmp_path):
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeXUnit": "in", "PhysicalSizeY": 5e6, "PhysicalSizeYUnit": "Å"}
    planes = {"PositionZ": [9, 8, 7, 5, 4], "PositionZUnit": ["cm"] * 5}
    series = io.read(ome_file(tmp_path / "a.ome.tif", DATA[:, 0], axes="ZYX", Plane=planes, **sizes))
    assert (series.spacing, series.positions.tolist()) == (pytest.approx((10, 0.5, 2.54)), [0, 10, 20, 40, 50])


MODULO = '<StructuredAnnotations><XMLAnnotation ID="a" Namespace="modulo"><Value><Modulo><ModuloAlongT Start="0" End="2e8"/></Modulo></Value></XMLAnnotation></StructuredAnnotations><Image '  # noqa: E501


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('SizeZ="2" SizeT="5"', 'SizeZ="4000" SizeT="40000"'),
        ('SizeX="12"', 'SizeX="200000000"'),
        ('PlaneCount="10"', 'PlaneCount="200000000"'),
        ("<Image ", MODULO),
    ],
    ids=["planes", "columns", "count", "modulo"],
)
def test_an_ome_header_that_claims_too_much_is_refused_before_any_work(tmp_path, old, new):
    path = ome_file(tmp_path / "a.ome.tif", edit=lambda xml: xml.replace(old, new))
    tracemalloc.start()
    with pytest.raises(InputError, match="planes, past the limit of 1000000"):
        io.open_series(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_an_ome_header_reads_planes_only_from_its_own_folder(tmp_path):
    def naming(name):
        data = f'<TiffData IFD="0" PlaneCount="10"><UUID FileName="{name}">urn:uuid:1</UUID></TiffData>'
        return lambda xml: re.sub("<TiffData[^>]*/>", data, xml)

    (tmp_path / "in").mkdir()
    ome_file(tmp_path / "other.tif", DATA + 1)
    assert_array_equal(io.read(ome_file(tmp_path / "a.ome.tif", edit=naming("other.tif"))).data, DATA + 1)
    with pytest.raises(InputError, match="outside its own folder"):
        io.read(ome_file(tmp_path / "in/a.ome.tif", edit=naming("../other.tif")))


def test_an_ome_series_in_two_files_is_read_and_both_count_as_inputs(tmp_path):
    tifffile.imwrite(tmp_path / "rest.tif", DATA[2:], photometric="minisblack")
    rest = '<TiffData FirstT="2" IFD="0" PlaneCount="6"><UUID FileName="rest.tif">urn:uuid:1</UUID></TiffData>'

    def edit(xml):
        return xml.replace('SizeT="2"', 'SizeT="5"').replace("</Pixels>", rest + "</Pixels>")

    series = io.read(ome_file(tmp_path / "a.ome.tif", DATA[:2], edit=edit))
    assert_array_equal(series.data, DATA)
    with pytest.raises(OutputError, match="is the input"):
        io.write(tmp_path / "rest.tif", DATA, like=series, overwrite=True)
