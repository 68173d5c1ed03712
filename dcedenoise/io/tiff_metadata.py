"""What the ImageJ and OME headers of a TIFF say of values, voxel sizes and times.

ImageJ's fields are as its ij.io.FileOpener reads them and ij.io.FileSaver writes them. OME's names and default units
are those of its schema of 2016-06.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dcedenoise.core.limits import LARGEST_VOXEL, MAX_OME_PLANES, SMALLEST_VOXEL
from dcedenoise.core.series import Series
from dcedenoise.io import arrays, units
from dcedenoise.io.messages import printable, refusal
from dcedenoise.io.volumes.detached import find_inside

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_STEP_MARGIN = 0.1  # of a slice step: a stage's jitter, which leaves slices evenly spaced
_MOST_NOTES = 4  # one for each axis; every plane could name another unit

# ImageJ's constants.
_NO_UNIT = "Gray Value"
_UNCALIBRATED, _OPTICAL_DENSITY = 20, 21  # two more values of `cf`, in ij.measure.Calibration
_MOST_COEFFICIENTS = 5
_CENTIMETRE, _WHITE_IS_ZERO = 3, 0  # values of TIFF's ResolutionUnit and PhotometricInterpretation

# The functions of Analyze > Calibrate by their number, `cf`, as ij.measure.CurveFitter has them.
_FUNCTIONS: dict[int, Callable[..., np.ndarray]] = {
    0: lambda x, a, b, *_: a + b * x,
    1: lambda x, a, b, c, *_: np.polyval([c, b, a], x),
    2: lambda x, a, b, c, d, *_: np.polyval([d, c, b, a], x),
    3: lambda x, a, b, c, d, e, *_: np.polyval([e, d, c, b, a], x),
    4: lambda x, a, b, *_: a * np.exp(b * x),
    5: lambda x, a, b, *_: a * x**b,
    6: lambda x, a, b, *_: a * np.where(x == 0, -1000, np.log(b * x)),
    7: lambda x, a, b, c, d, *_: d + (a - d) / (1 + (x / c) ** b),
    8: lambda x, a, b, c, d, *_: np.where(x > a, b * (x - a) ** c * np.exp((a - x) / d), 0),
    9: lambda x, a, b, c, *_: np.where(x > c, a + b * np.log(x - c), np.nan),
    10: lambda x, a, b, c, d, *_: np.where((a <= x) & (x < d), c * ((x - a) / (d - x)) ** (1 / np.float64(b)), 0),
    11: lambda x, a, b, c, *_: a * np.exp(-b * x) + c,
    12: lambda x, a, b, c, d, *_: a + (b - a) * np.exp(-(((x - c) / d) ** 2) / 2),
    13: lambda x, a, b, c, *_: a * (1 - np.exp(-b * x)) + c,
}


@dataclass(kw_only=True)
class TiffMetadata:
    """The metadata of either header, in one form. The defaults are those of a file that has none.

    Attributes:
        sizes: Millimetres between slices, rows and columns; 0 where unknown.
        step: Seconds between frames, or 0.
        times: Seconds of each plane, in an array with the file's axes but for rows and columns; NaN where unknown.
        depths: Millimetres of each plane along the slices' axis, likewise.
        to_real: From stored values to real ones.
        extras: What `arrays.pack_extras` kept.
    """

    sizes: tuple[float, ...] = (0.0, 0.0, 0.0)
    step: float = 0.0
    times: np.ndarray | None = None
    depths: np.ndarray | None = None
    unit: str = ""
    to_real: Callable[[np.ndarray], np.ndarray] = arrays.scaled
    extras: str = ""
    notes: list[str] = field(default_factory=list)

    def millimetres(self, size: float, unit: object) -> float:
        return self._converted(size, unit, units.millimetres(unit), "length")

    def seconds(self, time: float, unit: object) -> float:
        return self._converted(time, unit, units.seconds(unit), "time")

    def _converted(self, value: float, unit: object, factor: float | None, kind: str) -> float:
        """0, with a note, if the unit is not known."""
        if value and factor is None and str(unit).lower() not in ("", "pixel", "pixels"):
            note = printable(f"The header's '{units.unescape(unit)}' is no known unit of {kind}, so it is not used.")
            self.notes[:] = dict.fromkeys([*self.notes[:_MOST_NOTES], note])
        return value * (factor or 0)

    def apply(self, series: Series, axes: str) -> None:
        """Set the unit, spacing and times of a series whose file has these axes."""
        series.unit = printable(self.unit)
        series.notes += self.notes
        if not axes.endswith("yx"):
            return
        times, depths = (_for_each_image(planes, axes, series) for planes in (self.times, self.depths))
        self._set_spacing(series, None if depths is None else depths[0])
        if times is not None and series.shape[0] > 1:
            # Some programs give a time only for the first plane of each volume.
            filled = np.where(np.isnan(times), np.fmin.reduce(times, axis=1, keepdims=True), times)
            arrays.set_times(series, filled, "the planes' times in the header")
        if series.times is None and (even := arrays.even_times(self.step, series.shape)) is not None:
            arrays.set_times(series, even, "the header's time step")
        arrays.unpack_extras(self.extras, series)

    def _set_spacing(self, series: Series, depths: np.ndarray | None) -> None:
        through, down, across = self.sizes
        if depths is not None and len(depths) > 1 and np.isfinite(depths).all():
            steps = np.diff(depths) * np.sign(depths[-1] - depths[0])
            if (steps > 0).all():
                through = through or float(np.median(steps))
                if np.ptp(steps) > _STEP_MARGIN * np.median(steps):
                    series.positions = np.abs(depths - depths[0])
        if series.shape[1] == 1:
            through = through or down
        if all(SMALLEST_VOXEL < size < LARGEST_VOXEL for size in (through, down, across)):
            series.spacing = through, down, across
        elif down and across and not through:
            series.notes.append("The header gives the pixels' size but not the slices' step, so it is not used.")


def check_imagej_counts(fields: dict[str, Any]) -> None:
    for name in ("images", "frames", "slices", "channels"):
        if not isinstance(fields.get(name, 1), int):
            raise ValueError(f"its number of {name} is no whole number")


def read_imagej(path: str, fields: dict[str, Any], page: Any) -> TiffMetadata:
    """From the fields of the description. `fps` is ignored: it is the speed of playback."""
    unit = units.unescape(fields.get("vunit", ""))
    found = TiffMetadata(unit="" if unit == _NO_UNIT else unit, extras=str(fields.get("Info", "")))
    across, down = (1 / count if count else 0 for count in page.resolution)
    length = fields.get("unit", "")
    if length == "um" and page.resolutionunit == _CENTIMETRE:  # the resolution is then for a centimetre
        across, down = 1e4 * across, 1e4 * down
    found.sizes = (
        found.millimetres(abs(float(fields.get("spacing", 1))), fields.get("zunit", length)),
        found.millimetres(down, fields.get("yunit", length)),
        found.millimetres(across, length),
    )
    found.step = found.seconds(float(fields.get("finterval", 0)), fields.get("tunit", "s"))
    if (table := _table(path, fields, page)) is not None:
        lowest = np.iinfo(page.dtype).min  # ImageJ shifts signed values to start at 0, and calibrates those
        found.to_real = lambda stored: table[stored.astype(np.int32) - lowest]
    return found


def imagej_fields(like: Series | None) -> tuple[dict[str, Any], tuple[float, float] | None]:
    """The fields and the resolution that show ImageJ a series' unit, spacing and time step."""
    fields: dict[str, Any] = {}
    if like is None:
        return fields, None
    if like.unit:
        fields["vunit"] = units.escape(like.unit)
    if step := arrays.time_step(like.times):
        fields["finterval"] = step
    if not like.spacing:
        return fields, None
    return fields | {"spacing": like.spacing[0], "unit": "mm"}, (1 / like.spacing[2], 1 / like.spacing[1])


def parse_ome(path: str, text: str, page_size: int, pages: int) -> Element:
    """The header, unless it claims too much: tifffile builds a list of all planes before it looks for them."""
    from xml.etree import ElementTree  # most inputs are not TIFF, and need not wait for it

    root = ElementTree.fromstring(text)
    samples = (_product(pixels, "XYZCT") for pixels in root.iterfind(".//{*}Pixels"))
    counts = (_plane_count(data) or pages for data in root.iterfind(".//{*}TiffData"))
    steps = (_step_count(element) for element in root.iter() if "End" in element.attrib)
    indices = (_product(pixels, "ZCT") for pixels in root.iterfind(".//{*}Pixels"))
    claimed = max(sum(samples) // max(page_size, 1), sum(indices), sum(counts), sum(steps))
    if claimed > MAX_OME_PLANES:
        cause = f"its header claims {claimed} planes, past the limit of {MAX_OME_PLANES}"
        raise refusal(path, f"{cause}. Export it again, or crop it.")
    return root


def other_ome_files(path: str, root: Element) -> list[str]:
    """The files that hold some of the planes. A file that has been renamed still knows itself by its UUID."""
    names = {uuid.get("FileName", "") for uuid in root.iterfind(".//{*}UUID") if uuid.text != root.get("UUID")}
    return find_inside(path, sorted(name for name in names if name.lower() not in ("", Path(path).name.lower())))


def read_ome(root: Element, axes: str) -> TiffMetadata:
    """`axes` are the stack's, as tifffile names them."""
    found, pixels = TiffMetadata(), root.find(".//{*}Pixels")
    if pixels is None:  # the header is in another file
        return found
    found.sizes = tuple(
        found.millimetres(float(pixels.get(f"PhysicalSize{axis}", 0)), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
        for axis in "ZYX"
    )
    found.step = found.seconds(float(pixels.get("TimeIncrement", 0)), pixels.get("TimeIncrementUnit", "s"))
    if set(axes[:-2]) <= set("tzc"):
        found.times = _of_planes(pixels, axes[:-2].upper(), "DeltaT", "s", found.seconds)
        found.depths = _of_planes(pixels, axes[:-2].upper(), "PositionZ", "", found.millimetres)
    return found


def _for_each_image(planes: np.ndarray | None, axes: str, series: Series) -> np.ndarray | None:
    """(T, Z), if the header has such values and they fit the series."""
    if planes is None or planes.ndim != len(axes) - 2 or np.isnan(planes).all():
        return None
    table = arrays.as_tzyx(planes[..., None, None], axes)[:, :, 0, 0]
    return table if table.shape == series.shape[:2] else None


def _table(path: str, fields: dict[str, Any], page: Any) -> np.ndarray | None:
    """The real value of each stored one. ImageJ calibrates only integers of 8 or 16 bits."""
    function = fields.get("cf", _UNCALIBRATED)
    if function == _UNCALIBRATED or page.dtype.kind not in "iu" or page.dtype.itemsize > 2:
        return None
    if function == _OPTICAL_DENSITY:
        light = np.arange(256.0)[:: -1 if page.photometric == _WHITE_IS_ZERO else 1]
        return arrays.scaled(np.log10(255 / np.maximum(light, 0.5))) if page.dtype.itemsize == 1 else None
    try:
        coefficients = tuple(float(fields[f"c{n}"]) for n in range(_MOST_COEFFICIENTS) if f"c{n}" in fields)
        return _tabulate(function, coefficients, 256**page.dtype.itemsize, fields.get("zeroclip") is True)
    except (KeyError, TypeError, ValueError):
        cause = f"its calibration of values (cf={function}) is unknown or incomplete"
        raise refusal(path, f"{cause}. In ImageJ, convert it to 32-bit and save it again.") from None


@lru_cache(maxsize=4)  # the frames of a folder all have the same
def _tabulate(function: int, coefficients: tuple[float, ...], length: int, clip_at_zero: bool) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = _FUNCTIONS[function](np.arange(length, dtype=float), *coefficients)
    return arrays.scaled(np.maximum(values, 0) if clip_at_zero else values)


def _product(pixels: Element, axes: str) -> int:
    return abs(math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in axes))


def _plane_count(data: Element) -> int:
    """The planes that a TiffData element describes, or 0 for all the file's pages."""
    return abs(int(data.get("PlaneCount", data.get("NumPlanes", "IFD" in data.attrib))))


def _step_count(along: Element) -> int:
    """The length of an axis that a Modulo annotation adds."""
    return math.ceil(abs((float(along.get("End", 0)) - float(along.get("Start", 0))) / float(along.get("Step", 1))))


def _of_planes(
    pixels: Element, axes: str, name: str, default_unit: str, convert: Callable[[float, object], float]
) -> np.ndarray:
    """An attribute of each plane, with NaN where it is not given. Planes say their place, and come in any order."""
    values = np.full([int(pixels.get(f"Size{axis}", 1)) for axis in axes], np.nan)
    for plane in pixels.iterfind("{*}Plane"):
        place = tuple(int(plane.get(f"The{axis}", 0)) for axis in axes)
        unit = plane.get(f"{name}Unit", default_unit).replace("reference frame", "")  # the stage's own, of no length
        inside = all(0 <= index < length for index, length in zip(place, values.shape, strict=True))
        if name in plane.attrib and inside and (factor := convert(1.0, unit)):
            values[place] = factor * float(plane.attrib[name])
    return values
