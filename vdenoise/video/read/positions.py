"""The frame that a user means by a number, a time or a timecode."""

import re

from vdenoise.errors import ConfigError
from vdenoise.video.format.timecode import Timecode
from vdenoise.video.format.timeline import Timeline


def find_position(place: str | int, option: str, timeline: Timeline, frames: int, label: str | None) -> tuple[int, str]:
    """Return the frame that `place` names, and a notice if that is in doubt. `label` is frame 0's timecode."""
    text = str(place).strip()
    if re.fullmatch(r"(\d+[:;]){3}\d+", text):
        return _by_timecode(text, option, timeline, frames, Timecode.parse(label or "", timeline.rate))
    frame = timeline.frame_at(place, option)
    if not (frame and isinstance(place, str) and re.fullmatch(r"[\d.]+", text)):
        return frame, ""
    if text.isdigit():
        seconds = float(timeline.time(min(frame, frames)) - timeline.time(0))
        when = f", at {seconds:.2f} s" if frame <= frames else ""
        return frame, f"{option} {text} is read as frame {frame}{when}; for seconds, write {text}s"
    return frame, f"{option} {text} is read as seconds, and is frame {frame}"


def _by_timecode(text: str, option: str, timeline: Timeline, frames: int, first: Timecode | None) -> tuple[int, str]:
    typed = Timecode.parse(text, timeline.rate, drops=bool(first and first.drops))
    if typed is None:
        limit = f"its last part counts frames, up to {max(1, round(timeline.rate)) - 1} here"
        raise ConfigError(f"{option} {text} is no timecode (hours:minutes:seconds:frames); {limit}")
    if first and (typed.count >= first.count or typed.since(first) <= frames):
        frame, how = typed.since(first), f"by the file's timecode, which starts at {first}"
    else:
        frame, how = typed.count, "counted from the first frame"
        how += f", since the file's own timecode starts later, at {first}" if first else ""
        if not timeline.is_constant():
            frame = timeline.frame_at(f"{float(frame / timeline.rate):.6f}s", option)
    return frame, f"{option} {text} is frame {frame}, {how}"
