"""The README's picture of `vdenoise tune` on a drawn clip: `python -m tools.tune_picture docs/tune.png`."""

import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from tools.browser import launched, tuning
from tools.demo import town
from vdenoise.noise.synthetic import add_camera_noise
from vdenoise.video import OutputOptions, write_video

ROWS, COLUMNS = 720, 1280
# Each scene's frames, its scale, where it looks, its light and its noise.
SCENES = [
    (40, 1.0, (0, 0), (1.0, 1.0, 1.0), 6),
    (50, 1.5, (230, 500), (0.75, 0.72, 0.9), 15),
    (30, 2.4, (950, 150), (1.1, 1.0, 0.85), 9),
]


def write_clip(path: Path) -> Path:
    """Three pans over the town, at different hours."""
    world, frames = town(ROWS + 40, COLUMNS + 200), []
    for seed, (count, scale, (top, left), light, sigma) in enumerate(SCENES):
        scaled = np.clip(cv2.resize(world, None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC) * light, 0, 255)
        clean = np.array([scaled[top:, left + 3 * t :][:ROWS, :COLUMNS] for t in range(count)], np.float32)
        frames += list(add_camera_noise(clean, sigma, seed=seed))
    write_video(path, frames, rate=24, options=OutputOptions(crf=14, pix_fmt="yuv420p"))
    return path


def main(picture: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, launched(Path(folder, "profile"), 1280, 720) as browser:
        page = browser.new_page()
        with tuning(page, write_clip(Path(folder, "evening.mp4"))):
            page.set_default_timeout(300_000)
            page.wait_for_selector("#survey:has-text('3 scenes')")
            for button in ("noisiest", "add-variant", "add-scene", "fold-colour summary"):
                page.click(f"#{button}")
            page.fill("#chroma-strength", "1.5")
            page.evaluate("document.activeElement.blur()")
            page.mouse.move(0, 0)
            page.wait_for_selector("#state[data-state=close]")
            page.screenshot(path=picture)
    Image.open(picture).save(picture, optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
