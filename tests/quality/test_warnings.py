"""The warnings fire on what they name, and on nothing else."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import dcedenoise
from dcedenoise import phantom
from dcedenoise.cli import main
from dcedenoise.core.options import Options
from dcedenoise.pipeline import Pipeline
from dcedenoise.quality.block_matching import moving_share
from tests.scenes import noise

TRUTH = phantom.head(96, 16).truth


def assess(data, **options):
    return Pipeline(data, Options(**{"max_size": 29, **options})).run([])


def test_sample_is_quiet():
    findings = assess(dcedenoise.read(Path(__file__).parents[2] / "data_samples/head"), max_size=Options().max_size)
    assert findings.warnings == ()
    assert findings.never_grew < 0.02


@pytest.mark.parametrize(
    ("data", "options", "start"),
    [
        (phantom.scan(TRUTH), {"sigma": 100}, "Structure in the residual"),
        (phantom.scan(TRUTH), {"sigma": 3}, "Little smoothing"),
        (phantom.scan(np.concatenate([TRUTH[:12], np.roll(TRUTH[12:], 2, axis=1)])), {"refine": True}, "Motion: 25%"),
        (np.full((9, 30, 30), 7.0), {}, "No noise"),
        (np.full((9, 1, 1), np.nan), {}, "No noise"),
    ],
)
def test_each_fault_gets_its_own_warning(data, options, start):
    (warning,) = assess(data, **options).warnings
    assert warning.startswith(start)


@pytest.mark.parametrize("sigma", [0, 60])
def test_enhancement_and_noise_are_not_motion(device, sigma):
    assert moving_share(device, phantom.scan(TRUTH, sigma)) == 0


@pytest.mark.parametrize(("shift", "degrees"), [(1, 0), (4, 0), (8, 0), (0, 6)])
def test_translations_and_rotations_are_motion(device, shift, degrees):
    moved = ndimage.rotate(np.roll(TRUTH[12:], shift, axis=2), degrees, (1, 2), reshape=False, order=1, mode="nearest")
    assert moving_share(device, phantom.scan(np.concatenate([TRUTH[:12], moved]))) == 0.25


def restless_organ():
    """A disc whose voxels each swing in their own way, as in a beating ventricle."""
    data = phantom.scan(phantom.head(128, 24).truth).astype(float)
    disc = np.hypot(*np.ogrid[-50:78, -70:58]) < 13
    data[:, disc] += 150 * np.tensordot(noise((24, 3), seed=1), noise((3, disc.sum()), seed=2), 1)
    return data


def test_one_organ_that_was_left_noisy_is_found_and_refining_it_ends_the_warning():
    (warning,) = assess(restless_organ()).warnings
    row, column = map(int, re.search(r"left noisy: around slice 0, row (\d+), column (\d+)", warning).groups())
    assert np.hypot(row - 50, column - 70) < 10
    assert "--refine" in warning
    assert assess(restless_organ(), refine=True).warnings == ()


def test_the_real_right_ventricle_is_found(shared_data):
    warnings = assess(dcedenoise.read(shared_data / "mr-cardiac-perf"), max_size=149).warnings
    row, column = map(int, re.search(r"left noisy: .* row (\d+), column (\d+)", " ".join(warnings)).groups())
    assert 110 < row < 150 and 85 < column < 110


def test_still_bone_and_shared_noise_raise_no_alarm():
    truth = phantom.head(96, 16).truth
    truth[:, 30:60, 30:60] = 900 + noise((30, 30), 200)
    scan = phantom.scan(truth)
    assert assess(scan).warnings == assess((scan[1:] + scan[:-1]) / 2).warnings == ()


def test_python_gets_the_warnings_at_the_callers_line():
    with pytest.warns(dcedenoise.QualityWarning, match="Little smoothing") as caught:
        result = dcedenoise.denoise(phantom.scan(TRUTH), sigma=3)
    assert result.warnings == (str(caught[0].message),)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("command", [["denoise", "out.npy", "--quiet"], ["inspect", "--voxel", "4,4"]])
def test_commands_print_the_warnings(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", phantom.scan(TRUTH)[:, None])
    assert main([command[0], "in.npy", *command[1:], "--sigma", "3"]) == 0
    assert "warning: Little smoothing" in capsys.readouterr().err
