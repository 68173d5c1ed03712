"""Moving patients: the synthetic stroke as a head that drifts and jerks, and an abdomen that breathes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from comparison.stroke import Study

Motion = Callable[[int, np.ndarray], np.ndarray]  # from a frame and (3, Z, H, W) places to the anatomy seen there

_DRIFT = 0.15  # millimetres and degrees from one frame to the next
_JERK = (1.0, 1.5, 2.0, 2.5, 0.5, 0.5)  # three shifts and three turns, a third of the way through
ABDOMEN_SPACING = (5.0, 1.5, 1.5)
_ABDOMEN_SHAPE = (1, 192, 192)
_FRAME_SECONDS, _BREATH_SECONDS = 1.5, 4.3
_BREATH_MM = (0.0, 12.0, 2.0)
_WALL_MM, _SLIDING_MM = 120.0, 25.0  # the wall's inner radius, and the depth inside it at which organs move freely
# Each adds to what lies behind it: its centre and half axes in mm, its HU, and its peak enhancement's HU and second.
_ORGANS = (
    ((-45, -30), (35, 50), 150, 40, 30),  # liver
    ((-45, 55), (25, 22), 140, 90, 20),  # spleen
    ((35, -45), (36, 20), 130, 160, 16),  # the kidneys
    ((30, 45), (36, 20), 130, 160, 16),
    ((35, -45), (26, 11), 0, -110, 15),  # their medullas, which fill less
    ((30, 45), (26, 11), 0, -110, 15),
    ((20, 0), (7, 7), 140, 350, 11),  # an artery
)


def drifting(study: Study, rng: np.random.Generator) -> Motion:
    frames = len(study.truth)
    poses = np.cumsum(rng.normal(0, _DRIFT, (frames, 6)), axis=0)
    poses[frames // 3 :] += _JERK
    poses -= poses[0]

    def motion(frame: int, places: np.ndarray) -> np.ndarray:
        centre = places.mean(axis=(1, 2, 3), keepdims=True)
        turn = Rotation.from_rotvec(poses[frame, 3:], degrees=True).as_matrix()
        return np.tensordot(turn, places - centre, 1) + centre + poses[frame, :3, None, None, None]

    return motion


def abdomen(frames: int, depth: float) -> tuple[np.ndarray, np.ndarray]:
    """Noiseless frames of organs that enhance and slide inside a still wall, and a mask of where they move freely.

    `depth` scales the breath. The body is a formula, so no frame is interpolated.
    """
    places = (np.indices(_ABDOMEN_SHAPE) - (_by_axis(_ABDOMEN_SHAPE) - 1) / 2) * _by_axis(ABDOMEN_SPACING)
    radius = np.hypot(*places[1:])
    free = np.clip((_WALL_MM - radius) / _SLIDING_MM, 0, 1)
    times = _FRAME_SECONDS * np.arange(frames)
    breaths = depth * np.sin(np.pi * times / _BREATH_SECONDS) ** 4 * np.random.default_rng(0).uniform(0.7, 1, frames)
    wall = 1050 * _inside(radius - _WALL_MM - 15) - 150 * _inside(radius - _WALL_MM) - 1000
    images = np.repeat(wall[None], frames, axis=0)
    for image, time, breath in zip(images, times, breaths, strict=True):
        _, y, x = places + breath * free * _by_axis(_BREATH_MM)
        for (row, column), (height, width), plain, peak, when in _ORGANS:
            distance = (np.hypot((y - row) / height, (x - column) / width) - 1) * min(height, width)
            image[...] += (plain + peak * (time / when * np.exp(1 - time / when)) ** 4) * _inside(distance)
    return images, free == 1


def _inside(distance_mm: np.ndarray) -> np.ndarray:
    return 0.5 - 0.5 * np.tanh(distance_mm / 1.5)


def _by_axis(values: tuple[float, ...]) -> np.ndarray:
    return np.reshape(values, (3, 1, 1, 1))


def scan(study: Study, motion: Motion) -> np.ndarray:
    """The moved truth plus the study's noise, which does not move."""
    step = np.reshape(study.spacing, (3, 1, 1, 1))
    places = np.indices(study.truth.shape[1:]) * step
    moved = [
        ndimage.map_coordinates(frame, motion(t, places) / step, mode="nearest") for t, frame in enumerate(study.truth)
    ]
    return np.array(moved) + study.noisy - study.truth
