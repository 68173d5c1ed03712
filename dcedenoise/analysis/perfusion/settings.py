"""The models and their maps, and the other choices of a perfusion analysis, each with its default and its check."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

from dcedenoise.core.errors import InputError

_ORDERS = (0.5, 1000.0)  # of a residue: a lower one falls too fast at its start to have a flow that can be measured
# Wide enough for any patient or animal, and narrow enough to catch percent and g/l.
_RANGES = {"haematocrit": (0.0, 0.8), "haematocrit_factor": (0.3, 1.5), "density": (0.1, 2.0)}


class Quantity(NamedTuple):
    title: str
    unit: str


QUANTITIES = {
    "flow": Quantity("Flow", "ml/100 ml/min"),
    "arterial_flow": Quantity("Arterial flow", "ml/100 ml/min"),
    "portal_flow": Quantity("Portal flow", "ml/100 ml/min"),
    "arterial_fraction": Quantity("Arterial fraction", ""),
    "volume": Quantity("Blood volume", "ml/100 ml"),
    "transit": Quantity("Mean transit time", "s"),
    "time_to_peak": Quantity("Time to peak", "s"),
    "tmax": Quantity("Tmax", "s"),
    "delay": Quantity("Delay", "s"),
    "ktrans": Quantity("Ktrans", "1/min"),
    "ps": Quantity("Permeability × surface", "1/min"),
    "ve": Quantity("Interstitial fraction", ""),
    "vp": Quantity("Plasma fraction", ""),
    "r_squared": Quantity("Share explained by the fit", ""),
    "fit_error": Quantity("Fit error", "HU"),
}
_PER_GRAM = {"ml/100 ml/min": "ml/100 g/min", "ml/100 ml": "ml/100 g", "1/min": "ml/g/min", "": "ml/g"}
AMOUNTS = ("flow", "arterial_flow", "portal_flow", "volume", "ktrans", "ps", "ve", "vp")  # per gram, with a density
UNENHANCED = "unenhanced"  # the HU without contrast: no map of its own, but each slice's maps come with it
FIT_MAPS = ("r_squared", "fit_error")
MODELS = {
    "deconvolution": ("flow", "volume", "transit", "time_to_peak", "tmax", "delay", *FIT_MAPS),
    "svd": ("flow", "volume", "transit", "time_to_peak", "tmax", *FIT_MAPS),
    "patlak": ("ktrans", "vp", "delay", *FIT_MAPS),
    "tofts": ("ktrans", "ve", "delay", *FIT_MAPS),
    "extended-tofts": ("ktrans", "ve", "vp", "delay", *FIT_MAPS),
    "two-compartment": ("flow", "ps", "ve", "vp", "delay", *FIT_MAPS),
    "liver": ("flow", "arterial_flow", "portal_flow", "arterial_fraction", "volume", "transit", "delay", *FIT_MAPS),
}
LEAKY = ("patlak", "tofts", "extended-tofts", "two-compartment")  # their input is plasma, and the others' is blood
ONE_INPUT = tuple(model for model in MODELS if model != "liver")  # these need no vessel to be given
DEFAULT_MODEL = "deconvolution"
Residue = float | Literal["linear"]  # the order of the transit times' gamma distribution, or a straight fall to 0
# At order 50, transit times differ by a seventh, which no bolus can resolve.
RESIDUES: dict[str, Residue] = {"exponential": 1.0, "linear": "linear", "box": 50.0}
# Assumed if none is given. The flow of an exponential then comes out a fifth too low, and that of a box doubled.
USUAL_RESIDUE = 1.5
FEWEST_FRAMES = 8  # twice a model's parameters


def unit_of(name: str, density: float) -> str:
    """With a density, amounts are per gram."""
    unit = QUANTITIES[name].unit
    return _PER_GRAM[unit] if density != 1 and name in AMOUNTS else unit


def check_model(model: object) -> None:
    if not isinstance(model, str) or model not in MODELS:
        raise InputError(f"model is {model!r}. Choose from {', '.join(MODELS)}.")


def check_portal(portal: object, model: str) -> None:
    if model == "liver" and portal is None:
        raise InputError("The liver is fed by the portal vein too. Give that vessel with --portal (portal=).")
    if model != "liver" and portal is not None:
        raise InputError(f"Only the model liver takes a portal vein, and the model is {model}. Drop one of them.")


def residue_name(residue: Residue | None) -> str:
    return next((name for name, one in RESIDUES.items() if one == residue), f"of order {residue}")


def checked_residue(residue: object, model: str) -> Residue | None:
    if residue is None:
        return None
    if model != DEFAULT_MODEL:
        raise InputError(f"Only the model {DEFAULT_MODEL} takes a residue, and the model is {model}. Drop one of them.")
    if isinstance(residue, str) and residue in RESIDUES:
        return RESIDUES[residue]
    if isinstance(residue, bool) or not isinstance(residue, Real) or not _ORDERS[0] <= float(residue) <= _ORDERS[1]:
        choices = f"{', '.join(RESIDUES)}, or an order from {_ORDERS[0]:g} to {_ORDERS[1]:g}"
        raise InputError(f"residue is {residue!r}. Give {choices}.")
    return float(residue)


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """See `dcedenoise.perfusion`."""

    model: str = DEFAULT_MODEL
    residue: float | str | None = None
    times: Any = None
    artery: Any = None
    vein: Any = None
    portal: Any = None
    baseline: int | None = None
    haematocrit: float = 0.45  # of an adult's large vessels
    haematocrit_factor: float = 1.0
    density: float = 1.0

    def __post_init__(self) -> None:
        check_model(self.model)
        checked_residue(self.residue, self.model)
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if not isinstance(value, Real) or not least <= float(value) <= most:
                raise InputError(f"{name} is {value!r}. Give a number from {least:g} to {most:g}.")
        if self.baseline is not None and not (isinstance(self.baseline, Integral) and self.baseline > 0):
            raise InputError(f"baseline is {self.baseline!r}. Give the number of frames before the contrast arrives.")


USUAL = Settings()


@dataclass(frozen=True, kw_only=True)
class Thresholds:
    """See `dcedenoise.stroke`."""

    core_flow: float = 0.3
    late_tmax: float = 6.0
    severe_tmax: float = 10.0
    smallest_ml: float = 1.0

    def __post_init__(self) -> None:
        limits = {"core_flow": 1, "late_tmax": 29, "severe_tmax": 29, "smallest_ml": 100}
        for name, most in limits.items():
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most:
                raise InputError(f"{name} is {value!r}. Give a number from 0 to {most}.")


USUAL_THRESHOLDS = Thresholds()
