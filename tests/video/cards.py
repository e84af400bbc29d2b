"""Test cards that flash to a beep, so that a result shows whether its picture and its sound are in step."""

from fractions import Fraction

import av
import numpy as np

from tests.video.clips import decoded, moving_frame, write_clip

FLASH_AT, FLASH_LASTS = 0.2, 0.12


def is_lit(seconds):
    """For part of each half second."""
    return (np.asarray(seconds, float) - FLASH_AT + 1e-6) % 0.5 < FLASH_LASTS


def write_card(path, codec="libx264", *, start=0, seconds=1, sound="aac", heard=None, **keywords):
    """`heard`: the sound's first and last second from `start`. Also: layout, sample_rate, offsets, extra, those of
    `write_clip`. `offsets` are the frames' seconds from `start`."""
    offsets = keywords.pop("offsets", None) or [Fraction(index, 25) for index in range(round(25 * seconds))]
    layout, rate = keywords.pop("layout", "stereo"), keywords.pop("sample_rate", 48000)
    extra, start = keywords.pop("extra", lambda *_: []), Fraction(start)

    def frame_of(index, pix_fmt, size):
        if not is_lit(offsets[index]):
            return moving_frame(index % 7, pix_fmt, size)
        return av.VideoFrame.from_ndarray(np.full((*size[::-1], 3), 255, np.uint8), "rgb24").reformat(format=pix_fmt)

    def prepare(output, video):
        span = heard or (0, offsets[-1] + Fraction(1, 25))
        return (_beeps(output, sound, start, span, layout, rate) if sound else []) + extra(output, video)

    times = [start + offset for offset in offsets]
    if codec == "libx264":
        keywords.setdefault("options", {"preset": "veryfast", "g": "10"})
    return write_clip(path, codec, times=times, frame_of=frame_of, prepare=prepare, sort=True, **keywords)


def _beeps(output, codec, start, span, layout, rate):
    stream = output.add_stream(codec, rate, layout=layout, time_base=Fraction(1, rate))
    packets, first, stop = [], round(span[0] * rate), round(span[1] * rate)
    for place in range(first, stop, 1024):
        seconds = np.arange(place, min(place + 1024, stop)) / rate
        wave = (0.5 * np.sin(2000 * np.pi * seconds) * is_lit(seconds)).astype(np.float32)
        frame = av.AudioFrame.from_ndarray(np.tile(wave, (av.AudioLayout(layout).nb_channels, 1)), "fltp", layout)
        frame.sample_rate, frame.pts, frame.time_base = rate, round(start * rate) + place, Fraction(1, rate)
        packets += stream.encode(frame)
    return packets + stream.encode(None)


def joined(path, *parts, **common):
    """Recordings joined byte by byte. Each part is keywords for `write_card`."""
    path.write_bytes(b"".join([write_card(path, **(common | part)).read_bytes() for part in parts]))
    return path


def flashes(path):
    frames = decoded(path)
    middles = [frame.to_ndarray(format="gray")[frame.height // 2] for frame in frames]
    lit = np.array([np.median(row) > 230 for row in middles])
    return np.array([frame.time for frame in frames])[lit & ~np.append(False, lit[:-1])]


def sound_of(path):
    """Each sample's loudness, its time by the timestamps, and its time for a player that counts samples."""
    with av.open(path) as container:
        frames = list(container.decode(audio=0))
    levels = [np.abs(av.AudioResampler("fltp").resample(frame)[0].to_ndarray()[0]) for frame in frames]
    steps = [np.arange(frame.samples) / frame.sample_rate for frame in frames]
    counted = frames[0].time + np.cumsum([0] + [frame.samples / frame.sample_rate for frame in frames[:-1]])
    stamped = [count if frame.time is None else frame.time for frame, count in zip(frames, counted, strict=True)]
    return np.concatenate(levels), *(np.concatenate(list(map(np.add, each, steps))) for each in (stamped, counted))


def beeps(path):
    """Their starts by each of the two kinds of time."""
    levels, stamped, counted = sound_of(path)
    loud = np.flatnonzero(levels > 0.15)
    starts = loud[np.diff(counted[loud], prepend=-np.inf) > 0.05]
    return stamped[starts], counted[starts]


def assert_in_step(path, count):
    """Each of `count` flashes has its beep. A flash waits for the next frame, which is up to 20 ms."""
    seen = flashes(path)
    assert len(seen) == count
    for heard in beeps(path):
        assert np.abs(heard[None] - seen[:, None] + 0.01).min(axis=1).max() < 0.04, (seen, heard)


def length(path):
    with av.open(path) as container:
        return container.duration / av.time_base
