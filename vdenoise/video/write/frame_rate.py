"""The frame rate of an output that has only one, and what the user should know of it."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from vdenoise.video.format.frame_slots import FrameSlots, fixed_rate
from vdenoise.video.format.timeline import Timeline
from vdenoise.video.mux.containers import Container
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.source import Source
from vdenoise.video.write.choice import Encoding

# Their video can only have one of the rates of film and television.
_BROADCAST_MUXERS = ("mxf", "vob")
_SECONDS_OF_PRIMING = 0.1
_FRAMES_HELD_BACK = 3


def output_timeline(source: Source, frames: range, container: Container) -> Timeline:
    """The source's, with the rate that the output will state."""
    only_usual = container.muxer in _BROADCAST_MUXERS
    if not (only_usual or container.constant_rate) or container.kind in ("images", "dv"):
        return source.timeline
    return replace(source.timeline, rate=fixed_rate(source.timeline, frames, only_usual=only_usual))


def cut_at(source: Source, frames: range, container: Container) -> Fraction | None:
    """The time before which all is left out, if any. Where frames are counted, all streams start together."""
    start = source.timeline.time(frames.start)
    # AVI has no times of showing. FFmpeg makes them up, late by as many frames as the codec may hold back.
    is_made_up = isinstance(source, Movie) and source.demuxer == "avi" and start * source.rate <= _FRAMES_HELD_BACK
    return start if frames.start or (container.constant_rate and start and not is_made_up) else None


def frame_rate_notices(source: Source, frames: range, encoding: Encoding) -> Iterator[str]:
    container, rate = encoding.container, encoding.rate
    if container.constant_rate and container.muxer != "avi" and not source.timeline.is_constant():
        lost = "the variable frame rate is lost: this kind of output has no timestamps"
        if container.kind in ("images", "dv"):
            yield lost
        else:
            slots = FrameSlots(source.timeline, frames, rate).slot(frames.stop)
            how = f"become {slots}, by repeats," if slots > len(frames) else "are spaced evenly"
            yield f"{lost}, so its {len(frames)} frames {how} at {float(rate):.5g} a second"
    if container.kind == "movie" and isinstance(source, Movie) and not frames.start:
        cut, sound = cut_at(source, frames, container), source.clock.audio_start
        if cut and sound is not None and (lead := cut - sound) > _SECONDS_OF_PRIMING:
            yield f"{float(lead):.2f} s of sound before the first frame are dropped: this output has no offsets"
