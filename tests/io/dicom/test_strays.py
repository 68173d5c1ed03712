"""Files that are ruined or corrupt must not leave a series short without a word."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dcedenoise import io
from dcedenoise.core.errors import InputError
from tests.io.builders import image, save, scan, time_of_day, truth

RUINS = {
    "empty": b"",
    "zeros": bytes(2000),
    "garbage": np.random.default_rng(0).bytes(2000),
    "tag": b"\x08\0" + b"?" * 99,
}


def assert_lost(folder, message, kept, slices=1):
    with pytest.raises(InputError, match=f"{message}.*--allow-incomplete"):
        io.read(folder)
    assert_array_equal(io.read(folder, allow_incomplete=True).data, truth(kept, slices))


@pytest.mark.parametrize(
    ("name", "ruin"),
    [("{t}.dcm", "empty"), ("x{t}.IMA", "zeros"), ("CT.1.2.840.{t}", "garbage"), ("a{t}f09c1e", "tag")]
    + [("IM000{t}", ruin) for ruin in RUINS],
)
def test_a_ruined_file_named_like_its_series_is_damaged(tmp_path, name, ruin):
    (scan(tmp_path, 4, 1, name=name) / name.format(t=3)).write_bytes(RUINS[ruin])
    assert_lost(tmp_path, name.format(t=3), 3)
    assert [entry.damaged for entry in io.survey(tmp_path).skipped] == [True]


def test_a_time_point_whose_folder_is_all_zeros_is_missed(tmp_path):
    (scan(tmp_path, 4, 1, name="t{t}/IM{t}") / "t3/IM3").write_bytes(bytes(2000))
    assert_lost(tmp_path, "IM3", 3)


def test_other_files_beside_a_series_are_not_damage(tmp_path):
    scan(tmp_path, 3, 1, name="0000000{t}")
    for name in ("._00000001", "._1.dcm", ".DS_Store", "LOCKFILE", "VERSION", "README", "00000001.txt", "log2", "1.db"):
        (tmp_path / name).write_text("" if name == "LOCKFILE" else "some text")
    assert_array_equal(io.read(tmp_path).data, truth(3, 1))
    assert not any(entry.damaged for entry in io.survey(tmp_path).skipped)


CORRUPTIONS = [
    {"ConvolutionKernel": "SOFU"},
    {"PatientName": "Secret^@"},
    {"StudyInstanceUID": "1.2.3"},
    {"SeriesInstanceUID": "1.2.3"},
    {"ImageType": ["ORIGINAM", "PRIMARY", "AXIAL"]},
    {"PixelSpacing": [0.5, 0.65]},
    {"ImageOrientationPatient": None},
    {"BitsAllocated": 17},
    {"SamplesPerPixel": 3},
]


@pytest.mark.parametrize(
    ("wrong", "lost"),
    # The last image leaves no gap in the numbers, so only its header can show the loss.
    [(wrong, 3) for wrong in CORRUPTIONS] + [(wrong, 2 * (n % 2)) for n, wrong in enumerate(CORRUPTIONS)],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else None,
)
def test_an_image_with_a_corrupt_header_is_missed(tmp_path, wrong, lost):
    scan(tmp_path, 4, 1, tags=lambda t, z: wrong if t == lost else {})
    assert_lost(tmp_path, f"{lost}_0.dcm", [t for t in range(4) if t != lost])
    assert "Secret" not in io.describe(io.survey(tmp_path))


def test_a_whole_last_volume_that_differs_is_missed(tmp_path):
    scan(tmp_path, 4, 2, tags=lambda t, z: {"ConvolutionKernel": "BONE"} if t == 3 else {})
    assert_lost(tmp_path, "3_0.dcm.*kernel", 3, slices=2)


def test_a_corrupt_time_point_that_is_its_own_series_is_missed(tmp_path):
    scan(tmp_path, 4, 1, tags=lambda t, z: {"series": t + 1, "ConvolutionKernel": "SOFU" if t == 3 else "SOFT"})
    assert_lost(tmp_path, "3_0.dcm", 3)


@pytest.mark.parametrize(
    "other",
    [
        {"ConvolutionKernel": "BONE"},
        {"ImageType": ["DERIVED", "SECONDARY", "MIP"], "AcquisitionTime": "110000"},
        {"ImageOrientationPatient": [1, 0, 0, 0, 0, -1], "ImagePositionPatient": [0, 0, 90]},
    ],
)
def test_other_images_under_the_same_uid_only_get_a_note(tmp_path, other):
    save(image(1, 0, SOPInstanceUID="1.2.3", InstanceNumber=99, **other), scan(tmp_path, 4, 1) / "other.dcm")
    series = io.read(tmp_path)
    assert_array_equal(series.data, truth(4, 1))
    assert "Left out 1 image(s) with this series' UID" in series.notes[0]


@pytest.mark.parametrize(
    "tags",
    [lambda t, z: {}, lambda t, z: {"InstanceNumber": 9 - t}, lambda t, z: {"InstanceNumber": 1, "series": t + 1}],
)
@pytest.mark.parametrize("kept", [[0, 1, 3], [0, 2, 3], [0, 1, 3, 5], [0, 1, 2, 4, 5]])
def test_a_gap_in_both_numbers_and_clock_is_a_loss(tmp_path, kept, tags):
    scan(tmp_path, 6, 1, tags=tags, without=[(t, 0) for t in range(6) if t not in kept])
    assert_lost(tmp_path, "is missing between", kept)


def test_phases_with_other_series_between_them_are_complete(tmp_path):
    numbers, seconds = [4, 5, 6, 9], [0, 30, 60, 300]

    def tags(t, z):
        return {"series": numbers[t], "InstanceNumber": 1, "AcquisitionTime": time_of_day(seconds[t])}

    assert_array_equal(io.read(scan(tmp_path, 4, 1, tags=tags)).data, truth(4, 1))
