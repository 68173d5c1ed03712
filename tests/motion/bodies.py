"""A body given by a formula, so that a moved copy needs no interpolation."""

import numpy as np
from scipy.spatial.transform import Rotation

from dcedenoise.core.motion import grid_places
from tests.scenes import noise

FRAMES = 16
BOLUS = np.exp(-(((np.arange(FRAMES) - 7) / 2.5) ** 2))
CENTRE, VESSEL = 48, (40, 56)  # millimetres
_RNG = np.random.default_rng(0)
_WAVES = _RNG.normal(0, 0.3, (24, 3)), _RNG.uniform(0, 2 * np.pi, 24)


def within(distance, radius):
    return 0.5 + 0.5 * np.tanh((radius - distance) / 1.5)


def anatomy(places, t):
    """A ring of bone around textured organs, with one vessel, at (3, ...) places in millimetres."""
    _, y, x = places
    texture = sum(np.cos(np.tensordot(wave, places, 1) + phase) for wave, phase in zip(*_WAVES, strict=True))
    radius, vessel = np.hypot(y - CENTRE, (x - CENTRE) * 1.1), within(np.hypot(y - VESSEL[0], x - VESSEL[1]), 5)
    still = 1040 * within(radius, 40) - 1000 + 500 * (within(radius, 36) - within(radius, 32))
    return still + within(radius, 40) * (12 * texture + BOLUS[t] * (30 * within(radius, 28) + 400 * vessel))


def scan(displacement, slices=1, spacing=(3.0, 1.5, 1.5), sigma=8, frames=FRAMES):
    """(T, Z, 64, 64), in which frame t shows at each place what lies `displacement(t, places)` before it."""
    places = grid_places((slices, 64, 64), spacing)
    truth = np.array([anatomy(places - displacement(t, places), t) for t in range(frames)], np.float32)
    return truth + noise(truth.shape, sigma)


def still(t, places):
    return 0


def shifted(shifts):
    return lambda t, places: np.reshape(shifts[t], (3, 1, 1, 1))


def posed(shifts, degrees, centre):
    def displacement(t, places):
        middle, shift = (np.reshape(vector, (3, 1, 1, 1)) for vector in (centre, shifts[t]))
        back = Rotation.from_rotvec(degrees[t], degrees=True).inv().as_matrix()
        return places - middle - np.tensordot(back, places - middle - shift, 1)

    return displacement


BREATH = np.sin(1.1 * np.arange(FRAMES)) ** 2


def breathing(t, places):
    """The organs slide by up to 4 mm along the rows, inside a wall that stays."""
    free = np.clip((31 - np.hypot(places[1] - CENTRE, (places[2] - CENTRE) * 1.1)) / 10, 0, 1)
    return BREATH[t] * free * np.reshape((0, 4, 0), (3, 1, 1, 1))
