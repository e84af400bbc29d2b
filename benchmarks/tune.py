"""How live `vdenoise tune` is at 1080p, as a browser sees it: `python -m benchmarks.tune CLIP`.

It needs `ffmpeg`, `chromium` and, for the hour-long clip, 9 GB of temporary disk. Run it on an idle machine.
"""

import argparse
import random
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Page

from benchmarks.commands import HD, noisy_clip, ours
from benchmarks.tables import print_table
from tools.browser import launched, tuning

FRAMES, RATE = 250, 25
_ENCODER = f"-r {RATE} -c:v libx264 -b:v 16M -g 50 -preset veryfast"
_STAGE, _STARTS = (640, 360), 5

# Does something in the page, and notes the seconds until each state of the picture is first on the screen.
_TIMED = """async ([action, last]) => {
  const [began, seen, badge] = [performance.now(), {}, document.getElementById("state")];
  const [id, value] = action, control = document.getElementById(id);
  if (id === "timeline") {
    const box = control.getBoundingClientRect(), place = { clientX: box.left + value * box.width };
    control.onpointerdown(new PointerEvent("pointerdown", { ...place, pointerId: 1 }));
    control.onlostpointercapture();
  } else if (id) {
    control.value = value;
    for (const kind of ["input", "change"]) control.dispatchEvent(new Event(kind));
  }
  let [before, longest] = [began, 0];
  while (!last.some((state) => state in seen)) {
    await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
    const now = performance.now(), near = /^Frame (\\d+) stands in for frame (\\d+)/.exec(badge.textContent.trim());
    if (!near || Math.abs(near[1] - near[2]) < 50) seen[badge.dataset.state] ??= (now - began) / 1000;
    [longest, before] = [Math.max(longest, now - before), now];
  }
  return { ...seen, freeze: longest / 1000 };
}"""
_FINAL = ["close", "exact"]
_DENOISED = ["draft", "rough", *_FINAL]
_OWN_FRAME = ["working", "indexing", *_DENOISED]


def timed(page: Page, control: str, value: object, last: list[str]) -> dict[str, float]:
    return page.evaluate(_TIMED, [[control, value], last])


def first_of(seen: dict[str, float], states: list[str]) -> float:
    return min(seen[state] for state in states if state in seen)


def fit_stage(page: Page) -> None:
    """Make the stage 640x360, whatever the window."""
    size = {"flex": "none", "width": f"{_STAGE[0]}px", "height": f"{_STAGE[1]}px"}
    page.evaluate("(size) => Object.assign(document.getElementById('stage').style, size)", size)


def peak_gigabytes(server: subprocess.Popen) -> float:
    return int(Path(f"/proc/{server.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def session(page: Page, clip: Path, preset: str, scrubs: int) -> dict[str, list[float]]:
    """Open the clip, scrub while it is being indexed and afterwards, and change the strength here and there."""
    rng, times, began = random.Random(0), {}, time.perf_counter()

    def note(name: str, seconds: float) -> None:
        times.setdefault(name, []).append(seconds)

    def scrub(name: str) -> None:
        seen = timed(page, "timeline", rng.random(), _OWN_FRAME)
        note(f"{name}: a frame of its GOP", first_of(seen, ["nearby", *_OWN_FRAME]))
        note(f"{name}: the very frame", first_of(seen, _OWN_FRAME))
        note("longest wait for the page", seen["freeze"])

    def change(name: str, strength: float, last: list[str]) -> None:
        seen = timed(page, "strength", strength, last)
        note(f"{name}: first result", first_of(seen, _DENOISED))
        if last is _FINAL:
            note(f"{name}: final result", first_of(seen, _FINAL))
        note("longest wait for the page", seen["freeze"])

    for _ in range(_STARTS - 1):
        with tuning(page, clip, "--preset", preset):
            timed(page, "", None, ["nearby", *_OWN_FRAME])
            note("command to first picture", time.perf_counter() - began)
        began = time.perf_counter()
    with tuning(page, clip, "--preset", preset) as server:
        fit_stage(page)
        timed(page, "", None, ["nearby", *_OWN_FRAME])
        note("command to first picture", time.perf_counter() - began)
        timed(page, "", None, _DENOISED)
        note("command to first result", time.perf_counter() - began)
        for _ in range(5):
            if page.inner_text("#survey").startswith("Indexing"):
                scrub("indexing, scrub")
        page.wait_for_selector("#survey:not(:has-text('Indexing'))", timeout=0)
        note("command to index", time.perf_counter() - began)
        for _ in range(scrubs):
            scrub("scrub")
            page.wait_for_timeout(rng.uniform(0, 1500))  # So the next one interrupts each kind of work.
        for place in range(3):
            timed(page, "timeline", rng.random(), _DENOISED)
            change("strength, just after a scrub", 0.5 + place / 10, _FINAL)
            for step in range(3):
                page.wait_for_timeout(1000)  # The survey has resumed.
                change("strength", 1.05 + step / 5 + place / 20, _FINAL)
        note("server's peak memory, GB", peak_gigabytes(server))
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="a clean video of 20 frames")
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--presets", nargs="+", default=["fast", "balanced"])
    parser.add_argument("--scrubs", type=int, default=20)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, launched(Path(folder, "profile"), 1366, 680) as browser:
        short, clip = Path(folder, "short.mp4"), Path(folder, "long.mp4")
        noisy_clip(options.clip, short, HD, FRAMES, _ENCODER)
        loops = str(round(options.minutes * 60 * RATE / FRAMES) - 1)
        subprocess.run(["ffmpeg", "-v", "error", "-stream_loop", loops, "-i", short, "-c", "copy", clip], check=True)
        for preset in options.presets:
            subprocess.run(ours(short, preset, "--end", "20"), check=True, stderr=subprocess.DEVNULL)  # Compile first.
            subprocess.run(["sync"], check=True)
            times = session(browser.new_page(), clip, preset, options.scrubs)
            rows = {name: {"median": statistics.median(all_), "most": max(all_)} for name, all_ in times.items()}
            print_table(f"{preset}, {options.minutes:g} minutes of {clip.stat().st_size / 1e9:.1f} GB; seconds", rows)


if __name__ == "__main__":
    main()
