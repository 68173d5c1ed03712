"""What is imported, and that the names and formats which are not still work."""

import pickle
import subprocess
import sys

import pytest
from pydicom import dcmread, uid

import dcedenoise
from scripts.make_sample import write_series
from tests.batching.helpers import QUICK_FLAGS, assert_denoised
from tests.requirements import needs_openjpeg

LIBRARIES = (
    "matplotlib scipy nibabel highdicom tifffile PIL gdcm pylibjpeg openjpeg jpeg_ls requests tqdm dask filelock"
)
PARTS = "analysis batching inspection motion refinement regression io.masks cli.doctor"


def python(program, *words):
    done = subprocess.run([sys.executable, "-c", program, *map(str, words)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")
@pytest.mark.parametrize("syntax", [None, uid.RLELossless, pytest.param(uid.JPEG2000Lossless, marks=needs_openjpeg)])
def test_the_plain_command_imports_nothing_that_it_does_not_use_and_suits_an_ascii_terminal(
    tmp_path, monkeypatch, syntax
):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    source = tmp_path / "in"
    write_series(source, size=32, frames=6)  # OpenJPEG encodes nothing smaller
    for file in source.iterdir() if syntax else ():
        image = dcmread(file)
        image.compress(syntax)
        image.save_as(file)
    program = "import sys; from dcedenoise.__main__ import run; assert run() == 0; print(*sys.modules)"
    loaded = set(python(program, "denoise", source, tmp_path / "out", "--threads", 2, *QUICK_FLAGS).split())
    assert "pydicom" in loaded and "6x1x32x32," in loaded
    assert not loaded & {*LIBRARIES.split(), *(f"dcedenoise.{part}" for part in PARTS.split())}
    assert_denoised(source, tmp_path / "out")


def test_the_package_imports_its_parts_on_first_use():
    python(
        """
import sys, dcedenoise
assert "numpy" not in sys.modules
assert set(dcedenoise.__all__) <= set(dir(dcedenoise))
assert dcedenoise.io.read is dcedenoise.read
assert not hasattr(dcedenoise, "nothing") and not hasattr(dcedenoise, "no.thing")
from dcedenoise import *
assert set(dcedenoise.__all__) <= set(globals())
"""
    )


@pytest.mark.parametrize("name", [name for name in dcedenoise.__all__ if name != "__version__"])
def test_each_name_is_its_function_or_class_and_can_be_pickled(name):
    found = getattr(dcedenoise, name)
    assert callable(found) and found.__name__ == name
    assert pickle.loads(pickle.dumps(found)) is found
