"""Fits the modes of a deformation to all frames at once.

Breathing repeats, so all frames help to measure each pattern, and it can have sharp edges where organs slide. Courses
and patterns take Gauss-Newton steps in turn, from coarse to fine. A weak mode is held smoother, and so fades unless
the data need it (automatic relevance determination, MacKay 1992).

While a step is under way, the courses are orthonormal, and a mode's *size* is the root of its summed squares over the
frames, in millimetres.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from dcedenoise.core.progress import ProgressSpan
from dcedenoise.devices.filters import combined
from dcedenoise.devices.passes import Array, Device
from dcedenoise.motion import anchor, membrane, mismatch
from dcedenoise.motion.cells import as_images, batches, thinned
from dcedenoise.motion.effects import mode_effects, pool_pulls, relieve_pulls
from dcedenoise.motion.folding import unfold
from dcedenoise.motion.mismatch import Mismatch
from dcedenoise.motion.modes import Modes
from dcedenoise.motion.pyramid import Level
from dcedenoise.motion.sums import normal_equations, products_of

_FINEST_STEPS, _COARSE_STEPS = 5, 8  # coarse levels are cheap, and must travel far
_STEPS_WITH_NEW_MODES = 2  # of each level; the later ones let them settle or fade
_FIRST_MODES, _LATER_MODES = 8, 2  # that such a step adds, on the coarsest level and on the others
_NEW_MODE_CELLS = 4  # to a side: over these, pulls are averaged so that noise proposes no course
_SMOOTHING = 0.7  # cells, after each step: at a sharp edge, single cells would else overshoot more and more
_FIRST_SIZE = 0.25  # of a cell: the displacement that a new mode is expected to have
_FAINTEST = 0.005  # of a cell: a mode that moves less is dropped
_LENGTH_MM = 5.0  # over which a weak mode's displacement is expected to change by its own size
_MOST_STRAIN = 0.2  # expected of a mode, however far it moves: organs shift much more than they stretch
_ENHANCEMENT_CURVES = 8  # candidates: arteries, veins, a few tissues, and whatever motion is left
_SMOOTH = 0.5  # the correlation of successive frames above which such a curve is enhancement, and not breathing
_CREDIT_CELLS = 3  # one in so many is enough to find those curves
_MOST_CREDIT = 0.5  # for evidence along such a curve; with more, the bolus moves edges when there are two frames
_SHARES_OF_TIME = (19, 1)  # of fitting and of unfolding


def align(
    device: Device, levels: list[Level], reference: int, axes: np.ndarray, progress: ProgressSpan
) -> tuple[Modes, np.ndarray]:
    """The modes on the finest level, and the mismatch left in each frame. `axes` is True for those of the motion."""
    first = levels[0]
    frames = len(first.frames)
    modes = Modes(np.zeros((frames, 0)), np.zeros((0, 3, *first.shape), np.float32), first.origin, first.spacing)
    fitting, unfolding = progress.parts(_SHARES_OF_TIME)
    for level, part in fitting.split(levels, [level.frames.size for level in levels]):
        modes = modes.on(level)
        for step, within in part.split(range(_FINEST_STEPS if level is levels[-1] else _COARSE_STEPS)):
            new_modes = 0 if step >= _STEPS_WITH_NEW_MODES else _FIRST_MODES if level is first else _LATER_MODES
            left = _step(device, level, modes, new_modes, axes, within)
            modes.courses -= modes.courses[reference]
    unfold(device, modes, unfolding)
    return modes, left


def _step(
    device: Device, level: Level, modes: Modes, new_modes: int, axes: np.ndarray, progress: ProgressSpan
) -> np.ndarray:
    """Improves the modes, and returns the mismatch that they had left."""
    warp = modes.warp(device)
    found = mismatch.measure(device, level, warp)
    credit = _credit(device, found)
    _improve_courses(device, modes, warp.patterns, found)
    importance = _importance(device, found)
    sizes = _tidy(modes, importance.sum(axis=0).ravel(), level.cell_mm)
    added = _add_modes(device, modes, found, credit, new_modes)
    sizes = np.append(sizes, [_FIRST_SIZE * level.cell_mm * np.sqrt(len(credit))] * added)
    if len(sizes):
        _improve_patterns(device, modes, found, credit, sizes, axes, progress)
        _anchor(modes, importance, level.cell_mm)
    return found.left


def _importance(device: Device, found: Mismatch) -> np.ndarray:
    """How well the data tell each cell's motion along each axis, (3, Z, H, W). It adds up to 1."""
    frames = len(found.weight)
    mean_weight = device.get(_projected(device, np.full((frames, 1), 1 / frames), found.weight))
    curvature = mean_weight * device.get(found.gradient) ** 2
    return curvature / max(curvature.sum(), 1e-30)


def _anchor(modes: Modes, importance: np.ndarray, cell_mm: float) -> None:
    """The membrane leaves a shift of the whole slab free, so this draws the part through the slices towards none."""
    shifts, evidence = modes.patterns[:, 0].mean(axis=(1, 2, 3)), importance[0].sum()
    spring = anchor.stiffness(np.abs(modes.courses @ shifts).max(), cell_mm)
    modes.patterns[:, 0] -= (shifts * spring / (spring + evidence))[:, None, None, None]


def _credit(device: Device, found: Mismatch) -> np.ndarray:
    """(T, T): it scales down that part of a course which enhancement also takes.

    A failure to predict enhancement repeats in every frame, so unlike noise it does not shrink with their root.
    """
    frames = len(found.explained)
    along = min(frames**-0.5, _MOST_CREDIT)
    if frames <= _ENHANCEMENT_CURVES:  # then any course may be enhancement's
        return along * np.eye(frames)
    products = products_of(device, thinned(device, found.explained, _CREDIT_CELLS))
    strongest = np.linalg.eigh(products)[1][:, -_ENHANCEMENT_CURVES:]
    successive = strongest[1:].T @ strongest[:-1]
    smoothness, turn = np.linalg.eigh((successive + successive.T) / 2)
    enhancement = strongest @ turn[:, smoothness > _SMOOTH]
    return np.eye(frames) - (1 - along) * enhancement @ enhancement.T


def _improve_courses(device: Device, modes: Modes, patterns: Array, found: Mismatch) -> None:
    """Also takes what that explains out of the pulls."""
    frames, count = modes.courses.shape
    if not count:
        return
    effects = device.empty((count, *patterns.shape[2:]))
    mode_effects(device, effects, found.gradient, patterns)
    curvatures, pulls = normal_equations(device, effects, found.weight, found.pull)
    steps = np.linalg.solve(curvatures + frames * np.eye(count), pulls[..., None])[..., 0]
    modes.courses += steps
    relieve_pulls(device, found.pull, found.weight, steps.astype(np.float32), effects)


def _tidy(modes: Modes, importance: np.ndarray, cell_mm: float) -> np.ndarray:
    """Makes the courses orthonormal with mean 0, drops the faint modes, and returns the others' sizes."""
    if not len(modes.patterns):
        return np.zeros(0)
    frames = len(modes.courses)
    courses, triangle = np.linalg.qr(modes.courses - modes.courses.mean(axis=0))
    flat = modes.patterns.reshape(len(triangle), 3, -1)
    overlap = np.tensordot(flat * importance, flat, ((1, 2), (1, 2)))
    energies, turn = np.linalg.eigh(triangle @ overlap @ triangle.T)
    kept = energies > frames * (_FAINTEST * cell_mm) ** 2
    modes.courses = courses @ turn[:, kept]
    modes.patterns = np.tensordot((turn[:, kept].T @ triangle).astype(np.float32), modes.patterns, 1)
    return np.sqrt(energies[kept])


def _add_modes(device: Device, modes: Modes, found: Mismatch, credit: np.ndarray, wanted: int) -> int:
    """With no pattern yet, and the courses along which the frames pull hardest. Returns their number."""
    frames, count = modes.courses.shape
    added = min(wanted, frames - 1 - count)
    if added <= 0:
        return 0
    slices, rows, columns = found.pull.shape[1:]
    pulls = device.empty((frames, 3, slices, -(-rows // _NEW_MODE_CELLS), -(-columns // _NEW_MODE_CELLS)))
    pool_pulls(device, pulls, found.pull, found.gradient, _NEW_MODE_CELLS)
    products = products_of(device, pulls.reshape(frames, -1))
    unused = np.linalg.svd(np.column_stack([np.ones(frames), modes.courses]))[0][:, count + 1 :]
    strongest = np.linalg.eigh(unused.T @ credit @ products @ credit @ unused)[1][:, -added:]
    modes.courses = np.hstack([modes.courses, unused @ strongest])
    modes.patterns = np.concatenate([modes.patterns, np.zeros((added, *found.gradient.shape), np.float32)])
    return added


def _improve_patterns(
    device: Device,
    modes: Modes,
    found: Mismatch,
    credit: np.ndarray,
    sizes: np.ndarray,
    axes: np.ndarray,
    progress: ProgressSpan,
) -> None:
    frames = len(modes.courses)
    credited = credit @ modes.courses
    shares = np.sum(credited * modes.courses, axis=0)
    weights = _projected(device, modes.courses**2 * shares, found.weight)
    pulls = _projected(device, credited, found.pull)
    strains = sizes * np.sqrt(shares) / _LENGTH_MM
    strains /= np.sqrt(1 + strains**2 / (frames * _MOST_STRAIN**2))
    springs = device.put(_springs(modes, strains.max()))
    moving = np.s_[0 if axes[0] else 1 :]
    for some, _ in progress.split(batches(device, weights.shape)):
        patterns = device.put(modes.patterns[some, moving].copy())
        demands = found.gradient[moving], weights[some], pulls[some]
        membrane.solve(device, patterns, *demands, springs, strains[some] ** -2)
        smooth = ndimage.gaussian_filter(device.get(patterns), _SMOOTHING, mode="nearest", axes=(2, 3, 4))
        modes.patterns[some, moving] = smooth


def _projected(device: Device, courses: np.ndarray, frames: Array) -> Array:
    """The sums of the frames along each of (T, n) courses."""
    return combined(device, courses.T, as_images(frames)).reshape(-1, *frames.shape[1:])


def _springs(modes: Modes, expected: float) -> np.ndarray:
    """Between the cells along each axis. They give way where the strain is above that expected, so organs can slide."""
    springs = np.zeros_like(modes.patterns[0])
    for axis, step in enumerate(modes.spacing.tolist()):
        excess = np.sum(np.diff(modes.patterns, axis=axis + 2) ** 2, axis=(0, 1)) / (step * expected) ** 2
        slices, rows, columns = excess.shape
        springs[axis, :slices, :rows, :columns] = step**-2 / np.sqrt(1 + excess, dtype=np.float32)
    return springs
