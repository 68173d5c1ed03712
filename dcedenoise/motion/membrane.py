"""Solves for displacement fields under diffusion regularisation (membrane energy), by conjugate gradients.

The sums that set each step's length stay on the device, so the host never waits for one. The passes take the cells in
one line. Their first argument, `terms`, is (fields, lines, lanes), with room for each cell's term of such a sum.
As usual, *rho* is the inner product of the residual with the preconditioned residual.
"""

from __future__ import annotations

import numpy as np

from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.motion.cells import summed

_STEPS = 30  # coarser levels have found the wide shapes, and the next outer step goes on from here
_LANES = 1024  # partial sums of each field


def solve(
    device: Device,
    fields: Array,
    gradient: Array,
    weights: Array,
    weighted_residuals: Array,
    diffusivity: Array,
    regularisation: np.ndarray,
) -> None:
    """Adds to each of (fields, 2 or 3, Z, H, W) the change d that minimises, summed over the cells,

        weight × (gradient · d)² − 2 × weighted_residual × (gradient · d)
        + regularisation × diffusivity × (differences of field + d between neighbours)².

    `diffusivity`, (3, Z, H, W), is between each cell and the next along each axis, and is 0 in the last.
    """
    rows, columns = fields.shape[-2:]
    fields, gradient, weights, weighted_residuals, diffusivity = (
        array.reshape(*array.shape[:-3], -1) for array in (fields, gradient, weights, weighted_residuals, diffusivity)
    )
    strides = device.put(np.array([rows * columns, columns, 1], np.int32))
    system = gradient, weights, diffusivity, strides, device.put(regularisation, np.float32)
    count, cells = weights.shape
    terms, residual = device.empty((count, -(-cells // _LANES), _LANES)), device.empty(fields.shape)
    direction, product = (device.zeros(fields.shape) for _ in range(2))
    diagonal, rank_one = (device.empty(weights.shape) for _ in range(2))
    membrane_start(device, terms, residual, diagonal, rank_one, fields, weighted_residuals, *system)
    rho = curvature = device.zeros((count, 1), float)  # so the first round only finds a direction
    for step in range(_STEPS + 1):
        if step:
            membrane_multiply(device, terms, product, direction, *system)
            curvature = summed(device, terms, count)
        membrane_precondition(device, terms, residual, product, gradient, diagonal, rank_one, rho, curvature)
        rho, before = summed(device, terms, count), rho
        membrane_step(device, terms, fields, direction, product, before, curvature, rho)


@device_pass("motion/membrane.h", over=(0, 1, 2))
def membrane_start(
    terms: Array,
    residual: Array,
    diagonal: Array,
    rank_one: Array,
    field: Array,
    weighted_residual: Array,
    gradient: Array,
    weight: Array,
    diffusivity: Array,
    strides: Array,
    regularisation: Array,
    least: float = 1e-20,
) -> None:
    """The first residual, and a block Jacobi preconditioner.

    Each cell's block is a diagonal plus a matrix of rank one, so the Sherman–Morrison formula inverts it.
    """
    terms[...] = 0
    residual[...] = gradient * weighted_residual[:, None] - _laplacian(field, diffusivity, strides, regularisation)
    around = in_order(np.roll(along, stride) + along for along, stride in zip(diffusivity, strides, strict=True))
    diagonal[...] = least + regularisation[:, None] * around
    rank_one[...] = weight / (diagonal + weight * in_order(gradient**2))


@device_pass("motion/membrane.h", over=(0, 1, 2))
def membrane_multiply(
    terms: Array,
    product: Array,
    direction: Array,
    gradient: Array,
    weight: Array,
    diffusivity: Array,
    strides: Array,
    regularisation: Array,
) -> None:
    """The system's matrix times the search direction, and the terms of the curvature along that direction."""
    data_part = gradient * (weight * _dot(gradient, direction))[:, None]
    product[...] = data_part + _laplacian(direction, diffusivity, strides, regularisation)
    _put_terms(terms, _dot(direction, product))


@device_pass("motion/membrane.h", over=(0, 1, 2))
def membrane_precondition(
    terms: Array,
    residual: Array,
    product: Array,
    gradient: Array,
    diagonal: Array,
    rank_one: Array,
    rho: Array,
    curvature: Array,
) -> None:
    """Updates the residual, overwrites `product` with the preconditioned residual, and gives the terms of rho."""
    residual -= _ratio(rho, curvature) * product
    product[...] = (residual - gradient * (rank_one * _dot(gradient, residual))[:, None]) / diagonal[:, None]
    _put_terms(terms, _dot(residual, product))


@device_pass("motion/membrane.h", over=(0, 1, 2))
def membrane_step(
    terms: Array, field: Array, direction: Array, preconditioned: Array, rho: Array, curvature: Array, new_rho: Array
) -> None:
    """Takes the step, and finds the next direction. `terms` only gives the grid."""
    field += _ratio(rho, curvature) * direction
    direction[...] = _ratio(new_rho, rho) * direction + preconditioned


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return in_order((a * b).swapaxes(0, 1))


def _put_terms(terms: np.ndarray, values: np.ndarray) -> None:
    terms.reshape(len(terms), -1)[:, : values.shape[1]] = values


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """0 once the solution is reached."""
    return np.where((above > 0) & (below > 0), above / below, 0).astype(np.float32)[..., None]


def _laplacian(
    values: np.ndarray, diffusivity: np.ndarray, strides: np.ndarray, regularisation: np.ndarray
) -> np.ndarray:
    result = np.zeros_like(values)
    for along, stride in zip(diffusivity, strides, strict=True):
        low, high = values[..., :-stride], values[..., stride:]
        result[..., stride:] += along[:-stride] * (high - low)
        result[..., :-stride] += along[:-stride] * (low - high)
    return regularisation[:, None, None] * result
