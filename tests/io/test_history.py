"""A result that is written from Python says how it was made, as the commands' output does."""

import nibabel
import numpy as np
import pydicom
import pytest

import dcedenoise
from dcedenoise.cli import main
from tests.io.builders import scan

pytestmark = pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")


@pytest.fixture
def series(tmp_path):
    y, x = np.mgrid[:32, :32]
    disc, noise = 500 * (np.hypot(y - 15, x - 16) < 9), np.random.default_rng(0).normal(0, 10, (6, 32, 32))

    def pixels(t, z):
        return {"stored": 1024 + disc + noise[t]}

    return dcedenoise.read(scan(tmp_path / "in", 6, 1, tags=pixels))


def record(folder):
    header = pydicom.dcmread(min(folder.glob("*.dcm")))
    codes = [code.CodeValue for code in header.DerivationCodeSequence]
    return header.DerivationDescription, header.SeriesDescription, codes


@pytest.mark.parametrize(
    ("command", "options"),
    [("denoise", {"alpha": 0.375}), ("denoise", {"motion": "rigid"}), ("register", {"reference": 2})],
)
def test_the_record_is_that_of_the_command(tmp_path, series, command, options):
    flags = [word for name, value in options.items() for word in (f"--{name}", str(value))]
    assert main([command, str(tmp_path / "in"), str(tmp_path / "command"), *flags]) == 0
    dcedenoise.write(tmp_path / "script", getattr(dcedenoise, command)(series, **options), like=series)
    assert record(tmp_path / "script") == record(tmp_path / "command")
    assert "{}={}".format(*options.popitem()) in record(tmp_path / "script")[0]


def test_the_callers_words_are_kept_beside_the_record(tmp_path, series):
    dcedenoise.write(tmp_path / "a.nii", dcedenoise.denoise(series, alpha=0.375), description="second look")
    header = nibabel.load(tmp_path / "a.nii").header
    assert b": second look; " in header["descrip"].item() and b"alpha=0.375" in header.extensions[0].content
    dcedenoise.write(tmp_path / "b.nii", dcedenoise.register(series), description="second look")
    assert dcedenoise.io.survey(tmp_path / "b.nii").candidates[0].aligned_only
