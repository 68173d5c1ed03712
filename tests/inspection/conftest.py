import os
import shutil
import threading
from contextlib import ExitStack, chdir

import pytest

import dcedenoise
from dcedenoise.cli import main
from dcedenoise.inspection.comparison import MemoryComparison
from dcedenoise.inspection.web.routes import Routes
from dcedenoise.inspection.web.server import Server
from tests.inspection import scenes
from tests.inspection.blank import blank_figures
from tests.workflow import perfused


@pytest.fixture(scope="session")
def result():
    return dcedenoise.denoise(scenes.ct())


@pytest.fixture(scope="session")
def refined():
    return dcedenoise.denoise(scenes.ct(), refine=True)


@pytest.fixture(scope="session")
def patient(tmp_path_factory):
    """A small perfused patient, and all that the commands make of it."""
    folder = tmp_path_factory.mktemp("saved")
    perfused.save_nifti(folder / "scan.nii", perfused.scene(noise=3))
    for command in (
        "denoise scan.nii out.nii --maps --max-size 21",
        "perfusion out.nii out.nii.perfusion",
        "segment out.nii classes",
    ):
        with chdir(folder), blank_figures():
            assert main([*command.split(), "-q"]) == 0
    return folder


@pytest.fixture
def view(monkeypatch):
    """Runs `dcedenoise view`, and gives the routes that it would serve."""

    def run(*arguments):
        served = []
        with monkeypatch.context() as patch:
            patch.setattr(Server, "serve", lambda _, routes: served.append(routes))
            assert main(["view", *map(str, arguments), "--no-browser"]) == 0
        return served[0]

    return run


@pytest.fixture
def serve():
    """Starts a server for a result or for routes, and stops it after the test."""
    with ExitStack() as stack:

        def start(result):
            server = stack.enter_context(Server())
            routes = result if isinstance(result, Routes) else Routes(MemoryComparison(result))
            threading.Thread(target=server.serve, args=(routes,), daemon=True).start()
            stack.callback(server.shutdown)
            return server

        yield start


@pytest.fixture(scope="module")
def browser():
    give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    chromium = shutil.which("chromium")
    if chromium is None:
        give_up("chromium is not on the PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        give_up("playwright is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=["--disable-gpu", "--disable-software-rasterizer"]
        )
