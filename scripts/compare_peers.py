"""Compare dcedenoise with TIPS, HYPR-LR, non-local means and local PCA, and print the tables of docs/accuracy.md.

Each peer gets the true noise level, and the setting with the lowest error on each case. dcedenoise gets nothing.
Needs the extra `peers`; without DIPY, local PCA is left out.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from comparison import cases, peers, perfusion
from matplotlib.figure import Figure

import dcedenoise


def rmse(image: np.ndarray, case: cases.Case) -> float:
    return float(np.sqrt(np.mean((image - case.truth)[:, case.inside] ** 2)))


def denoise_all(case: cases.Case, with_peers: bool) -> dict[str, np.ndarray]:
    images = {
        "noisy": case.noisy,
        "default": dcedenoise.denoise(case.noisy).image,
        "refine": dcedenoise.denoise(case.noisy, refine=True).image,
    }
    inputs = case.noisy, case.sigma.astype(np.float32)
    for name, peer in peers.PEERS.items() if with_peers else ():
        images[name], _ = peers.tune(f"{case.name}: {name}", peer, inputs, lambda image: rmse(image, case))
    return images


def print_table(header: Iterable[str], rows: Iterable[Iterable[str]], labels: int = 1) -> None:
    """In Markdown. The first `labels` columns are text, and the rest numbers."""
    names = list(header)
    for row in (names, ["---"] * labels + ["---:"] * (len(names) - labels), *rows):
        print("|", " | ".join(row), "|")
    print()


def print_perfusion(case: cases.Case, images: dict[str, np.ndarray]) -> None:
    assert case.head is not None
    rows = []
    for region in ("artery", "tumour", "tissue"):
        where = case.head.regions[region]
        found = [perfusion.measures(image[:, where], case.head.times) for image in images.values()]
        for name, true in perfusion.measures(case.truth[:, where], case.head.times).items():
            digits = 0 if name.startswith("area") else 1
            errors = [one[name] - true for one in found]
            cells = [f"{error.mean():+.{digits}f} ± {error.std():.{digits}f}" for error in errors]
            rows.append([f"{region}: {name}", f"{true.mean():.{digits}f}", *cells])
    print_table([case.name, "truth", *images], rows)


def draw(case: cases.Case, images: dict[str, np.ndarray], path: Path) -> None:
    frame = int(case.truth[:, case.inside].mean(axis=1).argmax())
    figure = Figure(figsize=(2 * len(images) + 0.8, 4.4), layout="compressed")
    axes = figure.subplots(2, len(images), subplot_kw={"xticks": [], "yticks": []})
    for (name, image), above, below in zip(images.items(), *axes, strict=True):
        values = above.imshow(image[frame], cmap="gray", vmin=0, vmax=130)
        errors = below.imshow(image[frame] - case.truth[frame], cmap="RdBu_r", vmin=-30, vmax=30)
        above.set_title(name)
    figure.colorbar(values, ax=axes[0], label="HU", pad=0.01)
    figure.colorbar(errors, ax=axes[1], label="error, HU", pad=0.01)
    figure.savefig(path, dpi=90, bbox_inches="tight", metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128, help="pixels to a side (default: %(default)s)")
    parser.add_argument("--real", type=Path, nargs="*", default=[], help="real series to add noise to")
    parser.add_argument("--picture", type=Path, help="draw the first case to this file")
    parser.add_argument("--case", metavar="NAME", help="run only the case of this name")
    parser.add_argument("--ours", action="store_true", help="leave out the peers, which take most of the time")
    args = parser.parse_args()

    every = [*cases.phantom_cases(args.size), *(cases.real_case(path, args.size) for path in args.real)]
    if args.case:
        if args.case not in (names := [case.name for case in every]):
            parser.error(f"--case must be one of {names}")
        every = [every[names.index(args.case)]]
    results = [denoise_all(case, not args.ours) for case in every]
    rows = []
    for case, images in zip(every, results, strict=True):
        errors = [rmse(image, case) for image in images.values()]
        rows.append([case.name, *(f"**{e:.2f}**" if e == min(errors) else f"{e:.2f}" for e in errors)])
    print_table(["RMSE", *results[0]], rows)
    if every[0].head is not None:
        print_perfusion(every[0], results[0])
    if args.picture:
        draw(every[0], results[0], args.picture)


if __name__ == "__main__":
    main()
