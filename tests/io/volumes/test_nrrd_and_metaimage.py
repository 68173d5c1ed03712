"""NRRD and MetaImage, against SimpleITK and against headers as 3D Slicer writes them."""

import bz2
import gzip
import tracemalloc
import warnings

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from nibabel.eulerangles import euler2mat
from numpy.testing import assert_allclose, assert_array_equal

from dcedenoise import io
from dcedenoise.core.errors import InputError, OutputError
from tests.io.builders import cut, scan, time_of_day, truth

DATA = truth(5, 3)
SUFFIXES = ["nrrd", "nhdr", "mha", "mhd"]
ROTATION = euler2mat(*np.radians([30, 20, 10]))
LPS = np.diag([-1, -1, 1, 1])
GRID = nibabel.affines.from_matvec(ROTATION * [0.5, 0.75, 4], [7, -8, 9])


def itk_file(path, array, *, vector=False, compress=False, step=1.5):
    image = sitk.GetImageFromArray(array, isVector=vector)
    axes = image.GetDimension()
    direction = np.eye(axes)
    if axes > 2:
        direction[:3, :3] = ROTATION
    image.SetDirection(direction.ravel().tolist())
    image.SetSpacing([0.5, 0.75, 4, step][:axes])
    image.SetOrigin([7, -8, 9, 0][:axes])
    sitk.WriteImage(image, path, compress)
    return path


def nrrd_file(path, *lines, voxels=None, time_first=False):
    """DATA as a sequence. `lines` replace the fields of the same name, and a bare name removes one."""
    order = (lambda space, time: f"{time} {space}") if time_first else (lambda space, time: f"{space} {time}")
    usual = [
        *("type: short", "dimension: 4", "space: left-posterior-superior", "endian: little", "encoding: raw"),
        "sizes: " + order("12 10 3", "5"),
        "space directions: " + order("(0.5,0,0) (0,0.75,0) (0,0,4)", "none"),
        "kinds: " + order("domain domain domain", "list"),
        "space origin: (7,-8,9)",
    ]
    fields = {line.partition(":")[0]: line for line in [*usual, *lines]}
    if voxels is None:
        voxels = (np.moveaxis(DATA, 0, -1) if time_first else DATA).astype("<i2").tobytes()
    path.write_bytes(
        "\n".join(["NRRD0005", *(line for line in fields.values() if ":" in line), "", ""]).encode() + voxels
    )
    return path


def mhd_file(path, *lines, data="LOCAL", voxels=b""):
    usual = ["ObjectType = Image", "NDims = 4", "DimSize = 12 10 3 5", "ElementType = MET_SHORT"]
    path.write_bytes("\n".join([*usual, *lines, f"ElementDataFile = {data}", ""]).encode() + voxels)
    return path


@pytest.mark.parametrize(
    ("suffix", "compress", "vector"),
    [(suffix, compress, compress == (suffix in ("nrrd", "mhd"))) for suffix in SUFFIXES for compress in (False, True)],
)
def test_a_series_from_itk_is_read_with_its_geometry(tmp_path, suffix, compress, vector):
    array = (np.moveaxis(DATA, 0, -1) if vector else DATA).astype(np.int16)
    itk_file(tmp_path / f"a.{suffix}", array, vector=vector, compress=compress)
    for axes in (None, "tzyx"):
        series = io.open_series(tmp_path / f"a.{suffix}", axes=axes)
        assert_array_equal(series.read_slab(1, 3).values, DATA[:, 1:])
        assert_allclose(LPS @ series.affine, GRID, atol=1e-12)
        assert series.spacing == pytest.approx((4, 0.75, 0.5))
        assert series.times is None if vector else series.times[:, 2].tolist() == [0, 1.5, 3, 4.5, 6]


@pytest.mark.parametrize("suffix", ["nrrd", "mha"])
@pytest.mark.parametrize(
    ("dtype", "part"),
    [(dtype, np.s_[0]) for dtype in ("u1", "i1", "u2", "i4", "u4", "i8", "u8", "f4", "f8")] + [("u2", np.s_[0, 0])],
)
def test_volumes_and_planes_of_every_type_are_read(tmp_path, suffix, dtype, part):
    series = io.read(itk_file(tmp_path / f"a.{suffix}", (DATA[part] % 100).astype(dtype)))
    assert_array_equal(series.data.squeeze(), DATA[part] % 100)
    assert series.spacing[1:] == pytest.approx((0.75, 0.5))


@pytest.mark.parametrize("suffix", ["nrrd", "mha"])
def test_the_default_step_of_itk_gives_no_times(tmp_path, suffix):
    assert io.read(itk_file(tmp_path / f"a.{suffix}", DATA, step=1)).times is None


@pytest.mark.parametrize("suffix", ["nrrd", "mha", "nii"])
def test_three_values_in_a_voxel_are_time_only_if_told(tmp_path, suffix):
    path = itk_file(tmp_path / f"a.{suffix}", np.moveaxis(DATA[:3], 0, -1), vector=True)
    with pytest.raises(InputError, match=r"colour or a displacement.*--axes tzyx"):
        io.read(path)
    assert_array_equal(io.read(path, axes="tzyx").data, DATA[:3])


@pytest.mark.parametrize(
    ("suffix", "frames", "tilt"),
    [(suffix, frames, [0, 0.96, -0.28]) for suffix in ("nrrd", "mha") for frames in (1, 5)]
    + [(suffix, 5, [0, 1, 0]) for suffix in ("nhdr", "mhd")],
)
def test_itk_reads_what_we_write(tmp_path, suffix, frames, tilt):
    tags = {"ImageOrientationPatient": [1, 0, 0, *tilt]}
    source = io.read(scan(tmp_path / "in", times=frames, slices=3, tags=lambda t, z: tags))
    io.write(tmp_path / f"a b.{suffix}", source.data, like=source)
    image = sitk.ReadImage(tmp_path / f"a b.{suffix}")
    array = sitk.GetArrayFromImage(image)
    assert_array_equal(
        np.moveaxis(array, -1, 0) if image.GetNumberOfComponentsPerPixel() > 1 else array, source.data.squeeze()
    )
    place = image.TransformIndexToPhysicalPoint([3, 4, 2, 1][: image.GetDimension()])
    assert_allclose(place[:3], (LPS @ source.affine @ [3, 4, 2, 1])[:3], atol=1e-9)
    if frames > 1 and suffix.startswith("m"):
        assert place[3] == 2
    elif frames > 1:
        assert image.GetMetaData("axis 3 index values") == "0 2 4 6 8"


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_uneven_times_geometry_unit_and_mark_come_back(tmp_path, suffix):
    def uneven(t, z):
        return {"AcquisitionTime": time_of_day(t * t + z / 7), "ImagePositionPatient": [0, 0, 5 * z * z]}

    source = io.read(scan(tmp_path / "in", times=9, slices=4, tags=uneven))
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        io.write(tmp_path / f"a.{suffix}", source.data, like=source, description='5 µm\n"C:\\new" ' * 40)
    assert [str(note.message).split()[1] for note in notes] == ["slices", "frames"][: 1 + suffix.startswith("m")]
    assert sitk.ReadImage(tmp_path / f"a.{suffix}").GetSize()[:3] == (12, 10, 4)
    series = io.read(tmp_path / f"a.{suffix}")
    for name in ("data", "times", "positions", "affine", "spacing"):
        assert_allclose(getattr(series, name), getattr(source, name), atol=1e-12)
    assert (series.unit, series.origin.ours) == ("HU", True)


@pytest.mark.parametrize(
    ("suffix", "shape"),
    [(suffix, shape) for suffix in ("nrrd", "mha") for shape in [(5, 2), (3, 1), (1, 2), (1, 1)]]
    + [("nhdr", (1, 2)), ("mhd", (1, 2))],
)
def test_an_array_gains_no_geometry(tmp_path, suffix, shape):
    io.write(tmp_path / f"a.{suffix}", truth(*shape))
    series = io.read(tmp_path / f"a.{suffix}")
    assert_array_equal(series.data, truth(*shape))
    assert (series.affine, series.spacing, series.times) == (None, None, None)
    assert sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / f"a.{suffix}")).sum() == truth(*shape).sum()


@pytest.mark.parametrize("time_first", [False, True])
def test_a_slicer_sequence_has_its_times(tmp_path, time_first):
    axis, quoted = (0, '"{}" "" "" ""') if time_first else (3, '"" "" "" "{}"')
    lines = [f"axis {axis} index values:=500 1500 2500 5000 9000", "labels: " + quoted.format("time")]
    series = io.read(nrrd_file(tmp_path / "a.seq.nrrd", *lines, "units: " + quoted.format("ms"), time_first=time_first))
    assert_array_equal(series.data, DATA)
    assert_allclose(series.times[:, 1], [0, 1, 2, 4.5, 8.5])
    series = io.read(nrrd_file(tmp_path / "b.seq.nrrd", *lines, time_first=time_first))
    assert series.times is None and "does not give their times" in series.notes[0]


@pytest.mark.parametrize(
    ("tag", "unit", "last"), [("AcquisitionTime", "ms", 9), ("EchoTime", "ms", 0), ("FlipAngle", "deg", 0)]
)
def test_a_multi_volume_has_times_if_its_labels_are_a_clock(tmp_path, tag, unit, last):
    keys = ["FrameLabels:=0.0,1000.0,2000.0,5000.0,9000.0", f"FrameIdentifyingDICOMTagName:={tag}"]
    lines = [f"MultiVolume.{key}" for key in [*keys, f"FrameIdentifyingDICOMTagUnits:={unit}"]]
    series = io.read(nrrd_file(tmp_path / "a.nrrd", *lines, time_first=True))
    assert series.times[-1, 0] == last if last else series.times is None and tag in series.notes[0]


@pytest.mark.parametrize("values", ["0 1 2", "0 1 1 2 3", "0 1 nan 3 4"])
def test_times_that_cannot_be_right_are_not_taken(tmp_path, values):
    series = io.read(nrrd_file(tmp_path / "a.nrrd", f"axis 3 index values:={values}", 'units: "" "" "" "s"'))
    assert series.times is None and "times are not taken" in series.notes[0]


@pytest.mark.parametrize(
    ("lines", "diagonal"),
    [
        (["space: RAS"], [0.5, 0.75, 4]),
        (["space: left-anterior-superior"], [-0.5, 0.75, 4]),
        (['space units: "µm" "µm" "cm"'], [-0.0005, -0.00075, 40]),
    ],
)
def test_nrrd_spaces_and_units(tmp_path, lines, diagonal):
    assert_allclose(io.read(nrrd_file(tmp_path / "a.nrrd", *lines)).affine.diagonal()[:3], diagonal)


def test_nrrd_with_spacings_and_a_time_axis(tmp_path):
    lines = ["spacings: 1 2 3 0.5", 'units: "mm" "mm" "cm" "min"', "kinds: space space space time", "sample units: HU"]
    series = io.read(nrrd_file(tmp_path / "a.nrrd", "space", "space directions", "space origin", *lines))
    assert (series.spacing, series.affine, series.times[1, 0], series.unit) == ((30, 2, 1), None, 30, "HU")


RAW = DATA.astype("<i2").tobytes()


@pytest.mark.parametrize(
    ("lines", "voxels"),
    [
        (["endian: big"], DATA.astype(">i2").tobytes()),
        (["encoding: bzip2"], bz2.compress(RAW)),
        (["encoding: ascii", "endian"], " ".join(map(str, DATA.astype(int).ravel())).encode()),
        (["line skip: 2", "byte skip: 3"], b"one\ntwo\nabc" + RAW),
        (["byte skip: -1"], b"other" + RAW),
        (["encoding: gzip", "byte skip: 5"], gzip.compress(b"other" + RAW)),
        (["encoding: gzip", "byte skip: -1"], gzip.compress(b"other" + RAW)),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_nrrd_encodings(tmp_path, lines, voxels):
    assert_array_equal(io.read(nrrd_file(tmp_path / "a.nrrd", *lines, voxels=voxels)).data, DATA)


@pytest.mark.parametrize(
    ("line", "voxels"),
    [
        ("ElementByteOrderMSB = True", DATA.astype(">i2").tobytes()),
        ("BinaryData = False", "\n".join(map(str, DATA.astype(int).ravel())).encode()),
        ("HeaderSize = -1", b"other" + RAW),
        ("HeaderSize = 5", b"other" + RAW),
        ("ElementToIntensityFunctionOffset = -100", (DATA + 100).astype("<i2").tobytes()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_metaimage_encodings(tmp_path, line, voxels):
    (tmp_path / "a.raw").write_bytes(voxels)
    assert_array_equal(io.read(mhd_file(tmp_path / "a.mhd", line, data="a.raw")).data, DATA)


@pytest.fixture(params=["nhdr", "mhd"])
def detached(request):
    """Writes a header that names these files of voxels."""
    if request.param == "mhd":
        return lambda folder, name: mhd_file(folder / "a.mhd", data=name)
    return lambda folder, name: nrrd_file(folder / "a.nhdr", f"data file: {name}", voxels=b"")


@pytest.mark.parametrize("name", ["raw/t%02d.raw 1 5 1", "LIST\n" + "\n".join(f"raw/t0{t}.raw" for t in range(1, 6))])
def test_voxels_in_several_files(tmp_path, detached, name):
    (tmp_path / "raw").mkdir()
    for t, volume in enumerate(DATA, 1):
        volume.astype("<i2").tofile(tmp_path / f"raw/t{t:02}.raw")
    assert_array_equal(io.read(detached(tmp_path, name)).data, DATA)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_header_that_was_edited_on_windows(tmp_path, detached, encoding):
    (tmp_path / "Gefäß.raw").write_bytes(RAW)
    path = detached(tmp_path, "Gefäß.raw")
    path.write_text(path.read_text("utf-8"), encoding, newline="\r\n")
    assert_array_equal(io.read(path).data, DATA)


@pytest.mark.parametrize("name", ["../other.raw", "{}/other.raw", "link.raw", "LIST\n../other.raw"])
def test_a_header_cannot_reach_outside_its_folder(tmp_path, detached, name):
    (tmp_path / "other.raw").write_bytes(RAW)
    (tmp_path / "in").mkdir()
    (tmp_path / "in/link.raw").symlink_to(tmp_path / "other.raw")
    with pytest.raises(InputError, match="outside its own folder"):
        io.read(detached(tmp_path / "in", name.format(tmp_path)))


@pytest.mark.parametrize(
    ("name", "cause"), [("a.raw", "a.raw, which is missing"), ("%d 1 9999999999999 1", "1 to 100000")]
)
def test_files_of_voxels_that_cannot_be_are_refused(tmp_path, detached, name, cause):
    with pytest.raises(InputError, match=cause):
        io.open_series(detached(tmp_path, name))


@pytest.mark.parametrize("suffix", ["nrrd", "mha"])
@pytest.mark.parametrize("compress", [False, True])
def test_a_cut_file_is_refused(tmp_path, suffix, compress):
    path = itk_file(tmp_path / f"a.{suffix}", DATA, compress=compress)
    cut(path, path.stat().st_size - 40)
    with pytest.raises(InputError, match=rf"a.{suffix}: .*(cut short|ended before)"):
        io.read(path)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sizes: 12 10 3 99999999999", "past the limits"),
        ("sizes: 512 512 320 19", "cut short"),
        ("sizes: 12 10 3", "one entry for each axis"),
        ("kinds: domain domain domain RGB-color", "colour image"),
        ("encoding: zrl", "Save it as raw or gzip"),
        ("endian", "endian"),
        ("dimension: 17", "more than 16 axes"),
        ("labels: " + "x" * 20_000, "labels or units are too long"),
        ("content: " + "x" * 2**24, "header is past the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_nrrd_header_is_refused_on_opening(tmp_path, line, cause):
    with pytest.raises(InputError, match=cause):
        io.open_series(nrrd_file(tmp_path / "a.nrrd", line))


def test_a_segmentation_names_its_segments(tmp_path):
    lines = ["Segment0_Name:=Leber", "Segment0_LabelValue:=3", "Segment0_Layer:=1", "Segment1_Name:=Gefäß"]
    series = io.open_series(nrrd_file(tmp_path / "a.seg.nrrd", *lines, time_first=True))
    assert series.origin.segments == (("Leber", 3, 1), ("Gefäß", 1, 1))


@pytest.mark.parametrize("suffix", ["nhdr", "mhd"])
def test_a_header_and_its_voxels_appear_together_or_not_at_all(tmp_path, suffix):
    io.write(tmp_path / "a.npy", DATA)
    series, path = io.open_series(tmp_path / "a.npy"), tmp_path / f"out/b.{suffix}"
    with pytest.raises(InputError, match="only 1 of 3"), io.open_writer(path, series) as writer:
        writer.write_slab(0, DATA[:, :1])
    assert not path.parent.exists()
    io.write(path, DATA)
    assert {file.name for file in path.parent.iterdir()} == {path.name, f"{path.name}.raw"}
    renamed = io.open_series(path.rename(path.with_stem("c")))
    with pytest.raises(OutputError, match=r"\.raw: exists already"):
        io.write(path, DATA)
    with pytest.raises(OutputError, match=r"\.raw: is the input"):
        io.write(path, DATA, like=renamed, overwrite=True)


@pytest.mark.parametrize("suffix", ["nrrd", "mha"])
def test_packed_files_are_copied_without_holding_them(tmp_path, suffix):
    array = np.zeros((64, 200, 256, 5), np.float32)
    series = io.open_series(itk_file(tmp_path / f"a.{suffix}", array, vector=True, compress=True))
    io.write(tmp_path / f"first.{suffix}", DATA)  # for its imports
    tracemalloc.start()
    with io.open_writer(tmp_path / f"b.{suffix}", series) as writer:
        for z in range(len(array)):
            writer.write_slab(z, series.read_slab(z, z + 1).values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < array.nbytes / 10
