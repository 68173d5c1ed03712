"""Denoise dynamic contrast-enhanced CT with adaptive neighbourhood medians."""

from dcedenoise.backends.base import Stop
from dcedenoise.denoising import Result, denoise
from dcedenoise.errors import BackendError, DcedenoiseError, InputError, OutputError
from dcedenoise.io import read, write
from dcedenoise.neighbourhood import Neighbourhood
from dcedenoise.regression import Regression, regress
from dcedenoise.series import Series
from dcedenoise.version import __version__

__all__ = [
    "BackendError",
    "DcedenoiseError",
    "InputError",
    "Neighbourhood",
    "OutputError",
    "Regression",
    "Result",
    "Series",
    "Stop",
    "__version__",
    "denoise",
    "read",
    "regress",
    "write",
]
