"""The preview page in a real browser."""

import os
import shutil
from io import BytesIO

import numpy as np
import pytest
from PIL import Image

from tests.pipeline.clips import HEIGHT, WIDTH, brightening, write_y4m
from tests.preview.previews import MEAN, contents, pixels
from tests.systems import IS_WINDOWS, words_of

NAME = "it's &amp; 夜.y4m" if IS_WINDOWS else "<img src=x onerror=alert(1)><!--<script> it's $script &amp; 夜.y4m"
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if BROWSER is None:
        pytest.skip("no browser is installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        context = playwright.chromium.launch_persistent_context(
            tmp_path_factory.mktemp("profile"),
            executable_path=BROWSER,
            args=[*FLAGS.split(), "--disable-sync"],
            chromium_sandbox=not (hasattr(os, "geteuid") and os.geteuid() == 0),
            viewport={"width": 1200, "height": 700},
        )
        yield context
        context.close()


@pytest.fixture
def page(browser, vdenoise, folder):
    """Whatever a test does, the page must ask for nothing and raise nothing."""
    write_y4m(folder / NAME, brightening(12))
    assert vdenoise("preview", NAME, "p.html", *MEAN, "--set", "mean.scale=16", "--at", "2")[0] == 0
    page, requests, faults = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.goto((folder / "p.html").as_uri())
    page.wait_for_selector("#takes [aria-pressed=true]")
    yield page
    page.close()
    assert not faults and [url for url in requests if not url.startswith("data:")] == [(folder / "p.html").as_uri()]


def canvas(page):
    return pixels([page.evaluate("document.getElementById('picture').toDataURL()")])[0]


def picture(page):
    """What the canvas shows, at the picture's own size. All of it must be in view."""
    drawn = canvas(page)
    rows, columns = (np.flatnonzero(drawn[..., 3].any(axis=axis)) for axis in (1, 0))
    zoom = len(rows) // HEIGHT
    assert (len(rows), len(columns)) == (zoom * HEIGHT, zoom * WIDTH)
    return drawn[np.ix_(rows[::zoom], columns[::zoom])][..., :3]


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()


def test_the_wipe_the_views_and_brightening(page):
    before, after = pixels(contents()["before"])[0], pixels(contents()["takes"][1]["after"])[0]
    np.testing.assert_array_equal(picture(page), np.hstack([before[:, :24], after[:, 24:]]))
    handle, zoom = page.locator("#wipe").bounding_box(), int(page.inner_text("#zoom")[:-1]) // 100
    drag(page, (handle["x"] + 15, 300), (handle["x"] + 15 - 10 * zoom, 300))
    np.testing.assert_array_equal(picture(page), np.hstack([before[:, :14], after[:, 14:]]))
    page.click("text=Removed noise")
    np.testing.assert_array_equal(picture(page), (128 + contents()["residualGain"] * (before - after)).clip(0, 255))
    press(page, "b", "]", "]")
    np.testing.assert_allclose(picture(page), (before * 2 ** (1 / 2.2)).clip(0, 255), atol=0.51)
    assert np.asarray(Image.open(BytesIO(page.locator("#picture").screenshot()))).mean() > before.mean()


def test_frames_and_settings_by_key_and_by_mouse(page):
    takes = contents()["takes"]
    press(page, "a", "ArrowRight", "ArrowRight", "3")
    np.testing.assert_array_equal(picture(page), pixels(takes[2]["after"])[2])
    assert page.inner_text("#position") == "frame 4 at 0:00.16"
    assert words_of(page.inner_text("#command"))[-2:] == ["--strength", "1.4"]
    page.click("#takes button >> nth=0")
    page.click("#previous")
    press(page, "ArrowLeft", "ArrowLeft")
    np.testing.assert_array_equal(picture(page), pixels(takes[0]["after"])[5])
    assert not np.array_equal(pixels(takes[0]["after"]), pixels(takes[2]["after"]))
    page.click("#play")
    page.wait_for_selector("#position:not(:has-text('frame 7'))")
    page.evaluate("window.setTimeout = () => 0")  # The word would go again after a moment.
    page.click("#copy")
    page.wait_for_selector("#copy:has-text('Copied')")


def test_zoom_and_pan(page):
    press(page, "b")
    fitted = canvas(page)
    page.mouse.move(425, 350)
    page.mouse.wheel(0, -100)
    page.wait_for_selector("#zoom:has-text('3200%')")
    zoomed = canvas(page)
    drag(page, (400, 300), (440, 330))
    np.testing.assert_array_equal(canvas(page)[30:, 40:], zoomed[:-30, :-40])
    page.click("#fit")
    np.testing.assert_array_equal(canvas(page), fitted)


def test_a_name_stays_text_and_the_plot_is_large(page):
    assert page.inner_text("#name") == NAME and page.title().startswith(NAME)
    assert words_of(page.inner_text("#command"))[:3] == ["vdenoise", "run", NAME]
    assert page.locator("img[src=x]").count() == 0 and "sigma" in page.inner_text("#noise")
    page.click("#to-plot")
    plot = page.locator("#plot img").bounding_box()
    assert plot["width"] > 800 and 0 <= plot["y"] < 700 - plot["height"]
    page.click("#to-picture")
    assert page.locator("main").bounding_box()["y"] == 0
