"""Reproduce the table of the paper's section 5: the median absolute error at x = 0 of five methods in six examples."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from dcedenoise.regression import regress
from dcedenoise.regression.calibration import Rule
from dcedenoise.regression.laws import NoiseLaw
from dcedenoise.regression.validation import MAX_POINTS

DESIGN = np.linspace(-1, 1, 200)
# Each signal is 0 at x = 0, and comes with the half-width of its oracle's window.
SIGNALS = {"1": (np.where(np.abs(DESIGN) <= 0.2, 0.0, 2.0), 0.2), "2": (2 * DESIGN * (DESIGN + 1), 0.39)}
LAWS = {"a": NoiseLaw("laplace"), "b": NoiseLaw("gaussian"), "c": NoiseLaw("student", 3)}
METHODS: tuple[tuple[str, Rule], ...] = (("mean", "lepski"), ("mean", "ring"), ("median", "lepski"), ("median", "ring"))
COLUMNS = ("Mean Lepski", "Mean RR", "Median Lepski", "Median RR", "Median Oracle")
PUBLISHED = {  # printed for comparison only
    "1a": (0.1446, 0.1450, 0.2871, 0.0897, 0.0763),
    "1b": (0.1640, 0.1630, 0.2795, 0.1647, 0.1325),
    "1c": (0.0982, 0.0978, 0.3012, 0.0596, 0.0560),
    "2a": (0.1846, 0.1924, 0.3051, 0.1246, 0.1005),
    "2b": (0.1808, 0.1886, 0.3430, 0.1586, 0.1241),
    "2c": (0.2102, 0.2126, 0.2455, 0.1047, 0.0822),
}


def absolute_errors(example: str, repetitions: int, seed: int, *, margin: bool, draws: int = 100_000) -> np.ndarray:
    """(methods, repetitions). As in the paper, every example is calibrated for Laplace noise of known scale."""
    signal, oracle_reach = SIGNALS[example[0]]
    rng = np.random.default_rng([seed, *example.encode()])
    y = (signal + LAWS[example[1]].draw(rng, (repetitions, len(DESIGN)))).ravel()
    # One call fits all repetitions: they lie along one axis, too far apart for a window to reach the next.
    centres = 4.0 * np.arange(repetitions)
    x = (centres[:, None] + DESIGN).ravel()
    fits = [
        regress(
            x,
            y,
            at=centres,
            estimator=estimator,
            rule=rule,
            windows=len(DESIGN),
            noise="laplace",
            scale=1,
            calibration="one-parameter",
            r=2,
            alpha=1,
            margin=margin,
            draws=draws,
            seed=seed,
        )
        for estimator, rule in METHODS
    ]
    oracle_size = np.count_nonzero(np.abs(DESIGN) <= oracle_reach)
    fits.append(regress(x, y, at=centres, estimator="median", windows=[oracle_size], scale=1))
    return np.abs([fit.estimate for fit in fits])


def print_comparison(medians: dict[str, np.ndarray]) -> None:
    print("Median absolute error: ours (the paper's, difference)")
    print("Ex." + "".join(f"{column:>24}" for column in COLUMNS))
    for example, row in medians.items():
        pairs = zip(row, PUBLISHED[example], strict=True)
        cells = (f"{ours:.4f} ({theirs:.4f}, {ours / theirs - 1:+4.0%})" for ours, theirs in pairs)
        print(f"{example:3}" + "".join(f"{cell:>24}" for cell in cells))


def draw_box_plots(errors: dict[str, np.ndarray], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 7), layout="constrained")
    panels = figure.subplots(len(SIGNALS), len(LAWS), sharey=True)
    for panel, (example, values) in zip(panels.flat, errors.items(), strict=True):
        panel.boxplot(values.T, tick_labels=[column.replace(" ", "\n") for column in COLUMNS], showfliers=False)
        panel.plot(np.arange(len(COLUMNS)) + 1, PUBLISHED[example], "x", color="C0", label="the paper's median")
        shape = "jump" if example[0] == "1" else "parabola"
        panel.set_title(f"{example}: {shape}, {LAWS[example[1]].kind.title()} noise")
    panels[0, 0].legend(loc="upper right")
    figure.supylabel("absolute error at x = 0 (outliers not drawn)")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--csv", action="store_true", help="print only the example and its five figures in each row")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the box plots into this .png, .pdf or .svg")
    parser.add_argument("--margin", action="store_true", help="add z_{k+1} s_{k+1} to the thresholds")
    parser.add_argument("--repetitions", type=int, default=20_000, help="for each example (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="for the noise and the calibration (default: %(default)s)")
    options = parser.parse_args()
    if not 1 <= options.repetitions <= MAX_POINTS // len(DESIGN):
        parser.error(f"give --repetitions from 1 to {MAX_POINTS // len(DESIGN)}")
    if options.seed < 0:
        parser.error("give a --seed of 0 or more")
    if options.plot and not (options.plot.parent.is_dir() and options.plot.suffix in {".png", ".pdf", ".svg"}):
        parser.error("give --plot a .png, .pdf or .svg file in a folder that exists")

    errors = {
        example: absolute_errors(example, options.repetitions, options.seed, margin=options.margin)
        for example in PUBLISHED
    }
    medians = {example: np.median(values, axis=1) for example, values in errors.items()}
    if options.csv:
        for example, row in medians.items():
            print(example, *(f"{figure:.4f}" for figure in row), sep=",")
    else:
        print_comparison(medians)
    if options.plot:
        draw_box_plots(errors, options.plot)


if __name__ == "__main__":
    main()
