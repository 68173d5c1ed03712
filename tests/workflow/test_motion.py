"""What a motion correction leaves in files: the table, the transforms, the filled samples and the headers."""

import csv
import json

import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from scipy import ndimage

import dcedenoise
from dcedenoise import io
from dcedenoise.cli import main
from tests.batching.helpers import QUICK_FLAGS, snapshot
from tests.workflow import moving

SOURCES = {"DICOM": ("in", moving.save_dicom), "NIfTI": ("in.nii", moving.save_nifti)}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(maps):
    return list(csv.DictReader((maps / "motion.csv").read_text().splitlines()))


def stored_frame(source, t, slices):
    """As ITK itself reads and places it."""
    if source.is_dir():
        return sitk.ReadImage(sorted(map(str, source.iterdir()))[t * slices :][:slices], sitk.sitkFloat32)
    return sitk.ReadImage(source)[:, :, :, t]


def read_transform(maps, t):
    (file,) = maps.glob(f"transform_{t:04}.*")
    if file.suffix == ".tfm":
        return sitk.ReadTransform(file)
    return sitk.DisplacementFieldTransform(sitk.ReadImage(file, sitk.sitkVectorFloat64))


@pytest.mark.parametrize("model", ["rigid", "deformable"])
@pytest.mark.parametrize(
    ("kind", "slices", "flags"),
    [("DICOM", 1, []), ("NIfTI", 1, []), ("NIfTI", 10, ["--spacing", "4,2,2"])],  # the next test has DICOM slices
)
def test_itk_gets_our_result_from_the_transforms(tmp_path, model, kind, slices, flags):
    name, save = SOURCES[kind]
    data = moving.scene(slices, noise=1)
    source, maps = save(tmp_path / name, data), tmp_path / "out.npy.maps"
    assert main(["register", name, "out.npy", "--motion", model, "--reference", "0", "--maps", *flags]) == 0
    ours, filled = np.load("out.npy"), nibabel.load(maps / "filled.nii").get_fdata().T > 0
    for t in moving.MOVES:
        frame = stored_frame(source, t, slices)
        np.testing.assert_array_equal(sitk.GetArrayFromImage(frame), data[t])
        theirs = sitk.GetArrayFromImage(sitk.Resample(frame, read_transform(maps, t), sitk.sitkBSpline, np.nan))
        inner = ndimage.binary_erosion(~filled[t], np.ones((min(slices, 3), 3, 3)))  # the kernels differ at a border
        difference, moved = (np.sqrt(np.mean((image - ours[t])[inner] ** 2)) for image in (theirs, data[t]))
        assert difference < 6 and moved > 100  # in HU; the next test leaves out what the kernels add


@pytest.mark.parametrize("model", ["rigid", "deformable"])
def test_itk_takes_each_voxel_to_where_we_sampled_it(tmp_path, model):
    """Free of any interpolation kernel, and so exact."""
    source = moving.save_dicom(tmp_path / "in", moving.scene(10))
    assert main(["register", "in", "out", "--motion", model, "--reference", "0", "--maps"]) == 0
    ours = dcedenoise.register(dcedenoise.read(source), motion=model, reference=0).motion.displacement(3)
    frame, transform = stored_frame(source, 3, 10), read_transform(tmp_path / "out.maps", 3)
    for voxel in np.random.default_rng(0).integers(0, ours.shape[1:], (50, 3)):
        place = transform.TransformPoint(frame.TransformIndexToPhysicalPoint(voxel[::-1].tolist()))
        theirs = (frame.TransformPhysicalPointToContinuousIndex(place)[::-1] - voxel) * moving.SPACING
        np.testing.assert_allclose(theirs, ours[:, *voxel], atol=1e-3)


def test_table_gives_each_frames_shift_and_turn(tmp_path):
    moving.save_nifti(tmp_path / "in.nii", moving.scene(10))
    assert main(["register", "in.nii", "out.nii", "--reference", "1", "--maps"]) == 0
    rows = table(tmp_path / "out.nii.maps")
    assert [list(row.values())[:4] for row in rows[:2]] == [["0", "0.0000", "0", "0"], ["1", "2.0000", "1", "0"]]
    for t, row in enumerate(rows):
        shift, turn = moving.MOVES.get(t, ((0, 0, 0), 0))
        assert [float(row[f"shift_{axis}_mm"]) for axis in ("slice", "row", "column")] == pytest.approx(shift, abs=0.2)
        assert float(row["turn_slice_deg"]) == pytest.approx(turn, abs=0.3)
        assert float(row["mean_displacement_mm"]) == pytest.approx(np.linalg.norm(shift), abs=0.4)
    filled = nibabel.load(tmp_path / "out.nii.maps/filled.nii").get_fdata().T
    assert filled[4, 0].all() and not filled[1].any() and not filled[4, 5, 10:30, 10:30].any()
    assert np.isfinite(dcedenoise.read("out.nii").data).all()


def test_maps_of_a_denoising_list_every_file_and_count_voxels_without_a_spacing(tmp_path):
    np.save("in.npy", moving.scene())
    command = ["denoise", "in.npy", "out.npy", "--maps", "--force", *QUICK_FLAGS]
    maps = tmp_path / "out.npy.maps"
    assert main([*command, "--motion", "deformable"]) == 0
    description = json.loads((maps / "maps.json").read_text())
    assert (description["format_version"], description["motion"]["unit"]) == (2, "voxels")
    assert {file.name for file in maps.iterdir()} == {"maps.json", *description["files"]}
    row = table(maps)[3]
    assert (row["time_s"], row["shift_row_voxels"]) == ("", "") and float(row["largest_displacement_voxels"]) > 1
    assert main(command) == 0
    assert json.loads((maps / "maps.json").read_text())["format_version"] == 1
    assert len(list(maps.iterdir())) == 5
    (maps / "motion.csv").write_text("mine")
    assert main([*command, "--motion", "rigid"]) == 1
    assert (maps / "motion.csv").read_text() == "mine"


def header_of(output):
    if output.suffix == ".nii":
        return nibabel.load(output).header["descrip"].item().decode()
    if output.suffix == ".tif":
        with tifffile.TiffFile(output) as stack:
            return stack.imagej_metadata["Info"]
    return iio.immeta(output / "0.png")["Software"]


@pytest.mark.parametrize("name", ["out.nii", "out.tif", "out"])
@pytest.mark.parametrize("command", [["register"], ["denoise", *QUICK_FLAGS]])
def test_headers_name_the_correction_and_the_chosen_reference(tmp_path, capsys, command, name):
    (tmp_path / "in").mkdir()
    for t, frame in enumerate(moving.scene()[:, 0]):
        iio.imwrite(f"in/{t}.png", (frame + 1100).astype(np.uint16))
    assert main([*command, "in", name, "--motion", "deformable", "--maps"]) == 0
    (reference,) = (row["frame"] for row in table(tmp_path / f"{name}.maps") if row["is_reference"] == "1")
    assert int(reference) not in moving.MOVES
    assert f"motion=deformable reference={reference}" in header_of(tmp_path / name)
    assert f"with frame {reference} as the reference" in capsys.readouterr().out
    (written,) = io.survey(name).candidates
    assert written.ours and written.aligned_only == (command == ["register"])


@pytest.mark.parametrize(
    ("frames", "flags", "words"), [(6, ["--reference", "6"], "up to 5"), (1, [], "two frames or more")]
)
def test_a_refused_correction_leaves_nothing(tmp_path, capsys, frames, flags, words):
    np.save("in.npy", moving.scene()[:frames])
    before = snapshot(tmp_path), set(tmp_path.iterdir())
    assert main(["register", "in.npy", "out.nii", "--maps", *flags]) == 1
    assert words in capsys.readouterr().err
    assert (snapshot(tmp_path), set(tmp_path.iterdir())) == before
