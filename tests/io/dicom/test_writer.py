"""What a derived series must carry, checked with pydicom and with tools that others wrote."""

import tracemalloc

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import dcmread, uid
from pydicom.dataelem import DataElement

from dcedenoise import io
from dcedenoise.core.errors import InputError, OutputError
from dcedenoise.core.options import Options
from dcedenoise.core.version import __version__
from tests.io.builders import change, dataset, dciodvfy_errors, enhanced, image, outputs, run_tool, save, scan, truth

OBLIQUE = [0.8, 0.6, 0, 0, 0, -1]


def rewrite(source, alter=lambda data: data + 3, **options):
    series = io.read(source)
    io.write(source.parent / "out", alter(series.data), like=series, **{"description": Options().describe()} | options)
    return outputs(source.parent / "out")


def test_identity_is_new_and_everything_else_is_kept(tmp_path):
    for t in range(2):
        made = image(t, 0, ContentTime=f"11000{t}", XRayTubeCurrent=100 + t, ContrastBolusAgent="iodine")
        made.private_block(0x19, "GEMS_ACQU_01", create=True).add_new(0x24, "DS", t)
        made.private_block(0x7FE1, "AFTER THE PIXELS", create=True).add_new(0x01, "OB", b"\1\2")
        save(made, tmp_path / "in" / f"{t}")
    sources, results = outputs(tmp_path / "in"), rewrite(tmp_path / "in")
    new = {"SOPInstanceUID", "SeriesInstanceUID", "SeriesNumber", "SeriesDescription", "ImageType", "PixelData"}
    for source, result in zip(sources, results, strict=True):
        assert {element.keyword for element in source if result[element.tag] != element} == new
        assert result.file_meta.MediaStorageSOPInstanceUID == result.SOPInstanceUID
        assert result.file_meta.TransferSyntaxUID == uid.ExplicitVRLittleEndian
        assert result.ImageType == ["DERIVED", "SECONDARY", "AXIAL"]
        assert result.DerivationDescription == f"dcedenoise {__version__}: {Options().describe()}"
        assert result.DerivationCodeSequence[0].CodeValue == "113087"
        assert result.SourceImageSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID
        assert result.SourceImageSequence[0].PurposeOfReferenceCodeSequence[0].CodeValue == "121322"
        assert result.ContributingEquipmentSequence[0].PurposeOfReferenceCodeSequence[0].CodeValue == "109102"
    assert len({result.SOPInstanceUID for result in results}) == 2
    assert len({result.SeriesInstanceUID for result in results}) == 1


def test_each_source_series_gets_its_own_new_series(tmp_path):
    results = rewrite(scan(tmp_path / "in", tags=lambda t, z: {"series": t + 1}))
    assert len({(result.SeriesInstanceUID, result.SeriesNumber) for result in results}) == 3
    assert_array_equal(io.read(tmp_path / "out").data, truth(3, 2) + 3)


def test_stale_attributes_go_and_earlier_contributors_stay(tmp_path):
    made = image(0, 0, IconImageSequence=[dataset(Rows=1)], DigitalSignaturesSequence=[dataset(MACIDNumber=1)])
    made.ContributingEquipmentSequence = [dataset(Manufacturer="Earlier")]
    made.LossyImageCompression = "01"
    made.add_new("LargestImagePixelValue", "SS", 5)
    (result,) = rewrite(save(made, tmp_path / "in"))
    assert not {"IconImageSequence", "DigitalSignaturesSequence", "LargestImagePixelValue"} & set(result.dir())
    assert [item.Manufacturer for item in result.ContributingEquipmentSequence] == ["Earlier", "dcedenoise"]
    assert result.LossyImageCompression == "01"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian])
@pytest.mark.parametrize(
    ("charset", "name"),
    [
        ("ISO_IR 100", "Müller^Jörg".encode("latin-1")),
        ("ISO_IR 144", "Иванов^Иван".encode("iso8859-5")),
        ("\\ISO 2022 IR 87", "山田^太郎".encode("iso2022-jp")),
        ("ISO IR 192", "Иванов".encode()),
        ("ISO_IR 192", b"M\xfcller"),
        ("NONSENSE", b"\xe9\x81\xff\xfe"),
    ],
)
def test_names_keep_their_bytes_and_character_set(tmp_path, syntax, charset, name):
    name += b" " * (len(name) % 2)
    placeholder = b"Q" * len(name)
    made = image(0, 0, SpecificCharacterSet=charset, PatientName=placeholder, SeriesDescription=placeholder)
    made.RequestAttributesSequence = [dataset(RequestedProcedureDescription=placeholder)]
    path = save(made, tmp_path / "in", syntax)
    path.write_bytes(path.read_bytes().replace(placeholder, name))
    (result,) = rewrite(path)
    assert result.get_item("PatientName").value == name
    assert result.get_item("SeriesDescription").value.strip() == name.strip() + b" denoised"
    assert result.RequestAttributesSequence[0].get_item("RequestedProcedureDescription").value == name
    assert charset.encode() in (tmp_path / "out" / "t0000_z0000.dcm").read_bytes()


@pytest.mark.parametrize("letter", ["x", "ж"])
def test_a_long_description_is_cut_between_characters(tmp_path, letter):
    made = image(0, 0, SpecificCharacterSet="ISO_IR 192", SeriesDescription=letter * (64 // len(letter.encode())))
    (result,) = rewrite(save(made, tmp_path / "in"))
    assert len(result.get_item("SeriesDescription").value) <= 64
    assert result.SeriesDescription.lstrip(letter) == " denoised"


def test_values_are_rounded_and_clipped_in_each_frames_own_scale(tmp_path):
    bits = {"BitsStored": 12, "HighBit": 11, "PixelRepresentation": 0}
    scan(tmp_path / "in", 2, 1, tags=lambda t, z: {"RescaleSlope": 1 + t}, **bits)
    results = rewrite(tmp_path / "in", lambda data: np.resize([-5000, 0.4, 2.6, 1e9], data.shape))
    assert [result.pixel_array[0, :4].tolist() for result in results] == [[0, 1024, 1027, 4095], [0, 512, 513, 4095]]


def test_nan_is_refused_and_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match="NaN"):
        rewrite(scan(tmp_path / "in"), lambda data: data * np.nan)
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_an_odd_number_of_bytes_is_padded(tmp_path):
    bits = {"BitsAllocated": 8, "BitsStored": 8, "HighBit": 7, "PixelRepresentation": 0}
    made = image(0, 0, Rows=3, Columns=3, PixelData=bytes(range(10)), **bits)
    (result,) = rewrite(save(made, tmp_path / "in"))
    assert result.PixelData == bytes([*range(3, 12), 0])


def test_private_sequences_and_ambiguous_types_survive_an_implicit_source(tmp_path):
    made = image(0, 0, RealWorldValueMappingSequence=[dataset()])
    made.RealWorldValueMappingSequence[0].add(DataElement("RealWorldValueFirstValueMapped", "SS", -5))
    made.private_block(0x2005, "Philips MR Imaging DD 005", create=True).add_new(0x0F, "SQ", [dataset(EchoTime=3)])
    made.private_block(0x0031, "UNKNOWN", create=True).add_new(0x01, "OB", bytes(range(256)) * 2000)
    (result,) = rewrite(save(made, tmp_path / "in", uid.ImplicitVRLittleEndian))
    assert result.RealWorldValueMappingSequence[0].RealWorldValueFirstValueMapped == -5
    assert result[0x2005100F][0].EchoTime == 3
    assert result[0x00311001].value == bytes(range(256)) * 2000


def test_enhanced_in_gives_enhanced_out(tmp_path):
    places = [(1, 1), (0, 0), (1, 0), (0, 1)]
    source = save(enhanced(places, slope=lambda t: 0.5**t), tmp_path / "in")
    (result,) = rewrite(source)
    assert result.SOPClassUID == uid.EnhancedCTImageStorage
    frame_type = result.SharedFunctionalGroupsSequence[0].CTImageFrameTypeSequence[0].FrameType
    assert result.ImageType == frame_type == ["DERIVED", "PRIMARY", "PERFUSION", "FILTERED"]
    derivations = [groups.DerivationImageSequence[0] for groups in result.PerFrameFunctionalGroupsSequence]
    assert [item.SourceImageSequence[0].ReferencedFrameNumber for item in derivations] == [1, 2, 3, 4]
    evidence = result.SourceImageEvidenceSequence[0].ReferencedSeriesSequence[0].ReferencedSOPSequence[0]
    assert evidence.ReferencedSOPInstanceUID == dcmread(source).SOPInstanceUID
    assert_array_equal(result.pixel_array, [(truth(2, 2)[t, z] + 1027) * 2**t for t, z in places])


def test_an_aborted_volume_is_left_out_of_an_enhanced_file(tmp_path):
    series = io.read(save(enhanced([(0, 0), (2, 0), (0, 1), (1, 0), (1, 1)]), tmp_path / "in"), allow_incomplete=True)
    io.write(tmp_path / "out.dcm", series.data, like=series)
    assert_array_equal(io.read(tmp_path / "out.dcm").data, truth(2, 2))


def test_a_dcm_name_needs_a_single_file(tmp_path):
    series = io.read(scan(tmp_path / "in"))
    with pytest.raises(OutputError, match=r"6 DICOM files. Name a folder"):
        io.write(tmp_path / "out.dcm", series.data, like=series)


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
@pytest.mark.parametrize("build", [lambda: image(0, 0), lambda: enhanced(list(np.ndindex(2, 2)))])
def test_dciodvfy_finds_no_error(tmp_path, build, syntax):
    source = save(build(), tmp_path / "in", syntax)
    rewrite(source, description="5×5 rings")
    assert dciodvfy_errors(source) == set()
    assert dciodvfy_errors(tmp_path / "out" / "t0000_z0000.dcm") == set()


def oblique_scan(folder, times):
    return scan(
        folder,
        times,
        3,
        tags=lambda t, z: {"ImagePositionPatient": [10 - 3 * z, 20 + 4 * z, 30], "AcquisitionNumber": t + 1},
        ImageOrientationPatient=OBLIQUE,
    )


def test_simpleitk_sees_the_sources_geometry_and_our_values_in_dicom_and_nifti(tmp_path):
    sitk = pytest.importorskip("SimpleITK")
    series = io.read(oblique_scan(tmp_path / "in", 1))
    for name in ("out", "out.nii.gz"):
        io.write(tmp_path / name, series.data + 3, like=series)
    source, result = (sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(tmp_path / name)) for name in ("in", "out"))
    source = sitk.ReadImage(source)
    for result in (sitk.ReadImage(result), sitk.ReadImage(tmp_path / "out.nii.gz")):  # noqa: B020
        for aspect in ("GetOrigin", "GetSpacing", "GetDirection"):
            assert_allclose(getattr(result, aspect)(), getattr(source, aspect)(), atol=1e-5)
        assert_array_equal(sitk.GetArrayFromImage(result), sitk.GetArrayFromImage(source) + 3)


@pytest.mark.parametrize("kind", ["classic", "enhanced"])
def test_dcm2niix_sees_the_sources_geometry_and_our_values(tmp_path, kind):
    if kind == "classic":
        oblique_scan(tmp_path / "in", 3)
    else:
        save(enhanced(list(np.ndindex(3, 3))), tmp_path / "in" / "all.dcm")
    series = io.read(tmp_path / "in")
    io.write(tmp_path / "out", series.data + 3, like=series)
    io.write(tmp_path / "ours.nii", series.data + 3, like=series)
    for name in ("in", "out"):
        run_tool("dcm2niix", "-f", name, "-o", tmp_path, tmp_path / name)
    source, result, ours = (
        nibabel.as_closest_canonical(nibabel.load(tmp_path / f"{name}.nii")) for name in ("in", "out", "ours")
    )
    # dcm2niix shuffles the frames of this Enhanced source itself, so there it can only compare like with like.
    for converted in (result, ours) if kind == "classic" else (result,):
        assert_allclose(converted.affine, source.affine, atol=1e-4)
        assert_array_equal(converted.get_fdata(), source.get_fdata() + 3)


@pytest.mark.parametrize("name", ["out", "out.nii", "out.npy", "out.tif"])
def test_streaming_holds_a_slab_and_not_the_scan(tmp_path, name):
    made = enhanced(list(np.ndindex(2, 16)))
    made.Rows = made.Columns = 512
    made.PixelData = np.resize(np.arange(1001, dtype="<i2"), 32 * 512 * 512).tobytes()
    series = io.open_series(save(made, tmp_path / "in"))
    with io.open_writer(tmp_path / name, series) as writer:
        tracemalloc.start()
        for z in range(16):
            writer.write_slab(z, series.read_slab(z, z + 1).values)
    last = io.open_series(tmp_path / name).read_slab(15, 16).values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12e6  # the scan is 33 MB as floats, and 17 MB as stored
    assert_array_equal(last, series.read_slab(15, 16).values)


def enhanced_as(sop_class, modality, frame_type, **tags):
    made = change(enhanced([(0, 0), (0, 1)]), SOPClassUID=sop_class, Modality=modality, **tags)
    shared = made.SharedFunctionalGroupsSequence[0]
    kept = {frame_type: shared.CTImageFrameTypeSequence}
    change(shared, **{keyword: None for keyword in shared.dir() if keyword.startswith("CT")} | kept)
    return made


GATED = {
    "CardiacSynchronizationTechnique": "PROSPECTIVE",
    "CardiacRRIntervalSpecified": 800.0,
    "IntervalsAcquired": 20,
    "IntervalsRejected": 1,
}
BULK_MOTION = {"BulkMotionCompensationTechnique": "GATING", "BulkMotionSignalSource": "JOINT"}


@pytest.mark.parametrize(
    "build",
    [
        lambda: image(0, 0, SOPClassUID=uid.PositronEmissionTomographyImageStorage, Modality="PT"),
        lambda: image(0, 0, SOPClassUID=uid.NuclearMedicineImageStorage, Modality="NM"),
        lambda: enhanced_as(uid.EnhancedPETImageStorage, "PT", "PETFrameTypeSequence", **GATED),
        lambda: enhanced_as(uid.EnhancedMRImageStorage, "MR", "MRImageFrameTypeSequence", **GATED, **BULK_MOTION),
        lambda: change(enhanced([(0, 0)]), **GATED),
    ],
    ids=["PET", "NM", "Enhanced PET", "Enhanced MR", "gated Enhanced CT"],
)
def test_other_classes_gain_no_error(tmp_path, build):
    (result,) = rewrite(save(build(), tmp_path / "in"))
    assert result.ImageType[:2] == ["DERIVED", "PRIMARY"]
    assert dciodvfy_errors(tmp_path / "out" / "t0000_z0000.dcm") <= dciodvfy_errors(tmp_path / "in")


def test_multi_energy_ct_keeps_its_fifth_value(tmp_path):
    values = ["ORIGINAL", "PRIMARY", "PERFUSION", "NONE", "VMI"]
    made = change(enhanced([(0, 0)]), ImageType=values, MultienergyCTAcquisition="YES")
    made.SharedFunctionalGroupsSequence[0].CTImageFrameTypeSequence[0].FrameType = values
    (result,) = rewrite(save(made, tmp_path / "in"))
    frame_type = result.SharedFunctionalGroupsSequence[0].CTImageFrameTypeSequence[0].FrameType
    assert result.ImageType == frame_type == ["DERIVED", "PRIMARY", "PERFUSION", "FILTERED", "VMI"]
    assert dciodvfy_errors(tmp_path / "out" / "t0000_z0000.dcm") <= dciodvfy_errors(tmp_path / "in")


def descriptions(tmp_path, name, histories):
    series = io.read(save(image(0, 0, SeriesDescription=name), tmp_path / "in"))
    for history in histories:
        io.write(tmp_path / "out.dcm", series.data, like=series, description=history, overwrite=True)
        yield dcmread(tmp_path / "out.dcm").SeriesDescription


OPTIONS = [Options(**given).describe() for given in ({}, {"alpha": 0.5}, {"alpha": 0.25, "refine": True})]


def test_the_description_names_the_options_that_are_not_the_defaults(tmp_path):
    assert list(descriptions(tmp_path, "Head", OPTIONS)) == [
        "Head denoised",
        "Head denoised alpha=0.5",
        "Head denoised alpha=0.25 refine",
    ]


@pytest.mark.parametrize("name", ["Head", "x" * 50, "x" * 64])
def test_descriptions_differ_though_the_options_cannot_be_spelt_out(tmp_path, name):
    found = set(descriptions(tmp_path, name, [*OPTIONS, "a\\b", "5×5", "7×7", "long " * 20]))
    assert len(found) == 7
    assert all(isinstance(one, str) and len(one) <= 64 for one in found)
