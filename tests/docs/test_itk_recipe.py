"""The manual's recipe for a tilted scan gives what dcedenoise does."""

import re

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from scipy import ndimage

import dcedenoise
from dcedenoise.cli import main
from scripts.manual.pages import ROOT
from tests.workflow import moving
from tests.workflow.test_motion import read_transform


def tilted_scan(folder, kind):
    source = moving.save_dicom(folder / "dicom", moving.scene(10, noise=1))
    for number, file in enumerate(sorted(source.iterdir())):
        image = pydicom.dcmread(file)
        shear = number % 10 * 1.5 * moving.DIRECTIONS[:, 1]
        image.ImagePositionPatient = np.round(image.ImagePositionPatient + shear, 6).tolist()
        image.save_as(file)
    if kind == "dicom":
        return source
    series = dcedenoise.read(source)
    dcedenoise.write(folder / kind, series.data, like=series)
    return folder / kind


@pytest.mark.parametrize("kind, model", [("dicom", "rigid"), ("a.nii", "deformable"), ("a.nrrd", "rigid")])
def test_a_tilted_scan(tmp_path, kind, model):
    source, maps = tilted_scan(tmp_path, kind), tmp_path / "out.npy.maps"
    assert (
        main(["register", str(source), str(tmp_path / "out.npy"), "--motion", model, "--reference", "0", "--maps"]) == 0
    )
    examples = re.findall("```python\n(.*?)```", (ROOT / "docs/command-line.md").read_text("utf-8"), re.DOTALL)
    (recipe,) = (text for text in examples if "SetDirection" in text)
    names = {"sitk": sitk, "transform": read_transform(maps, 3)}
    exec(recipe.replace('"scan.nii"', repr(str(source))), names)
    results = [names["corrected"]]
    if kind == "a.nrrd":  # ITK keeps its tilt
        frame = sitk.VectorIndexSelectionCast(sitk.ReadImage(source), 3)
        results.append(sitk.Resample(frame, names["transform"], sitk.sitkBSpline))
    inner = ndimage.binary_erosion(nibabel.load(maps / "filled.nii").get_fdata().T[3] == 0, np.ones((3, 3, 3)))
    for result in results:
        difference = sitk.GetArrayFromImage(result) - np.load(tmp_path / "out.npy")[3]
        assert np.sqrt(np.mean(difference[inner] ** 2)) < 3  # HU; the interpolation differs
