"""Take the picture of docs/napari.md, docs/images/napari.png, from the synthetic sample.

It needs the extras `napari` and `napari-test`. Without a screen, run it under `xvfb-run -s "-screen 0 1280x900x24"`.
"""

import argparse
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

from dcedenoise.napari.runner import TaskRunner

ROOT = Path(__file__).resolve().parents[1]
VOXEL = (101, 52)  # in the tumour's rim, whose shape the neighbourhood follows
FRAME = 16


def wait_for(runner: TaskRunner) -> None:
    while runner.is_busy:
        QTest.qWait(20)
    QTest.qWait(200)  # for the layout and the drawing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=ROOT / "docs" / "images" / "napari.png")
    output = parser.parse_args().output
    viewer = napari.Viewer()
    viewer.window.resize(1180, 760)
    (series,) = viewer.open(ROOT / "data_samples" / "head", plugin="dcedenoise")
    _, widget = viewer.window.add_plugin_dock_widget("dcedenoise")
    viewer.dims.set_current_step(0, FRAME)
    widget.denoising.refine.setChecked(True)
    for button in (widget.denoising.run, widget.perfusion.run):
        button.click()
        wait_for(widget.runner)
    widget.tabs.setCurrentWidget(widget.perfusion)
    viewer.reset_view()
    viewer.scene.camera.zoom *= 1.3
    QTest.qWait(200)

    canvas, camera = viewer.window._qt_viewer.canvas.native, viewer.scene.camera
    down, across = (
        round((place - centre) * camera.zoom)
        for place, centre in zip(series.data_to_world((0, 0, *VOXEL))[-2:], camera.center[-2:], strict=True)
    )
    QTest.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center() + QPoint(across, down))
    wait_for(widget.clicks.runner)
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    viewer.close()
    picture.quantize(256, Image.Quantize.FASTOCTREE).save(output, optimize=True)
    print(f"Wrote {output}: {output.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
