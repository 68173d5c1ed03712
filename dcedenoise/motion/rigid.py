"""Rigid registration: a translation and a rotation for each frame.

They are found by Gauss-Newton steps from coarse to fine (Lucas and Kanade 1981).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from dcedenoise.core.body import body_or_everything
from dcedenoise.core.progress import ProgressSpan
from dcedenoise.devices.passes import Array, Device
from dcedenoise.motion import mismatch
from dcedenoise.motion.gauss_newton import normal_equations, rigid_jacobian, through_plane_penalty
from dcedenoise.motion.pyramid import Level
from dcedenoise.motion.warp import Warp, grid_of

_MOST_STEPS = (4, 12)  # on the finest level, and on the others
_SETTLED = 0.01  # of a cell
_DAMPING = 1e-4  # of the Hessian's trace: leaves alone what the anatomy does not show, such as a cylinder's spin
_LEVER_MM = 50.0  # a rotation is measured by how far it moves a point at this distance
_THROUGH_SLICES = np.array([1, 0, 0, 0, 1, 1])  # of the three translations and three rotations


class Poses(NamedTuple):
    """The rigid transforms. A pickled `Motion` holds them, so the class keeps its module, name and field."""

    matrices: np.ndarray  # (T, 4, 4), from the reference's places to each frame's

    def at(self, frame: int, places: np.ndarray) -> np.ndarray:
        return _transformed(self.matrices[frame] - np.eye(4), places)

    def warp(self, device: Device) -> Warp:
        matrices = device.put((self.matrices - np.eye(4))[:, :3], np.float32)
        return Warp(matrices, device.empty((len(matrices), 0)), device.empty((0, 3, 1, 1, 1)))

    def about(self, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's translation of this place in millimetres, and its rotation vector in degrees."""
        rotations, offsets = self.matrices[:, :3, :3], self.matrices[:, :3, 3]
        return rotations @ centre + offsets - centre, Rotation.from_matrix(rotations).as_rotvec(degrees=True)


def align(
    device: Device, levels: list[Level], reference: int, axes: np.ndarray, progress: ProgressSpan
) -> tuple[Poses, np.ndarray]:
    """The poses, and the mismatch left in each frame. `axes` is True for those along which the patient may move."""
    poses = np.tile(np.eye(4), (len(levels[0].frames), 1, 1))
    free = np.flatnonzero([*axes, *(np.roll(axes, 1) & np.roll(axes, 2))]).astype(np.int32)
    for level, part in progress.split(levels, [level.frames.size for level in levels]):
        centre = level.origin + level.spacing * (np.array(level.shape) - 1) / 2
        patient = device.put(body_or_everything(device.get(level.frames[reference]), level.spacing.tolist()))
        for _ in part.split(range(_MOST_STEPS[level is not levels[-1]])):
            steps, left = _steps(device, level, Poses(poses), centre, patient, free)
            steps -= steps[reference]
            poses = poses @ _matrices(steps, centre)
            if np.abs(steps).max() < _SETTLED * level.cell_mm:
                break
    return Poses(poses), left


def _steps(
    device: Device, level: Level, poses: Poses, centre: np.ndarray, patient: Array, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's Gauss-Newton step in translation and rotation, (T, 6), and its mismatch before the step."""
    found = mismatch.measure(device, level, poses.warp(device))
    jacobian = device.empty((len(free), *level.shape))
    levers = grid_of((level.origin - centre) / _LEVER_MM, level.spacing / _LEVER_MM)
    rigid_jacobian(device, jacobian, found.gradient, patient, levers, free)
    hessians, rhs = normal_equations(device, jacobian, found.weight, found.weighted_residual)
    trace = np.trace(hessians, axis1=1, axis2=2)[:, None]
    translations, rotations = poses.about(centre)
    displacement = np.hstack([translations, np.radians(rotations) * _LEVER_MM])[:, free]
    displacement -= displacement.mean(axis=0)
    penalty = _THROUGH_SLICES[free] * through_plane_penalty(displacement, level.cell_mm)
    hessians += (trace * (_DAMPING + penalty) + 1e-30)[..., None] * np.eye(len(free))
    steps = np.zeros((len(rhs), 6))
    steps[:, free] = np.linalg.solve(hessians, (rhs - trace * penalty * displacement)[..., None])[..., 0]
    return steps, found.left


def _transformed(pose: np.ndarray, places: np.ndarray) -> np.ndarray:
    pose = pose.astype(np.float32)
    return np.tensordot(pose[:3, :3], places, 1) + pose[:3, 3, None, None, None]


def _matrices(steps: np.ndarray, centre: np.ndarray) -> np.ndarray:
    matrices = np.tile(np.eye(4), (len(steps), 1, 1))
    matrices[:, :3, :3] = rotations = Rotation.from_rotvec(steps[:, 3:] / _LEVER_MM).as_matrix()
    matrices[:, :3, 3] = steps[:, :3] + centre - rotations @ centre
    return matrices
