"""Read a DICOM SEG (PS3.3 A.51) through highdicom, frame by frame."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset
from pydicom.filereader import read_partial

from dcedenoise.core.errors import InputError
from dcedenoise.core.limits import MAX_SIDE
from dcedenoise.io.dicom.acquisition import is_segmentation
from dcedenoise.io.dicom.elements import FunctionalGroups, item, numbers, tag_of, text
from dcedenoise.io.messages import by, parsing, printable, refusal
from dcedenoise.io.volumes.header import LPS_TO_RAS, grid_of, is_sound

_KIND = "a DICOM segmentation"
_MOST_PIXELS = 2**35  # 120 organs, each with a frame for all of 1000 slices of 512×512


def is_segmentation_file(path: Path) -> bool:
    """From the file's first few elements."""
    if not os.path.isfile(path):  # noqa: PTH113 (unlike Path's, it never raises)
        return False
    try:
        with parsing(path, _KIND), path.open("rb") as stream:
            return is_segmentation(read_partial(stream, lambda tag, vr, length: tag > tag_of("SOPClassUID")))
    except InputError:
        return False


class Segmentation:
    """Binary, fractional or a label map. `names` has each segment's, by its number."""

    def __init__(self, path: Path) -> None:
        try:
            import highdicom
        except ImportError:
            cure = "Run `pip install highdicom`, which may have to compile a part, or export the mask as NIfTI."
            raise refusal(path, f"is {_KIND}, which needs highdicom, and that is not installed. {cure}") from None
        self._path = path
        with parsing(path, _KIND):
            # Not `segread`, which insists on codes that a mask does not need.
            self._image = image = highdicom.imread(path)
            self._background = image.get("PixelPaddingValue") or 0  # of a label map (PS3.3 C.8.20.2.4)
            names = {int(one.SegmentNumber): printable(one.get("SegmentLabel") or "") for one in image.SegmentSequence}
            shape = int(image.NumberOfFrames), int(image.Rows), int(image.Columns)
        if max(shape[1:]) > MAX_SIDE or shape[0] * shape[1] * shape[2] > _MOST_PIXELS:
            limits = f"{MAX_SIDE} rows or columns and {_MOST_PIXELS} pixels"
            raise refusal(path, f"its size is {by(shape)}, past the limits of {limits}. Export fewer segments.")
        self.names = {number: name for number, name in names.items() if number not in (0, self._background)}
        self.frame_of_reference = text(image, "FrameOfReferenceUID")

    def frames(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each frame that marks anything, as segment numbers, with its affine from (column, row, 0, 1) to RAS.

        Frames keep their own positions: blank ones are left out of the file, and the slices may be uneven.
        """
        image = self._image
        with parsing(self._path, _KIND):
            count, shared = int(image.NumberOfFrames), item(image, "SharedFunctionalGroupsSequence")
        for index in range(count):
            with parsing(self._path, _KIND):
                groups = FunctionalGroups(image, image.PerFrameFunctionalGroupsSequence[index], shared)
                labels = self._labels(image.get_stored_frame(index + 1), groups["SegmentIdentificationSequence"])
            if labels.any():
                yield labels, self._affine(groups)

    def _labels(self, stored: np.ndarray, segment: Dataset) -> np.ndarray:
        """By the segmentation's type (PS3.3 C.8.20.2.3). A fraction counts from one half."""
        if self._image.SegmentationType == "LABELMAP":
            return np.where(stored == self._background, 0, stored)
        full = int(self._image.MaximumFractionalValue) if self._image.SegmentationType == "FRACTIONAL" else 1
        return (stored >= full / 2) * np.uint16(segment.ReferencedSegmentNumber)

    def _affine(self, groups: FunctionalGroups) -> np.ndarray:
        """PS3.3 Equation C.7.6.2.1-1."""
        with parsing(self._path, _KIND):
            position = numbers(groups["PlanePositionSequence"], "ImagePositionPatient", 3)
            cosines = numbers(groups["PlaneOrientationSequence"], "ImageOrientationPatient", 6)
            spacing = numbers(groups["PixelMeasuresSequence"], "PixelSpacing", 2)
        if position and cosines and spacing:
            grid = grid_of(np.reshape(cosines, (2, 3)) * np.array(spacing)[::-1, None], np.array(position))
            if is_sound(grid):
                return LPS_TO_RAS @ grid
        raise refusal(self._path, "a frame has no position in the patient. Export the mask as NIfTI or NRRD.")
