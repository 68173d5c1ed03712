"""A frame's motion as ITK and 3D Slicer read it: from a place in the corrected frame to that in the stored one.

Both work in the patient's LPS millimetres. Fields are NRRD, since ITK takes no gantry tilt from a NIfTI file, and the
signs that it gives to a NIfTI file's vectors depend on the file's intent code and on ITK's version.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from dcedenoise.core.motion import Motion
from dcedenoise.core.series import Series
from dcedenoise.io.source import signature
from dcedenoise.io.volumes.header import lps_grid

VECTOR_BYTES = 12  # three float32
_VOXELS_AT_A_TIME = 2**20  # bounds the memory: a few copies of 12 MB


def write_matrix(path: Path, like: Series, motion: Motion, frame: int) -> None:
    """A rigid motion as a .tfm. It is affine in the patient if the correction assumed another grid than the file's."""
    from scipy.spatial.transform import Rotation  # slow to import, and needed only here

    assert motion.turns is not None and motion.shifts is not None
    grid, to_patient = lps_grid(like), _to_patient(like, motion)
    rotation = Rotation.from_rotvec(motion.turns[frame], degrees=True).as_matrix()
    matrix, translation = to_patient @ rotation @ np.linalg.inv(to_patient), to_patient @ motion.shifts[frame]
    centre = grid[:3, :3] @ ((np.array(motion.shape[::-1]) - 1) / 2) + grid[:3, 3]
    lines = [
        "#Insight Transform File V1.0",
        "#Transform 0",
        "Transform: AffineTransform_double_3_3",
        f"Parameters: {_numbers(matrix, ' ')} {_numbers(translation, ' ')}",
        f"FixedParameters: {_numbers(centre, ' ')}",
    ]
    path.write_bytes("".join(f"{line}\n" for line in lines).encode("ascii"))


def write_field(path: Path, like: Series, motion: Motion, frame: int) -> None:
    """Any motion as a .nrrd with a vector for each voxel, slab by slab."""
    grid, to_patient = lps_grid(like), _to_patient(like, motion).astype(np.float32)
    slices, rows, columns = motion.shape
    lines = [
        "NRRD0004",
        f"# {signature(f'displacement field of frame {frame}')}",
        "type: float",
        "dimension: 4",
        "space: left-posterior-superior",
        f"sizes: 3 {columns} {rows} {slices}",
        "space directions: none " + " ".join(f"({_numbers(step, ',')})" for step in grid[:3, :3].T),
        "kinds: vector domain domain domain",
        "endian: little",
        "encoding: raw",
        f"space origin: ({_numbers(grid[:3, 3], ',')})",
        "",
    ]
    count = max(1, _VOXELS_AT_A_TIME // (rows * columns))
    with path.open("wb") as file:
        file.write("".join(f"{line}\n" for line in lines).encode("ascii"))
        for z in range(0, slices, count):
            vectors = np.tensordot(motion.displacement(frame, slice(z, z + count)), to_patient, (0, 1))
            file.write(np.ascontiguousarray(vectors, "<f4").data)


def _to_patient(like: Series, motion: Motion) -> np.ndarray:
    """3×3, from a vector of `Motion` to LPS. It goes through voxels, as an option may override the spacing."""
    return lps_grid(like)[:3, 2::-1] / motion.spacing


def _numbers(values: np.ndarray, separator: str) -> str:
    return separator.join(f"{value:z}" for value in values.ravel().tolist())
