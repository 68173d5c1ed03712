import json
import queue
import subprocess
import sys
import webbrowser
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

from dcedenoise import denoising
from dcedenoise.cli import main
from dcedenoise.inspection.web.server import Server
from tests.io import builders

SAMPLE = str(Path(__file__).resolve().parents[2] / "data_samples" / "head")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot ask a process to stop")
def test_it_serves_until_it_is_stopped(tmp_path):
    builders.scan(tmp_path, 8, 1, tags=lambda t, z: {"stored": np.random.default_rng(t).integers(1000, 1040, (16, 16))})
    code = "import sys, dcedenoise.cli; sys.exit(dcedenoise.cli.main())"
    command = [sys.executable, "-c", code, "view", tmp_path, "--no-browser", "--max-size", "21"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as viewer:
        try:
            url = viewer.stdout.readline().split()[-1]
            assert url.startswith("http://127.0.0.1:")
            with build_opener(ProxyHandler({})).open(url + "settings", timeout=120) as reply:
                settings = json.load(reply)
        finally:
            viewer.terminate()
        assert (viewer.wait(120), viewer.stderr.read()) == (0, "")
    assert (settings["frames"], settings["unit"], settings["sizes"]) == (8, "HU", [1, 5, 21])


def test_it_opens_the_browser_at_the_printed_address(tmp_path, monkeypatch, capsys):
    np.save(tmp_path / "scan.npy", np.zeros((8, 8)))
    opened = queue.Queue()
    monkeypatch.setenv("BROWSER", "any")
    monkeypatch.setattr(webbrowser, "open", opened.put)
    monkeypatch.setattr(Server, "serve", lambda *_: None)
    assert main(["view", str(tmp_path / "scan.npy")]) == 0
    assert f"Open {opened.get(timeout=120)}\n" in capsys.readouterr().out


def test_a_port_that_cannot_be_used_is_found_before_the_long_work(monkeypatch, capsys):
    monkeypatch.setattr(denoising, "run", lambda *_: pytest.fail("the work began"))
    with Server() as busy:
        for port in (busy.server_address[1], 70000, -1):
            assert main(["view", SAMPLE, "--port", str(port)]) == 1
            assert f"Port {port} cannot be used" in capsys.readouterr().err
