"""A real browser for the pages' tests, and what they do with it."""

import pytest

from tests.preview.previews import pixels
from tests.systems import IS_WINDOWS

HOSTILE_NAME = (
    "it's &amp; 夜.y4m" if IS_WINDOWS else "<img src=x onerror=alert(1)><!--<script> it's $script &amp; 夜.y4m"
)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    tools = pytest.importorskip("tools.browser")
    if tools.BROWSER is None:
        pytest.skip("no browser is installed")
    with tools.launched(tmp_path_factory.mktemp("profile"), 1200, 700) as context:
        yield context


def watched_page(browser):
    """A new page, the addresses that it asks for, and its faults."""
    page, requests, faults = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    return page, requests, faults


def canvas(page):
    drawn = "new Promise((done) => requestAnimationFrame(() => done(document.getElementById('picture').toDataURL())))"
    return pixels([page.evaluate(drawn)])[0]


def picture(page, height, width):
    """What the canvas shows, at the picture's own size. All of it must be in view."""
    drawn = canvas(page)
    rows, columns = (drawn[..., 3].any(axis=axis).nonzero()[0] for axis in (1, 0))
    zoom = len(rows) // height
    assert (len(rows), len(columns)) == (zoom * height, zoom * width)
    return drawn[rows[::zoom]][:, columns[::zoom], :3]


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()
