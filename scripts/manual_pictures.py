"""Draw the pictures of the README, the tutorial and the method. Most come from those pages' own examples."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
from manual import rings
from manual.pages import README, ROOT, TUTORIAL
from manual.running import run_pages
from matplotlib.figure import Figure
from PIL import Image

import dcedenoise

_WIDEST = 900  # pixels: about the width of a page
_NARROW = {"before-after.png": 600}  # so that the README's commands stay on its first screen
_WHOLE = (0.0, 0.0, 1.0, 1.0)
# Each picture's file, and the part of it that is shown: left, top, right and bottom, as shares of its size.
_PICTURES = {
    "before-after.png": ("head-maps/perfusion.png", (0.02, 0.042, 0.59, 0.348)),
    "tutorial-noise.png": ("noise.png", _WHOLE),
    "tutorial-motion.png": ("motion.png", _WHOLE),
    "tutorial-check.png": ("check.png", _WHOLE),
    "tutorial-maps.jpg": ("maps/perfusion.png", (0.0, 0.035, 1.0, 0.679)),
    "tutorial-vessels.png": ("maps/perfusion.png", (0.0, 0.682, 1.0, 0.892)),
    "tutorial-classes.png": ("classes/classes.png", _WHOLE),
    "rings.png": ("rings.png", _WHOLE),
}
_SLICE, _DIFFERENCE_HU = 8, 150


def draw_motion(folder: Path) -> Figure:
    names = ("scan", "denoised", "denoised.maps/residual.nii")
    scan, denoised, residual = (dcedenoise.read(folder / name).data for name in names)
    table = np.genfromtxt(folder / "denoised.maps/motion.csv", delimiter=",", names=True, encoding="utf-8-sig")
    figure = Figure((9, 3), layout="constrained")
    *panels, chart = figure.subplots(1, 3)
    for axes, frames, title in zip(panels, (scan, denoised + residual), ("as scanned", "corrected"), strict=True):
        axes.imshow(frames[-1, _SLICE] - frames[0, _SLICE], "gray", vmin=-_DIFFERENCE_HU, vmax=_DIFFERENCE_HU)
        axes.set_title(f"Last frame − first, {title}", size="medium")
        axes.set_axis_off()
    chart.plot(table["time_s"], table["largest_displacement_mm"], "o-")
    chart.set(xlabel="Time (s)", ylabel="Largest displacement (mm)")
    return figure


def save_pictures(folder: Path) -> None:
    """From a folder in which the examples have run."""
    draw_motion(folder).savefig(folder / "motion.png")
    rings.draw().savefig(folder / "rings.png", bbox_inches="tight")
    for name, (source, part) in _PICTURES.items():
        with Image.open(folder / source) as whole:
            picture = whole.convert("RGB").crop(tuple(np.rint(np.multiply(part, whole.size * 2))))
        picture.thumbnail((_NARROW.get(name, _WIDEST), picture.height), Image.Resampling.LANCZOS)
        path = ROOT / "docs" / "images" / name
        picture.save(path, optimize=True, quality=85, subsampling=0)  # PNG ignores the last two
        print(f"Wrote {path}: {path.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run_pages([README, TUTORIAL], Path(scratch))
        save_pictures(Path(scratch))
