"""Denoise dynamic contrast-enhanced CT with adaptive neighbourhood medians."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from dcedenoise.core.errors import BackendError, DcedenoiseError, InputError, OutputError, QualityWarning
from dcedenoise.core.version import __version__

if TYPE_CHECKING:
    from dcedenoise import io as io
    from dcedenoise.analysis.classes import TissueClasses, segment
    from dcedenoise.analysis.perfusion.curves import fit_curves
    from dcedenoise.analysis.perfusion.maps import Perfusion
    from dcedenoise.analysis.stroke import Stroke
    from dcedenoise.batching import BatchResult, batch
    from dcedenoise.core.motion import Motion
    from dcedenoise.core.series import Series
    from dcedenoise.denoising import Result, denoise
    from dcedenoise.inspection import plot_voxel
    from dcedenoise.io import read, write
    from dcedenoise.mapping import perfusion, stroke
    from dcedenoise.median.backends.base import Stop
    from dcedenoise.median.neighbourhood import Neighbourhood
    from dcedenoise.registration import Registration, register
    from dcedenoise.regression import Regression, regress
else:
    # These are imported on first use, so that a command waits only for what it needs.
    _NAMES = {
        "analysis.classes": ("TissueClasses", "segment"),
        "analysis.perfusion.curves": ("fit_curves",),
        "analysis.perfusion.maps": ("Perfusion",),
        "analysis.stroke": ("Stroke",),
        "batching": ("BatchResult", "batch"),
        "core.motion": ("Motion",),
        "core.series": ("Series",),
        "denoising": ("Result", "denoise"),
        "inspection": ("plot_voxel",),
        "io": ("read", "write"),
        "mapping": ("perfusion", "stroke"),
        "median.backends.base": ("Stop",),
        "median.neighbourhood": ("Neighbourhood",),
        "registration": ("Registration", "register"),
        "regression": ("Regression", "regress"),
    }

    def __getattr__(name: str) -> object:
        for module, names in _NAMES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(f"{__name__}.{module}"), name))
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "io"})


__all__ = [
    "BackendError",
    "BatchResult",
    "DcedenoiseError",
    "InputError",
    "Motion",
    "Neighbourhood",
    "OutputError",
    "Perfusion",
    "QualityWarning",
    "Registration",
    "Regression",
    "Result",
    "Series",
    "Stop",
    "Stroke",
    "TissueClasses",
    "__version__",
    "batch",
    "denoise",
    "fit_curves",
    "perfusion",
    "plot_voxel",
    "read",
    "register",
    "regress",
    "segment",
    "stroke",
    "write",
]
