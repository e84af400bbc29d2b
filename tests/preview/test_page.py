"""The preview page in a real browser."""

from functools import partial
from io import BytesIO

import numpy as np
import pytest
from PIL import Image

from tests import browsers
from tests.browsers import HOSTILE_NAME as NAME
from tests.browsers import canvas, drag, press, watched_page
from tests.pipeline.clips import HEIGHT, WIDTH, brightening, write_y4m
from tests.preview.previews import MEAN, contents, pixels
from tests.systems import words_of

picture = partial(browsers.picture, height=HEIGHT, width=WIDTH)


@pytest.fixture
def page(browser, vdenoise, folder):
    """Whatever a test does, the page must ask for nothing and raise nothing."""
    write_y4m(folder / NAME, brightening(12))
    assert vdenoise("preview", NAME, "p.html", *MEAN, "--set", "mean.scale=16", "--at", "2")[0] == 0
    page, requests, faults = watched_page(browser)
    page.goto((folder / "p.html").as_uri())
    page.wait_for_selector("#takes [aria-pressed=true]")
    yield page
    page.close()
    assert not faults and [url for url in requests if not url.startswith("data:")] == [(folder / "p.html").as_uri()]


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
