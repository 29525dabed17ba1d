"""The player, in a real browser. TOYVAR_CHROMIUM names one that is not on the PATH."""

import os
import shutil
from base64 import b64decode
from io import BytesIO

import numpy as np
import pytest
from matplotlib.image import imread

import toyvar
from support import SMALL_SPHERE, on_a_plane, short
from toyvar.report import figures

FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 375, "height": 700}


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    names = (os.environ.get("TOYVAR_CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("chromium is not on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def opened(browser):
    """Opens a report alone in a folder. It may raise no error, and ask for nothing else."""
    context, faults = browser.new_context(viewport=LAPTOP, offline=True), []

    def open_report(result):
        address = shutil.copy(result.out / "report.html", result.out.parent / "alone.html").as_uri()
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda r: r.url.startswith((address, "data:")) or faults.append(r.url))
        page.goto(address)
        return page

    yield open_report
    context.close()
    assert not faults


def picture(page, number):
    """Inside the axes of one canvas, as (rows, columns, RGBA)."""
    text = page.locator("canvas").nth(number).evaluate("canvas => canvas.toDataURL()")
    return 255 * imread(BytesIO(b64decode(text.partition(",")[2])))[6:-34, 42:]


def fits_a_phone(page):
    page.set_viewport_size(PHONE)
    page.wait_for_function("() => document.querySelector('canvas').width < 375")
    return page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_the_player_steps_through_the_history(opened, monkeypatch):
    monkeypatch.setitem(figures._DRAWINGS, "cycling", ())  # they take longer than the player
    result = short("l96-3dvar", 12, {"cycling.save every": 2}, report=True)
    page, analyses = opened(result), result["history"]["analysis_x"].values

    def shown():
        """The time whose analysis the blue curve follows."""
        image = picture(page, 0)[:, :-8]
        rows, columns = np.nonzero(np.abs(image - [0, 114, 178, 255]).sum(axis=2) < 30)
        points = 40 * (columns + 0.5) / image.shape[1] - 0.5
        fits = [np.corrcoef(-rows, np.interp(points, range(40), x))[0, 1] for x in analyses]
        assert max(fits) > 0.99
        return np.argmax(fits)

    assert shown() == 5 and "2000-01-04 00:00 UTC (6 of 6), 40 obs" in page.inner_text("#when")
    page.click("#back")
    assert shown() == 4
    page.press("#frame", "Home")
    page.click("#next")
    assert shown() == 1 and "2000-01-02 00:00" in page.inner_text("#when")
    page.click("#play")
    page.wait_for_function("() => document.getElementById('frame').value != 1")
    page.click("#play")
    stopped = int(page.input_value("#frame"))
    page.wait_for_timeout(450)
    assert shown() == stopped and page.inner_text("#play") == "Play"
    assert fits_a_phone(page) and shown() == stopped


@pytest.mark.skill
def test_the_player_draws_maps_the_right_way_up(opened):
    result = short("sw-3dvar", 3, SMALL_SPHERE | {"ensemble": None}, report=True)
    page, states = opened(result), result["last-cycles"].isel(time=1)
    page.select_option("#variable", "v")
    page.click("#back")
    image = picture(page, 5)[:, :-56]
    rows = (90 - states["lat"].values) / 180 * (image.shape[0] - 1)
    columns = (states["lon"].values + 180) % 360 / 360 * (image.shape[1] - 1)
    red, _, blue, _ = image[rows.round().astype(int), columns.round().astype(int)].T
    assert np.corrcoef(red - blue, states["analysis_v"] - states["truth_v"])[0, 1] > 0.9
    assert fits_a_phone(page)


@pytest.mark.skill
def test_the_players_arrows_follow_the_wind(opened):
    result = short("sw-3dvar", 3, SMALL_SPHERE | {"ensemble": None}, report=True)
    page, states = opened(result), result["last-cycles"].isel(time=-1)
    shafts = page.evaluate("""() => {
      const [points, first] = [[], document.querySelector("canvas")];
      const all = CanvasRenderingContext2D.prototype;
      for (const name of ["moveTo", "lineTo"])
        all[name] = function (x, y) { if (this.canvas === first) points.push([x, y]); };
      // Keep the last path alone, as the mountains are drawn before the arrows.
      all.beginPath = function () { if (this.canvas === first) points.length = 0; };
      window.dispatchEvent(new Event("resize"));
      return points;
    }""")
    tail, tip = np.reshape(shafts, (-1, 6, 2))[:, :2].swapaxes(0, 1)
    height, width = picture(page, 0)[:, :-56].shape[:2]
    lon, lat = 360 * (tail[:, 0] - 42) / width - 180, 90 - 180 * (tail[:, 1] - 6) / height
    east = (states["lon"].values - lon[:, None] + 180) % 360 - 180
    north = states["lat"].values - lat[:, None]
    nearest = np.hypot(east * np.cos(np.radians(lat))[:, None], north).argmin(axis=1)
    for drawn, name in zip(((tip - tail) * [1, -1]).T, "uv", strict=True):
        assert np.corrcoef(drawn, states[f"truth_{name}"][nearest])[0, 1] > 0.7


def test_the_player_draws_a_plane_in_its_true_shape(opened, monkeypatch):
    monkeypatch.setitem(figures._DRAWINGS, "cycling", ())
    result = toyvar.run(on_a_plane({"network": "random", "count": 9}))
    page, states = opened(result), result["last-cycles"].isel(time=-1)
    image = picture(page, 5)[:, :-56]
    assert image.shape[0] / image.shape[1] == pytest.approx(9 / 12, abs=0.01)
    rows = np.rint((1 - states["grid_y"].values / 9e3) * (image.shape[0] - 1)).astype(int)
    columns = np.rint(states["grid_x"].values / 12e3 * (image.shape[1] - 1)).astype(int)
    red, _, blue, _ = np.moveaxis(image[rows[:, None], columns], 2, 0)
    error = (states["analysis_x"] - states["truth_x"]).values
    assert np.corrcoef((red - blue).ravel(), error.ravel())[0, 1] > 0.9
    assert fits_a_phone(page)
