"""The flows of `tune`, in a real browser."""

import itertools
import re
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import yaml
from numba.core import event
from PIL import Image

from tests import browsers
from tests.browsers import HOSTILE_NAME, drag, press, watched_page
from tests.pipeline.clips import read
from tests.pipeline.processes import wait_until
from tests.systems import words_of
from tests.tune.serving import HEIGHT, WIDTH, rgb_of, write_scenes
from vdenoise.pipeline.config.controls import CONTROLS, flag_name
from vdenoise.pipeline.config.layers import KEYS
from vdenoise.pipeline.config.look import load_look
from vdenoise.pipeline.engine.filtering import SectionFilter
from vdenoise.video import write_video

picture = partial(browsers.picture, height=HEIGHT, width=WIDTH)
LOOK = "version: 2\nstages: [{mean: {scale: 16}}]\n"


@pytest.fixture
def opened(browser, serve):
    """Whatever a test does, the page must ask nothing of anyone else, and raise nothing."""
    page, requests, faults = watched_page(browser)
    page.set_default_timeout(120_000)  # A kernel may be compiled.
    servers = []

    def opened(look=LOOK, name="in.y4m", *, waits=True):
        Path("first.yaml").write_text(look)
        servers.append(serve(write_scenes(name), "first.yaml"))
        page.goto(servers[-1].address)
        page.server = servers[-1]
        page.wait_for_selector("#export:enabled")
        page.fill("#go", "20")
        press(page, "Enter")
        wait_for_frame(page, 20)
        return settled(page) if waits else page

    yield opened
    page.close()
    assert not [fault for fault in faults if not fault.startswith("Failed to load resource")]  # That is a refusal.
    assert all(url.startswith(("data:", "blob:", f"http://{servers[0].host}/")) for url in requests)


def settled(page):
    page.wait_for_selector("#state[data-state=exact]")
    return page


def shown(page):
    return picture(settled(page))


def choose(page, button, *files):
    with page.expect_file_chooser() as choosing:
        page.click(button)
    choosing.value.set_files(list(files))


def point(page, x, y):
    """Where a pixel of the clip is in the window."""
    box, zoom = page.locator("#picture").bounding_box(), int(page.inner_text("#zoom")[:-1]) / 100
    return box["x"] + box["width"] / 2 + (x - WIDTH / 2) * zoom, box["y"] + box["height"] / 2 + (y - HEIGHT / 2) * zoom


def on_timeline(page, frame):
    box = page.locator("#timeline").bounding_box()
    return box["x"] + box["width"] * (frame + 0.5) / 40, box["y"] + 30


def wait_for_frame(page, frame):
    page.wait_for_selector(f"#timeline[aria-valuenow='{frame}']")


def command(page):
    page.wait_for_selector("#command:has-text('vdenoise run')")
    return words_of(page.inner_text("#command"))[1:]


def is_close(one, other, within=0.51):
    return np.abs(one - other).max() <= within


def test_the_timeline_has_cuts_and_noise_and_scrubs(opened):
    page = opened()
    press(page, "b")
    page.wait_for_selector("#survey:has-text('3 scenes')")
    drag(page, on_timeline(page, 2), on_timeline(page, 7))
    assert is_close(shown(page), rgb_of("in.y4m", 7)) and page.inner_text("#position") == "0:00.28"
    for key, frame in [("PageDown", 14), ("PageDown", 30), ("ArrowLeft", 29), ("End", 39), ("j", 22)]:
        press(page, key)
        wait_for_frame(page, frame)
    assert float(re.search(r"Noise here: ([\d.]+)", page.inner_text("#survey"))[1]) == pytest.approx(9, rel=0.15)
    page.fill("#go", "0.4s")
    press(page, "Enter")
    wait_for_frame(page, 10)
    press(page, " ")
    seen = set()
    wait_until(lambda: seen.add(page.get_attribute("#timeline", "aria-valuenow")) or len(seen) > 8)
    press(page, " ", "a")
    frame = int(settled(page).get_attribute("#timeline", "aria-valuenow"))
    assert (
        10 <= frame <= 25 and shown(page)[:, :70].std((0, 1)).max() < rgb_of("in.y4m", frame)[:, :70].std((0, 1)).max()
    )


def test_a_slider_shows_what_the_run_gives_and_undo_redo_and_variants_go_back(opened, vdenoise):
    page = opened()
    press(page, "a")
    usual = shown(page)
    box = page.locator("#strength").bounding_box()
    drag(page, (box["x"] + box["width"] / 3, box["y"] + 8), (box["x"] + box["width"] / 7, box["y"] + 8))
    strength, gentle = page.input_value("#strength-number"), shown(page)
    assert vdenoise("run", "in.y4m", "out.y4m", "--config", "first.yaml", "--strength", strength)[0] == 0
    assert is_close(gentle, rgb_of("out.y4m", 20)) and not is_close(gentle, usual, 3)
    page.click("#undo")  # The whole drag is one step.
    assert np.array_equal(shown(page), usual) and page.is_disabled("#undo")
    press(page, "Control+Shift+z", "v", *["ArrowDown"] * 9)
    assert is_close(shown(page), rgb_of("in.y4m", 20)) and page.inner_text("#right-tag").startswith("After: B")
    press(page, "1")
    assert np.array_equal(shown(page), gentle)
    page.click("#reset")
    assert (page.input_value("#preset"), page.input_value("#strength")) == ("balanced", "1")
    page.click("#undo")
    assert np.array_equal(shown(page), gentle)


def test_every_key_of_a_look_has_a_control_with_a_line_and_all_fits_a_laptop(opened):
    page = opened()
    controls = page.locator(".control").all()
    assert {one.get_attribute("data-key") for one in controls} == {*KEYS} - {"version", "stages", "zones"}
    assert all(len(one.locator("p").text_content()) > 20 and "--strength" not in one.text_content() for one in controls)
    assert [one.get_attribute("data-key") for one in controls if one.is_visible()] == ["preset", "strength"]
    page.set_viewport_size({"width": 1280, "height": 600})
    for name in ("#strength", "#export", "#timeline", "#fit", "#noisiest"):
        box = page.locator(name).bounding_box()
        assert box["x"] + box["width"] <= 1280 and box["y"] + box["height"] <= 600
    assert page.locator("#picture").bounding_box()["height"] >= 360
    page.evaluate("document.querySelectorAll('details').forEach((fold) => (fold.open = true))")
    page.select_option("#preset", "fast")
    for name in CONTROLS:
        page.fill(f"#{flag_name(name)}", "0.5")
    page.check("#keep-defects")
    page.select_option("#field-order", "progressive")
    page.fill("#set", "temporal.frames=2")
    page.click("#export")
    flags = {("--preset", "fast"), ("--set", "temporal.frames=2"), ("--field-order", "progressive")}
    assert flags | {(f"--{flag_name(name)}", "0.5") for name in CONTROLS} <= {*itertools.pairwise(command(page))}
    assert "--keep-defects" in command(page)


def test_the_views_brightening_and_a_lut_change_only_the_view(opened):
    page, before = opened(), rgb_of("in.y4m", 20)
    wiped = shown(page)
    page.click("#flip")
    assert is_close(shown(page), before)
    press(page, "f")
    after = shown(page)
    assert is_close(wiped, np.hstack([before[:, :64], after[:, 64:]]))
    page.wait_for_selector("#survey:has-text('3 scenes')")
    press(page, "n")
    assert is_close(shown(page), 128 + 2 * (before - after), 1.6) and page.inner_text("#right-tag").endswith("2")
    luma = before @ [[0.2126], [0.7152], [0.0722]]
    press(page, "b", "c")
    assert is_close(shown(page), luma)
    press(page, "c")
    assert is_close(shown(page), 128 + before - luma)
    press(page, "c", "]", "]")
    assert is_close(shown(page), (before * 2 ** (1 / 2.2)).clip(0, 255))
    press(page, "[", "[")
    corners = [f"{green} {(red + blue) / 2} {min(red, green)}\n" for blue, green, red in np.ndindex(2, 2, 2)]
    Path("mix.cube").write_text("LUT_1D_SIZE 2\nLUT_3D_SIZE 2\n1 0 0\n0 1 1\n" + "".join(corners))
    choose(page, "#lut", "mix.cube")
    page.wait_for_selector("#lut[aria-pressed=true]")
    red, green, blue = 255 - before[..., 0], before[..., 1], before[..., 2]
    graded = np.dstack([green, (red + blue) / 2, np.minimum(red, green)])  # Only tetrahedra give this minimum.
    assert is_close(shown(page), graded)
    page.reload()
    page.wait_for_selector("#lut[aria-pressed=true]")
    assert is_close(shown(page), graded) and page.is_disabled("#undo")
    Path("bad.cube").write_text("LUT_3D_SIZE 900\n")
    choose(page, "#other-lut", "bad.cube")
    page.wait_for_selector("#message:has-text('bad.cube is not a usable .cube LUT: LUT_3D_SIZE is 900')")
    for _ in range(3):  # The last time, the pictures are at hand.
        press(page, "l")
        shown(page)
    assert is_close(shown(page), before)
    press(page, "a", "l")
    page.wait_for_selector("#lut[aria-pressed=true]")
    page.wait_for_selector("#right-tag:text-is('After: own stages, strength 1')")


def test_a_box_a_mask_and_zones_survive_a_reload_and_run_as_their_command(opened, vdenoise, folder):
    page = opened(name=HOSTILE_NAME)
    assert page.inner_text("#name") == HOSTILE_NAME and page.locator("img").count() == 0
    page.wait_for_selector("#survey:has-text('3 scenes')")
    page.click("#add-scene")
    press(page, "a", "m")
    drag(page, point(page, 2, 2), point(page, 20, 20))
    page.wait_for_selector("#message:has-text('too small')")
    drag(page, point(page, 2, 2), point(page, 76, 90))
    page.wait_for_selector("#noise-help:has-text('from a box at frame 20')")
    assert float(re.search(r"sigma ([\d.]+)", page.inner_text("#noise-help"))[1]) == pytest.approx(9, rel=0.1)
    press(page, "p")
    page.fill("#brush", "30")
    drag(page, point(page, 20, 70), point(page, 60, 70))
    page.wait_for_selector("[data-key=mask].is-set")
    press(page, "Escape")
    masked, source = shown(page), rgb_of(HOSTILE_NAME, 20)
    assert is_close(masked[66:74, 20:60], source[66:74, 20:60]) and not is_close(masked[:40], source[:40], 5)
    page.keyboard.down("Shift")
    drag(page, on_timeline(page, 2), on_timeline(page, 16))
    page.keyboard.up("Shift")
    press(page, "Enter")
    page.wait_for_selector("#message:has-text('Frames 14 to 29 already have their own settings')")
    page.fill("#range-last", "0.2s")
    page.click("#keep-range")
    page.wait_for_selector("#zone:has-text('Frames 2 to 5')")
    page.fill("#strength", "0")
    page.fill("#go", "20")
    press(page, "Enter")
    wait_for_frame(page, 20)
    page.reload()
    assert np.array_equal(shown(page), masked) and page.is_enabled("#undo")

    page.click("#export")
    page.fill("#look-file", "look.yaml")
    page.fill("#output", "out.y4m")
    page.wait_for_selector("#forecast:has-text('The run will take about')")
    page.click("#copy")
    page.wait_for_selector("#saved:has-text('Saved as')")
    zones = yaml.safe_load(Path("look.yaml").read_text())["zones"]
    assert zones[0] == {"start": 2, "end": 6, "strength": 0} and zones[1].keys() == {"start", "end", "mask", "noise"}
    assert vdenoise(*command(page))[0] == 0
    expected = Path("out.y4m").read_bytes()
    assert is_close(masked, rgb_of("out.y4m", 20)) and np.array_equal(
        read("out.y4m")[2:6], read(folder / HOSTILE_NAME)[2:6]
    )
    Path("out.y4m").write_text("mine")
    page.click("#run")
    page.click("text=Keep it")
    page.wait_for_selector("#run:enabled")
    assert Path("out.y4m").read_text() == "mine" and page.inner_text("#run-state").startswith("Not started")
    page.click("#run")
    page.click("#replace")
    page.wait_for_selector("#run-state:has-text('Done')")
    assert Path("out.y4m").read_bytes() == expected


def test_the_keyboard_alone_paints_inverts_and_marks(opened):
    page, source = opened(), rgb_of("in.y4m", 20)
    press(page, "a", "d", "Enter")
    page.wait_for_selector("[data-key=mask].is-set")
    page.focus("#invert")
    press(page, "Escape")
    changed = np.abs(shown(page) - source).max(axis=2) > 0.51
    assert changed[46:50, 62:66].any() and not changed[:, :56].any()
    press(page, "Enter")
    wait_until(lambda: not is_close(shown(page)[:, :56], source[:, :56]))
    changed = np.abs(shown(page) - source).max(axis=2) > 0.51
    assert not changed[48, 64] and changed[:, :56].mean() > 0.9
    page.focus("#timeline")
    press(page, "i", "ArrowRight", "ArrowRight", "o", "Enter")
    page.wait_for_selector("#zone:has-text('Frames 20 to 22')")
    press(page, "Control+s")
    page.wait_for_selector("#output:focus")


def test_an_edit_lands_where_it_was_meant_however_quick_the_user_is(opened):
    Image.fromarray(np.repeat([[0] * 30 + [255] * (WIDTH - 30)], HEIGHT, 0).astype(np.uint8)).save("left.png")
    write_video("moving.mkv", np.full((40, HEIGHT, WIDTH, 3), 255.0))
    page = opened(LOOK + "mask: left.png\nzones: [{end: 9, strength: 0.5, mask: moving.mkv}]")
    painted, load, source = threading.Event(), page.server.session.mask_png, rgb_of("in.y4m", 20)
    page.server.session.mask_png = lambda *given: painted.wait(100) and load(*given)
    press(page, "a", "p", "Enter")  # Before the mask has come.
    painted.set()
    page.wait_for_selector("#mask-help:has-text('A painted mask')")
    press(page, "Escape")
    kept = np.abs(shown(page) - source).max(axis=2) <= 0.51
    assert kept[:, :28].all() and kept[48, 64] and kept[:, 32:56].mean() < 0.1
    page.click("#strength-number", click_count=3)
    page.keyboard.type("2.5")
    page.mouse.click(*on_timeline(page, 4))
    page.wait_for_selector("#right-tag:has-text('strength 0.5, in frames 0 to 8')")
    press(page, "p", "Enter")
    page.wait_for_selector("#message:has-text('This mask is a video')")
    assert page.inner_text("#mask-help").startswith("moving.mkv")
    page.click("#whole")
    assert page.input_value("#strength") == "2.5"
    page.dispatch_event("#channel", "pointerdown")
    page.focus("#channel")
    page.select_option("#channel", "luma")
    press(page, "ArrowRight")
    wait_for_frame(page, 5)


def test_a_look_opens_with_its_files_or_is_refused(opened):
    page = opened("stages: [mean]\nzones: [{start: 0.4s, end: 1s, grain: 0.25}]")
    assert page.inner_text("#zone") == "Frames 10 to 24" and page.input_value("#grain") == "0.25"
    Image.new("L", (WIDTH, HEIGHT)).save("black.png")
    Path("other.yaml").write_text("Stages: [mean]\nMask: some/where/black.png\nluma_strength: '2'")
    choose(page, "#open-look", "other.yaml")
    page.wait_for_selector("#message:has-text('other.yaml, line 2: choose black.png together with the look')")
    choose(page, "#open-look", "other.yaml", "black.png")
    page.wait_for_selector("#notices:has-text('The mask black.png is all black')")
    assert page.input_value("#luma-strength") == "2" and is_close(shown(page), rgb_of("in.y4m", 20))
    page.click("#fold-expert summary")
    page.fill("#set", "mean.radios=1")
    press(page, "Tab")
    page.wait_for_selector("#state[data-state=failed]:has-text('did you mean')")
    press(page, "Control+z")
    settled(page)


def test_a_run_can_be_cancelled_or_fail_and_the_page_says_when_the_server_is_lost(opened, folder):
    (gate := folder / "gate").mkdir()
    page = opened(f"stages: [mean, gate: {{folder: '{gate}'}}]")
    (limit := gate / "limit-140").touch()  # The last scene waits.
    page.click("#export")
    page.click("#run")
    page.wait_for_selector("#run-state:has-text('of 40 frames')")
    page.reload()
    page.click("#export:has-text('Running')")
    page.click("#cancel")
    page.wait_for_selector("#run-state:has-text('Cancelled')")
    assert not Path("in.denoised.y4m").exists()
    limit.unlink()
    page.fill("#output", "in.y4m")
    page.click("#run")
    page.wait_for_selector("#run-state:has-text('is also an input')")
    page.fill("#output", "out.webm")
    page.select_option("#codec", "ffv1")
    page.click("#run")
    page.wait_for_selector("#run-state:has-text('The run failed') >> text=ffv1")

    press(page, "Escape")
    with page.expect_response(re.compile("/do/asset")) as fetched:
        press(page, "p", "Enter")
    fetched.value.finished()
    page.server.stop.set_result(None)
    page.wait_for_selector("#lost:has-text('The page has lost vdenoise')")
    page.on("download", lambda download: download.save_as(folder / "rescued" / download.suggested_filename))
    page.click("#rescue")
    wait_until(lambda: page.wait_for_timeout(20) or len(list(folder.glob("rescued/*"))) == 2)
    page.wait_for_timeout(100)
    assert load_look(folder / "rescued" / "look.yaml").mask
    page.click("#reconnect")
    page.wait_for_selector("#lost:has-text('still no answer')")


def test_the_page_says_when_kernels_compile_and_a_newer_tab_takes_over(opened, browser, monkeypatch):
    seen, run = threading.Event(), SectionFilter.run

    def compiling_first(*arguments):
        dispatcher = type("Dispatcher", (), {"py_func": run})
        with event.trigger_event("numba:compile", data={"dispatcher": dispatcher}):
            seen.wait(100)
        run(*arguments)

    monkeypatch.setattr(SectionFilter, "run", compiling_first)
    page = opened(waits=False)
    page.wait_for_selector("#state[data-state=compiling]:has-text('Compiling')")
    assert "not denoised yet" in page.inner_text("#right-tag")
    seen.set()
    settled(page).fill("#strength", "2")
    settled(page)
    with browser.new_page() as newer:
        newer.goto(page.server.address)
        page.wait_for_selector("#lost:has-text('another tab')")
        assert settled(newer).input_value("#strength") == "2"
