"""Turn what a user passes to `regress` into checked values, or say what is wrong with it."""

from __future__ import annotations

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from dcedenoise.core.errors import InputError
from dcedenoise.regression.laws import NoiseLaw
from dcedenoise.regression.selection import geometric_sizes

# These limits keep a call's time and memory within reason.
MAX_POINTS = 10_000_000
MAX_MAGNITUDE = 1e300  # sums over a window stay finite
MAX_WINDOW = 20_000
MAX_WINDOW_COUNT = 64
MAX_SIMULATED_TESTS = 100_000_000  # draws times windows squared: the size of the calibration's largest array
MAX_DRAWS = 1_000_000
MIN_DRAWS = 1000  # critical values rest on the rare draws that stop early
MIN_RESIDUALS = 20  # fewer do not show a law's shape


def real_vector(values: ArrayLike, name: str) -> np.ndarray:
    """A float64 vector, with NaN where a value is missing or masked."""
    try:
        array = np.atleast_1d(np.asanyarray(values))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array ({error}). Give a flat sequence of numbers.") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds values of type {array.dtype}. Convert them to real numbers, NaN if missing.")
    if array.ndim != 1:
        raise InputError(f"{name} has the shape {array.shape}. Give one dimension.")
    if array.size > MAX_POINTS:
        raise InputError(f"{name} holds {array.size:,} values, past the limit of {MAX_POINTS:,}. Fit it in pieces.")
    vector = np.array(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
    if (np.abs(vector) > MAX_MAGNITUDE).any():
        raise InputError(f"{name} holds values that are infinite or past {MAX_MAGNITUDE:g}. Replace them with NaN.")
    return vector


def complete_pairs(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The observations in which neither x nor y is missing."""
    if len(x) != len(y):
        raise InputError(f"x holds {len(x)} values and y holds {len(y)}. Give one x for each y.")
    complete = ~(np.isnan(x) | np.isnan(y))
    if not complete.any():
        raise InputError("x and y hold no observation without NaN. Give at least one.")
    return x[complete], y[complete]


def check_choice(value: object, name: str, choices: tuple[object, ...]) -> None:
    if not np.isscalar(value) or value not in choices:
        raise InputError(f"{name} is {value!r}. Give {' or '.join(map(repr, choices))}.")


def check_number(value: object, name: str, lowest: float, highest: float, *, whole: bool = False) -> None:
    """Raise unless it is a number from `lowest` to `highest`. True and False are not numbers here."""
    is_number = isinstance(value, Real) and not isinstance(value, bool) and (isinstance(value, Integral) or not whole)
    if not (is_number and lowest <= value <= highest):  # type: ignore[operator]
        kind = "whole number" if whole else "number"
        raise InputError(f"{name} is {value!r}. Give a {kind} from {lowest:,} to {highest:,}.")


def noise_law(noise: str | ArrayLike, degrees_of_freedom: float, r: float) -> NoiseLaw:
    """From a law's name or a sample of residuals."""
    if not isinstance(noise, str):
        residuals = real_vector(noise, "noise")
        residuals = residuals[~np.isnan(residuals)]
        if len(residuals) < MIN_RESIDUALS or np.ptp(residuals) == 0:
            raise InputError(
                f"noise holds too few residuals, or only equal ones. Give at least {MIN_RESIDUALS} that vary, or the "
                "name of a law. The noise's standard deviation goes in `scale`."
            )
        return NoiseLaw.from_residuals(residuals)
    if noise == "laplace":
        return NoiseLaw("laplace")
    if noise == "gaussian":
        return NoiseLaw("gaussian")
    if noise != "student":
        raise InputError(f"noise is {noise!r}. Give 'laplace', 'gaussian', 'student' or an array of residuals.")
    check_number(degrees_of_freedom, "degrees_of_freedom", 2, 1_000_000)
    if degrees_of_freedom <= max(2, r):
        raise InputError(
            f"Student noise with {degrees_of_freedom} degrees of freedom has no moment of order {max(2, r)}. "
            "Give degrees_of_freedom above both 2 and r."
        )
    return NoiseLaw("student", float(degrees_of_freedom))


def window_sizes(windows: int | ArrayLike, observations: int) -> tuple[int, ...]:
    """From a bound on the paper's sizes, or a list of sizes; without those that the data cannot fill."""
    if isinstance(windows, Integral):
        check_number(windows, "windows", 1, MAX_WINDOW, whole=True)
        return geometric_sizes(min(int(windows), observations))
    sizes = real_vector(windows, "windows")
    in_range = (sizes == np.round(sizes)) & (sizes >= 1) & (sizes <= MAX_WINDOW)
    if np.ndim(windows) == 0 or not (0 < len(sizes) <= MAX_WINDOW_COUNT and in_range.all() and all(np.diff(sizes) > 0)):
        raise InputError(
            f"windows is {windows!r}. Give the largest size as an integer, or a list of up to {MAX_WINDOW_COUNT} "
            f"increasing whole sizes, from 1 to {MAX_WINDOW:,}."
        )
    return tuple(int(size) for size in sizes if size <= observations) or (observations,)


def check_draws(draws: int, window_count: int) -> None:
    """The more windows there are, the fewer draws fit in memory."""
    check_number(draws, "draws", MIN_DRAWS, min(MAX_DRAWS, MAX_SIMULATED_TESTS // window_count**2), whole=True)
