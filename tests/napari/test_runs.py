"""Progress, cancelling, and what goes wrong."""

from tests.napari.driver import open_series, wait_until

# isort: split
import queue
import threading
import warnings

import numpy as np
import pytest

import dcedenoise
from dcedenoise.napari import actions


@pytest.fixture
def paused(user, head, monkeypatch):
    """A real run that waits before its first report. It passes on each (done, total) that it is given, until None."""
    reports, reached, finished = queue.Queue(), threading.Event(), []

    def denoise(data, progress, **options):
        def report(*counts):
            if not reached.is_set():
                reached.set()
                while given := reports.get(timeout=60):
                    progress(*given)
            progress(*counts)

        finished.append(dcedenoise.denoise(data, progress=report, **options))
        return finished[0]

    monkeypatch.setattr(actions, "denoise", denoise)
    open_series(user.viewer, head)
    user.widget.denoising.run.click()
    wait_until(reached.is_set)
    yield reports, finished
    reports.put(None)


def test_progress_may_start_again(user, paused):
    (reports, _), bar = paused, user.widget.status.bar
    assert not user.widget.denoising.run.isEnabled()
    for counts, shown in (((3, 4), (75, 100)), ((4, 4), (0, 0)), ((10, 1000), (1, 100)), ((0, 0), (0, 0))):
        reports.put(counts)
        wait_until(lambda shown=shown: (max(bar.value(), 0), bar.maximum()) == shown)
    reports.put(None)
    user.wait()
    assert bar.isHidden() and "Denoised" in user.viewer.layers


@pytest.mark.parametrize("how", ["button", "removing the layer", "closing the widget"])
def test_a_run_ends_at_its_next_report(user, paused, how):
    reports, finished = paused
    acts = {
        "button": user.widget.status.cancel.click,
        "removing the layer": user.viewer.layers.clear,
        "closing the widget": user.dock.destroyOnClose,
    }
    acts[how]()
    reports.put(None)
    user.wait()
    assert not finished and "Denoised" not in user.viewer.layers
    assert (user.message, user.trouble) == ("Cancelled.", "") and user.widget.denoising.run.isEnabled()
    assert (user.widget.clicks.on_press in user.viewer.mouse_drag_callbacks) == (how != "closing the widget")


def test_a_quality_warning_is_a_message_in_the_widgets_words(user, head):
    open_series(user.viewer, head)
    user.widget.denoising.sigma.setValue(0.5)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert user.press(user.widget.denoising.run)
    assert not [one for one in caught if one.category is dcedenoise.QualityWarning]
    assert "“Noise”" in user.trouble and "sigma" not in user.trouble


def test_errors_are_messages(user, monkeypatch):
    widget = user.widget
    assert not user.press(widget.denoising.run) and "Drop a DICOM folder" in user.trouble
    assert not user.press(widget.saving.run) and "no result" in user.trouble
    user.viewer.add_image(np.zeros((8, 8, 3), np.uint8), rgb=True)
    assert widget.source.layer.chosen is None
    bolus = 20 * np.exp(-(((np.arange(24) - 12) / 4) ** 2))
    flat = np.random.default_rng(0).normal(40, 1, (24, 16, 16)) + bolus[:, None, None]
    user.viewer.layers.clear()
    user.viewer.add_image(flat, axis_labels=tuple("tyx"), units=("s", "mm", "mm"))
    assert not user.press(widget.perfusion.run)
    assert user.trouble.startswith("No plausible artery") and "give it with “Artery”;" in user.trouble
    monkeypatch.setattr(actions, "segment", lambda data, **options: 1 / 0)
    assert not user.press(widget.classes.run) and user.trouble.startswith("Unexpected ZeroDivisionError")
