"""Measure motion correction: the deformable model on a breathing abdomen, and the rigid one against elastix on a head.

All run on one core, and align every frame to the first. Needs the extra `peers`, and for the head `elastix`. The exit
status is 1 if the head's target for the time is missed.
"""

from __future__ import annotations

import argparse
import sys
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from compare_peers import print_table
from comparison import flow, moving, stroke

import dcedenoise

_MOST_TIME = 0.25  # of elastix's
_ABDOMEN_FRAMES, _ABDOMEN_NOISE_HU = 24, 10
_ITERATIONS = 200
_ALWAYS_SCANNED = np.s_[3:-3]  # the slices that no motion takes out of the slab
_HEADER = ("motion", "correction", "seconds", "flow error, ml/100 ml/min", "error, HU", "arteries' peak")


def elastix(frames: np.ndarray, spacing: Sequence[float], transform: str) -> np.ndarray:
    """With its default parameter map, which maximises mutual information."""
    import itk

    itk.MultiThreaderBase.SetGlobalMaximumNumberOfThreads(1)
    parameters = itk.ParameterObject.New()
    parameters.AddParameterMap(parameters.GetDefaultParameterMap(transform))
    parameters.SetParameter("MaximumNumberOfIterations", str(_ITERATIONS))
    first, *others = images = [itk.image_from_array(np.ascontiguousarray(frame, np.float32)) for frame in frames]
    for image in images:
        image.SetSpacing(tuple(spacing)[::-1])
    aligned = [itk.elastix_registration_method(first, image, parameter_object=parameters)[0] for image in others]
    return np.array([itk.array_from_image(image) for image in (first, *aligned)])


def breathing() -> None:
    """The alignment's own error: the same noise lies on a still and a breathing body, and nothing is denoised."""
    (truth, organs), (moved, _) = (moving.abdomen(_ABDOMEN_FRAMES, depth) for depth in (0, 1))
    noise = np.random.default_rng(1).normal(0, _ABDOMEN_NOISE_HU, truth.shape)
    artery = truth.max(axis=0) > 0.95 * truth.max()

    def scored(frames: np.ndarray) -> list[str]:
        error = np.sqrt(np.mean((frames - truth)[:, organs] ** 2))
        peak, true_peak = (np.ptp(each[:, artery].mean(axis=1)) for each in (frames, truth))
        return [f"{error:.1f}", f"{100 * (peak / true_peak - 1):+z.1f}%"]

    rows = []
    for name, frames in (("none", truth + noise), ("breathing", moved + noise)):
        started = time.process_time()
        found = dcedenoise.register(frames, motion="deformable", reference=0, spacing=moving.ABDOMEN_SPACING, threads=1)
        seconds = time.process_time() - started
        rows += [[name, "none", "", *scored(frames)], ["", "deformable", f"{seconds:.1f}", *scored(found.image)]]
    print_table(("motion", "correction", "CPU seconds", "error, HU", "range of the artery's curve"), rows, labels=2)


def drifting(count: int) -> bool:
    """Whether the target for the time is met."""
    study = stroke.study(frames=count, frame_time=54 / count, seed=1)
    scanned = np.zeros((len(study.truth[0]), 1, 1), bool)
    scanned[_ALWAYS_SCANNED] = True
    study = replace(study, regions={name: region & scanned for name, region in study.regions.items()})
    scorer, spacing = flow.Scorer(study, study), study.spacing
    elastix(study.noisy[:2], spacing, "translation")  # loads ITK, which is not to be timed

    def scored(frames: np.ndarray, model: str | None = None) -> list[str]:
        reference = 0 if model else None
        image = dcedenoise.denoise(frames, spacing=spacing, refine=True, motion=model, reference=reference).image
        scores = scorer.scores(image, study.noisy)
        return [f"{scores.flow_error:.2f}", f"{scores.hu_error:.2f}", f"{scores.peak_error:+z.1f}%"]

    frames = moving.scan(study, moving.drifting(study, np.random.default_rng(0)))
    started = time.process_time()
    dcedenoise.register(frames, motion="rigid", reference=0, spacing=spacing, threads=1)
    ours = time.process_time() - started
    aligned = elastix(frames, spacing, "rigid")
    theirs = time.process_time() - started - ours
    rows = [
        ["none", "none", "", *scored(study.noisy)],
        ["drifting", "none", "", *scored(frames)],
        ["", "rigid", f"{ours:.1f}", *scored(frames, "rigid")],
        ["", "elastix, rigid", f"{theirs:.1f}", *scored(aligned)],
    ]
    print_table(_HEADER, rows, labels=2)
    return ours <= _MOST_TIME * theirs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=12, help="of the head, over 54 seconds")
    parser.add_argument("--only", choices=("abdomen", "head"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", dcedenoise.QualityWarning)
    if args.only != "head":
        breathing()
    return 0 if args.only == "abdomen" or drifting(args.frames) else 1


if __name__ == "__main__":
    sys.exit(main())
