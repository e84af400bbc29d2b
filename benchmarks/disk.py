"""The forecast of an output's size against the file that a run delivers: `python -m benchmarks.disk CLIP...`"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

from vdenoise.pipeline.clip.opening import InputOptions, open_clip
from vdenoise.pipeline.config.look import load_look
from vdenoise.pipeline.jobs.files import Job
from vdenoise.pipeline.segments.resources import Resources
from vdenoise.video import OutputOptions

OUTPUTS = {
    "out.mp4": OutputOptions(codec="h264"),
    "out.mkv": OutputOptions(lossless=True),
    "out.mov": OutputOptions(codec="prores"),
}


def ratio(source: str, name: str) -> float:
    with tempfile.TemporaryDirectory() as folder, open_clip(source, InputOptions()) as clip:
        job = Job.planned(clip, load_look(preset="fast"), Path(folder, name), OUTPUTS[name])
        return job.disk_need(None).output / job.run(Resources()).output_bytes


if __name__ == "__main__":
    logging.disable()
    for name in OUTPUTS:
        ratios = {Path(source).name: ratio(source, name) for source in sys.argv[1:]}
        low, middle, high = np.percentile(list(ratios.values()), [0, 50, 100])
        print(f"{name}: {low:.2f} to {high:.2f}, median {middle:.2f}", {x: round(y, 2) for x, y in ratios.items()})
