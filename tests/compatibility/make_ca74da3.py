"""Write the fixtures with whichever dcedenoise is installed. README.md says how to run it."""

import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pydicom

import dcedenoise
from scripts.make_sample import write_series

NEUTRAL = Path("/data")  # a record holds the path of its root
SECONDS = (0, 2, 4, 6, 10, 16)
DEPTHS = (0, 5, 15)
TUNED = {
    "sigma": 14,
    "spacing": (5, 2, 2),
    "alpha": 0.5,
    "radius": 6,
    "max_size": 9,
    "estimator": "mean",
    "refine": True,
    "clock": "ContentTime",
    "allow_incomplete": True,
    "maps": True,
}


def ramp(shape):
    """Every sample differs, so that none can be misplaced unseen."""
    return np.arange(np.prod(shape)).reshape(shape) / 4 - 100


def scan(folder, seconds, depths, seed):
    """Our synthetic head, with slices at these millimetres, each a quarter of a second after the one before."""
    write_series(folder, size=12, frames=len(seconds), slices=len(depths), seed=seed)
    for number, file in enumerate(sorted(folder.iterdir())):
        t, z = divmod(number, len(depths))
        image = pydicom.dcmread(file)
        image.AcquisitionTime = image.ContentTime = f"1200{seconds[t] + z / 4:09.6f}"
        image.ImagePositionPatient = [-100, -80, depths[z]]
        image.PixelSpacing = [2, 2.5]
        image.save_as(file)
    return dcedenoise.read(folder)


def main(target):
    warnings.simplefilter("ignore")  # of the uneven steps
    NEUTRAL.mkdir()  # it must be new, since it is removed
    try:
        root, made = NEUTRAL / "patients", NEUTRAL / "made"
        scan(root / "a", range(0, 12, 2), [0], seed=0)
        even = scan(made / "even", range(0, 12, 2), [0, 5], seed=1)
        uneven = scan(made / "uneven", SECONDS, DEPTHS, seed=2)
        for name, series in {"even": even, "uneven": uneven}.items():
            for suffix in (".nii" if series is even else ".nii.gz", ".tif"):
                dcedenoise.write(target / "files" / f"{name}{suffix}", ramp(series.shape), like=series)
        dcedenoise.write(root / "b/scan.npy", even.data)
        dcedenoise.batch(root, NEUTRAL / "default")
        dcedenoise.batch(root, NEUTRAL / "tuned", **TUNED)
        for name in ("patients", "default", "tuned"):
            shutil.copytree(NEUTRAL / name, target / name)
    finally:
        shutil.rmtree(NEUTRAL)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
