"""The DICOM output of `register` and of `denoise --motion`."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dcedenoise import io
from dcedenoise.cli import main
from tests.io.builders import change, dciodvfy_errors, enhanced, outputs, save, scan

FRAMES, SIDE, PADDING, MOVED = 6, 48, -2000, 3
Y, X = np.mgrid[:SIDE, :SIDE] - (SIDE - 1) / 2
OUTSIDE = np.hypot(Y, X) > 22


def stored(t):
    """A body that reaches the edge of the field. In one frame it has moved by three columns."""
    x = X - 3 * (t == MOVED)
    body = np.hypot(Y / 16, (x - 5) / 19) < 1
    bones = 500 * np.exp(-((Y - 5) ** 2 + (x + 4) ** 2) / 12) + 400 * np.exp(-((Y + 7) ** 2 + (x - 8) ** 2) / 12)
    values = 24 + 1040 * body + bones + np.random.default_rng(t).normal(0, 8, body.shape)
    return np.where(OUTSIDE, PADDING, np.rint(values)).astype("<i2")


def build(folder, kind):
    if kind == "enhanced":
        pixels = np.array([stored(t) for t in range(FRAMES)]).tobytes()
        made = change(enhanced([(t, 0) for t in range(FRAMES)]), Rows=SIDE, Columns=SIDE, PixelData=pixels)
        made.add_new("PixelPaddingValue", "SS", PADDING)
        return save(made, folder / "all.dcm").parent
    scan(folder, FRAMES, 1, tags=lambda t, z: {"stored": stored(t)})
    for path, made in zip(sorted(folder.iterdir()), outputs(folder), strict=True):
        if kind == "classic":
            made.add_new("PixelPaddingValue", "SS", PADDING)
        save(made, path)
    return folder


def run(command, source, output, *flags):
    assert main([command, str(source), str(output), "--quiet", *flags]) == 0
    return output


@pytest.fixture(
    scope="module",
    params=[
        ("classic", "register", "deformable"),
        ("classic", "denoise", "rigid"),
        ("undeclared padding", "register", "rigid"),
        ("enhanced", "register", "rigid"),
        ("enhanced", "denoise", "rigid"),
    ],
    ids=" ".join,
)
def made(request, tmp_path_factory):
    kind, command, model = request.param
    source = build(tmp_path_factory.mktemp("motion") / "in", kind)
    return command, model, run(command, source, source.with_name("out"), "--motion", model, "--reference=0")


def derivation(header):
    groups = header.get("PerFrameFunctionalGroupsSequence")
    return groups[MOVED].DerivationImageSequence[0] if groups else header


def codes(header):
    return [code.CodeValue for code in derivation(header).DerivationCodeSequence]


def test_headers_record_the_correction(made):
    command, model, output = made
    header, denoised = outputs(output)[-1], command == "denoise"
    assert header.SeriesDescription == f"Perfusion registered{' denoised' * denoised} motion={model} reference=0"
    assert codes(header) == ["113085", "113087"][: 1 + denoised]
    assert f"motion={model} reference=0" in derivation(header).DerivationDescription
    assert derivation(header).SourceImageSequence[0].SpatialLocationsPreserved == "NO"
    assert ("FILTERED" in header.ImageType) == (denoised and "NumberOfFrames" in header)
    assert io.survey(output).candidates[0].aligned_only != denoised


def test_dciodvfy_finds_no_error(made):
    assert dciodvfy_errors(max(made[2].iterdir())) == set()


def test_padding_stays_outside_the_field_and_off_the_tissue(made):
    before, after = io.read(made[2].with_name("in")), io.read(made[2])
    assert_array_equal(after.data[:, 0] == PADDING - 1024, [OUTSIDE] * FRAMES)
    assert after.data[:, 0, ~OUTSIDE].min() > -1200  # none of it was interpolated into the air
    assert_array_equal(after.affine, before.affine)
    assert_array_equal(after.times, before.times)
    left, was = (np.abs(one.data[MOVED, 0] - one.data[0, 0])[~OUTSIDE].mean() for one in (after, before))
    assert left < was / 3
    # This tissue had left the field in the moved frame.
    assert np.abs(after.data[MOVED, 0, 22:26, 43:46] - 40).max() < 100


@pytest.mark.parametrize("kind", ["undeclared padding", "enhanced"])
def test_an_aligned_series_is_denoised_afterwards(tmp_path, kind):
    aligned = run("register", build(tmp_path / "in", kind), tmp_path / "aligned", "--reference=0")
    output = run("denoise", aligned, tmp_path / "denoised")
    header = outputs(output)[-1]
    assert header.SeriesDescription == "Perfusion registered motion=rigid reference=0 denoised"
    assert codes(header) == ["113085", "113087"]
    assert "motion=rigid" in header.ContributingEquipmentSequence[0].ContributionDescription
    assert dciodvfy_errors(max(output.iterdir())) == set()
    assert not io.survey(output).candidates[0].aligned_only
    flat = np.s_[:, 0, 28:33, 30:38]
    assert io.read(output).data[flat].std() < io.read(aligned).data[flat].std() / 2
