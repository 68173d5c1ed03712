"""Read back a Parametric Map that `parametric.py` wrote, slice by slice."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from pydicom import dcmread
from pydicom.pixels import pixel_array

from dcedenoise.core.series import Series, Slab
from dcedenoise.io.messages import parsing
from dcedenoise.io.volumes.header import LPS_TO_RAS, grid_of


def open_map(path: Path, like: Series) -> Series:
    """One frame, whose slices run in the direction of `like`'s. The file may have them in any order."""
    with parsing(path, "DICOM"):
        header = dcmread(path, stop_before_pixels=True)
        shared, frames = header.SharedFunctionalGroupsSequence[0], header.PerFrameFunctionalGroupsSequence
        corners = np.array([frame.PlanePositionSequence[0].ImagePositionPatient for frame in frames], float)
        directions = np.reshape(np.array(shared.PlaneOrientationSequence[0].ImageOrientationPatient, float), (2, 3))
        down, across = map(float, shared.PixelMeasuresSequence[0].PixelSpacing)
        shape = (1, len(frames), int(header.Rows), int(header.Columns))
    onwards = np.cross(*directions) if like.affine is None else (LPS_TO_RAS @ like.affine)[:3, 2]
    order = np.argsort(corners @ onwards).tolist()
    steps = [directions[0] * across, directions[1] * down]
    if len(order) > 1:
        steps.append((corners[order[-1]] - corners[order[0]]) / (len(order) - 1))

    def load(start: int, stop: int) -> Slab:
        with parsing(path, "DICOM"):
            return Slab(np.array([[pixel_array(path, index=index) for index in order[start:stop]]], np.float32))

    return Series(shape=shape, affine=LPS_TO_RAS @ grid_of(np.array(steps), corners[order[0]]), load=load)
