import os
import pickle
import shutil

import imageio.v3 as iio
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dcedenoise import io
from dcedenoise.core.options import Options
from tests.io.builders import scan, truth


def places(root, **options):
    return {str(c.path.relative_to(root)): c.shape and c.shape[:2] for c in io.survey(root, **options).candidates}


def test_every_format_is_a_candidate_that_survives_pickling(tmp_path):
    data = truth(3, 1) + 50
    scan(tmp_path / "site" / "a" / "ct", 3, 1, RescaleIntercept=-974)
    for name in ("b/scan.nii.gz", "b/scan.tif", "c/scan.npy"):
        io.write(tmp_path / "ours" / name, data)
    for t in range(3):
        (tmp_path / "site" / "d").mkdir(exist_ok=True)
        iio.imwrite(tmp_path / "site" / "d" / f"{t}.png", data[t, 0].astype(np.uint16))
    found = [c for name in ("site", "ours/b", "ours/c") for c in io.survey(tmp_path / name).candidates]
    assert [c.format for c in found] == ["DICOM", "frames", "NIfTI", "TIFF", "npy"]
    for candidate in pickle.loads(pickle.dumps(found)):
        assert_array_equal(candidate.open().data, data)
        assert {file.parent for file in candidate.files} == {candidate.folder}
    assert (found[0].modality, found[0].clock, found[0].duration) == ("CT", "AcquisitionTime", 4)


def test_one_bad_series_is_listed_with_its_problem(tmp_path):
    scan(tmp_path / "a")
    scan(tmp_path / "b", patient="B", without=[(1, 1)])
    assert places(tmp_path) == {"a": (3, 2), "b": None}
    bad = io.survey(tmp_path).candidates[1]
    assert bad.dynamic
    assert "--allow-incomplete" in bad.problem
    assert bad.open(allow_incomplete=True).shape[0] == 2


@pytest.mark.parametrize("name", ["{t}_{z}", "t{t}/{z}"])
@pytest.mark.parametrize("tags", [lambda t, z: {}, lambda t, z: {"series": t + 1}])
def test_copies_in_patient_folders_stay_apart(tmp_path, name, tags):
    for folder in ("north/p1", "north/p2", "south/p3"):
        scan(tmp_path / folder, name=name, tags=tags)
    assert places(tmp_path) == {"north/p1": (3, 2), "north/p2": (3, 2), "south/p3": (3, 2)}


def test_one_time_point_copied_beside_its_siblings_is_only_a_duplicate(tmp_path):
    scan(tmp_path, name="t{t}/{z}", tags=lambda t, z: {"series": t + 1})
    shutil.copytree(tmp_path / "t1", tmp_path / "t1 copy")
    assert_array_equal(io.read(tmp_path).data, truth(3, 2))


def test_patients_with_emptied_identities_are_not_merged(tmp_path):
    blank = dict.fromkeys(
        ["PatientID", "PatientName", "StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"], ""
    )
    scan(tmp_path / "a", 1, patient="A", **blank)
    scan(tmp_path / "b", 1, patient="B", AcquisitionTime="120000", **blank)
    assert places(tmp_path) == {"a": (1, 2), "b": (1, 2)}


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs POSIX")
def test_loops_broken_links_pipes_and_the_excluded_folder(tmp_path):
    root = tmp_path / "root"
    for folder, patient in (("root/a", "A"), ("root/out", "B"), ("elsewhere", "C"), ("private", "D")):
        scan(tmp_path / folder, patient=patient)
    links = {"a/loop": root, "up": tmp_path, "0alias": root / "a", "self": root / "self", "c": tmp_path / "elsewhere"}
    for name, target in links.items():
        (root / name).symlink_to(target)
    os.mkfifo(root / "pipe")
    assert places(root, exclude=root / "out") == {"a": (3, 2), "c": (3, 2)}
    assert {entry.path.name for entry in io.survey(root).skipped} == {"loop", "up", "0alias", "self", "pipe"}


def test_unreadable_files_and_folders_are_reported(tmp_path):
    scan(tmp_path / "a")
    locked = [scan(tmp_path / "b", patient="B"), tmp_path / "a" / "2_1.dcm"]
    for path in locked:
        path.chmod(0)
    try:
        if os.access(locked[0], os.R_OK):
            pytest.skip("permissions do not bind this user")
        found = io.survey(tmp_path)
    finally:
        locked[0].chmod(0o700)
    assert [entry.path for entry in found.skipped if entry.damaged] == locked
    assert "Permission denied" in found.candidates[0].problem


def test_our_output_is_read_alone_or_beside_a_mask_but_not_beside_its_source(tmp_path):
    series = io.read(scan(tmp_path / "in"))
    io.write(tmp_path / "results" / "out", series.data + 1, like=series, description=Options().describe())
    io.write(tmp_path / "out.nii", series.data, like=series, description=Options().describe())
    np.save(tmp_path / "results" / "mask.npy", np.ones((10, 12)))
    assert_array_equal(io.read(tmp_path / "results").data, series.data + 1)
    assert places(tmp_path) == {"in": (3, 2), "results/mask.npy": (1, 1)}


@pytest.mark.filterwarnings("ignore")
def test_the_text_has_no_names_and_no_control_characters(tmp_path):
    scan(tmp_path, SeriesDescription="Brain\x1b[2J\x07")
    (tmp_path / "evil\x1b[31m\n.txt").write_text("text")
    text = io.describe(io.survey(tmp_path))
    assert all(part in text for part in ("Brain", "3×2×10×12", "5 × 0.5 × 0.75 mm", "4 s, by AcquisitionTime", "evil"))
    assert "Secret" not in text
    assert text.replace("\n", "").isprintable()
    assert b"Secret" not in pickle.dumps(io.survey(tmp_path))


def test_folders_are_searched_to_a_stated_depth(tmp_path):
    deepest = tmp_path.joinpath(*"d" * 100)
    io.write(deepest / "a.npy", np.zeros((4, 4)))
    io.write(deepest / "d/b.npy", np.zeros((4, 4)))
    found = io.survey(tmp_path)
    assert [candidate.path for candidate in found.candidates] == [deepest / "a.npy"]
    (entry,) = found.skipped
    assert (entry.path, entry.damaged) == (deepest / "d", True) and "limit of 100 levels" in entry.reason
