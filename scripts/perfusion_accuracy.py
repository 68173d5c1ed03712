"""Measure the perfusion maps' bias, spread and agreement, for docs/perfusion.md. Needs the extra `peers`."""

from __future__ import annotations

import argparse
from collections import defaultdict
from typing import Any

import numpy as np
from compare_peers import print_table
from comparison import grid, leaky, scanning

import dcedenoise

_PROTOCOLS = ((19, 3.0), (24, 2.0), (32, 1.5), (45, 1.0))  # frames, and seconds between them
_LESIONS = ("penumbra", "core", "small infarcts")
_FITS: dict[str, tuple[dict[str, Any], tuple[str, ...]]] = {
    "default": ({}, ("flow", "volume", "transit", "delay", "tmax")),
    "with the true residue": ({"residue": 3}, ("flow", "transit", "delay")),
    "svd": ({"model": "svd"}, ("flow", "volume", "transit")),
}
_LEAKY_TIMES = np.append(np.arange(0, 60, 1.5), np.arange(60, 301, 15))
_LEAKY_NOISE_HU = 3.0  # about what `refine` leaves in a tumour
_DRAWS = 2000


def cell(found: np.ndarray, truth: np.ndarray | float) -> str:
    """The truth's mean, and then the bias ± the spread."""
    error, mean = found - truth, float(np.nanmean(truth))
    digits = 1 if mean >= 1 else 3
    return f"{mean:.{digits}f}: {np.nanmean(error):+z.{digits}f} ± {np.nanstd(error):.{digits}f}"


def cohort_table() -> None:
    """Each region's median, from the chain of the command with no hints. The spread is between the patients."""
    found: dict[tuple[str, str], list[list[float]]] = defaultdict(list)
    truths: dict[tuple[str, str], list[list[float]]] = defaultdict(list)
    for seed, (frames, seconds) in enumerate(2 * _PROTOCOLS, 1):
        study = scanning.scan(restless=True, frames=frames, frame_time=seconds, seed=seed)
        result = dcedenoise.denoise(study.noisy, spacing=study.spacing, refine=True, motion="rigid", reference=0)
        lesions = [study.regions[name] for name in _LESIONS]
        regions = [study.regions["tissue"] & ~np.any(lesions, axis=0), *lesions]
        # Tmax has no truth but what the study without noise shows.
        clean = dcedenoise.perfusion(study.truth, times=seconds, spacing=study.spacing, model="svd").maps
        for label, (settings, names) in _FITS.items():
            maps = dcedenoise.perfusion(result, times=seconds, **settings).maps
            for name in names:
                for kept, image in ((found, maps[name]), (truths, (clean | study.maps)[name])):
                    kept[label, name].append([np.nanmedian(image[region]) for region in regions])
    rows = [[*key, *map(cell, np.transpose(found[key]), np.transpose(truths[key]))] for key in found]
    print_table(("fit", "map", "healthy", *_LESIONS), rows, labels=2)


def grid_table() -> None:
    """The agreement of each tile's mean with its truth. Each residue is a scan of its own."""
    truth = {"flow": 60 * grid.VOLUME / grid.TRANSIT, "volume": grid.VOLUME, "transit": grid.TRANSIT}
    found = defaultdict(list)
    for residue in grid.RESIDUES:
        result = dcedenoise.denoise(grid.scan(residue), spacing=grid.SPACING, refine=True)
        fits: dict[str, dict[str, Any]] = {"default": {}, "with the true residue": {"residue": residue}}
        for label, settings in (fits | {"svd": {"model": "svd"}}).items():
            maps = dcedenoise.perfusion(result, times=grid.TIMES, **settings).maps
            found[label].append([grid.tile_means(maps[name]) for name in truth])
    rows = [
        [
            label,
            *(
                f"{grid.agreement(means, right):.2f}"
                for means, right in zip(np.swapaxes(scans, 0, 1), truth.values(), strict=True)
            ),
        ]
        for label, scans in found.items()
    ]
    print_table(("ICC", *truth), rows, labels=1)


def leaky_table() -> None:
    names, rows = ("ktrans", "ps", "flow", "ve", "vp", "delay"), []
    noise = np.random.default_rng(0).normal(0, _LEAKY_NOISE_HU, (len(_LEAKY_TIMES), _DRAWS))
    for model, truth in leaky.TRUTHS.items():
        curves = leaky.tissue(_LEAKY_TIMES, truth)[:, None] + noise
        fit = dcedenoise.fit_curves(_LEAKY_TIMES, curves, leaky.plasma(_LEAKY_TIMES), model=model)
        rows.append([model, *(cell(fit[name], truth[name]) if name in truth else "" for name in names)])
    print_table(("model", *names), rows, labels=1)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    cohort_table()
    grid_table()
    leaky_table()
