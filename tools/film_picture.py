"""The manual's picture of a drawn clip before and after `film`: `python -m tools.film_picture docs/film.png`."""

import sys

import numpy as np
from PIL import Image

from benchmarks.film import restored
from tests.synthetic.damage import damaged, grainy
from tools.demo import clean_clip

SEED, FRAMES = 16, (7, 8)

if __name__ == "__main__":
    before = damaged(grainy(clean_clip()[:16].astype(np.float32), SEED, 7), SEED).frames
    rows = [np.hstack(pair) for pair in zip(before, restored(before, preset="film"), strict=True)]
    Image.fromarray(np.rint(np.vstack([rows[frame] for frame in FRAMES])).astype(np.uint8)).save(sys.argv[1])
