"""Times from a JSON sidecar, steps that may be defaults, and NRRD keys that are named like fields."""

import json

import nibabel
import numpy as np
import pytest

from dcedenoise import io

UNEVEN = [0, 4, 5.5, 7]


def read(folder, step, fields=None):
    image = nibabel.Nifti1Image(np.zeros((6, 5, 2, 4), np.float32), np.eye(4))
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = step
    nibabel.save(image, folder / "scan.nii.gz")
    if fields is not None:
        (folder / "scan.json").write_text(fields if isinstance(fields, str) else json.dumps(fields))
    return io.read(folder)


@pytest.mark.parametrize(
    ("step", "fields", "times", "words"),
    [
        (1, {"FrameTimesStart": [10, 14, 15.5, 17]}, UNEVEN, ["FrameTimesStart"]),
        (0, {"VolumeTiming": UNEVEN}, UNEVEN, ["VolumeTiming"]),
        (1, {"RepetitionTime": 2}, [0, 2, 4, 6], ["RepetitionTime"]),
        (1, {"RepetitionTime": 1}, [0, 1, 2, 3], ["RepetitionTime"]),
        (2, {"RepetitionTime": 2}, [0, 2, 4, 6], []),
        (2, {"VolumeTiming": UNEVEN}, UNEVEN, ["clash"]),
        (2, {"RepetitionTime": 3}, [0, 2, 4, 6], ["clash"]),
        (1, {"RepetitionTime": 0.004}, [0, 1, 2, 3], ["exactly 1", "not taken"]),
        (2, {"FrameTimesStart": [0, 1]}, [0, 2, 4, 6], ["not taken"]),
        (2, {"FrameTimesStart": [0, "a", None, 3]}, [0, 2, 4, 6], ["not taken"]),
        (2, "{", [0, 2, 4, 6], ["cannot be read"]),
        (1, None, [0, 1, 2, 3], ["exactly 1"]),
    ],
)
def test_the_better_times_are_taken_and_a_doubt_is_named(tmp_path, step, fields, times, words):
    series = read(tmp_path, step, fields)
    notes = [note for note in series.notes if not note.startswith("Skipped")]
    assert series.times[:, 0].tolist() == times
    assert all(word in note for word, note in zip(words, notes, strict=True))


@pytest.mark.filterwarnings("ignore:The frames are unevenly")
@pytest.mark.parametrize("name", ["a.nii", "a.nrrd", "a.mha", "a.tif"])
@pytest.mark.parametrize("times", [UNEVEN, [0, 2, 4, 6], [0, 1, 2, 3], None])
def test_the_output_keeps_the_times_and_any_doubt(tmp_path, name, times):
    series = read(tmp_path, 1, times and {"VolumeTiming": times})
    io.write(tmp_path / name, series.data, like=series)
    saved = io.read(tmp_path / name)
    np.testing.assert_array_equal(saved.times, series.times)
    assert sum("exactly 1" in note for note in saved.notes) == (times is None)


def test_a_sidecar_with_times_is_one_of_the_inputs(tmp_path):
    read(tmp_path, 1, {"VolumeTiming": UNEVEN})
    assert [file.name for file in io.survey(tmp_path).candidates[0].files] == ["scan.nii.gz", "scan.json"]


def nrrd_with(path, *lines):
    head = ["NRRD0005", "type: uchar", "dimension: 4", "sizes: 6 5 2 4", "kinds: domain domain domain list"]
    path.write_bytes("\n".join([*head, *lines, "encoding: raw", "", ""]).encode() + bytes(range(240)))
    return io.read(path)


@pytest.mark.parametrize(
    ("line", "is_default"),
    [
        ("spacings: 2 2 2 1", True),
        ("spacings: 2 2 2 2", False),
        ("axis 3 index values:=0 1 2 3", True),
        ("axis 3 index values:=0 1 2 4", False),
    ],
)
def test_a_step_of_one_second_in_nrrd_is_named(tmp_path, line, is_default):
    series = nrrd_with(tmp_path / "a.nrrd", 'units: "mm" "mm" "mm" "s"', line)
    assert series.times is not None and any("exactly 1" in note for note in series.notes) == is_default


@pytest.mark.parametrize(
    "line",
    ["type:=CT", "sizes:=large", "data file:=LIST", "byte skip:=9", "spacings:=3 3 3 3", "a:b:=c", "content: a:=b"],
)
def test_a_nrrd_key_is_never_taken_for_a_field(tmp_path, line):
    series = nrrd_with(tmp_path / "a.nrrd", line)
    assert series.data.ravel().tolist() == list(range(240)) and series.spacing is None
