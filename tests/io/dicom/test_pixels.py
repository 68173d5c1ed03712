"""Compressed pixels, and the process that decodes them."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydicom import dcmread, uid
from pydicom.encaps import encapsulate, generate_frames

from dcedenoise import io
from dcedenoise.core.errors import InputError
from dcedenoise.io.dicom import decoder
from tests.io.builders import change, cut, enhanced, image, outputs, save
from tests.requirements import needs_gdcm, needs_highdicom, needs_openjpeg

STORED = np.random.default_rng(0).integers(-500, 1500, (4, 32, 32)).astype("<i2")


def compressed(path, syntax, **options):
    made = change(enhanced(list(np.ndindex(2, 2))), Rows=32, Columns=32, PixelData=STORED.tobytes())
    made = dcmread(save(made, path))
    made.compress(syntax, **options)
    return save(made, path)


def wrapped(path, syntax, stream, **tags):
    return save(image(0, 0, stored=STORED[0], PixelData=encapsulate([stream]), **tags), path, syntax)


@pytest.mark.parametrize("syntax", [uid.RLELossless, pytest.param(uid.JPEG2000Lossless, marks=needs_openjpeg)])
def test_frames_decode_slab_by_slab_and_are_written_plain(tmp_path, syntax):
    series = io.open_series(compressed(tmp_path / "in", syntax))
    assert_array_equal(series.read_slab(1, 2).values[:, 0], STORED[1::2] - 1024)
    io.write(tmp_path / "out", np.zeros(series.shape), like=series)
    (result,) = outputs(tmp_path / "out")
    assert (result.file_meta.TransferSyntaxUID, result.LossyImageCompression) == (uid.ExplicitVRLittleEndian, "00")


@needs_openjpeg
def test_a_lossy_source_marks_the_output_lossy(tmp_path):
    series = io.read(compressed(tmp_path / "in", uid.JPEG2000, j2k_cr=[4]))
    io.write(tmp_path / "out", series.data, like=series)
    assert outputs(tmp_path / "out")[0].LossyImageCompression == "01"


def test_a_cut_stream_is_seen_from_the_header(tmp_path):
    cut(compressed(tmp_path / "in", uid.RLELossless), -500)
    assert "cut short" in io.survey(tmp_path / "in").candidates[0].problem


@needs_gdcm
@pytest.mark.parametrize("syntax", [uid.JPEGLosslessSV1, uid.JPEGLSLossless, uid.JPEG2000Lossless, uid.RLELossless])
def test_garbage_is_refused_without_a_crash_or_a_word_on_stderr(tmp_path, capfd, syntax):
    with pytest.raises(InputError, match=r"bad.dcm: .*cannot be"):
        io.read(wrapped(tmp_path / "bad.dcm", syntax, b"\xff\xd8\xff\xc3" + bytes(range(200))))
    assert capfd.readouterr() == ("", "")


@needs_gdcm
def test_a_jpeg_that_ends_early_is_not_filled_in(tmp_path, capfd, shared_data):
    made = dcmread(next((shared_data / "ct-transfer-syntaxes").glob("*4.70.dcm")))
    stream = next(generate_frames(made.PixelData, number_of_frames=1))
    made.PixelData = encapsulate([stream[:50000] + b"\xff\xd9"])
    with pytest.raises(InputError, match="cannot be decoded"):
        io.read(save(made, tmp_path / "short.dcm"))
    assert capfd.readouterr() == ("", "")


def test_a_syntax_without_a_decoder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"no decoder.*MPEG2.*uncompressed"):
        io.open_series(wrapped(tmp_path / "in", uid.MPEG2MPML, b"film"))


@needs_openjpeg
def test_one_decoder_serves_all_slabs_and_is_replaced_when_it_fails_or_dies(tmp_path, monkeypatch):
    series = io.open_series(compressed(tmp_path / "in", uid.JPEG2000Lossless))

    def decoder_after_reading(z):
        assert_array_equal(series.read_slab(z, z + 1).values[:, 0], STORED[z::2] - 1024)
        return decoder._idle[os.getpid()][-1]

    first = decoder_after_reading(0)
    assert decoder_after_reading(1) is first
    with pytest.raises(InputError, match="cannot be decoded"):
        io.read(wrapped(tmp_path / "bad.dcm", uid.JPEG2000Lossless, bytes(200)))
    assert not first.is_running()
    second = decoder_after_reading(0)
    for idle in decoder._idle[os.getpid()]:
        idle._process.kill()
        idle._process.wait()
    # A new decoder must import neither from a Path in sys.path nor from the working folder.
    (tmp_path / "numpy.py").write_text("raise ImportError")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["", tmp_path, *sys.path])
    assert decoder_after_reading(1) is not second


@needs_openjpeg
def test_reversible_jpeg_2000_is_not_called_lossy(tmp_path):
    made = dcmread(compressed(tmp_path / "in", uid.JPEG2000Lossless))
    made.file_meta.TransferSyntaxUID = uid.JPEG2000  # which allows either
    series = io.read(save(made, tmp_path / "in"))
    io.write(tmp_path / "out", series.data, like=series)
    (result,) = outputs(tmp_path / "out")
    assert result.LossyImageCompression == "00"
    assert "LossyImageCompressionMethod" not in result


@needs_highdicom  # which brings the encoder
@pytest.mark.parametrize(("error", "lossy"), [(0, None), (2, "01")])
def test_jpeg_ls_is_lossy_only_if_it_allows_an_error(tmp_path, error, lossy):
    made = dcmread(save(image(0, 0, stored=STORED[0] + 500, PixelRepresentation=0), tmp_path / "in"))
    made.compress(uid.JPEGLSNearLossless, jls_error=error)
    series = io.read(save(made, tmp_path / "in"))
    io.write(tmp_path / "out", series.data, like=series)
    assert outputs(tmp_path / "out")[0].get("LossyImageCompression") == lossy


@pytest.fixture
def without_decoders(tmp_path):
    """Runs a Python that has neither GDCM nor OpenJPEG. The decoding process inherits the lack."""
    (tmp_path / "lack").mkdir()
    for module in ("gdcm", "pylibjpeg", "jpeg_ls"):  # pydicom reaches OpenJPEG through pylibjpeg
        (tmp_path / "lack" / f"{module}.py").write_text("raise ImportError")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "lack")}
    return lambda *words: subprocess.run([sys.executable, *words], env=environment, capture_output=True, text=True)


def test_the_missing_decoder_is_named_with_its_cure(tmp_path, without_decoders):
    needs = {
        uid.JPEGLosslessSV1: ("GDCM", "python-gdcm"),
        uid.JPEGLSLossless: ("GDCM", "python-gdcm"),
        uid.HTJ2KLossless: ("OpenJPEG", "pylibjpeg-openjpeg"),
    }
    paths = [save(image(0, 0, PixelData=encapsulate([b"stream"])), tmp_path / syntax, syntax) for syntax in needs]
    program = """if True:
        import sys
        from dcedenoise.cli import main
        for path in sys.argv[1:]:
            print(main(["denoise", path, path + ".out"], lean=True))
    """
    done = without_decoders("-c", program, *paths)
    assert done.stdout.split() == ["1"] * 3
    for syntax, (name, package) in needs.items():
        assert f"{syntax.name}, needs {name}, which is not installed. Run `pip install {package}`" in done.stderr


def test_plain_rle_and_jpeg_2000_are_still_read(tmp_path, without_decoders, shared_data):
    folder = shared_data / "ct-transfer-syntaxes"
    paths = [next(folder.glob(f"CTImage.dcm_*.{ending}.dcm")) for ending in ("2.1", "2.5", "4.90")]
    program = "import sys, numpy, dcedenoise; numpy.save(sys.argv[1], [dcedenoise.read(p).data for p in sys.argv[2:]])"
    assert without_decoders("-c", program, tmp_path / "read.npy", *paths).stderr == ""
    plain = dcmread(folder / "CTImage.dcm")
    assert_array_equal(np.load(tmp_path / "read.npy")[:, 0, 0], [plain.pixel_array + plain.RescaleIntercept] * 3)
