"""Draw a short clip, add camera noise, and denoise the file with no settings: `python -m tools.demo FOLDER`."""

import sys
from pathlib import Path

import cv2
import numpy as np

from benchmarks.method import psnr, read_rgb
from vdenoise.cli import app
from vdenoise.noise.synthetic import add_camera_noise
from vdenoise.video import OutputOptions, write_video

ROWS, COLUMNS, FRAMES = 270, 480, 24
SIGMA = 14


def town(rows: int, columns: int) -> np.ndarray:
    """Brick houses before hills and an evening sky, as float RGB."""
    rng = np.random.default_rng(0)

    def rough(scale: float) -> np.ndarray:
        values = cv2.GaussianBlur(rng.standard_normal((rows, columns), dtype=np.float32), (0, 0), scale)
        return values[..., None] / values.std()

    y, x = np.mgrid[:rows, :columns]
    height = (y / rows)[..., None]
    picture = (1 - 2 * height) * [40, 70, 140] + 2 * height * [240, 160, 110] + 3 * rough(40)
    hills = y > rows * (0.42 + 0.06 * np.sin(x / 140) + 0.02 * np.sin(x / 37))
    picture[hills] = ([60, 85, 70] + 9 * rough(2.5) + 6 * rough(12))[hills]
    joints = (y % 14 < 2) | ((x + y // 14 % 2 * 16) % 32 < 2)
    wall = (1 + 0.06 * rough(3)) * np.where(joints, 0.7, 1)[..., None]
    for left in range(10, columns, 190):
        house = np.s_[int(rows * rng.uniform(0.5, 0.65)) :, left : left + 170]
        picture[house] = (wall * rng.uniform([120, 70, 60], [190, 130, 110]))[house]
        for top in range(house[0].start + 70, rows - 40, 80):
            for edge in range(left + 20, left + 140, 50):
                picture[top : top + 48, edge : edge + 30] = [250, 215, 130] if rng.random() < 0.5 else [35, 40, 60]
        label = left + 22, house[0].start + 45
        letters = np.zeros((rows, columns), np.uint8)
        cv2.putText(letters, f"No. {left // 190 + 11}", label, cv2.FONT_HERSHEY_SIMPLEX, 1.2, 255, 3)
        picture[letters > 127] = 235
    return picture.astype(np.float32)


def clean_clip() -> np.ndarray:
    """A slow pan over the town, with a balloon that drifts the other way. Drawn at twice the size, for smooth edges."""
    world, frames = town(2 * ROWS + FRAMES, 2 * COLUMNS + 3 * FRAMES), []
    for t in range(FRAMES):
        view = world[t : t + 2 * ROWS, 3 * t : 3 * t + 2 * COLUMNS].copy()
        for stripe, width in enumerate((56, 42, 26, 9)):
            colour = (240, 235, 220) if stripe % 2 else (205, 50, 55)
            cv2.ellipse(view, (330 + 7 * t, 150 - t), (width, 64), 0, 0, 360, colour, -1)
        frames.append(cv2.resize(view, (COLUMNS, ROWS), interpolation=cv2.INTER_AREA))
    return np.clip(frames, 0, 255).round()


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    noisy, denoised, picture = (folder / name for name in ("noisy.mp4", "denoised.mp4", "before-after.png"))
    clean = clean_clip()
    options = OutputOptions(crf=12, pix_fmt="yuv420p", overwrite=True)
    write_video(noisy, add_camera_noise(clean, SIGMA, seed=0), rate=24, options=options)
    app(["run", str(noisy), str(denoised), "--overwrite"], standalone_mode=False)
    before, after = read_rgb(noisy), read_rgb(denoised)
    write_video(picture, [np.hstack([before[FRAMES // 2], after[FRAMES // 2]])], options=OutputOptions(overwrite=True))
    print(f"PSNR before: {psnr(before, clean):.2f} dB  {noisy}")
    print(f"PSNR after:  {psnr(after, clean):.2f} dB  {denoised}")
    print(f"Side by side:          {picture}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
