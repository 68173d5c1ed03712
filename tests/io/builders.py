"""Build the DICOM files that scanners export. Every image is different, so a shuffled frame cannot pass."""

import shutil
import subprocess

import numpy as np
import pytest
from pydicom import dcmread, dcmwrite, uid
from pydicom.dataset import Dataset, FileMetaDataset

ROWS, COLUMNS = 10, 12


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
    return dataset(
        PatientName=f"Secret^{patient}",
        PatientID=patient,
        PatientBirthDate="",
        PatientSex="",
        PatientPosition="HFS",
        StudyInstanceUID=uid_of(patient),
        StudyDate="20200101",
        StudyTime="090000",
        StudyID="1",
        AccessionNumber="",
        ReferringPhysicianName="",
        Modality="CT",
        Manufacturer="Maker",
        SeriesInstanceUID=uid_of(patient, series),
        SeriesNumber=series,
        SeriesDescription="Perfusion",
        FrameOfReferenceUID=uid_of(patient, "frame"),
        PositionReferenceIndicator="",
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        Rows=ROWS,
        Columns=COLUMNS,
        BitsAllocated=16,
        BitsStored=16,
        HighBit=15,
        PixelRepresentation=1,
    )


def image(t, z, *, patient="A", series=1, stored=None, **tags):
    """A valid classic CT image, 2 t seconds into the scan."""
    stored = plane(t, z) + 1024 if stored is None else np.asarray(stored)
    made = change(
        _common(patient, series),
        SOPClassUID=uid.CTImageStorage,
        SOPInstanceUID=uid_of(patient, series, t, z),
        ImageType=["ORIGINAL", "PRIMARY", "AXIAL"],
        BodyPartExamined="BRAIN",
        InstanceNumber=None,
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
    made.InstanceNumber = ""
    return change(made, **tags)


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
            save(image(t, z, **own), folder / name.format(t=t, z=z))
    return folder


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
        _common("A", series),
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
