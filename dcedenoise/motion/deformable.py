"""Deformable registration with a low-rank (PCA) motion model, fitted to all frames at once.

Breathing repeats, so all frames help to measure each mode's pattern, which can have sharp edges where organs slide.
The coefficients and the patterns take Gauss-Newton steps alternately, from coarse to fine. A weak mode is regularised
more strongly, and so fades unless the data need it (automatic relevance determination, MacKay 1992).

The coefficients are `Modes.courses`. While a step is under way they are orthonormal, and a mode's *size* is its
singular value: the root of its summed squares over the frames, in millimetres.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from dcedenoise.core.progress import ProgressSpan
from dcedenoise.devices.filters import combined
from dcedenoise.devices.passes import Array, Device
from dcedenoise.motion import membrane, mismatch
from dcedenoise.motion.cells import as_images, batches, gram_matrix, subsampled
from dcedenoise.motion.gauss_newton import (
    mode_jacobian,
    normal_equations,
    pool_gradients,
    through_plane_penalty,
    update_residuals,
)
from dcedenoise.motion.mismatch import Mismatch
from dcedenoise.motion.modes import Modes, unfold
from dcedenoise.motion.pyramid import Level

_FINEST_STEPS, _COARSE_STEPS = 5, 8  # coarse levels are cheap, and must travel far
_STEPS_WITH_NEW_MODES = 2  # of each level; the later ones let them settle or fade
_FIRST_MODES, _LATER_MODES = 8, 2  # that such a step adds, on the coarsest level and on the others
_NEW_MODE_CELLS = 4  # to a side: the gradient is averaged over these, so that noise starts no mode
_SMOOTHING = 0.7  # cells, after each step: at a sharp edge, single cells would else overshoot more and more
_FIRST_SIZE = 0.25  # of a cell: the displacement that a new mode is expected to have
_FAINTEST = 0.02  # of a cell: a mode that moves less is dropped, since enhancement alone can suggest as much
_LENGTH_MM = 5.0  # over which a weak mode's displacement is expected to change by its own size
_MOST_STRAIN = 0.2  # expected of a mode, however far it moves: organs move much more than they stretch
_ENHANCEMENT_CURVES = 8  # candidates: arteries, veins, a few tissues, and whatever motion is left
_SMOOTH = 0.5  # the correlation of successive frames above which such a curve is enhancement, and not breathing
_ENHANCEMENT_STRIDE = 3  # one in so many is enough to find those curves
_MOST_ENHANCEMENT_WEIGHT = 0.5  # of evidence along such a curve; with more, a bolus moves edges in two frames
_SHARES_OF_TIME = (19, 1)  # of fitting and of unfolding


def align(
    device: Device, levels: list[Level], reference: int, axes: np.ndarray, progress: ProgressSpan
) -> tuple[Modes, np.ndarray]:
    """The modes on the finest level, and the mismatch left in each frame. `axes` is True for those of the motion."""
    first = levels[0]
    frames = len(first.frames)
    modes = Modes(np.zeros((frames, 0)), np.zeros((0, 3, *first.shape), np.float32), first.origin, first.spacing)
    breathing = np.zeros((frames, frames))
    fitting, unfolding = progress.parts(_SHARES_OF_TIME)
    for level, part in fitting.split(levels, [level.frames.size for level in levels]):
        modes = modes.on(level)
        for step, within in part.split(range(_FINEST_STEPS if level is levels[-1] else _COARSE_STEPS)):
            new_modes = 0 if step >= _STEPS_WITH_NEW_MODES else _FIRST_MODES if level is first else _LATER_MODES
            left, breathing = _step(device, level, modes, breathing, new_modes, axes, within)
            modes.courses -= modes.courses[reference]
    unfold(device, modes, unfolding)
    return modes, left


def _step(
    device: Device,
    level: Level,
    modes: Modes,
    breathing: np.ndarray,
    new_modes: int,
    axes: np.ndarray,
    progress: ProgressSpan,
) -> tuple[np.ndarray, np.ndarray]:
    """Improves the modes. Returns the mismatch that they had left, and `breathing` for the next step."""
    warp = modes.warp(device)
    found = mismatch.measure(device, level, warp, breathing)
    enhancement = _enhancement(device, found)
    # An error in predicting enhancement repeats in every frame, so it does not shrink with their number as noise does.
    discount = np.eye(len(enhancement)) - (1 - min(len(enhancement) ** -0.5, _MOST_ENHANCEMENT_WEIGHT)) * enhancement
    _update_coefficients(device, modes, warp.patterns, found)
    importance = _importance(device, found)
    sizes = _to_principal_components(modes, importance, level.cell_mm)
    added = _add_modes(device, modes, found, discount, new_modes)
    sizes = np.append(sizes, [_FIRST_SIZE * level.cell_mm * np.sqrt(len(discount))] * added)
    if len(sizes):
        _update_patterns(device, modes, found, discount, sizes, axes, progress)
        _penalise_through_plane(modes, importance, level.cell_mm)
    return found.left, _breathing(modes, importance, enhancement, level.cell_mm)


def _importance(device: Device, found: Mismatch) -> np.ndarray:
    """The Hessian's diagonal, (3, Z, H, W), scaled to add up to 1: how well the data fix each cell's motion."""
    frames = len(found.weight)
    mean_weight = device.get(_projected(device, np.full((frames, 1), 1 / frames), found.weight))
    hessian_diagonal = mean_weight * device.get(found.gradient) ** 2
    return hessian_diagonal / max(hessian_diagonal.sum(), 1e-30)


def _penalise_through_plane(modes: Modes, importance: np.ndarray, cell_mm: float) -> None:
    """Shrinks each pattern's mean translation through the slices, which the membrane energy leaves free."""
    translations, evidence = modes.patterns[:, 0].mean(axis=(1, 2, 3)), importance[0].sum()
    penalty = through_plane_penalty(np.abs(modes.courses @ translations).max(), cell_mm)
    modes.patterns[:, 0] -= (translations * penalty / (penalty + evidence))[:, None, None, None]


def _enhancement(device: Device, found: Mismatch) -> np.ndarray:
    """The (T, T) projection onto the smooth principal components of the aligned frames."""
    frames = len(found.aligned)
    if frames <= _ENHANCEMENT_CURVES:  # then enhancement may follow any curve in time
        return np.eye(frames)
    some = subsampled(device, found.aligned, _ENHANCEMENT_STRIDE)
    products = gram_matrix(device, combined(device, np.eye(frames) - 1 / frames, some[:, None])[:, 0])
    strongest = np.linalg.eigh(products)[1][:, -_ENHANCEMENT_CURVES:]
    successive = strongest[1:].T @ strongest[:-1]
    smoothness, eigenvectors = np.linalg.eigh((successive + successive.T) / 2)
    curves = strongest @ eigenvectors[:, smoothness > _SMOOTH]
    return curves @ curves.T


def _breathing(modes: Modes, importance: np.ndarray, enhancement: np.ndarray, cell_mm: float) -> np.ndarray:
    """A (T, T) Wiener filter that passes the curves in time of the motion that is large and unlike enhancement."""
    frames = len(modes.courses)
    coefficients = modes.courses - modes.courses.mean(axis=0)
    coefficients -= enhancement @ coefficients
    covariance = coefficients @ _overlap(modes, importance) @ coefficients.T / frames
    return np.linalg.solve(covariance + (_FIRST_SIZE * cell_mm) ** 2 * np.eye(frames), covariance)


def _overlap(modes: Modes, importance: np.ndarray) -> np.ndarray:
    """The inner product of each two patterns, in square millimetres, over the cells whose motion the data fix."""
    weights = importance.sum(axis=0).ravel()
    flat = modes.patterns.reshape(len(modes.patterns), 3, weights.size)
    return np.tensordot(flat * weights, flat, ((1, 2), (1, 2)))


def _update_coefficients(device: Device, modes: Modes, patterns: Array, found: Mismatch) -> None:
    """One Gauss-Newton step for each frame. What it explains is taken out of the weighted residuals."""
    frames, count = modes.courses.shape
    if not count:
        return
    jacobian = device.empty((count, *patterns.shape[2:]))
    mode_jacobian(device, jacobian, found.gradient, patterns)
    hessians, rhs = normal_equations(device, jacobian, found.weight, found.weighted_residual)
    steps = np.linalg.solve(hessians + frames * np.eye(count), rhs[..., None])[..., 0]
    modes.courses += steps
    update_residuals(device, found.weighted_residual, found.weight, steps.astype(np.float32), jacobian)


def _to_principal_components(modes: Modes, importance: np.ndarray, cell_mm: float) -> np.ndarray:
    """PCA: makes the coefficients orthonormal with mean 0, drops the faint modes, and returns the others' sizes."""
    if not len(modes.patterns):
        return np.zeros(0)
    frames = len(modes.courses)
    coefficients, triangle = np.linalg.qr(modes.courses - modes.courses.mean(axis=0))
    energies, eigenvectors = np.linalg.eigh(triangle @ _overlap(modes, importance) @ triangle.T)
    kept = energies > frames * (_FAINTEST * cell_mm) ** 2
    modes.courses = coefficients @ eigenvectors[:, kept]
    modes.patterns = np.tensordot((eigenvectors[:, kept].T @ triangle).astype(np.float32), modes.patterns, 1)
    return np.sqrt(energies[kept])


def _add_modes(device: Device, modes: Modes, found: Mismatch, discount: np.ndarray, wanted: int) -> int:
    """Adds modes whose pattern is 0 so far, and returns their number.

    Their coefficients are the leading principal components of the cost's gradient that no mode has yet.
    """
    frames, count = modes.courses.shape
    added = min(wanted, frames - 1 - count)
    if added <= 0:
        return 0
    slices, rows, columns = found.weighted_residual.shape[1:]
    gradients = device.empty((frames, 3, slices, -(-rows // _NEW_MODE_CELLS), -(-columns // _NEW_MODE_CELLS)))
    pool_gradients(device, gradients, found.weighted_residual, found.gradient, _NEW_MODE_CELLS)
    products = gram_matrix(device, gradients.reshape(frames, -1))
    unused = np.linalg.svd(np.column_stack([np.ones(frames), modes.courses]))[0][:, count + 1 :]
    strongest = np.linalg.eigh(unused.T @ discount @ products @ discount @ unused)[1][:, -added:]
    modes.courses = np.hstack([modes.courses, unused @ strongest])
    modes.patterns = np.concatenate([modes.patterns, np.zeros((added, *found.gradient.shape), np.float32)])
    return added


def _update_patterns(
    device: Device,
    modes: Modes,
    found: Mismatch,
    discount: np.ndarray,
    sizes: np.ndarray,
    axes: np.ndarray,
    progress: ProgressSpan,
) -> None:
    """One Gauss-Newton step for each pattern, regularised by its membrane energy."""
    frames = len(modes.courses)
    discounted = discount @ modes.courses
    shares = np.sum(discounted * modes.courses, axis=0)
    weights = _projected(device, modes.courses**2 * shares, found.weight)
    residuals = _projected(device, discounted, found.weighted_residual)
    strains = sizes * np.sqrt(shares) / _LENGTH_MM
    strains /= np.sqrt(1 + strains**2 / (frames * _MOST_STRAIN**2))
    diffusivity = device.put(_diffusivity(modes, strains.max()))
    moving = np.s_[0 if axes[0] else 1 :]
    for some, _ in progress.split(batches(device, weights.shape)):
        patterns = device.put(modes.patterns[some, moving].copy())
        data_term = found.gradient[moving], weights[some], residuals[some]
        membrane.solve(device, patterns, *data_term, diffusivity, strains[some] ** -2)
        smooth = ndimage.gaussian_filter(device.get(patterns), _SMOOTHING, mode="nearest", axes=(2, 3, 4))
        modes.patterns[some, moving] = smooth


def _projected(device: Device, coefficients: np.ndarray, frames: Array) -> Array:
    """The frames' weighted sums, one for each column of the (T, n) coefficients."""
    return combined(device, coefficients.T, as_images(frames)).reshape(-1, *frames.shape[1:])


def _diffusivity(modes: Modes, expected: float) -> np.ndarray:
    """The weight of the membrane energy between neighbouring cells, along each axis.

    It falls where the strain is above that expected (Charbonnier's diffusivity), so that organs can slide.
    """
    diffusivity = np.zeros_like(modes.patterns[0])
    for axis, step in enumerate(modes.spacing.tolist()):
        excess = np.sum(np.diff(modes.patterns, axis=axis + 2) ** 2, axis=(0, 1)) / (step * expected) ** 2
        slices, rows, columns = excess.shape
        diffusivity[axis, :slices, :rows, :columns] = step**-2 / np.sqrt(1 + excess, dtype=np.float32)
    return diffusivity
