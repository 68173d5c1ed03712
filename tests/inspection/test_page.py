"""The page in real headless Chromium."""

import csv
import json
import time

import numpy as np
import pytest

import dcedenoise
from dcedenoise.inspection import palette
from dcedenoise.inspection.comparison import MemoryComparison
from dcedenoise.inspection.web.routes import Routes
from tests.batching.helpers import workers_in_this_process
from tests.inspection import asking, scenes
from tests.inspection.scenes import EDGE_VOXEL
from tests.workflow import moving, perfused

_COLOUR_AT = """([id, x, y]) => new Promise((done) => requestAnimationFrame(() =>
    done([...document.getElementById(id).getContext("2d").getImageData(x, y, 1, 1).data].slice(0, 3))))"""
_NEXT_DRAWING = "new Promise(requestAnimationFrame)"
_LAG_SECONDS = 0.15  # longer than a step of a test takes


@pytest.fixture(autouse=True)
def late_images(monkeypatch):
    """A test that forgets to wait for an image then fails on every computer, and not now and then on a busy one."""
    answer = Routes.answer

    def late(routes, name, query):
        if name == "images":
            time.sleep(_LAG_SECONDS)
        return answer(routes, name, query)

    monkeypatch.setattr(Routes, "answer", late)


@pytest.fixture(scope="module")
def tab(browser):
    """One for all tests, since a new one is slow to start. With the addresses that it was sent to, and its faults."""
    page, addresses, faults = browser.new_page(), [], []

    def note_console_error(message):
        if message.type == "error" and "net::ERR" not in message.text:  # tests cut the connection, or stop the server
            faults.append(message.text)

    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", note_console_error)
    page.on("request", lambda request: request.url.startswith(tuple(addresses)) or faults.append(request.url))
    return page, addresses, faults


@pytest.fixture
def open_page(tab, serve):
    """Opens a result's page. Any script error, policy violation or request to elsewhere fails the test."""
    page, addresses, faults = tab
    faults.clear()

    def open_page(result):
        addresses.append(serve(result).url)
        page.set_viewport_size({"width": 1300, "height": 800})
        page.mouse.move(0, 0)
        page.goto(addresses[-1])
        page.wait_for_selector("#denoised[data-shows]")
        return page

    yield open_page
    page.unroute_all()
    assert not faults


@pytest.fixture
def page(open_page, result):
    return open_page(result)


@pytest.fixture(scope="module")
def expect(browser):
    from playwright.sync_api import expect

    expect.set_options(timeout=120_000)
    return expect


def spot(page, row, column):
    """Where a voxel of the 24 mm × 16 mm scene lies in a pane that shows all of it."""
    box = page.locator("#denoised").bounding_box()
    scale = min(box["width"] / 16, box["height"] / 24)
    return {"x": box["width"] / 2 + (column - 15.5) * 0.5 * scale, "y": box["height"] / 2 + (row - 11.5) * scale}


def colour(page, pane, row, column):
    return page.evaluate(_COLOUR_AT, [pane, *spot(page, row, column).values()])


def picture(page, pane):
    page.evaluate(_NEXT_DRAWING)
    return page.locator(f"#{pane}").screenshot()


def rgb(text):
    return list(bytes.fromhex(text[1:]))


def go_to(page, frame, z):
    page.fill("#frame", str(frame))
    page.fill("#slice", str(z))
    page.wait_for_selector(f'#denoised[data-shows="{frame},{z}"]')


def drag(page, across, down, button="left"):
    page.mouse.move(250, 250)
    page.mouse.down(button=button)
    page.mouse.move(250 + across, 250 + down, steps=2)
    page.mouse.up(button=button)


def test_both_panes_show_the_frame_in_the_window(page, result, expect):
    go_to(page, 6, 2)
    page.select_option("#preset", "soft-tissue")
    expect(page.locator("#width")).to_have_value("400")
    for pane, values in (("original", scenes.edge()), ("denoised", result.image)):
        for place in ((4, 5), (18, 25)):
            assert colour(page, pane, *place) == pytest.approx([(values[6, 2, *place] + 160) / 400 * 256] * 3, abs=1)

    drag(page, 100, 50, "right")
    assert float(page.input_value("#width")) > 400 and float(page.input_value("#level")) > 40
    expect(page.locator("#preset")).to_have_value("custom")
    page.keyboard.press("2")
    page.fill("#width", "0")
    page.keyboard.press("Enter")
    expect(page.locator("#width")).to_have_value("80")


def test_a_click_shows_the_rings_tests_and_curves(page, result, expect):
    found = result.neighbourhood(EDGE_VOXEL)
    page.click("#original", position=spot(page, *EDGE_VOXEL[1:]))
    expect(page.locator("#voxel")).to_have_value("1, 12, 15")
    expect(page.locator("#summary")).to_have_text(f"{found.size} voxels in 3 slices made this curve. {found.reason}")
    counts = [len(group) for group in (*found.rings, found.failed_ring, found.rejected) if len(group)]
    expect(page.locator("#rings td:nth-child(2)")).to_have_text(list(map(str, counts)))
    statistics = page.locator("#tests td:nth-child(4)").all_text_contents()
    assert list(map(float, statistics)) == pytest.approx([test.statistic for test in found.tests], rel=0.01)
    used = [f"Slice {z}: {np.sum(found.members[:, 0] == z)} used" for z in range(3)]
    expect(page.locator("#closeup figcaption")).to_have_text(used)
    expect(page.locator("#curves g")).to_have_count(2)
    expect(page.locator("#first-stage")).to_be_hidden()

    members = [(number, *place) for number, ring in enumerate(found.rings) for place in ring[-1:].tolist()]
    for number, z, row, column in members:
        go_to(page, 0, z)
        assert colour(page, "denoised", row, column) == rgb(palette.RINGS[number])
    page.hover("#rings tbody tr:first-child")
    assert len(set(colour(page, "denoised", row, column))) == 1  # the other rings give way to grey anatomy


def test_pointing_into_the_closeup_compares_a_neighbour(page, expect):
    page.fill("#voxel", "1,12,15")
    page.keyboard.press("Enter")
    canvas = page.locator("#closeup .own canvas")
    side = canvas.bounding_box()["width"]
    canvas.hover(position={"x": 0.7 * side, "y": 0.5 * side})
    expect(page.locator("#curve-key")).to_contain_text("(rejected)")
    named = page.inner_text("#curve-key").split("original at ")[1].split(" (")[0]
    canvas.click(position={"x": 0.7 * side, "y": 0.5 * side})
    expect(page.locator("#voxel")).to_have_value(named)


def test_keys_play_and_the_curves_move_through_the_series(page, expect):
    go_to(page, 7, 1)
    page.click("#denoised", position=spot(page, 5, 5))
    for key in ("ArrowRight", "ArrowUp", "ArrowUp", "Shift+ArrowDown"):
        page.keyboard.press(key)
    expect(page.locator("#denoised")).to_have_attribute("data-shows", "0,2")
    expect(page.locator("#voxel")).to_have_value("2, 6, 5")
    page.keyboard.press("Space")
    expect(page.locator("#frame")).not_to_have_value("0")
    expect(page.locator("#play")).to_have_text("Pause")
    page.click("#curves", position={"x": 0.64 * page.locator("#curves").bounding_box()["width"], "y": 40})
    expect(page.locator("#frame-text")).to_have_text("Frame 6 · 13.0 s")
    expect(page.locator("#play")).to_have_text("Play")
    page.keyboard.press("Escape")
    expect(page.locator("#findings")).to_be_hidden()


def test_zoom_keeps_the_voxel_under_the_pointer_and_a_drag_pans(page, expect):
    start = spot(page, 8, 10)
    page.hover("#original", position=start)
    bare = picture(page, "denoised")
    page.mouse.wheel(0, -300)
    page.click("#denoised", position=start)
    expect(page.locator("#voxel")).to_have_value("1, 8, 10")
    page.click("#denoised", position=spot(page, 12, 10))
    expect(page.locator("#voxel")).to_have_value("1, 10, 10")
    drag(page, 0, spot(page, 12, 10)["y"] - start["y"])
    expect(page.locator("#voxel")).to_have_value("1, 10, 10")
    page.click("#denoised", position=spot(page, 12, 10))
    expect(page.locator("#voxel")).to_have_value("1, 8, 10")
    page.click("#fit")
    page.keyboard.press("Escape")
    page.hover("#original", position=start)
    expect(page.locator("#findings")).to_be_hidden()
    assert picture(page, "denoised") == bare


def test_overlays_colour_the_maps_and_name_their_values(page, result, expect):
    go_to(page, 0, 1)
    row, column = next(p for p in np.argwhere(result.stop[1] == dcedenoise.Stop.EXHAUSTED).tolist() if p[0] > 3)
    page.hover("#denoised", position=spot(page, row, column))
    residual = scenes.edge()[0, 1, row, column] - result.image[0, 1, row, column]
    readings = {
        "size": f"size {result.size[1, row, column]}",
        "noise": f"σ {round(float(result.sigma[1, row, column]), 1):g} HU",  # noqa: RUF001
        "residual": f"residual {round(float(residual), 1):g} HU".replace("-", "−"),
        "stop": "no more similar voxels",
    }
    colours = [colour(page, "denoised", row, column)]
    for overlay, reading in readings.items():
        page.select_option("#overlay", overlay)
        expect(page.locator("#overlay-key")).to_contain_text(page.text_content(f"option[value={overlay}]"))
        expect(page.locator("#overlay-key")).to_be_visible()
        expect(page.locator("#denoised-value")).to_contain_text(reading)
        colours.append(colour(page, "denoised", row, column))
    assert len(set(map(tuple, colours))) == 5
    page.fill("#opacity", "1")
    assert colour(page, "denoised", row, column) == rgb(palette.STOPS[dcedenoise.Stop.EXHAUSTED][1])


def test_a_stopped_server_is_reported_and_the_key_stays_with_the_map_shown(page, expect):
    page.select_option("#overlay", "noise")
    expect(page.locator("#overlay-key")).to_contain_text("Noise")
    page.route("**/images?*", lambda route: route.abort())
    page.select_option("#overlay", "residual")
    expect(page.locator("#problem")).to_be_visible()
    expect(page.locator("#problem")).to_contain_text("Run “dcedenoise view” again")
    expect(page.locator("#overlay-key")).to_contain_text("Noise")


def test_a_refined_result_shows_its_pilot(open_page, refined, expect):
    page = open_page(refined)
    page.click("#denoised")
    expect(page.locator("#curve-key > span")).to_contain_text(["original", "refined", "pilot"])
    for part in ("#first-stage", "option[value=size]", "option[value=stop]"):
        expect(page.locator(part)).to_contain_text("first stage")


def test_a_mirrored_slice_is_turned_and_a_files_text_stays_text(open_page, expect):
    page = open_page(dcedenoise.denoise(scenes.ct(affine=np.eye(4), unit="<b>x</b>")))
    assert colour(page, "original", 12, 28)[0] > colour(page, "original", 12, 3)[0] + 100
    page.click("#original", position=spot(page, 2, 3))
    expect(page.locator("#voxel")).to_have_value("1, 21, 28")
    expect(page.locator("#curve-key")).to_contain_text("<b>x</b>")
    expect(page.locator("b")).to_have_count(0)
    expect(page.locator("#preset option:not([hidden])")).to_have_text(["Fitted"])


def test_one_image_with_a_hole(open_page, expect):
    image = scenes.edge()[3, 0]
    image[4, 5] = np.nan
    page = open_page(dcedenoise.denoise(image, max_size=21))
    expect(page.locator("#sliders")).to_be_hidden()
    page.fill("#voxel", "4 99")
    page.keyboard.press("Enter")
    assert "up to 23, 31" in page.locator("#voxel").evaluate("field => field.validationMessage")
    page.fill("#voxel", "4 5")
    page.keyboard.press("Enter")
    expect(page.locator("#summary")).to_contain_text("left unchanged")
    expect(page.locator("#curve-key")).to_contain_text("original: no value")


def test_a_saved_result_on_a_small_screen(open_page, view, patient, expect):
    page = open_page(view(patient / "scan.nii", "--result", patient / "out.nii", "--classes", patient / "classes"))
    page.set_viewport_size({"width": 1024, "height": 600})
    expect(page).to_have_title("NIfTI series (24×2×32×32) · saved result, --max-size 21 · dcedenoise")
    page.fill("#voxel", "1,14,15")
    page.keyboard.press("Enter")
    expect(page.locator("#verdict")).to_have_text("These rings reproduce the saved curve.")
    expect(page.locator("#rings")).to_be_in_viewport(ratio=1)
    page.wait_for_selector(".value-tick")
    assert page.locator(".value-tick").count() >= 3 and page.locator(".time-tick").count() >= 3

    def at(row, column):
        box = page.locator("#denoised").bounding_box()
        cell = min(box["width"], box["height"]) / 32
        return box["x"] + box["width"] / 2 + (column - 16) * cell, box["y"] + box["height"] / 2 + (row - 16) * cell

    def saved_table():
        with page.expect_download() as download:
            page.click("#save")
        return list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))

    page.keyboard.press("r")
    for tool, corners, size in (
        ("ellipse", [(16, 6), (20, 10)], "12 voxels"),
        ("freehand", [(16, 6), (16, 12), (20, 12), (20, 6)], "24 voxels"),
        ("box", [(16, 6), (24, 14)], "64 voxels, 256 mm², in slice 1"),
    ):
        page.click(f"[value={tool}]")
        page.mouse.move(*at(*corners[0]))
        page.mouse.down()
        for corner in corners[1:]:
            page.mouse.move(*at(*corner))
        page.mouse.up()
        expect(page.locator("#region-size")).to_contain_text(size)
    expect(page.locator("#curves .band")).to_have_count(2)
    inside = dcedenoise.read(patient / "out.nii").data[:, 1, 16:24, 6:14]
    np.testing.assert_allclose(asking.column(saved_table(), "denoised_mean"), inside.mean(axis=(1, 2)), rtol=1e-5)
    page.click("[value=polygon]")
    for corner in ((16, 6), (16, 11), (22, 11)):
        page.mouse.click(*at(*corner))
    page.mouse.dblclick(*at(22, 6))
    expect(page.locator("#region-size")).to_contain_text("30 voxels")

    page.keyboard.press("c")
    page.mouse.click(*at(20.5, 10.5))
    label = perfused.read_map(patient / "classes", "labels")[1, 20, 10]
    expect(page.locator("#curve-key")).to_contain_text(f"class {label}:")
    assert f"class_{label}_mean" in saved_table()[0]

    page.keyboard.press("p")
    page.mouse.move(*at(20.5, 10.5))
    flow = perfused.read_map(patient / "out.nii.perfusion", "flow")[1, 20, 10]
    expect(page.locator("#denoised-value")).to_contain_text(f"{flow:.3g} ml/100 ml/min")
    expect(page.locator("#overlay-key")).to_contain_text("Flow, CBF (ml/100 ml/min)")
    page.click("#show-vein")
    vein = json.loads((patient / "out.nii.perfusion/perfusion.json").read_text())["perfusion"]["vein"]
    peak = asking.column(saved_table(), "enhancement_HU").argmax()
    expect(page.locator("#denoised")).to_have_attribute("data-shows", f"{peak},{vein['voxels'][0][0]}")


@pytest.mark.filterwarnings("ignore::dcedenoise.QualityWarning")
def test_the_page_says_that_it_shows_the_corrected_series(open_page):
    corrected = dcedenoise.denoise(moving.scene(), spacing=moving.SPACING, motion="rigid", reference=1, max_size=21)
    page = open_page(Routes(MemoryComparison(corrected, scenes.series_of(moving.scene()))))
    page.fill("#voxel", "39,20")
    page.press("#voxel", "Enter")
    page.wait_for_selector("#summary:has-text('had left the scan in frame 3,')")
    assert page.inner_text("#input-name") == "Corrected"
    assert "Corrected for rigid motion, with frame 1 as the reference" in page.inner_text("#correction")
    assert page.eval_on_selector("aside", "side => side.scrollWidth <= side.clientWidth")
    page.fill("#frame", "3")
    page.wait_for_selector('#original[data-shows="3,0"]')
    aligned = page.locator("#original").evaluate("canvas => canvas.toDataURL()")
    page.check("#uncorrected")
    page.wait_for_selector("#curves [data-name=uncorrected]")
    page.wait_for_selector("#input-name:text-is('Uncorrected')")
    later = "canvas => new Promise((done) => requestAnimationFrame(() => done(canvas.toDataURL())))"
    assert page.locator("#original").evaluate(later) != aligned


def test_a_button_computes_the_classes_or_says_why_not(page, expect):
    page.click("#tabs [value=perfusion]")
    page.click("#perfusion-panel .offer button")
    expect(page.locator("#perfusion-panel .offer .doubt")).to_contain_text("artery")
    page.click("#tabs [value=classes]")
    page.click("#classes-panel .offer button")
    expect(page.locator("#classes-panel .list button")).to_have_count(2)
    expect(page.locator("#overlay")).to_have_value("classes")


def test_the_quality_page_sorts_by_keyboard_and_opens_details_from_a_file(browser, tmp_path, expect):
    (tmp_path / "root").mkdir()
    for name, factor in (("p10", 1), ("p2", 4), ("p9", 0.5)):
        np.save(tmp_path / f"root/{name}.npy", scenes.edge(slices=1) * factor)
    (tmp_path / "root/bad.nii").write_text("damaged")
    with workers_in_this_process():
        report = dcedenoise.batch(tmp_path / "root", tmp_path / "out", max_size=5).reports[2]
    with browser.new_page(offline=True) as page:
        page.goto(report.as_uri())
        names = page.locator("#series tbody th")
        expect(names).to_have_text(["bad.nii", "p2.npy", "p9.npy", "p10.npy"])
        page.focus("button:text-is('Noise')")
        for key, order in (("Enter", ["p9", "p10", "p2", "bad"]), ("Space", ["p2", "p10", "p9", "bad"])):
            page.keyboard.press(key)
            assert [name.partition(".")[0] for name in names.all_inner_texts()] == order
        expect(page.locator("th[aria-sort=descending]")).to_have_text("Noise")
        expect(page.locator("img:visible")).to_have_count(0)
        page.press("a:text-is('p9.npy')", "Enter")
        expect(page.locator("code:visible")).to_contain_text("p9.npy --max-size 5")
        page.click("#open-all")
        expect(page.locator("figure.curve:visible")).to_have_count(6)
