"""Write the fixtures of release 6a201e1 with that release. README.md says how to run it."""

import pickle
import shutil
import sys
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np

import dcedenoise
from dcedenoise import cli, io
from tests.workflow import perfused

NEUTRAL = Path("/data")  # a record holds the path of its root
COMMANDS = (
    "batch patients corrected --motion rigid --reference 3 --mask masks/{patient}.nii.gz --maps --format nii.gz",
    "batch patients mapped --perfusion --format nii.gz",
    "perfusion patients/a dicom-maps --dicom --regions masks/a.nii.gz --motion rigid --reference 3",
    "segment patients/a classes",
)


def main(target):
    warnings.simplefilter("ignore")
    NEUTRAL.mkdir()  # it must be new, since it is removed
    try:
        with chdir(NEUTRAL):
            data = perfused.scene(slices=1, noise=2)
            data[..., :2, :] = data[..., -2:, :] = -1024  # a rim of padding
            perfused.save_dicom(Path("patients/a"), data)
            series = dcedenoise.read("patients/a")
            io.write_volume("masks/a.nii.gz", (series.data[0] > -500).astype(np.uint8), series)
            for command in COMMANDS:
                assert cli.main(command.split()) == 0
            result = dcedenoise.denoise(series, motion="rigid", reference=3, max_size=21)
            things = {
                "result": result,
                "perfusion": dcedenoise.perfusion(result),
                "classes": dcedenoise.segment(result),
                "neighbourhood": result.neighbourhood((20, 10)),
            }
            Path("objects.pickle").write_bytes(pickle.dumps(things))
        shutil.copytree(NEUTRAL, target)
    finally:
        shutil.rmtree(NEUTRAL)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
