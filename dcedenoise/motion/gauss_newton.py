"""Jacobians and normal equations, for the Gauss-Newton steps of the rigid and the deformable model.

A Jacobian here is (parameters, Z, H, W): the derivative of each cell's residual by each parameter, at a gain of 1.
"""

from __future__ import annotations

import math

import numpy as np

from dcedenoise.core import threads
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.motion.cells import as_images, summed
from dcedenoise.motion.warp import places_on

_BAND = 256  # rows to a partial sum: float32 loses little over so few
_PENALTY_LENGTH_MM = 50.0  # cells of 5 mm then get 1%, which is about what the data say of a thin slab's tilt
_RESOLVED = 0.5  # of a cell: the penalty fades for larger displacements


def normal_equations(
    device: Device, jacobian: Array, weight: Array, weighted_residual: Array
) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's Gauss-Newton Hessian, (T, n, n), and right-hand side, (T, n), which is minus the cost's gradient.

    They are the sums over all cells of weight × jacobian[i] × jacobian[j], and of weighted_residual × jacobian[i].
    """
    jacobian, weight, weighted_residual = map(as_images, (jacobian, weight, weighted_residual))
    count, rows, columns = jacobian.shape
    # For each i, the right-hand side comes first, as if its j were −1.
    i, j = np.array([(i, j) for i in range(count) for j in range(-1, i + 1)]).T
    shape = -(-rows // _BAND), len(i), columns
    totals = np.empty((len(weight), len(i)))
    for batch in threads.spans(len(weight), device.batch_samples // math.prod(shape)):
        parts = device.empty((len(totals[batch]), *shape))
        sum_equations(device, parts, jacobian, weight[batch], weighted_residual[batch])
        sums = summed(device, parts.reshape(*parts.shape[:2], -1), totals[batch].size)
        totals[batch] = device.get(sums).reshape(-1, len(i))
    hessians, pairs = np.empty((len(totals), count, count)), j >= 0
    hessians[:, i[pairs], j[pairs]] = hessians[:, j[pairs], i[pairs]] = totals[:, pairs]
    return hessians, totals[:, ~pairs]


def through_plane_penalty(displacement_mm: np.ndarray, cell_mm: float) -> np.ndarray:
    """The weight of a weak regularisation of motion through the slices, as a share of the Hessian's trace.

    A thin slab looks nearly the same when it is translated along its axis, and a round skull also when it is tilted.
    The errors of interpolation would then drive such a motion without end. They grow with the cells, and so does the
    weight. It fades for motion that the cells resolve.
    """
    return (cell_mm / _PENALTY_LENGTH_MM) ** 2 / (1 + (displacement_mm / (_RESOLVED * cell_mm)) ** 2)


@device_pass("motion/gauss_newton.h", over=(1, 2, 3))
def rigid_jacobian(jacobian: Array, gradient: Array, patient: Array, levers: Array, parameters: Array) -> None:
    """For the chosen `parameters` of three translations and three rotations; 0 outside the patient.

    `levers` is the grid of the cells' positions relative to the centre of rotation.
    """
    lever = places_on(levers, patient.shape)
    rotations = [lever[i] * gradient[j] - lever[j] * gradient[i] for i, j in ((1, 2), (2, 0), (0, 1))]
    jacobian[...] = np.array([*gradient, *rotations])[parameters] * patient


@device_pass("motion/gauss_newton.h", over=(1, 2, 3))
def mode_jacobian(jacobian: Array, gradient: Array, patterns: Array) -> None:
    """For the coefficient of each mode."""
    jacobian[...] = in_order(patterns[:, axis] * gradient[axis] for axis in range(3))


@device_pass("motion/gauss_newton.h", over=(1, 2, 3))
def update_residuals(weighted_residual: Array, weight: Array, steps: Array, jacobian: Array) -> None:
    """Takes out of each frame's weighted residual what these steps of its parameters explain."""
    for t, step in enumerate(steps):
        weighted_residual[t] -= weight[t] * sum(map(np.multiply, step, jacobian))


@device_pass("motion/gauss_newton.h", over=(0, 2, 4))
def pool_gradients(pooled: Array, weighted_residual: Array, gradient: Array, side: int) -> None:
    """Minus the cost's gradient by each cell's displacement, averaged over squares: (T, 3, Z, rows, columns)."""
    rows, columns = weighted_residual.shape[2:]
    for t, frame in enumerate(weighted_residual):
        padded = np.pad(frame * gradient, [(0, 0)] * 2 + [(side // 2, side)] * 2, "symmetric")
        parts = (padded[..., i : i + rows : side, j : j + columns : side] for i, j in np.ndindex(side, side))
        pooled[t] = sum(parts) / side**2


@device_pass("motion/gauss_newton.h", over=(0, 1, 3))
def sum_equations(parts: Array, jacobian: Array, weight: Array, weighted_residual: Array, band: int = _BAND) -> None:
    """Partial sums down each column of each band of rows: (T, bands, sums, W), ordered as in `normal_equations`."""
    parts[...] = 0
    for row in range(jacobian.shape[1]):
        sums, first = parts[:, row // band], 0
        for i, derivative in enumerate(jacobian[:, row]):
            sums[:, first] += weighted_residual[:, row] * derivative
            sums[:, first + 1 : first + i + 2] += (weight[:, row] * derivative)[:, None] * jacobian[: i + 1, row]
            first += i + 2
