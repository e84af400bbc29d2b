"""Notices that an output is larger than its source, with the --crf that makes it as small."""

import math
from contextlib import suppress
from dataclasses import replace

from vdenoise.errors import InputError
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.probing import open_movie
from vdenoise.video.write.choice import Encoding
from vdenoise.video.write.overhead import bytes_beside_picture
from vdenoise.video.write.plan import OutputPlan
from vdenoise.video.write.quality import bits_per_pixel
from vdenoise.video.write.sampling import SizeSample

# Bits for each pixel. So few hold next to no noise, so the source's own frames show what the result will take.
_NOISELESS_BITS = 0.2
_FORESEEN_GROWTH = 1.5  # Less is within a forecast's error.
_SAME_PROFILE_GROWTH = 1.1  # An editing codec gives about the source's size, a little over or under.
# Shares of the source's bytes to aim at, which allow for a sample's error. The source's frames overestimate anyway.
_FORECAST_AIM, _MEASURED_AIM = 0.95, 0.87


def growth_forecast(plan: OutputPlan, sample: SizeSample, segments: int) -> str:
    """Return a notice if the output can be foreseen to be larger than its source, else nothing."""
    source = sample.source
    if not (isinstance(source, Movie) and plan.with_crf and len(plan.frames) == source.frames):
        return ""
    if bits_per_pixel(source) >= _NOISELESS_BITS:
        return ""
    before = source.file.path.stat().st_size
    beside = bytes_beside_picture(source, plan.encoding, plan.mappings)
    picture = sample.size(plan.encoding, keyframes=segments)
    if picture is None or picture + beside < _FORESEEN_GROWTH * before:
        return ""
    advice = _advice(plan.with_crf, sample, segments, _FORECAST_AIM * (before - beside))
    return f"the output will probably be larger than its source (about {(picture + beside) / before:.1f} times){advice}"


def growth_notice(plan: OutputPlan, before: int, after: int) -> str:
    """Return a notice if the finished output is larger than its source. Lossless output and images always may be."""
    encoding = plan.encoding
    if not encoding.container.is_movie or encoding.is_exact:
        return ""
    if after <= before * (1 if encoding.encoder.crf else _SAME_PROFILE_GROWTH):
        return ""
    advice = ""
    if plan.with_crf and plan.destination:
        with suppress(InputError):  # The work is done, whatever has become of it.
            advice = _measured_advice(
                encoding, plan.with_crf, open_movie(plan.destination, salvage=False), after - before
            )
    return f"the output is larger than its source ({after / before:.{1 + (after < 1.1 * before)}f} times){advice}"


def _measured_advice(written: Encoding, with_crf: Encoding, output: Movie, excess: int) -> str:
    """Advise from a sample of the output. Encoded as the output was, it shows how far it stands for the whole."""
    sample, keyframes = SizeSample(output), len(output.index.entry_frames.values)
    picture, estimate = int(output.index.sizes.values.sum()), sample.size(written, keyframes=keyframes)
    budget = _MEASURED_AIM * (picture - excess) / picture * (estimate or 0)
    return _advice(with_crf, sample, keyframes, budget)


def _advice(encoding: Encoding, sample: SizeSample, keyframes: int, budget: float) -> str:
    """Name about the lowest --crf at which the picture fits into `budget`. Nothing if none does."""
    assert encoding.encoder.crf
    highest = encoding.encoder.crf[1]
    untried, crf, best = range(highest + 1), highest // 2, None
    while untried and budget > 0:
        crf = min(max(crf, untried[0]), untried[-1])
        options = encoding.options | encoding.encoder.crf_options(crf)
        if (size := sample.size(replace(encoding, options=options), keyframes=keyframes)) is None:
            break
        if size <= budget:
            best, untried = crf, range(untried.start, crf)
            if size >= 0.85 * budget:
                break
        else:
            untried = range(crf + 1, untried.stop)
        crf += math.ceil(highest / 7 * math.log2(size / budget))  # Each seventh of the scale about halves the size.
    return "" if best is None else f"; --crf {best} gives about the source's size, and less detail"
