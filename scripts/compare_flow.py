"""Compare the blood flow that dcedenoise, a masked Gaussian and 3-D TIPS leave in a synthetic stroke, as one table.

Each peer gets the setting with the lowest flow error on each case, and TIPS the true noise level. dcedenoise gets the
spacing alone, and is asked to correct a head that moves. Needs scikit-image, from the extra `peers`.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from compare_peers import print_table
from comparison import flow, peers, peers_3d, scanning, stroke
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy import ndimage, stats

import dcedenoise

_HEADER = (
    "case",
    "method",
    "flow error, ml/100 ml/min",
    "small infarcts' contrast",
    "core's contrast",
    "error, HU",
    "arteries' peak",
)
_NOISE_BLUR_PIXELS = 4  # steadies the measured noise map, whose level changes only slowly
_SULCUS_MM = 3.3  # the picture closes gaps in the brain of up to twice this
_SCANNER = "scanner"
_PIXELS = "pixels"
_PIXEL_SIZES_MM = (0.4, 0.5, 1.0)
# What the search finds on the scanner's case, so that its picture needs no search.
_BEST_ON_SCANNER: dict[str, dict[str, float]] = {
    "masked Gaussian": {"mend": 1, "width": 2.3, "vessel": 40},
    "3-D TIPS": {"mend": 1, "width": 3.8, "strength": 2},
}
_CASES: dict[str, Callable[..., stroke.Study]] = {
    "36 frames, 15 HU": partial(stroke.study, seed=1),
    # A quarter of the dose doubles the noise.
    "low dose, 30 HU": partial(stroke.study, sigma=30, seed=2),
    # Frames twice as far apart cover the same time.
    "19 frames, 15 HU": partial(stroke.study, frames=19, frame_time=3, seed=3),
    # The same slab at the same dose: twice the photons to a slice.
    "5 mm slices, 11 HU": partial(stroke.study, shape=(8, 160, 160), spacing=(5, 1.1, 1.1), sigma=11, seed=4),
    _SCANNER: partial(scanning.scan, restless=True),
}


Outcome = tuple[str, np.ndarray, np.ndarray]  # a method's name, and its images of the study and of the healthy twin


def run_ours(scorer: flow.Scorer, moves: bool) -> Iterator[Outcome]:
    noisy, twin = scorer.study.noisy, scorer.twin.noisy
    yield "noisy", noisy, twin
    motion, reference = ("rigid", 0) if moves else (None, None)
    denoise = partial(dcedenoise.denoise, spacing=scorer.study.spacing, motion=motion, reference=reference)
    for name, refine in (("default", False), ("refine", True)):
        yield name, denoise(noisy, refine=refine).image, denoise(twin, refine=refine).image


def run_peers(case: str, scorer: flow.Scorer) -> Iterator[Outcome]:
    noisy, twin, spacing = scorer.study.noisy, scorer.twin.noisy, scorer.study.spacing
    variance = np.mean((noisy - scorer.study.truth) ** 2, axis=0)
    sigma = np.sqrt(ndimage.gaussian_filter(variance, _NOISE_BLUR_PIXELS, axes=(1, 2)))
    for name, (method, ladders) in peers_3d.PEERS.items():
        image, best = peers.tune(f"{case}: {name}", (method, ladders), (noisy, spacing, sigma), scorer.flow_error)
        yield name, image, method(twin, spacing, sigma, **best)


def run_peers_on_scanner(scorer: flow.Scorer, search: bool) -> Iterator[Outcome]:
    """On our registered frames, binned to 1 mm. With `mend`, the streaked frame is the mean of its neighbours."""
    study, streaked = scorer.study, scanning.streaked_frame(len(scorer.study.truth))
    noisy, twin = (
        scanning.binned(dcedenoise.register(one.noisy, reference=0, spacing=study.spacing).image)
        for one in (study, scorer.twin)
    )
    spacing = np.multiply(study.spacing, (1, 2, 2)).tolist()
    errors = (noisy - scanning.binned(study.truth))[:, scanning.binned(study.regions["tissue"] * 1.0) == 1]
    # A robust level, since motion leaves errors that are not noise.
    sigma = np.full(noisy.shape[1:], stats.median_abs_deviation(errors, axis=None, scale="normal"))

    def run(method: Callable[..., np.ndarray], frames: np.ndarray, *, mend: float, **settings: float) -> np.ndarray:
        if mend:
            frames = frames.copy()
            frames[streaked] = (frames[streaked - 1] + frames[streaked + 1]) / 2
        return scanning.unbinned(method(frames, spacing, sigma, **settings))

    for name, (method, ladders) in peers_3d.PEERS.items():
        if search:
            peer = partial(run, method), {"mend": (0, 1), **ladders}
            image, best = peers.tune(f"{_SCANNER}: {name}", peer, (noisy,), scorer.flow_error)
        else:
            best = _BEST_ON_SCANNER[name]
            image = run(method, noisy, **best)
        yield name, image, run(method, twin, **best)


def print_pixel_sizes() -> None:
    rows = []
    for pixel in _PIXEL_SIZES_MM:
        study = scanning.scan(pixel, slices=4)
        scorer = flow.Scorer(study, study)
        images = (dcedenoise.denoise(study.noisy, spacing=study.spacing, refine=one).image for one in (False, True))
        rows.append([f"{pixel:g} mm", *(f"{scorer.flow_error(image):.2f}" for image in (study.noisy, *images))])
    print_table(("flow error at pixels of", "noisy", "default", "refine"), rows)


def cells(scores: flow.Scores) -> list[str]:
    return [
        f"{scores.flow_error:.2f}",
        f"{scores.small_contrast:.0f}%",
        f"{scores.core_contrast:.0f}%",
        f"{scores.hu_error:.2f}",
        f"{scores.peak_error:+z.1f}%",
    ]


def draw(study: stroke.Study, maps: dict[str, np.ndarray], path: Path) -> None:
    """The slice with the most small infarct in each half of the slab."""
    amounts = study.regions["small infarcts"].sum(axis=(1, 2))
    half = len(amounts) // 2
    slices = [int(amounts[:half].argmax()), half + int(amounts[half:].argmax())]
    # A little over the truth's range, so that flows that are too high show.
    top = 1.2 * np.percentile(maps["truth"][study.regions["tissue"]], 99)
    colours = colormaps["viridis"].with_extremes(bad="black")
    closing = round(_SULCUS_MM / study.spacing[1])
    figure = Figure(figsize=(2 * len(maps) + 0.8, 5.2), layout="compressed")
    axes = figure.subplots(2, len(maps), subplot_kw={"xticks": [], "yticks": []})
    for z, row in zip(slices, axes, strict=True):
        inside = ndimage.binary_fill_holes(ndimage.binary_closing(study.regions["brain"][z], iterations=closing))
        crop = ndimage.find_objects(inside.astype(int))[0]
        for values, panel in zip(maps.values(), row, strict=True):
            shown = np.where(inside, values[z], np.nan)[crop]
            drawn = panel.imshow(shown, cmap=colours, vmin=0, vmax=top, interpolation="nearest")
        row[0].set_ylabel(f"slice {z}")
    for name, panel in zip(maps, axes[0], strict=True):
        panel.set_title(name)
    figure.colorbar(drawn, ax=axes, label="flow, ml/100 ml/min", pad=0.01, extend="max")
    figure.savefig(path, dpi=90, bbox_inches="tight", metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*_CASES, _PIXELS]
    parser.add_argument("--case", choices=names, help=f"run only this; {_PIXELS} is the table of pixel sizes")
    parser.add_argument("--picture", type=Path, metavar="FILE", help="draw the last case's flow maps to this file")
    parser.add_argument(
        "--ours",
        action="store_true",
        help="search no peer's settings; only the scanner's case has peers, at their known best",
    )
    args = parser.parse_args()
    chosen = [args.case] if args.case else names
    cases = [case for case in chosen if case in _CASES]
    if args.picture and not cases:
        parser.error(f"{_PIXELS} has no picture")

    rows = []
    for case in cases:
        scorer = flow.Scorer(_CASES[case](), _CASES[case](healthy=True))
        outcomes = run_ours(scorer, moves=case == _SCANNER)
        if case == _SCANNER:
            outcomes = chain(outcomes, run_peers_on_scanner(scorer, search=not args.ours))
        elif not args.ours:
            outcomes = chain(outcomes, run_peers(case, scorer))
        maps = {"truth": scorer.true_flow}
        for name, image, twin_image in outcomes:
            rows.append([case if name == "noisy" else "", name, *cells(scorer.scores(image, twin_image))])
            maps[name] = scorer.flow(image)
        if args.picture and case == cases[-1]:
            draw(scorer.study, maps, args.picture)
    if rows:
        print_table(_HEADER, rows, labels=2)
    if _PIXELS in chosen:
        print_pixel_sizes()


if __name__ == "__main__":
    main()
