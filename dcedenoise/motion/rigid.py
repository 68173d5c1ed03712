"""One shift and one turn for each frame, by Gauss-Newton steps from coarse to fine (Lucas and Kanade 1981)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from dcedenoise.core.body import body_or_everything
from dcedenoise.core.progress import ProgressSpan
from dcedenoise.devices.passes import Array, Device
from dcedenoise.motion import anchor, mismatch
from dcedenoise.motion.effects import rigid_effects
from dcedenoise.motion.pyramid import Level
from dcedenoise.motion.sums import normal_equations
from dcedenoise.motion.warp import Warp, grid_of

_MOST_STEPS = (4, 12)  # on the finest level, and on the others
_SETTLED = 0.01  # of a cell
_PRECISION = 0.25  # of a cell, for one edge: the skull may outweigh the brain, which moves with it
_DAMPING = 1e-4  # of the strongest curvature: leaves alone what the anatomy does not show, such as a cylinder's turn
_TURN_MM = 50.0  # turns are counted by how far they move a point at this distance
_THROUGH_SLICES = np.array([1, 0, 0, 0, 1, 1])  # of the three shifts and three turns


class Poses(NamedTuple):
    matrices: np.ndarray  # (T, 4, 4), from the reference's places to each frame's

    def at(self, frame: int, places: np.ndarray) -> np.ndarray:
        return _moved_places(self.matrices[frame] - np.eye(4), places)

    def warp(self, device: Device) -> Warp:
        moves = device.put((self.matrices - np.eye(4))[:, :3], np.float32)
        return Warp(moves, device.empty((len(moves), 0)), device.empty((0, 3, 1, 1, 1)))

    def about(self, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's shift of this place in millimetres, and its turn as a rotation vector in degrees."""
        turns, offsets = self.matrices[:, :3, :3], self.matrices[:, :3, 3]
        return turns @ centre + offsets - centre, Rotation.from_matrix(turns).as_rotvec(degrees=True)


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
    """Each frame's shift and turn towards the template, (T, 6), and its mismatch before them."""
    found = mismatch.measure(device, level, poses.warp(device), _PRECISION)
    effects = device.empty((len(free), *level.shape))
    arms = grid_of((level.origin - centre) / _TURN_MM, level.spacing / _TURN_MM)
    rigid_effects(device, effects, found.gradient, patient, arms, free)
    curvatures, pulls = normal_equations(device, effects, found.weight, found.pull)
    total = np.trace(curvatures, axis1=1, axis2=2)[:, None]
    shifts, turns = poses.about(centre)
    stretch = np.hstack([shifts, np.radians(turns) * _TURN_MM])[:, free]
    stretch -= stretch.mean(axis=0)
    stiffness = _THROUGH_SLICES[free] * anchor.stiffness(stretch, level.cell_mm)
    curvatures += (total * (_DAMPING + stiffness) + 1e-30)[..., None] * np.eye(len(free))
    steps = np.zeros((len(pulls), 6))
    steps[:, free] = np.linalg.solve(curvatures, (pulls - total * stiffness * stretch)[..., None])[..., 0]
    return steps, found.left


def _moved_places(pose: np.ndarray, places: np.ndarray) -> np.ndarray:
    pose = pose.astype(np.float32)
    return np.tensordot(pose[:3, :3], places, 1) + pose[:3, 3, None, None, None]


def _matrices(steps: np.ndarray, centre: np.ndarray) -> np.ndarray:
    matrices = np.tile(np.eye(4), (len(steps), 1, 1))
    matrices[:, :3, :3] = turns = Rotation.from_rotvec(steps[:, 3:] / _TURN_MM).as_matrix()
    matrices[:, :3, 3] = steps[:, :3] + centre - turns @ centre
    return matrices
