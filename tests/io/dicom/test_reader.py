"""Layouts, clocks and values, on files built here."""

import re
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import dcmwrite, uid

from dcedenoise import io
from dcedenoise.core.errors import InputError
from dcedenoise.core.options import Options
from tests.io.builders import (
    change,
    cut,
    dataset,
    enhanced,
    image,
    outputs,
    plane,
    save,
    scan,
    time_of_day,
    truth,
    uid_of,
)

pytestmark = pytest.mark.filterwarnings("ignore:Invalid value for VR")


def test_repeated_positions_become_volumes_with_geometry(tmp_path):
    series = io.read(scan(tmp_path, 4, 3))
    assert_array_equal(series.data, truth(4, 3))
    assert series.data.dtype == np.float32
    assert_array_equal(series.times, [[0] * 3, [2] * 3, [4] * 3, [6] * 3])
    assert (series.unit, series.clock, series.spacing, series.positions) == (
        "HU",
        "AcquisitionTime",
        (5, 0.5, 0.75),
        None,
    )
    assert_allclose(series.affine @ [2, 4, 1, 1], [20 - 1.5, 30 - 2, 5, 1])


def test_slices_follow_the_normal_not_the_table(tmp_path):
    series = io.read(scan(tmp_path, 2, 3, ImageOrientationPatient=[-1, 0, 0, 0, 1, 0]))
    assert_array_equal(series.data, truth(2, 3)[:, ::-1])


def shuttle(t, z):
    return 3 * t + 0.7 * (z if t % 2 == 0 else 3 - z)


def test_shuttle_slices_keep_their_own_times(tmp_path):
    series = io.read(scan(tmp_path, 4, 4, tags=lambda t, z: {"AcquisitionTime": time_of_day(shuttle(t, z))}))
    assert_array_equal(series.data, truth(4, 4))
    assert_allclose(series.times, [[shuttle(t, z) for z in range(4)] for t in range(4)])


def test_slices_scanned_one_after_another_are_read_with_a_note(tmp_path):
    series = io.read(scan(tmp_path, 3, 2, tags=lambda t, z: {"AcquisitionTime": time_of_day(t + 10 * z)}))
    assert_array_equal(series.times, [[0, 10], [1, 11], [2, 12]])
    assert "scanned to the end" in series.notes[0]


def test_a_clock_of_whole_seconds_may_tick_within_a_volume(tmp_path):
    scan(tmp_path, 6, 3, tags=lambda t, z: {"AcquisitionTime": time_of_day(int(1.5 * t + 0.45 * z))})
    assert_array_equal(io.read(tmp_path).data, truth(6, 3))


@pytest.mark.parametrize("name", ["{t}_{z}", "point{t}/images/{z}"])
def test_one_series_for_each_time_point_is_merged(tmp_path, name):
    scan(tmp_path, name=name, tags=lambda t, z: {"series": 9 - t, "SeriesDescription": f"vibe TT={2 * t}.0s"})
    series = io.read(tmp_path)
    assert_array_equal(series.data, truth(3, 2))
    assert "Merged 3 series" in series.notes[0]


@pytest.mark.parametrize(
    "other",
    [
        {"ConvolutionKernel": "BONE"},
        {"SliceThickness": 1},
        {"PixelSpacing": [0.4, 0.4]},
        {"SeriesDescription": "Perfusion iterative"},
        {"FrameOfReferenceUID": "1.2.3"},
        {"StudyInstanceUID": "1.2.3"},
        {"PatientID": "B"},
    ],
)
def test_other_reconstructions_studies_and_patients_stay_apart(tmp_path, other):
    scan(tmp_path, name="a{t}_{z}", tags=lambda t, z: {"series": 1 + t})
    scan(tmp_path, name="b{t}_{z}", tags=lambda t, z: {"series": 11 + t}, **other)
    assert [candidate.shape[:2] for candidate in io.survey(tmp_path).candidates] == [(3, 2), (3, 2)]


def test_reconstruction_time_does_not_make_two_volumes_a_sequence(tmp_path):
    for series in (1, 2):
        scan(tmp_path, 1, name=f"{series}_{{z}}", series=series, ContentTime=time_of_day(60 * series))
    assert [candidate.dynamic for candidate in io.survey(tmp_path).candidates] == [False, False]


def test_echoes_within_one_series_are_not_time_points(tmp_path):
    for echo in (5, 10):
        tags = lambda t, z, echo=echo: {"SOPInstanceUID": uid_of(echo, t, z)}  # noqa: E731
        scan(tmp_path, name=f"{echo}_{{t}}_{{z}}", tags=tags, Modality="MR", EchoTime=echo)
    assert [candidate.shape[:2] for candidate in io.survey(tmp_path).candidates] == [(3, 2), (3, 2)]


@pytest.mark.parametrize("index", [lambda t, z: (t + 1, z + 1), lambda t, z: (1, 1), lambda t, z: (9 - t, 2 * t + z)])
@pytest.mark.parametrize("files", ["one", "one for each volume", "one series for each volume"])
def test_enhanced_frames_are_placed_by_position_and_time(tmp_path, files, index):
    shuffled = [(2, 0), (0, 1), (1, 1), (0, 0), (2, 1), (1, 0)]
    parts = [shuffled] if files == "one" else [[(t, 1), (t, 0)] for t in (2, 0, 1)]
    for number, places in enumerate(parts):
        made = enhanced(places, series=1 + number * ("series" in files), index=index, slope=lambda t: 0.5**t)
        save(made, tmp_path / f"{number}.dcm")
    series = io.read(tmp_path)
    assert_array_equal(series.data, truth(3, 2))
    assert_array_equal(series.times[:, 0], [0, 2, 4])
    assert series.clock == "FrameAcquisitionDateTime"


@pytest.mark.parametrize(
    ("clock", "value"),
    [
        ("AcquisitionDateTime", lambda s: f"20200101{time_of_day(s)}+0100"),
        ("AcquisitionTime", time_of_day),
        ("AcquisitionTime", lambda s: f"10:00:{s:04.1f}"),
        ("TriggerTime", lambda s: 1000 * s),
        ("ContentTime", time_of_day),
    ],
)
def test_the_first_distinct_clock_wins_over_numbers_and_names(tmp_path, clock, value):
    for t in range(3):
        made = image(t, 0, InstanceNumber=9 - t, AcquisitionTime="100000")
        save(change(made, **{clock: value(1.5 * t)}), tmp_path / f"{9 - t}.dcm")
    series = io.read(tmp_path)
    assert_array_equal(series.data, truth(3, 1))
    assert_allclose(series.times[:, 0], [0, 1.5, 3])
    assert series.clock == clock
    assert clock in io.describe(io.survey(tmp_path))


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian])
def test_ge_mid_scan_time_is_found_in_any_private_block(tmp_path, syntax):
    for t in range(3):
        made = image(t, 0, AcquisitionTime="100000")
        made.private_block(0x19, "OTHER", create=True).add_new(0x24, "DS", 9 - t)
        made.private_block(0x19, "GEMS_ACQU_01", create=True).add_new(0x24, "DS", 100 + 0.5 * t)
        save(made, tmp_path / f"{9 - t}", syntax)
    series = io.read(tmp_path)
    assert (series.clock, series.times[:, 0].tolist()) == ("MidScanTime", [0, 0.5, 1])
    assert_array_equal(series.data, truth(3, 1))


def test_the_clock_can_be_overridden_but_only_by_one_that_fits(tmp_path):
    scan(tmp_path, tags=lambda t, z: {"ContentTime": time_of_day(9 - t)})
    assert_array_equal(io.read(tmp_path, clock="contenttime").data, truth(3, 2)[::-1])
    for clock in ("TriggerTime", "sundial"):
        with pytest.raises(InputError, match=r"--clock.*AcquisitionTime, ContentTime"):
            io.read(tmp_path, clock=clock)


def test_a_trigger_delay_that_runs_against_a_coarse_clock_is_passed_over(tmp_path):
    delays = [310, 305, 320, 300]
    scan(tmp_path, 4, 1, tags=lambda t, z: {"AcquisitionTime": time_of_day(t // 2), "TriggerTime": delays[t]})
    series = io.read(tmp_path)
    assert_array_equal(series.data, truth(4, 1))
    assert series.times is None


@pytest.mark.parametrize("counter", ["TemporalPositionIdentifier", "AcquisitionNumber", "InstanceNumber"])
def test_without_a_clock_a_counter_orders_and_no_seconds_are_invented(tmp_path, counter):
    for t in range(3):
        made = image(t, 0, AcquisitionTime="100000", InstanceNumber=9 - t)
        save(change(made, **{counter: t + 1}), tmp_path / f"{9 - t}")
    series = io.read(tmp_path)
    assert_array_equal(series.data, truth(3, 1))
    assert series.times is None
    assert f"ordered by {counter}" in series.notes[0]


def test_images_that_nothing_orders_are_refused(tmp_path):
    scan(tmp_path, AcquisitionTime="100000", InstanceNumber=1)
    with pytest.raises(InputError, match=r"position and time.*different image"):
        io.read(tmp_path)


@pytest.mark.parametrize("dates", [("20200101", "20200102"), ("20200101", "20200101"), (None, None)])
def test_midnight_is_continuous(tmp_path, dates):
    def tags(t, z):
        return {"AcquisitionTime": time_of_day(2 * t, start=86397), "AcquisitionDate": dates[t >= 2]}

    series = io.read(scan(tmp_path, 4, 1, tags=tags))
    assert_array_equal(series.data, truth(4, 1))
    assert_array_equal(series.times[:, 0], [0, 2, 4, 6])


def test_rounding_and_dose_do_not_split_a_series(tmp_path):
    def tags(t, z):
        return {
            "SliceThickness": ["0.625", "0.625000", "0.63"][t],
            "ImagePositionPatient": [-20, -30, round(0.625 * z, 3 - t)],
            "PixelSpacing": [0.5, 0.75 + 1e-5 * t],
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 1e-5 * t],
            "XRayTubeCurrent": 100 + 50 * t,
        }

    series = io.read(scan(tmp_path, 3, 4, tags=tags))
    assert_array_equal(series.data, truth(3, 4))
    assert series.spacing[0] == pytest.approx(0.625)


def test_tilt_gives_spacing_along_the_normal_and_a_sheared_affine(tmp_path):
    series = io.read(scan(tmp_path, 2, 3, ImageOrientationPatient=[1, 0, 0, 0, 0.96, -0.28]))
    assert series.spacing[0] == pytest.approx(4.8)
    assert_allclose(series.affine[:3, 2], [0, 0, 5])
    assert "tilted" in series.notes[0]


def test_uneven_slices_keep_their_positions(tmp_path):
    series = io.read(scan(tmp_path, 2, 4, tags=lambda t, z: {"ImagePositionPatient": [0, 0, [0, 5, 10, 20][z]]}))
    assert_array_equal(series.positions, [0, 5, 10, 20])


def test_a_field_of_view_that_moves_is_refused(tmp_path):
    scan(tmp_path, tags=lambda t, z: {"ImagePositionPatient": [4 * t, 0, 5 * z]})
    with pytest.raises(InputError, match="8 mm apart"):
        io.read(tmp_path)


def test_images_without_positions_are_not_assumed_to_be_one_slice(tmp_path):
    scan(tmp_path, 3, 1, ImagePositionPatient=None)
    with pytest.raises(InputError, match="--axes tyx"):
        io.read(tmp_path)
    assert_array_equal(io.read(tmp_path, axes="tyx").data, truth(3, 1))


def test_an_old_style_cine_file_is_timed_by_its_frame_time(tmp_path):
    pixels = (truth(3, 1) + 1024).astype("<i2").tobytes()
    series = io.read(save(image(0, 0, NumberOfFrames=3, FrameTime=250, PixelData=pixels), tmp_path / "cine"))
    assert_array_equal(series.data, truth(3, 1))
    assert_array_equal(series.times[:, 0], [0, 0.25, 0.5])


@pytest.mark.parametrize("tags", [{}, {"SOPInstanceUID": "1.2.3"}, {"SOPInstanceUID": "1.2.3", "InstanceNumber": 99}])
@pytest.mark.parametrize("name", ["again.dcm", "again/1.dcm"])
def test_a_file_exported_twice_is_dropped(tmp_path, tags, name):
    scan(tmp_path)
    save(image(1, 0, **{"InstanceNumber": 3} | tags), tmp_path / name)
    series = io.read(tmp_path)
    assert_array_equal(series.data, truth(3, 2))
    assert_array_equal(series.times[:, 0], [0, 2, 4])
    assert "exported twice" in series.notes[0]


@pytest.mark.parametrize("other", [{"stored": plane(9, 9)}, {"AcquisitionTime": "110000"}])
def test_one_uid_with_two_images_is_an_error(tmp_path, other):
    save(image(1, 0, InstanceNumber=3, **other), scan(tmp_path) / "impostor.dcm")
    with pytest.raises(InputError, match=r"impostor.dcm: has the SOP Instance UID of .*1_0.dcm"):
        io.read(tmp_path)


TIMINGS = {
    "simultaneous": lambda t, z: {},
    "spiral": lambda t, z: {"AcquisitionTime": time_of_day(4 * t + 0.3 * z)},
    "continuous": lambda t, z: {"AcquisitionTime": time_of_day(t + 0.25 * z)},
    "shuttle": lambda t, z: {"AcquisitionTime": time_of_day(shuttle(t, z))},
    "series": lambda t, z: {"series": t + 1},
    "acquisition numbers": lambda t, z: {"AcquisitionTime": None, "AcquisitionNumber": t},
    "instance numbers": lambda t, z: {"AcquisitionTime": None},
}
LOSSES = {
    "first": [(0, 0)],
    "middle": [(2, 1)],
    "end of a sweep": [(1, 3)],
    "aborted": [(4, 1), (4, 2), (4, 3)],
    "one at every position": [(1, 0), (1, 1), (3, 2), (3, 3)],
    "whole volume": [(2, z) for z in range(4)],
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("timing", TIMINGS)
def test_missing_files_never_shift_a_slice(tmp_path, timing, loss):
    scan(tmp_path, 5, 4, tags=TIMINGS[timing], without=LOSSES[loss])
    (candidate,) = io.survey(tmp_path).candidates
    assert re.search(r"position -20, -30, .*--allow-incomplete", candidate.problem)
    series = candidate.open(allow_incomplete=True)
    assert_array_equal(series.data, truth(sorted(set(range(5)) - {t for t, _ in LOSSES[loss]}), 4))
    assert any(note.startswith("Incomplete") for note in series.notes)


def test_losing_opposite_corners_leaves_no_gap_in_the_numbers_but_is_noticed(tmp_path):
    scan(tmp_path, 5, 2, without=[(0, 0), (4, 1)])
    assert_array_equal(io.read(tmp_path, allow_incomplete=True).data, truth([1, 2, 3], 2))


@pytest.mark.parametrize(
    ("timing", "slices", "lost"),
    [
        ("shuttle", 4, [(1, 3), (2, 0), (4, 2)]),
        ("instance numbers", 3, [(1, 0), (3, 1), (3, 2)]),
        ("spiral", 2, [(0, 0), (5, 1)]),
    ],
)
def test_the_remains_of_two_volumes_do_not_make_one(tmp_path, timing, slices, lost):
    scan(tmp_path, 6, slices, tags=TIMINGS[timing], without=lost)
    whole = sorted(set(range(6)) - {t for t, _ in lost})
    assert_array_equal(io.read(tmp_path, allow_incomplete=True).data, truth(whole, slices))


@pytest.mark.parametrize("number", [lambda t, z: 4 * z + t, lambda t, z: 2 * t + z])
def test_no_volume_is_made_up_from_the_numbers_of_two_slices(tmp_path, number):
    lost = [(1, 0), (2, 1)]
    scan(tmp_path, 4, 2, tags=lambda t, z: {"InstanceNumber": number(t, z)}, without=lost, AcquisitionTime=None)
    with pytest.raises(InputError, match="no complete volume"):
        io.read(tmp_path, allow_incomplete=True)


def test_the_message_names_the_time_and_the_position(tmp_path):
    with pytest.raises(InputError, match=r"at 2 s \(AcquisitionTime\) has no image of slice 2 \(position -20, -30, 10"):
        io.read(scan(tmp_path, 3, 3, without=[(1, 2)]))


def test_a_protocol_with_longer_pauses_is_complete(tmp_path):
    seconds = [0, 2, 4, 6, 16, 46]
    series = io.read(scan(tmp_path, 6, 1, tags=lambda t, z: {"AcquisitionTime": time_of_day(seconds[t])}))
    assert series.times[:, 0].tolist() == seconds


@pytest.mark.parametrize(("keep", "slices"), [(0, 1), (140, 2), (400, 1), (900, 1), (900, 2), (-30, 1), (-30, 2)])
def test_a_truncated_file_is_named(tmp_path, keep, slices):
    cut(scan(tmp_path, 3, slices) / "2_0.dcm", keep)
    with pytest.raises(InputError, match=r"2_0.dcm.*--allow-incomplete"):
        io.read(tmp_path)
    assert_array_equal(io.read(tmp_path, allow_incomplete=True).data, truth(2, slices))


@pytest.mark.parametrize("keep", [300, 1500])
def test_a_time_point_that_is_all_damaged_is_missed(tmp_path, keep):
    for t in range(3):
        path = save(enhanced([(t, 0), (t, 1)], series=t + 1), tmp_path / f"t{t}" / "volume.dcm")
    cut(path, keep)
    with pytest.raises(InputError, match=r"volume.dcm.*--allow-incomplete"):
        io.read(tmp_path)


def test_other_files_are_skipped_and_listed(tmp_path):
    io.write(tmp_path / "earlier", truth(3, 2), like=io.read(scan(tmp_path)), description=Options().describe())
    save(image(0, 9, ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"]), tmp_path / "scout")
    save(image(0, 0, series=5, SamplesPerPixel=3, PhotometricInterpretation="RGB"), tmp_path / "map")
    save(dataset(SOPClassUID=uid.XRayRadiationDoseSRStorage, SOPInstanceUID="1.2"), tmp_path / "dose")
    save(dataset(SOPClassUID=uid.MediaStorageDirectoryStorage, SOPInstanceUID="1.3"), tmp_path / "DICOMDIR")
    for name in (".DS_Store", "._0_0.dcm", "notes.txt"):
        (tmp_path / name).write_text("hello")
    reasons = {entry.path.name: entry.reason for entry in io.survey(tmp_path).skipped}
    expected = {"scout": "localizer", "map": "colour", "dose": "Dose", "DICOMDIR": "index", ".DS_Store": "file manager"}
    expected |= {"._0_0.dcm": "file manager", "notes.txt": "not an image", "t0000_z0000.dcm": "earlier output"}
    assert all(word in reasons[name] for name, word in expected.items())
    assert_array_equal(io.read(tmp_path).data, truth(3, 2))


def test_a_sole_dynamic_series_is_taken_and_several_are_listed(tmp_path):
    scan(tmp_path / "a", 1, 4, series=1)
    scan(tmp_path / "b", 3, 2, series=2)
    assert io.read(tmp_path).shape[:2] == (3, 2)
    scan(tmp_path / "c", 4, 2, series=3)
    with pytest.raises(InputError, match=r"(?s)--series.*2\. DICOM CT Perfusion: 3×2×10×12.*3\. "):
        io.read(tmp_path)
    assert [io.read(tmp_path, series=number).shape[0] for number in (1, "2", 3)] == [1, 3, 4]
    with pytest.raises(InputError, match="no series number 7"):
        io.read(tmp_path, series=7)


def test_a_broken_dynamic_series_is_not_passed_over_for_a_whole_one(tmp_path):
    scan(tmp_path / "a", 1, 4, series=1)
    scan(tmp_path / "b", series=2, without=[(1, 1)])
    with pytest.raises(InputError, match="--allow-incomplete"):
        io.read(tmp_path)


ENCODINGS = [
    uid.ImplicitVRLittleEndian,
    uid.ExplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
    uid.DeflatedExplicitVRLittleEndian,
]


@pytest.mark.parametrize(("syntax", "bare"), [(s, bare) for s in ENCODINGS for bare in (False, True)][:-1])
def test_every_plain_encoding_is_read_and_written_back(tmp_path, syntax, bare):
    (tmp_path / "in").mkdir()
    for t in range(2):
        made = image(t, 0, PixelPaddingValue=None, ReferencedImageSequence=[dataset(Rows=258)])
        made.PixelData = (plane(t, 0) + 1024).astype("<i2" if syntax.is_little_endian else ">i2").tobytes()
        if bare:
            dcmwrite(
                tmp_path / "in" / f"{t}", made, implicit_vr=syntax.is_implicit_VR, little_endian=syntax.is_little_endian
            )
        else:
            save(made, tmp_path / "in" / f"{t}", syntax)
    series = io.read(tmp_path / "in")
    assert_array_equal(series.data, truth(2, 1))
    io.write(tmp_path / "out", series.data + 1, like=series)
    assert_array_equal(io.read(tmp_path / "out").data, truth(2, 1) + 1)
    assert outputs(tmp_path / "out")[0].ReferencedImageSequence[0].Rows == 258


@pytest.mark.parametrize("value", ["", "not.a.uid.007"])
def test_empty_and_malformed_uids_are_read_and_mended(tmp_path, value):
    names = ["SOPClassUID", "StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"]
    scan(
        tmp_path / "in",
        tags=lambda t, z: {"SOPInstanceUID": value and f"{value}.{t}{z}"},
        **dict.fromkeys(names, value),
    )
    series = io.read(tmp_path / "in")
    assert_array_equal(series.data, truth(3, 2))
    io.write(tmp_path / "out", series.data, like=series)
    assert {(made.SOPClassUID, made.SeriesInstanceUID.is_valid) for made in outputs(tmp_path / "out")} == {
        (uid.CTImageStorage, True)
    }


def test_each_frame_has_its_own_rescale(tmp_path):
    def tags(t, z):
        return {"RescaleSlope": 0.5**t, "RescaleIntercept": 10 * t, "stored": (plane(t, z) - 10 * t) * 2**t}

    assert_array_equal(io.read(scan(tmp_path, tags=tags)).data, truth(3, 2))


def test_signed_12_bits_ignore_the_spare_bits(tmp_path):
    stored = plane(0, 0) & 0x0FFF | 0x5000
    made = image(0, 0, stored=stored, BitsStored=12, HighBit=11, RescaleIntercept=0)
    assert_array_equal(io.read(save(made, tmp_path / "a")).data, truth(1, 1))


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({"Rows": 60000, "Columns": 60000}, "past the limits"),
        ({"NumberOfFrames": 2**31 - 1}, "past the limits"),
        ({"Rows": 5000}, "bytes of pixels"),
        ({"Rows": 5}, "bytes of pixels"),
        ({"RescaleSlope": 0}, "rescale slope"),
        ({"SamplesPerPixel": 3, "PhotometricInterpretation": "RGB"}, "colour"),
        ({"ModalityLUTSequence": [dataset(ModalityLUTType="HU")]}, "look-up table"),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "M", "MOSAIC"]}, "dcm2niix"),
    ],
)
def test_unusable_files_are_refused_with_the_cause(tmp_path, tags, cause):
    with pytest.raises(InputError, match=f"(?s)odd.dcm.*{cause}"):
        io.read(save(image(0, 0, **tags), tmp_path / "odd.dcm"))


def test_a_file_that_changes_after_opening_is_refused(tmp_path):
    series = io.open_series(scan(tmp_path))
    shutil.copy(save(image(1, 1, ImageComments="longer now"), tmp_path / "new"), tmp_path / "1_1.dcm")
    assert_array_equal(series.read_slab(0, 1).values, truth(3, 1))  # the other slice's files are not touched
    with pytest.raises(InputError, match=r"1_1.dcm: changed"):
        series.read_slab(1, 2)
