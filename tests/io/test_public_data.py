"""Real files from many scanners."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydicom import dcmread

from dcedenoise import io
from dcedenoise.core.errors import InputError
from tests.io.builders import dciodvfy_errors, save
from tests.requirements import needs_gdcm

SETS = {
    "mr-cardiac-perf": ((79, 1, 256, 256), "TriggerTime"),
    "mr-renal-breathing": ((20, 1, 512, 512), "TriggerTime"),
    "calcium-imaging": ((128, 1, 50, 50), ""),
    "ct-liver-2phase": ((2, 6, 512, 512), "AcquisitionNumber"),
    "ct-abdomen-siemens": ((1, 20, 512, 512), "AcquisitionDateTime"),
    "ct-canon-ctp-headers/dicom_4d": ((19, 4, 2, 3), "AcquisitionTime"),
    "ct-canon-ctp-headers/dicom_4d_enhanced": ((19, 4, 2, 3), "AcquisitionTime"),
    "ct-bolus-monitoring": ((4, 1, 512, 512), "AcquisitionNumber"),
    "mr-4d-vendors/ge": ((2, 4, 64, 64), "InstanceNumber"),
    "mr-4d-vendors/philips": ((4, 2, 80, 80), "InstanceNumber"),
    "mr-4d-vendors/siemens": ((2, 4, 192, 192), "AcquisitionNumber"),
    "mr-4d-vendors/philips_enhanced": ((4, 8, 64, 64), "TemporalPositionIndex"),
    "ct-enhanced-nema": ((1, 2, 512, 512), "ContentTime"),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SETS)
def test_each_set_reads_round_trips_and_gains_no_error(shared_data, tmp_path, name):
    series = io.read(shared_data / name)
    assert (series.shape, series.clock) == SETS[name]
    output = tmp_path / ("out" if series.origin.is_dicom else "out.tif")
    io.write(output, series.data, like=series)
    result = io.read(output)
    for aspect in ("data", "times", "affine", "padding"):
        assert_array_equal(getattr(result, aspect), getattr(series, aspect))
    if series.origin.is_dicom:
        source = series.origin.layout.table[0, 0].file.path
        if not (header := dcmread(source)).SOPClassUID:  # dciodvfy checks nothing in a file without a class
            header.SOPClassUID = header.file_meta.MediaStorageSOPClassUID
            source = save(header, tmp_path / "with class")
        assert dciodvfy_errors(output / "t0000_z0000.dcm") <= dciodvfy_errors(source)


def test_the_livers_rim_is_padding(shared_data):
    padding = io.read(shared_data / "ct-liver-2phase").padding
    radius = np.hypot(*np.ogrid[-255.5:256, -255.5:256])
    assert padding[:, radius > 258].all()
    assert not padding[:, radius < 200].any()


@pytest.mark.parametrize(
    "ending",
    [
        "1.2",
        "2.1",
        "2.2",
        "1.99",
        "2.5",
        "4.90",
        *(pytest.param(one, marks=needs_gdcm) for one in ("4.57", "4.70", "4.80")),
    ],
)
def test_lossless_syntaxes_agree(shared_data, ending):
    folder = shared_data / "ct-transfer-syntaxes"
    plain = dcmread(folder / "CTImage.dcm")
    (path,) = folder.glob(f"CTImage.dcm_*.{ending}.dcm")
    assert_array_equal(io.read(path).data[0, 0], plain.pixel_array + plain.RescaleIntercept)


@pytest.mark.parametrize("ending", ["53", "55"])
def test_retired_jpeg_processes_are_refused(shared_data, ending):
    with pytest.raises(InputError, match=r"no decoder.*uncompressed"):
        io.read(next((shared_data / "ct-transfer-syntaxes").glob(f"*.4.{ending}.dcm")))
