"""The pictures, curves and commands of the quality page."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
import sys
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import dcedenoise
from dcedenoise import io, phantom
from dcedenoise.batching.quality_page.preview import Preview
from dcedenoise.cli import main
from dcedenoise.core.options import Options
from dcedenoise.pipeline import Pipeline
from tests.batching.helpers import patient

TRUTH = phantom.head(96, 16).truth


def assess(data, affine=None):
    pipeline = Pipeline(data, Options(max_size=29))
    pipeline.volume.series.affine = affine
    preview = Preview(pipeline.volume.series)
    pipeline.run([preview.add])
    return preview


def test_ct_without_a_unit_gets_a_soft_tissue_window():
    assert assess(phantom.scan(TRUTH)).thumbnails.width < 400


def test_thumbnails_put_the_patients_right_on_the_left():
    data = np.random.default_rng(0).normal(0, 5, (8, 32, 32))
    data[:, :, 16:] += 100  # with this affine, higher columns lie to the patient's right
    shown = assess(data, affine=np.eye(4)).thumbnails
    picture = np.asarray(Image.open(BytesIO(base64.b64decode(shown.after))))
    assert (shown.left, shown.top) == ("R", "A")
    assert picture[:, :14].min() > 200 and picture[:, 18:].max() < 50


def test_the_curves_are_of_a_vessel_and_of_tissue():
    head = phantom.head(96, 16)
    data = phantom.scan(head.truth)
    vessel, tissue = assess(data).curves.voxels
    assert np.ptp(head.truth[:, vessel.row, vessel.column]) > 0.8 * np.ptp(head.truth, axis=0).max()
    truth = head.truth[:, tissue.row, tissue.column]
    assert 0 < truth[0] < 100 and np.std(tissue.after - truth) < 0.7 * np.std(tissue.before - truth)
    np.testing.assert_allclose(tissue.before, data[:, tissue.row, tissue.column], rtol=1e-4)


def commands(page):
    return [html.unescape(command) for command in re.findall("<code>(.*?)</code>", page.read_text("utf-8"))]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_each_command_survives_a_shell_and_finds_the_rings(tmp_path, monkeypatch, capsys):
    root = tmp_path / "root"
    for name in ("it's $(touch x) `a`", os.fsdecode(b"line\nbreak \xfc'"), "two", "two/inner"):
        patient(root / name, seed=len(name))
        labels = np.ones((1, 24, 24), np.uint8)
        labels[:, :4] = 2
        io.write_volume(root / name / "-mask.nii", labels, io.open_series(root / name))
    options = {"mask": "-mask.nii", "label": 1, "format": "npy", "max_size": 9, "estimator": "mean"}
    found = commands(dcedenoise.batch(root, tmp_path / "out", **options).reports[2])
    assert len(found) == 4 and "--series" in "".join(found)
    monkeypatch.chdir(tmp_path)
    for command in found:
        echo = 'dcedenoise() { printf "%s\\0" "$@"; }; '
        view, *words = os.fsdecode(subprocess.check_output(["bash", "-c", echo + command])).split("\0")[:-1]
        assert view == "view" and main(["inspect", *words, "--voxel", "12,12"]) == 0
        said = capsys.readouterr()
        assert "reproduce the saved curve" in said.out and not said.err
    assert not (tmp_path / "x").exists()


def test_a_batch_of_the_first_release_gets_curves_and_commands(tmp_path):
    copy = shutil.copytree(Path(__file__).parents[1] / "compatibility/ca74da3", tmp_path / "copy")
    for _ in range(2):  # the second finds the curves that the first kept, and one of them damaged
        result = dcedenoise.batch(copy / "patients", copy / "default")
        assert result.tally == "2 skipped" and len(commands(result.reports[2])) == 2
        assert result.reports[2].read_text("utf-8").count('<figure class="curve">') == 4
        first, _ = (copy / "default/.dcedenoise/curves").iterdir()
        assert json.loads(first.read_text())["format_version"] == 1
        first.write_text("[")
