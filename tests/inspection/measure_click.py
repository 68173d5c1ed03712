"""Times the viewer's clicks in Chromium on a 512×512×53 phantom. It is no test: run it by hand."""

import shutil
import threading

import numpy as np
from playwright.sync_api import sync_playwright

import dcedenoise
from dcedenoise import phantom
from dcedenoise.inspection.comparison import MemoryComparison
from dcedenoise.inspection.web.routes import Routes
from dcedenoise.inspection.web.server import Server

CLICKS = 50
# The curves are drawn in the same screen refresh as the rings; the timeout fires once that refresh is over.
STOPWATCH = """() => {
    let released;
    document.addEventListener("pointerup", (event) => (released = event.timeStamp), true);
    new MutationObserver(() => setTimeout(() => window.report(performance.now() - released)))
        .observe(document.getElementById("curves"), { childList: true });
}"""


def main():
    result = dcedenoise.denoise(phantom.scan(phantom.head(512, 53).truth))
    milliseconds = []
    with Server() as server, sync_playwright() as playwright:
        threading.Thread(target=server.serve, args=(Routes(MemoryComparison(result)),), daemon=True).start()
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1440, "height": 850})
        page.goto(server.url)
        page.wait_for_selector("#denoised[data-shows]")
        page.wait_for_timeout(1500)
        page.evaluate(STOPWATCH)
        for x, y in np.random.default_rng(0).integers(130, 410, (CLICKS, 2)).tolist():
            page.evaluate("() => { window.lap = new Promise((done) => (window.report = done)); }")
            page.click("#denoised", position={"x": x, "y": y})
            milliseconds.append(page.evaluate("() => window.lap"))
            page.wait_for_timeout(200)
        server.shutdown()
    median, most, worst = np.percentile(milliseconds, (50, 90, 100))
    print(f"first {milliseconds[0]:.0f} ms, median {median:.0f}, 90th percentile {most:.0f}, slowest {worst:.0f}")


if __name__ == "__main__":
    main()
