"""DICOM: from headers to an ordered series, and from results to a derived one."""

from dcedenoise.core import importing
from dcedenoise.core.importing import without_collection
from dcedenoise.io.dicom.decoder import import_pydicom

with without_collection():
    import_pydicom(without=importing.left_out_of_pydicom)
