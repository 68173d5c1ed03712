"""Build the DICOM files that scanners export. Every image is different, so a shuffled frame cannot pass."""

import shutil
import subprocess
from functools import cache

import numpy as np
import pytest
from pydicom import DataElement, __version_info__, dcmread, dcmwrite, uid
from pydicom.datadict import dictionary_VR
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_data_element

ROWS, COLUMNS = 10, 12

_encoded = {}  # the tag and the bytes of each element that `save_image` has written, by its keyword and value


def uid_of(*parts):
    return uid.generate_uid(entropy_srcs=[repr(parts)])


def plane(t, z):
    """HU of the image at time t and slice z."""
    return np.arange(ROWS * COLUMNS).reshape(ROWS, COLUMNS) + 100 * t + 7 * z - 50


def truth(times, slices):
    times = range(times) if isinstance(times, int) else times
    return np.array([[plane(t, z) for z in range(slices)] for t in times], np.float32)


def time_of_day(seconds, start=36000):
    minutes, seconds = divmod((start + seconds) % 86400, 60)
    return f"{int(minutes // 60):02}{int(minutes % 60):02}{seconds:09.6f}"


def dataset(**tags):
    return change(Dataset(), **tags)


def change(target, **tags):
    """Set attributes; None removes one."""
    for keyword, value in tags.items():
        if value is not None:
            setattr(target, keyword, value)
        elif keyword in target:
            delattr(target, keyword)
    return target


def _common(patient, series):
    return {
        "PatientName": f"Secret^{patient}",
        "PatientID": patient,
        "PatientBirthDate": "",
        "PatientSex": "",
        "PatientPosition": "HFS",
        "StudyInstanceUID": uid_of(patient),
        "StudyDate": "20200101",
        "StudyTime": "090000",
        "StudyID": "1",
        "AccessionNumber": "",
        "ReferringPhysicianName": "",
        "Modality": "CT",
        "Manufacturer": "Maker",
        "SeriesInstanceUID": uid_of(patient, series),
        "SeriesNumber": series,
        "SeriesDescription": "Perfusion",
        "FrameOfReferenceUID": uid_of(patient, "frame"),
        "PositionReferenceIndicator": "",
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "Rows": ROWS,
        "Columns": COLUMNS,
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": 1,
    }


def image(t, z, **tags):
    """A valid classic CT image, 2 t seconds into the scan. It also takes `patient`, `series` and `stored` pixels."""
    return dataset(**_attributes(t, z, **tags))


def _attributes(t, z, *, patient="A", series=1, stored=None, **tags):
    stored = plane(t, z) + 1024 if stored is None else np.asarray(stored)
    usual = dict(
        _common(patient, series),
        SOPClassUID=uid.CTImageStorage,
        SOPInstanceUID=uid_of(patient, series, t, z),
        ImageType=["ORIGINAL", "PRIMARY", "AXIAL"],
        BodyPartExamined="BRAIN",
        InstanceNumber="",
        AcquisitionNumber=1,
        AcquisitionDate="20200101",
        AcquisitionTime=time_of_day(2 * t),
        ImagePositionPatient=[-20, -30, 5 * z],
        ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
        PixelSpacing=[0.5, 0.75],
        SliceThickness=5,
        KVP=80,
        ConvolutionKernel="SOFT",
        RescaleSlope=1,
        RescaleIntercept=-1024,
        Rows=stored.shape[0],
        Columns=stored.shape[1],
        PixelData=stored.astype("<i2").tobytes(),
    )
    return {keyword: value for keyword, value in (usual | tags).items() if value is not None}


def save(made, path, syntax=uid.ExplicitVRLittleEndian):
    path.parent.mkdir(parents=True, exist_ok=True)
    if not hasattr(made, "file_meta"):
        made.file_meta = FileMetaDataset()
        made.file_meta.TransferSyntaxUID = syntax
    made.file_meta.MediaStorageSOPClassUID = made.get("SOPClassUID") or uid.CTImageStorage
    made.file_meta.MediaStorageSOPInstanceUID = made.get("SOPInstanceUID") or "1.2.3"
    dcmwrite(path, made, enforce_file_format=True)
    return path


def scan(folder, times=3, slices=2, *, tags=lambda t, z: {}, without=(), name="{t}_{z}.dcm", **fixed):
    """One file for each time and slice; `tags` gives each its own attributes."""
    for t, z in np.ndindex(times, slices):
        if (t, z) not in without:
            own = {"InstanceNumber": 1 + t * slices + z} | fixed | tags(t, z)
            save_image(folder / name.format(t=t, z=z), t, z, **own)
    return folder


def save_image(path, t, z, **tags):
    """The file that `save(image(...))` gives, but quickly: pydicom encodes each distinct element only once."""
    attributes = _attributes(t, z, **tags)
    is_plain = attributes.get("BitsAllocated") == 16 and "SpecificCharacterSet" not in attributes
    if not is_plain or any(vr == "SQ" or " or " in vr for vr in map(_vr_of, attributes)):
        save(dataset(**attributes), path)
        return
    meta = _encode(
        FileMetaInformationVersion=b"\0\1",
        MediaStorageSOPClassUID=attributes.get("SOPClassUID") or uid.CTImageStorage,
        MediaStorageSOPInstanceUID=attributes.get("SOPInstanceUID") or "1.2.3",
        TransferSyntaxUID=uid.ExplicitVRLittleEndian,
        ImplementationClassUID=uid.PYDICOM_IMPLEMENTATION_UID,
        ImplementationVersionName=f"PYDICOM {'.'.join(__version_info__)}",
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        bytes(128) + b"DICM" + _encode(FileMetaInformationGroupLength=len(meta)) + meta + _encode(**attributes)
    )


@cache
def _vr_of(keyword):
    return "OW" if keyword == "PixelData" else dictionary_VR(keyword)


def _encode(**attributes):
    return b"".join(encoded for _, encoded in sorted(map(_encode_element, attributes, attributes.values())))


def _encode_element(keyword, value):
    key = None if keyword == "PixelData" else (keyword, repr(value))  # pixels are large, and seldom repeat
    if key is None or key not in _encoded:
        element, stream = DataElement(keyword, _vr_of(keyword), value), DicomBytesIO()
        stream.is_implicit_VR, stream.is_little_endian = False, True
        write_data_element(stream, element)
        _encoded[key] = int(element.tag), stream.getvalue()
    return _encoded[key]


def _code(value, scheme, meaning):
    return [dataset(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)]


def enhanced(places, *, series=1, index=lambda t, z: (t + 1, z + 1), slope=lambda t: 1):
    """A valid, original Enhanced CT image of the (t, z) in `places`, in that order."""
    kind = {
        "PixelPresentation": "MONOCHROME",
        "VolumetricProperties": "VOLUME",
        "VolumeBasedCalculationTechnique": "NONE",
    }
    frame_type = ["ORIGINAL", "PRIMARY", "PERFUSION", "NONE"]
    shared = {
        "PixelMeasuresSequence": dataset(PixelSpacing=[0.5, 0.75], SliceThickness=5),
        "PlaneOrientationSequence": dataset(ImageOrientationPatient=[1, 0, 0, 0, 1, 0]),
        "FrameAnatomySequence": dataset(FrameLaterality="U", AnatomicRegionSequence=_code("12738006", "SCT", "Brain")),
        "IrradiationEventIdentificationSequence": dataset(IrradiationEventUID=uid_of("event")),
        "CTImageFrameTypeSequence": dataset(FrameType=frame_type, **kind),
        "CTAcquisitionTypeSequence": dataset(
            AcquisitionType="STATIONARY", ConstantVolumeFlag="YES", FluoroscopyFlag="NO"
        ),
        "CTAcquisitionDetailsSequence": dataset(
            RotationDirection="CW",
            RevolutionTime=0.5,
            SingleCollimationWidth=0.5,
            TotalCollimationWidth=160.0,
            TableHeight=100,
            GantryDetectorTilt=0,
            DataCollectionDiameter=240,
        ),
        "CTTableDynamicsSequence": dataset(),
        "CTPositionSequence": dataset(
            TablePosition=1.0, DataCollectionCenterPatient=[0.0] * 3, ReconstructionTargetCenterPatient=[0.0] * 3
        ),
        "CTGeometrySequence": dataset(DistanceSourceToDetector=1000, DistanceSourceToDataCollectionCenter=600.0),
        "CTReconstructionSequence": dataset(
            ReconstructionAlgorithm="FILTER_BACK_PROJ",
            ConvolutionKernel="SOFT",
            ConvolutionKernelGroup="BRAIN",
            ReconstructionDiameter=220,
            ReconstructionPixelSpacing=[0.5, 0.75],
            ReconstructionAngle=360.0,
            ImageFilter="NONE",
        ),
        "CTExposureSequence": dataset(
            ExposureTimeInms=500.0,
            XRayTubeCurrentInmA=100.0,
            ExposureInmAs=50.0,
            ExposureModulationType="NONE",
            CTDIvol=5.0,
        ),
        "CTXRayDetailsSequence": dataset(KVP=80, FocalSpots=1, FilterType="FLAT", FilterMaterial="ALUMINUM"),
    }
    organisation = uid_of("dimensions")

    def groups(t, z):
        moment = "20200101" + time_of_day(2 * t)
        content = dataset(
            FrameAcquisitionDateTime=moment,
            FrameReferenceDateTime=moment,
            FrameAcquisitionDuration=500.0,
            StackID="1",
            TemporalPositionIndex=index(t, z)[0],
            InStackPositionNumber=index(t, z)[1],
            DimensionIndexValues=[1, *index(t, z)[::-1]],
        )
        return dataset(
            FrameContentSequence=[content],
            PlanePositionSequence=[dataset(ImagePositionPatient=[-20, -30, 5 * z])],
            PixelValueTransformationSequence=[dataset(RescaleSlope=slope(t), RescaleIntercept=-1024, RescaleType="HU")],
        )

    return change(
        dataset(**_common("A", series)),
        SOPClassUID=uid.EnhancedCTImageStorage,
        SOPInstanceUID=uid_of(series, places),
        ImageType=frame_type,
        InstanceNumber=1,
        ManufacturerModelName="Model",
        DeviceSerialNumber="1",
        SoftwareVersions="1",
        ContentDate="20200101",
        ContentTime="100000",
        AcquisitionDateTime="20200101100000",
        AcquisitionDuration=10.0,
        ContentQualification="RESEARCH",
        BurnedInAnnotation="NO",
        LossyImageCompression="00",
        PresentationLUTShape="IDENTITY",
        AcquisitionContextSequence=[],
        DimensionOrganizationSequence=[dataset(DimensionOrganizationUID=organisation)],
        DimensionIndexSequence=[
            dataset(DimensionOrganizationUID=organisation, DimensionIndexPointer=tag, FunctionalGroupPointer=0x00209111)
            for tag in (0x00209056, 0x00209057, 0x00209128)
        ],
        NumberOfFrames=len(places),
        SharedFunctionalGroupsSequence=[dataset(**{keyword: [item] for keyword, item in shared.items()})],
        PerFrameFunctionalGroupsSequence=[groups(t, z) for t, z in places],
        PixelData=np.array([(plane(t, z) + 1024) / slope(t) for t, z in places]).astype("<i2").tobytes(),
        **kind,
    )


def cut(path, keep):
    """Truncate a file; a negative `keep` counts from its end."""
    path.write_bytes(path.read_bytes()[:keep])


def outputs(folder):
    return [dcmread(path) for path in sorted(folder.iterdir())]


def run_tool(name, *arguments):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    return subprocess.run([name, *arguments], capture_output=True, text=True, errors="replace", check=False)


def dciodvfy_errors(path):
    return {line for line in run_tool("dciodvfy", path).stderr.splitlines() if line.startswith("Error")}
