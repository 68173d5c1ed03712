"""Read and write image sequences: DICOM, NIfTI, NRRD, MetaImage, TIFF, .npy, and folders of frames or volumes."""

from dcedenoise.io.inventory import Candidate, Skipped, Survey, describe
from dcedenoise.io.reading import open_series, read, survey
from dcedenoise.io.writing import open_volume_writer, open_writer, write, write_volume

__all__ = [
    "Candidate",
    "Skipped",
    "Survey",
    "describe",
    "open_series",
    "open_volume_writer",
    "open_writer",
    "read",
    "survey",
    "write",
    "write_volume",
]
