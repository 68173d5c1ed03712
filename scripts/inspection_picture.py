"""Draw the pictures of docs/inspection.md from the synthetic sample: the figure, or with --viewer, the viewer."""

import argparse
import io
import shutil
import threading
from pathlib import Path

from PIL import Image

import dcedenoise
from dcedenoise.inspection.comparison import MemoryComparison
from dcedenoise.inspection.web.routes import Routes
from dcedenoise.inspection.web.server import Server

ROOT = Path(__file__).resolve().parents[1]
VOXEL = (101, 52)  # in the tumour's rim, whose shape the neighbourhood follows
REGION = ((0.52, 0.63), (0.62, 0.71))  # the corners of an ellipse in white matter, as shares of the pane
PATIENCE_MS = 300_000


def draw_figure(series: dcedenoise.Series, output: Path) -> None:
    figure = dcedenoise.plot_voxel(dcedenoise.denoise(series), VOXEL, frame=16, window=(80, 180))
    figure.savefig(output, dpi=200, metadata={"Software": None}, pil_kwargs={"optimize": True})


def draw_viewer(series: dcedenoise.Series, output: Path) -> None:
    """It needs playwright and chromium."""
    from playwright.sync_api import sync_playwright

    routes = Routes(MemoryComparison(dcedenoise.denoise(series, refine=True)))
    with Server() as server, sync_playwright() as playwright:
        threading.Thread(target=server.serve, args=(routes,), daemon=True).start()
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 660})
        page.goto(server.url)
        page.click("#tabs [value=perfusion]")
        page.click("#perfusion-panel .offer button")
        page.wait_for_selector("#show-artery", timeout=PATIENCE_MS)
        page.click("#tabs [value=region]")
        pane = page.locator("#denoised").bounding_box()
        assert pane
        for (across, down), press in zip(REGION, (page.mouse.down, page.mouse.up), strict=True):
            page.mouse.move(pane["x"] + across * pane["width"], pane["y"] + down * pane["height"])
            press()
        page.wait_for_selector("#curves .band")
        picture = Image.open(io.BytesIO(page.screenshot()))
        server.shutdown()
    picture.convert("RGB").quantize(dither=Image.Dither.NONE, kmeans=3).save(output, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path)
    parser.add_argument("--viewer", action="store_true")
    args = parser.parse_args()
    output = args.output or ROOT / "docs" / "images" / ("viewer.png" if args.viewer else "inspect.png")
    (draw_viewer if args.viewer else draw_figure)(dcedenoise.read(ROOT / "data_samples" / "head"), output)
    print(f"Wrote {output}: {output.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
