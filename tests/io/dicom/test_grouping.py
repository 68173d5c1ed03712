"""Different acquisitions are never one time series, and one acquisition is never split or called incomplete."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydicom import uid

from dcedenoise import io
from dcedenoise.core.errors import InputError
from tests.io.builders import enhanced, image, save, save_image, scan, time_of_day, truth

OTHER_ACQUISITIONS = {
    "120 kV": ({}, {"KVP": 120}),
    "protocol Angio": ({"ProtocolName": "Perfusion"}, {"ProtocolName": "Angio"}),
    "scan mode HELICAL": ({"ScanOptions": "CINE"}, {"ScanOptions": "HELICAL"}),
    "Native": ({}, {"SeriesDescription": "Native"}),
    "flip angle 2°": ({"Modality": "MR", "FlipAngle": 15}, {"FlipAngle": 2}),
    "repetition time 4000 ms": ({"Modality": "MR", "RepetitionTime": 500}, {"RepetitionTime": 4000}),
    "inversion time 900 ms": ({"Modality": "MR", "InversionTime": 100}, {"InversionTime": 900}),
    "b = 800": ({"Modality": "MR", "DiffusionBValue": 0.0}, {"DiffusionBValue": 800.0}),
    "scan mode SE": ({"Modality": "MR", "ScanningSequence": "GR"}, {"ScanningSequence": "SE"}),
}


def shapes(folder, **options):
    return [candidate.shape and candidate.shape[:2] for candidate in io.survey(folder, **options).candidates]


def passes(folder, ranges, *, offset=lambda t: 0, pause=30, step=0.05, **fixed):
    """One series, numbered without a gap, with a pass over each range of slices."""
    places = [(t, z) for t, slices in enumerate(ranges) for z in slices]
    for number, (t, z) in enumerate(places, 1):
        tags = {
            "InstanceNumber": number,
            "AcquisitionNumber": t + 1,
            "AcquisitionTime": time_of_day(pause * t + step * ranges[t].index(z)),
            "ImagePositionPatient": [-20, -30, 5 * z + offset(t)],
        }
        save_image(folder / f"{number}.dcm", t, z, **tags | fixed)
    return folder


@pytest.mark.parametrize(
    ("words", "own_series", "odd"),
    [(words, True, 3) for words in OTHER_ACQUISITIONS]
    # The other layouts, for a voltage, a description and an MR setting, which different steps separate.
    + [(words, False, 3) for words in ("120 kV", "Native", "flip angle 2°")]
    + [("120 kV", False, 0), ("Native", True, 0), ("flip angle 2°", False, 0)],
)
def test_another_acquisition_is_neither_joined_nor_missed(tmp_path, words, own_series, odd):
    usual, other = OTHER_ACQUISITIONS[words]

    def tags(t, z):
        return {"series": 1 + t * own_series, "AcquisitionNumber": t + 1} | (other if t == odd else {})

    scan(tmp_path, 7, 2, tags=tags, **usual)
    assert_array_equal(io.read(tmp_path).data, truth([t for t in range(7) if t != odd], 2))
    found = io.survey(tmp_path)
    assert sorted(candidate.shape[:2] for candidate in found.candidates) == [(1, 2), (6, 2)]
    assert words in io.describe(found)


def test_alternating_voltages_are_two_series(tmp_path):
    scan(tmp_path, 6, 2, tags=lambda t, z: {"KVP": (80, 140)[t % 2]})
    with pytest.raises(InputError, match=r"(?s)holds 2 series.*\(80 kV\).*\(140 kV\)"):
        io.read(tmp_path)
    assert_array_equal(io.read(tmp_path, series=2).data, truth([1, 3, 5], 2))


@pytest.mark.parametrize("setting", ["RepetitionTime", "InversionTime"])
def test_a_trigger_time_of_0_in_every_image_hides_no_setting(tmp_path, setting):
    scan(tmp_path, 6, 2, tags=lambda t, z: {"Modality": "MR", "TriggerTime": 0, setting: (400, 2000)[t % 2]})
    assert shapes(tmp_path) == [(3, 2), (3, 2)]


def test_voltages_of_enhanced_frames_are_told_apart(tmp_path):
    for t in range(4):
        made = enhanced([(t, 0), (t, 1)])
        made.SharedFunctionalGroupsSequence[0].CTXRayDetailsSequence[0].KVP = (80, 140)[t % 2]
        save(made, tmp_path / f"{t}.dcm")
    assert shapes(tmp_path) == [(2, 2), (2, 2)]


def test_a_loss_is_still_noticed_beside_another_voltage(tmp_path):
    scan(tmp_path, 12, 1, tags=lambda t, z: {"KVP": (80, 140)[t % 2]}, without=[(6, 0)])
    assert shapes(tmp_path) == [None, (6, 1)]


def test_part_of_a_volume_at_another_voltage_is_named_as_the_cause(tmp_path):
    scan(tmp_path, 4, 3, tags=lambda t, z: {"KVP": 120} if (t, z) == (2, 1) else {})
    with pytest.raises(InputError, match=r"has no image of slice 1.*another tube voltage, such as 2_1.dcm"):
        io.read(tmp_path)


@pytest.mark.parametrize(
    "tags",
    [
        lambda t, z: {"XRayTubeCurrent": 100 + 80 * t, "Exposure": 50 + t, "KVP": 79.6 + 0.2 * t},
        lambda t, z: {"series": t + 1, "ProtocolName": f"dyn_{t}", "SeriesDescription": f"Dyn ({t})" if t else "dyn"},
        lambda t, z: {"ContrastBolusAgent": "iodine" if t else None},
        lambda t, z: {"Modality": "XA", "KVP": 70 + 5 * t},
        lambda t, z: {"Modality": "MR", "FlipAngle": 15 - 0.2 * t, "InversionTime": 100 + 200 * z},
        lambda t, z: {"Modality": "MR", "TriggerTime": 300, "RepetitionTime": 1600 if t == 2 else 800},
        lambda t, z: {"Modality": "MR", "TriggerTime": 1470 * t, "RepetitionTime": 2.3},
        lambda t, z: {"Modality": "MR", "TriggerTime": 1470 * t, "RepetitionTime": 1470, "InversionTime": 120},
        lambda t, z: {"Modality": "MR", "TriggerTime": 800 * t, "ScanOptions": ["FS", "CG"], "InversionTime": 100},
        lambda t, z: {"Modality": "MR", "TriggerTime": 0, "ScanOptions": "PPG", "RepetitionTime": 800 * (1 + t % 2)},
        lambda t, z: {"ImageType": ["DERIVED", "SECONDARY", "AXIAL"]},
        lambda t, z: {"AcquisitionTime": time_of_day([0, 2, 4, 600, 1200][t])},
    ],
)
def test_what_changes_within_one_scan_does_not_split_it(tmp_path, tags):
    assert_array_equal(io.read(scan(tmp_path, 5, 2, tags=tags)).data, truth(5, 2))


def test_phases_with_their_own_names_are_joined_only_on_request(tmp_path):
    names = ["Native", "Arterial", "Venous"]
    scan(tmp_path / "in", tags=lambda t, z: {"series": t + 1, "SeriesDescription": names[t]})
    assert shapes(tmp_path / "in") == [(1, 2)] * 3
    assert "--clock AcquisitionTime" in io.describe(io.survey(tmp_path / "in"))
    series = io.read(tmp_path / "in", clock="AcquisitionTime")
    assert_array_equal(series.data, truth(3, 2))
    assert any("were joined" in note for note in series.notes)
    io.write(tmp_path / "out", series.data, like=series)
    assert shapes(tmp_path / "out") == [(3, 2)]


@pytest.mark.parametrize("own_series", [False, True])
def test_rest_and_stress_are_two_scans(tmp_path, own_series):
    def tags(t, z):
        return {"series": 1 + t * own_series, "AcquisitionTime": time_of_day(2 * t + 900 * (t > 3))}

    scan(tmp_path, 8, 2, tags=tags)
    with pytest.raises(InputError, match=r"(?s)begun at 10:00:00.*begun at 10:15:08"):
        io.read(tmp_path)
    assert_array_equal(io.read(tmp_path, series=2).data, truth(range(4, 8), 2))
    assert shapes(tmp_path, clock="AcquisitionTime") == [(8, 2)]


SIX = list(range(6))


@pytest.mark.parametrize(
    ("how", "offset", "second"),
    [
        ({}, 2.5, SIX),
        ({}, -2.5, SIX[::-1]),
        ({}, 1, SIX[::-1]),
        ({"step": 0}, -2.5, SIX),
        ({"step": 0}, 1, SIX[::-1]),
        ({"AcquisitionTime": "10"}, 1, SIX),
        ({"AcquisitionTime": "10"}, 2.5, SIX[::-1]),
        ({"AcquisitionNumber": 1, "Modality": "MR"}, -2.5, SIX),
        ({"AcquisitionNumber": 1, "Modality": "MR"}, 2.5, SIX[::-1]),
    ],
)
def test_passes_at_offset_positions_are_not_interleaved(tmp_path, offset, second, how):
    passes(tmp_path, [SIX, second], offset=lambda t: offset * t, **how)
    for t, candidate in zip(range(2), io.survey(tmp_path).candidates, strict=True):
        assert_array_equal(candidate.open().data, truth([t], 6))


def test_content_time_tells_passes_apart_where_it_is_the_only_clock(tmp_path):
    def tags(t, z):
        return {"ContentTime": time_of_day(30 * t), "ImagePositionPatient": [0, 0, 5 * z + 2 * t]}

    assert shapes(scan(tmp_path, 2, 4, tags=tags, AcquisitionTime=None)) == [(1, 4), (1, 4)]


@pytest.mark.parametrize(
    ("offsets", "expected"),
    [([0, 2.5] * 3, [(3, 6), (3, 6)]), ([0, 0, 2], [(2, 6), (1, 6)]), ([0, 1.5, 3], [(1, 6)] * 3)],
)
def test_passes_are_grouped_by_their_positions(tmp_path, offsets, expected):
    assert shapes(passes(tmp_path, [SIX] * len(offsets), offset=offsets.__getitem__)) == expected


@pytest.mark.parametrize(
    ("ranges", "how", "shape"),
    [
        ([[0, 1, 2], [3, 4, 5]], {}, (1, 6)),
        ([[0, 1, 2], [3, 4, 5]] * 3, {"pause": 2}, (3, 6)),
        ([[0, 2, 4], [1, 3, 5]], {"Modality": "MR"}, (1, 6)),
        ([[0, 2, 4, 1, 3, 5]] * 2, {}, (2, 6)),
        ([[0, 1, 2], [3, 4, 5]], {"offset": lambda t: -6 * t}, (1, 6)),
    ],
    ids=["step and shoot", "jog", "two breath holds", "interleaved order", "slabs that overlap at the edge"],
)
def test_slabs_of_one_volume_stay_together(tmp_path, ranges, how, shape):
    assert shapes(passes(tmp_path, ranges, **how)) == [shape]


@pytest.mark.parametrize("step", [0, 0.3])
def test_slices_that_lost_their_first_image_are_no_second_pass(tmp_path, step):
    passes(tmp_path, [SIX] * 4, step=step)
    for number in (2, 4):
        (tmp_path / f"{number}.dcm").unlink()
    assert shapes(tmp_path) == [None]
    assert_array_equal(io.read(tmp_path, allow_incomplete=True).data, truth([1, 2, 3], 6))


@pytest.mark.parametrize(
    ("ranges", "expected"),
    [
        ([SIX, [2, 3, 4, 5, 6, 7]], [(1, 6), (1, 6)]),
        ([[1, 2, 3], SIX], [(1, 3), (1, 6)]),
        ([SIX, [0, 1, 2], [0, 1, 2], [0, 1, 2]], [(1, 6), (3, 3)]),
    ],
)
def test_passes_over_different_ranges_are_not_incomplete(tmp_path, ranges, expected):
    assert shapes(passes(tmp_path, ranges)) == expected


@pytest.mark.parametrize("ranges", [[SIX, [0, 1, 2]], [SIX, SIX[1:], SIX]])
def test_a_shorter_pass_that_may_be_a_loss_stops_with_both_causes(tmp_path, ranges):
    with pytest.raises(InputError, match="cut short, or its passes differ in range"):
        io.read(passes(tmp_path, ranges))


@pytest.mark.parametrize(
    "number",
    [lambda repeat, z, phase: 12 * repeat + 4 * z + phase, lambda repeat, z, phase: 12 * z + 4 * repeat + phase],
)
def test_phases_within_repeats_are_complete(tmp_path, number):
    def tags(t, z):
        repeat, phase = divmod(t, 4)
        return {
            "AcquisitionTime": time_of_day(8 * repeat),
            "TemporalPositionIdentifier": repeat + 1,
            "TriggerTime": 300 + 250 * phase + 22 * z,
            "InstanceNumber": 1 + number(repeat, z, phase),
        }

    assert_array_equal(io.read(scan(tmp_path, 12, 3, tags=tags, Modality="MR")).data, truth(12, 3))


def test_a_skipped_acquisition_number_is_no_loss_if_all_image_numbers_are_there(tmp_path):
    scan(tmp_path, 5, 2, tags=lambda t, z: {"AcquisitionNumber": [1, 2, 3, 5, 6][t]}, AcquisitionTime=None)
    assert_array_equal(io.read(tmp_path).data, truth(5, 2))


@pytest.mark.parametrize("seconds", [lambda t, z: 5 * t + 4.5 * (z > 1), lambda t, z: int(1.1 * t + 0.2 * z)])
def test_odd_timing_is_no_loss_if_all_numbers_are_there(tmp_path, seconds):
    scan(tmp_path, 8, 4, tags=lambda t, z: {"AcquisitionTime": time_of_day(seconds(t, z))})
    assert_array_equal(io.read(tmp_path).data, truth(8, 4))


@pytest.mark.parametrize(
    "tags",
    [
        {"ImageType": ["DERIVED", "SECONDARY", "AXIAL"]},
        {"ImageType": None, "SOPClassUID": uid.SecondaryCaptureImageStorage},
    ],
)
def test_maps_and_snapshots_are_no_time_series(tmp_path, tags):
    scan(tmp_path, 3, 1, tags=lambda t, z: {"ContentTime": time_of_day(500 + t)}, AcquisitionTime="10", **tags)
    assert not io.survey(tmp_path).candidates[0].dynamic
    with pytest.raises(InputError, match=r"maps or snapshots.*--clock ContentTime"):
        io.read(tmp_path)
    assert_array_equal(io.read(tmp_path, clock="ContentTime").data, truth(3, 1))


@pytest.mark.parametrize(
    ("tags", "reason"),
    [
        ({"ImageType": ["DERIVED", "SECONDARY", "REF_SURVIEW"]}, "localizer"),
        ({"SOPClassUID": uid.SegmentationStorage}, "segmentation"),
        *(({"ImageType": ["ORIGINAL", "PRIMARY", "M", word]}, "mosaic") for word in ("MOSAIC", "VFRAME", "GRID")),
    ],
)
def test_images_for_another_purpose_are_skipped_by_name(tmp_path, tags, reason):
    found = io.survey(scan(tmp_path, 3, 1, ImagePositionPatient=None, **tags))
    assert not found.candidates
    assert [reason in entry.reason for entry in found.skipped] == [True] * 3


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"SliceThickness": 7}, ["5 mm thick", "7 mm thick"]),
        ({"ConvolutionKernel": "BONE"}, ["kernel SOFT", "kernel BONE"]),
        ({"PixelSpacing": [0.4, 0.4]}, ["pixels of 0.5×0.75 mm", "pixels of 0.4×0.4 mm"]),
        ({"ImageOrientationPatient": [1, 0, 0, 0, 0, -1]}, ["axial", "coronal"]),
        ({"PatientID": "B"}, ["patient 1", "patient 2"]),
        ({}, ["series number 1", "series number 2"]),
    ],
)
def test_each_choice_says_what_sets_it_apart(tmp_path, other, words):
    scan(tmp_path, 2, 1, name="a{t}")
    scan(tmp_path, 2, 1, name="b{t}", series=2, **other)
    with pytest.raises(InputError) as refused:
        io.read(tmp_path)
    assert [line.partition("2 files ")[2] for line in str(refused.value).splitlines()[1:]] == [f"({w})" for w in words]


def test_choices_that_are_alike_in_all_else_name_a_file(tmp_path):
    for name, t in np.ndindex(2, 2):
        save(image(t, 0, SeriesInstanceUID=f"1.{name}"), tmp_path / f"{name}_{t}")
    assert "2 files, beginning with 1_0" in io.describe(io.survey(tmp_path))
