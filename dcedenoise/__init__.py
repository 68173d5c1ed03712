"""Denoise dynamic contrast-enhanced CT with adaptive neighbourhood medians."""

from typing import TYPE_CHECKING

from dcedenoise.backends.base import Stop
from dcedenoise.denoising import Result, denoise
from dcedenoise.errors import BackendError, DcedenoiseError, InputError, OutputError
from dcedenoise.inspection import plot_voxel
from dcedenoise.io import read, write
from dcedenoise.neighbourhood import Neighbourhood
from dcedenoise.regression import Regression, regress
from dcedenoise.series import Series
from dcedenoise.version import __version__

if TYPE_CHECKING:
    from dcedenoise.batching import BatchResult, batch
else:

    def __getattr__(name: str) -> object:
        """Batch processing is imported on first use, since every command would otherwise wait for it."""
        if name not in ("BatchResult", "batch"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from dcedenoise import batching

        return getattr(batching, name)


__all__ = [
    "BackendError",
    "BatchResult",
    "DcedenoiseError",
    "InputError",
    "Neighbourhood",
    "OutputError",
    "Regression",
    "Result",
    "Series",
    "Stop",
    "__version__",
    "batch",
    "denoise",
    "plot_voxel",
    "read",
    "regress",
    "write",
]
