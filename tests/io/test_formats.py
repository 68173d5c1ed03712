"""NIfTI, TIFF, frame folders and .npy."""

import gzip
import subprocess
import sys

import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from dcedenoise import io
from dcedenoise.core.errors import InputError
from tests.io.builders import cut, scan, time_of_day, truth

DATA = truth(5, 2) + 50
AFFINE = np.array([[0, -2, 0, 10], [1.5, 0, 0, -20], [0, 0, 4, 30], [0, 0, 0, 1]])


def test_importing_loads_no_format_library():
    code = "import sys, dcedenoise.io; print({'nibabel', 'imageio', 'tifffile', 'pydicom', 'PIL'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("name", ["a.nii", "a.NII.GZ", "a.tif", "a.tiff", "a.npy"])
@pytest.mark.parametrize("shape", [(5, 2), (5, 1), (1, 2), (1, 1)])
def test_round_trip_and_slabs(tmp_path, name, shape):
    data = truth(*shape) / 4
    io.write(tmp_path / name, data)
    series = io.open_series(tmp_path / name)
    assert_array_equal(series.read_slab(shape[1] - 1, shape[1]).values, data[:, -1:])
    assert_array_equal(series.data, data)
    assert series.times is None


@pytest.mark.parametrize("name", ["a.nii", "a.tif"])
def test_spacing_and_uneven_times_survive_with_a_warning(tmp_path, name):
    source = io.read(scan(tmp_path / "in", tags=lambda t, z: {"AcquisitionTime": time_of_day(t * t + z / 4)}))
    with pytest.warns(UserWarning, match="frames are unevenly spaced"):
        io.write(tmp_path / name, source.data, like=source)
    series = io.read(tmp_path / name)
    assert_array_equal(series.times, source.times)
    assert (series.spacing, series.unit) == (pytest.approx(source.spacing), "HU")
    if name == "a.nii":
        assert nibabel.load(tmp_path / name).header["pixdim"][4] == 0


def test_other_tools_see_an_even_time_step(tmp_path):
    source = io.read(scan(tmp_path / "in"))
    for name in ("a.nii", "a.tif"):
        io.write(tmp_path / name, source.data, like=source)
    header = nibabel.load(tmp_path / "a.nii").header
    assert (header.get_zooms(), header.get_xyzt_units()) == ((0.75, 0.5, 5, 2), ("mm", "sec"))
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert (tiff.series[0].axes, tiff.imagej_metadata["finterval"]) == ("TZYX", 2)
        assert_array_equal(tiff.asarray(), source.data)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_keeps_affine_time_step_and_scaling(tmp_path, name, kind):
    made = kind(DATA.T.astype(np.int16), AFFINE)
    made.header.set_slope_inter(0.5, -100)
    made.header.set_xyzt_units("mm", "msec")
    made.header["pixdim"][4] = 1500
    made.to_filename(tmp_path / name)
    series = io.read(tmp_path / name)
    assert_array_equal(series.data, DATA / 2 - 100)
    assert (series.spacing, series.times[1].tolist()) == ((4, 2, 1.5), [1.5, 1.5])
    io.write(tmp_path / f"out-{name}", series.data + 0.5, like=series)
    result = nibabel.load(tmp_path / f"out-{name}")
    assert_array_equal(result.get_fdata().T, series.data + 0.5)
    assert_allclose(result.affine, AFFINE)
    assert (result.get_data_dtype(), result.dataobj.slope, result.dataobj.inter) == (np.int16, 0.5, -100)
    assert (result.header["pixdim"][4], result.header.get_xyzt_units()) == (1500, ("mm", "msec"))


def test_nifti_with_three_axes_is_a_volume_unless_told(tmp_path):
    nibabel.Nifti1Image(DATA[:, 0].T, AFFINE).to_filename(tmp_path / "a.nii")
    assert io.read(tmp_path / "a.nii").shape[:2] == (1, 5)
    assert_array_equal(io.read(tmp_path / "a.nii", axes="tyx").data, DATA[:, :1])


def test_a_damaged_gzip_stream_is_refused(tmp_path):
    io.write(tmp_path / "a.nii", DATA)
    packed = bytearray(gzip.compress((tmp_path / "a.nii").read_bytes(), compresslevel=0))
    packed[-100] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(packed)
    with pytest.raises(InputError, match="CRC"):
        io.read(tmp_path / "a.nii.gz")


@pytest.mark.parametrize(
    ("dtype", "frames"), [(np.uint8, None), (np.uint16, 3), (np.int64, None), (np.float32, 3), (bool, None)]
)
def test_maps_keep_their_type_and_get_the_geometry(tmp_path, dtype, frames):
    like = io.open_series(scan(tmp_path / "in"))
    volume = (truth(3, 2)[:frames] % 7).astype(dtype)
    volume = volume if frames else volume[0]
    io.write_volume(tmp_path / "map.nii.gz", volume, like)
    result = nibabel.load(tmp_path / "map.nii.gz")
    assert_array_equal(np.asarray(result.dataobj).T, volume)
    assert result.get_data_dtype() == (np.uint8 if dtype is bool else dtype)
    assert_allclose(result.affine, like.affine)


def test_maps_stream(tmp_path):
    like = io.open_series(scan(tmp_path / "in"))
    with io.open_volume_writer(tmp_path / "map.nii", like, dtype=np.uint16) as writer:
        for z in range(2):
            writer.write_slab(z, DATA[0, z : z + 1])
    assert_array_equal(io.read(tmp_path / "map.nii").data, DATA[:1])


def test_npy_with_three_axes_asks(tmp_path):
    np.save(tmp_path / "a.npy", DATA[:, 0])
    with pytest.raises(InputError, match=r"a.npy.*--axes.*tyx.*zyx"):
        io.read(tmp_path / "a.npy")
    assert io.read(tmp_path / "a.npy", axes="zyx").shape[:2] == (1, 5)
    for axes in ("tzyx", "ttx", "abc"):
        with pytest.raises(InputError, match="do not fit"):
            io.read(tmp_path / "a.npy", axes=axes)


def test_npy_in_any_order_of_axes_and_bytes(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(DATA.transpose(2, 3, 1, 0).astype(">i2")))
    assert_array_equal(io.read(tmp_path / "a.npy", axes="yxzt").data, DATA)


@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"compression": "zlib"}, {"byteorder": ">"}, "appended"])
def test_the_pages_of_a_plain_tiff_are_time(tmp_path, options):
    if options == "appended":
        for page in DATA[:, 0]:
            tifffile.imwrite(tmp_path / "a.tif", page, append=True)
    else:
        tifffile.imwrite(tmp_path / "a.tif", DATA[:, 0], **options)
    series = io.read(tmp_path / "a.tif")
    assert_array_equal(series.data, DATA[:, :1])
    assert "taken as time" in series.notes[0]
    assert io.read(tmp_path / "a.tif", axes="zyx").shape[:2] == (1, 5)


def test_declared_tiff_axes_and_calibration_are_used(tmp_path):
    metadata = {"axes": "ZTYX", "TimeIncrement": 3, "PhysicalSizeX": 500, "PhysicalSizeY": 250, "PhysicalSizeZ": 2000}
    tifffile.imwrite(tmp_path / "a.ome.tif", DATA.swapaxes(0, 1), metadata=metadata, compression="zlib")
    series = io.open_series(tmp_path / "a.ome.tif")
    assert_array_equal(series.read_slab(1, 2).values, DATA[:, 1:])
    assert (series.spacing, series.times[1, 0]) == ((2, 0.25, 0.5), 3)
    tifffile.imwrite(tmp_path / "b.tif", DATA[:, 0], imagej=True, metadata={"axes": "ZYX"})
    assert io.read(tmp_path / "b.tif").shape[:2] == (1, 5)


@pytest.mark.parametrize("options", [{}, {"imagej": True}])
def test_tiff_with_unnamed_or_channel_axes_asks(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", DATA, **options)
    with pytest.raises(InputError, match="--axes"):
        io.read(tmp_path / "a.tif")
    assert_array_equal(io.read(tmp_path / "a.tif", axes="tzyx").data, DATA)


@pytest.mark.parametrize("options", [{}, {"metadata": None, "compression": "zlib"}, {"imagej": True}])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.7])
def test_a_cut_tiff_is_not_read_as_a_shorter_one(tmp_path, capfd, options, share):
    tifffile.imwrite(tmp_path / "a.tif", DATA[:, 0], **options)
    cut(tmp_path / "a.tif", int(share * (tmp_path / "a.tif").stat().st_size))
    with pytest.raises(InputError, match=r"a.tif"):
        io.read(tmp_path / "a.tif", axes="tyx")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("images", [b"images=10", b"images=12"])
def test_a_hyperstack_with_fewer_pages_than_it_declares_is_refused(tmp_path, compression, images):
    path = tmp_path / "a.tif"
    tifffile.imwrite(
        path, truth(5, 2).repeat(4, axis=2), imagej=True, metadata={"axes": "TZYX"}, compression=compression
    )
    path.write_bytes(path.read_bytes().replace(b"frames=5", b"frames=6").replace(b"images=10", images))
    with pytest.raises(InputError, match=r"a.tif: (is cut short|cannot be read)"):
        io.read(path)


def test_a_strip_without_pixels_is_not_read_as_zeros(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", DATA[:, 0], compression="zlib", rowsperstrip=5)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        counts = tiff.pages[2].tags["StripByteCounts"]
        counts.overwrite((counts.value[0], 0))
    with pytest.raises(InputError, match="part of a page has no pixels"):
        io.read(tmp_path / "a.tif")


def test_a_cut_tile_in_a_folder_of_frames_is_not_read_as_zeros(tmp_path):
    for t, frame in enumerate(DATA[:, 0]):
        tifffile.imwrite(tmp_path / f"{t}.tif", frame, tile=(16, 16))
    cut(tmp_path / "3.tif", (tmp_path / "3.tif").stat().st_size - 600)
    with pytest.raises(InputError, match=r"3.tif: is cut short"):
        io.read(tmp_path)


def frame_folder(folder, names, dtype=np.uint16):
    folder.mkdir()
    for t, name in enumerate(names):
        iio.imwrite(folder / name, (truth([t], 1)[0, 0] + 50).astype(dtype))
    return folder


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_frames_are_read_in_natural_order_and_written_under_their_names(tmp_path, suffix):
    names = [f"scan3_{t}.{suffix}" for t in (8, 9, 10, 11)]
    series = io.read(frame_folder(tmp_path / "in", names))
    assert_array_equal(series.data, truth(4, 1) + 50)
    for overwrite in (False, True):
        io.write(tmp_path / "out", series.data[:, 0] + 0.75, like=series, overwrite=overwrite)
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(names)
    assert_array_equal(io.read(tmp_path / "out").data, series.data + (1 if suffix == "png" else 0.75))


def test_decimal_times_in_names_are_ordered_as_numbers(tmp_path):
    series = io.read(frame_folder(tmp_path / "in", ["0.25s.png", "0.5s.png", "0.75s.png"]))
    assert_array_equal(series.data, truth(3, 1) + 50)


def test_a_missing_frame_is_noticed(tmp_path):
    folder = frame_folder(tmp_path / "in", ["1.png", "2.png", "4.png", "5.png"])
    with pytest.raises(InputError, match=r"after 2.png.*--allow-incomplete"):
        io.read(folder)
    assert io.read(folder, allow_incomplete=True).shape[0] == 4


def test_two_counters_in_the_names_ask(tmp_path):
    folder = frame_folder(tmp_path / "in", [f"z{z}_t{t}.png" for t in range(3) for z in range(2)])
    with pytest.raises(InputError, match="--axes"):
        io.read(folder)
    assert_array_equal(io.read(folder, axes="ztyx").data, truth(6, 1).reshape(3, 2, 10, 12) + 50)


def test_a_frame_of_another_size_is_named(tmp_path):
    iio.imwrite(frame_folder(tmp_path / "in", ["1.png", "2.png"]) / "3.png", np.zeros((4, 4), np.uint16))
    with pytest.raises(InputError, match=r"3.png: is 4×4"):
        io.read(tmp_path / "in")


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.npy", "a.nii", "stack.tif"])
def test_colour_is_refused(tmp_path, name):
    colours = np.zeros((2, 8, 8, 3) if name == "stack.tif" else (8, 8, 3), np.uint8)
    if name == "a.npy":
        np.save(tmp_path / name, colours)
    elif name == "a.nii":
        nibabel.Nifti1Image(colours.view([(channel, "u1") for channel in "RGB"]), AFFINE).to_filename(tmp_path / name)
    else:
        iio.imwrite(tmp_path / name, colours)
    with pytest.raises(InputError, match="colour image"):
        io.read(tmp_path / name)


@pytest.mark.parametrize("shape", [(30000, 30000, 30000, 30000), (19, 320, 512, 512)])
@pytest.mark.parametrize("name", ["a.npy", "a.nii", "a.nii.gz"])
def test_a_header_that_claims_more_than_there_is_is_refused_on_opening(tmp_path, name, shape):
    with (gzip.open if name.endswith("gz") else open)(tmp_path / name, "wb") as file:
        if name == "a.npy":
            np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": shape})
        else:
            header = nibabel.Nifti1Header()
            header.set_data_shape(shape[::-1])
            header.write_to(file)
    with pytest.raises(InputError, match=r"past the limits|cut short"):
        io.open_series(tmp_path / name)


@pytest.mark.parametrize("name", ["a.npy", "a.nii", "a.nii.gz", "a.tif", "a.png", "a.dcm"])
@pytest.mark.parametrize("content", [b"", b"not what the name says" * 30])
def test_a_file_that_is_not_what_its_name_says_is_refused(tmp_path, capfd, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        io.read(tmp_path / name)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("values", [np.array([[{}]]), np.zeros((2, 2), complex), np.zeros(5), np.zeros((0, 5))])
def test_npy_that_is_no_image_is_refused(tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(InputError, match=r"a.npy: (holds values|has 1 axes|the size is)"):
        io.read(tmp_path / "a.npy")


def test_empty_and_absent_folders_are_refused(tmp_path):
    with pytest.raises(InputError, match="is empty"):
        io.read(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        io.read(tmp_path / "absent")
