"""The film grain table that aomenc, rav1e, SVT-AV1 and grav1synth read."""

import math
from collections.abc import Iterator, Sequence

from vdenoise.video.format.grain import LAG, GrainSample
from vdenoise.video.format.timeline import Timeline
from vdenoise.video.write.av1.film_grain import BY_LUMA, FilmGrain, seed_of

_TICKS = 10_000_000  # A second.


def grain_table(scenes: Sequence[tuple[range, GrainSample | None]], timeline: Timeline) -> str:
    """Return the table of consecutive scenes. Its times count from the first one's start."""
    first, is_constant = scenes[0][0].start, timeline.is_constant()

    def tick(frame: int) -> int:
        """An encoder counts frames of a constant rate itself, without the container's rounding."""
        seconds = (frame - first) / timeline.rate if is_constant else timeline.time(frame) - timeline.time(first)
        return math.floor(seconds * _TICKS)

    lines = ["filmgrn1"]
    for frames, sample in scenes:
        lines.append(f"E {tick(frames.start)} {tick(frames.stop)} 1 {seed_of(frames.start)} 1")
        lines += ("\t" + " ".join(map(str, line)) for line in _lines(FilmGrain.fitted(sample)))
    return "\n".join(lines) + "\n"


def _lines(grain: FilmGrain) -> Iterator[tuple[object, ...]]:
    shifts = grain.coefficient_shift, grain.grain_scale_shift, grain.scaling_shift
    yield "p", LAG, *shifts, 0, 1, *BY_LUMA, *BY_LUMA  # Chroma has curves of its own, and blocks overlap.
    for name, points in zip(("sY", "sCb", "sCr"), grain.points, strict=True):
        yield name, len(points), *(value for point in points for value in point)
    yield "cY", *grain.coefficients[0]
    yield "cCb", *grain.coefficients[1], 0  # The last is the weight of luma's grain.
    yield "cCr", *grain.coefficients[2], 0
