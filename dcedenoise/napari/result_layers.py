"""Results as layers that lie on their input."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from napari.layers import Image, Labels
from napari.utils.colormaps import DirectLabelColormap

from dcedenoise import Neighbourhood, Perfusion
from dcedenoise.napari.layer_data import LayerRecord, Scan
from dcedenoise.napari.opening import finite_sample, limits_of

ARTERY, VEIN = "#ff3b30", "#38b6ff"
FAILED = "#ff4fd8"  # in none of the maps' colour scales
REJECTED = "#8f7fff"
_REJECTED_OPACITY = 0.35  # they are many, and must not hide the anatomy
# The voxel is white, and each ring is darker than the one inside it. The largest max_size has six rings.
RINGS = ("#ffffff", *map(to_hex, colormaps["viridis_r"](np.linspace(0, 1, 6))))
_TITLES = {
    "volume": "Blood volume",  # CBV
    "transit": "Mean transit time",  # MTT
    "ps": "PS",
    "ve": "ve",
    "vp": "vp",
}
_CLIPPED = 5  # percent of a map at each end, since vessels lie far above any tissue
_HEADROOM = 3  # window widths that the slider reaches above the window; up to the vessels' values would be too coarse


def series_layer(scan: Scan, name: str, look: dict[str, Any]) -> Image:
    """What `scan.made` holds, with the `look_of` its input."""
    assert scan.made is not None
    data = scan.grid.to_layer_axes(scan.made.image)
    layer = Image(data, name=name, rgb=False, contrast_limits=look["contrast_limits"], **_placed(scan, data))
    for attribute, value in look.items():
        setattr(layer, attribute, value)
    return layer


def look_of(layer: Image) -> dict[str, Any]:
    return {name: getattr(layer, name) for name in ("contrast_limits_range", "contrast_limits", "colormap", "gamma")}


def map_layers(scan: Scan, study: Perfusion) -> list[Image]:
    """From the bottom up. Only the model's main map, which comes last, is shown."""
    layers = []
    for name, values in reversed(study.maps.items()):
        unit, data, sample = study.units[name], scan.grid.to_layer_axes(values), finite_sample(values)
        title = _TITLES.get(name, name.replace("_", " ").capitalize()) + f" ({unit})" * bool(unit)
        low, high = limits_of(sample, _CLIPPED)
        is_time = unit == "s"
        limits = (low if is_time else min(low, 0), high)
        layer = Image(
            data,
            name=title,
            rgb=False,
            colormap="viridis" if is_time else "inferno",
            contrast_limits=limits,
            visible=False,
            **_placed(scan, data, title),
        )
        layer.contrast_limits_range = (float(sample.min(initial=limits[0])), high + _HEADROOM * (high - limits[0]))
        layers.append(layer)
    layers[-1].visible = True
    return layers


def vessel_layers(scan: Scan, study: Perfusion) -> list[Labels]:
    """A layer for each, so that it can be corrected with the brush and given to the next run."""
    return [
        labels_layer(scan, _painted(scan, {1: vessel.voxels}), name, _colours({1: colour}))
        for vessel, name, colour in ((study.vein, "Vein used", VEIN), (study.artery, "Artery used", ARTERY))
        if vessel is not None
    ]


def labels_layer(scan: Scan, labels: np.ndarray, name: str, colours: DirectLabelColormap | None = None) -> Labels:
    data = scan.grid.to_layer_axes(labels)
    layer = Labels(data, name=name, colormap=colours, opacity=1 if colours else 0.7, **_placed(scan, data, name))
    layer.editable = data.flags.writeable
    return layer


def ring_labels(scan: Scan, found: Neighbourhood) -> np.ndarray:
    """The array for `rings_layer`. Ring k has label k + 1."""
    places = dict(enumerate(found.rings or [np.array([found.voxel])], 1))
    return scan.grid.to_layer_axes(
        _painted(scan, places | {len(RINGS) + 1: found.failed_ring, len(RINGS) + 2: found.rejected})
    )


def rings_layer(scan: Scan, data: np.ndarray) -> Labels:
    colours = _colours(dict(enumerate((*RINGS, FAILED, to_hex((REJECTED, _REJECTED_OPACITY), keep_alpha=True)), 1)))
    return Labels(data, name="Rings", colormap=colours, opacity=1, **scan.grid.placement(data.ndim))


def _painted(scan: Scan, places: dict[int, np.ndarray]) -> np.ndarray:
    labels = np.zeros(scan.series.shape[1:], np.uint8)
    for label, voxels in places.items():
        labels[*voxels.T] = label
    return labels


def _colours(of_labels: dict[int, str]) -> DirectLabelColormap:
    return DirectLabelColormap(color_dict={None: of_labels[1], 0: "transparent"} | of_labels)


def _placed(scan: Scan, data: np.ndarray, quantity: str = "") -> dict[str, Any]:
    """The arguments that lay a layer on its scan, and let it be saved with that scan's geometry."""
    if quantity:  # a map must not keep a removed result in memory
        scan = Scan(scan.series, scan.grid)
    return scan.grid.placement(data.ndim) | {"metadata": LayerRecord(scan, data, quantity).metadata}
