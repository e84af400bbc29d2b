import av
import numpy as np
import pytest

from tests.video.clips import run_job, write_clip

RATE, LENGTH = 48000, 24000


def pitches(layout):
    """A tone for each channel, in steps of the analysis. The one for bass is low enough to pass its filter."""
    return [60 if each.name == "LFE" else 400 + 200 * n for n, each in enumerate(av.AudioLayout(layout).channels)]


def clip_with_tones(folder, layout):
    def add_tones(output, _):
        stream = output.add_stream("pcm_s16le", RATE, layout=layout)
        tones = 6000 * np.sin(2 * np.pi * np.outer(np.arange(LENGTH) / RATE, pitches(layout)))
        frame = av.AudioFrame("s16", layout, LENGTH, align=1)
        frame.planes[0].update(tones.astype("<i2").tobytes())
        frame.sample_rate, frame.pts = RATE, 0
        return stream.encode(frame)

    return write_clip(folder / ("in.mkv" if layout.endswith("C") else "in.mov"), prepare=add_tones)


def heard(path, tones):
    """Return the layout, and for each channel the tones in it."""
    with av.open(path) as container:
        packer, layout = av.AudioResampler("flt"), container.streams.audio[0].codec_context.layout
        frames = [each for frame in container.decode(audio=0) for each in packer.resample(frame)]
        sound = np.concatenate([each.to_ndarray().reshape(-1, layout.nb_channels) for each in frames])
    levels = np.abs(np.fft.rfft(sound[4800:19200], axis=0))[[round(0.3 * tone) for tone in tones]]
    return layout.name, [[tones[n] for n in np.flatnonzero(each > 0.1 * levels.max())] for each in levels.T]


@pytest.mark.parametrize("output", ["out.mp4", "out.webm", "lossless.mp4"])
@pytest.mark.parametrize(
    "layout", ["2.1", "3.0", "quad", "4.0", "5.0", "5.1(side)", "6.1", "7.1", "2C", "4C", "6C", "8C"]
)
def test_each_tone_stays_alone_in_its_channel(tmp_path, layout, output):
    run_job(clip_with_tones(tmp_path, layout), tmp_path / output, segments=1, lossless=output.startswith("lossless"))
    _, channels = heard(tmp_path / output, tones := pitches(layout))
    expected = [[tone] for tone in tones]
    # AAC and ALAC have their own order for 6.1, and say so in their layouts.
    assert channels == expected or (layout == "6.1" and output.endswith("mp4") and sorted(channels) == sorted(expected))


@pytest.mark.parametrize("codec", ["aac", "opus", "flac"])
@pytest.mark.parametrize("layout", ["FL+FC+FR+SL+SR+LFE", "FL+FR+FC+LFE+SL+SR+BL+BR"])
def test_channels_in_another_order_go_to_their_speakers(tmp_path, layout, codec):
    assert not run_job(clip_with_tones(tmp_path, layout), tmp_path / "out.mkv", segments=1, audio_codec=codec).notices
    tones = dict(zip(layout.split("+"), pitches(layout), strict=True))
    tones = {"BL": tones["SL"], "BR": tones["SR"]} | tones
    written, channels = heard(tmp_path / "out.mkv", list(dict.fromkeys(tones.values())))
    assert channels == [[tones[each.name]] for each in av.AudioLayout(written).channels]


@pytest.mark.parametrize(("layout", "is_named"), [("quad", True), ("5.1(side)", False)])
def test_matroska_has_no_layout_for_pcm(tmp_path, layout, is_named):
    plan = run_job(clip_with_tones(tmp_path, layout), tmp_path / "out.mkv", segments=1)
    assert ("loses its layout" in str(plan.notices)) == is_named


@pytest.mark.parametrize(
    ("layout", "output", "written", "is_named"),
    [
        ("quad", "out.mp4", "quad", False),
        ("3.0", "out.webm", "3.0", False),
        ("5.1(side)", "out.mp4", "5.1", False),
        ("4.0", "out.webm", "quad", True),
        ("10C", "out.webm", "10 channels", False),
    ],
)
def test_the_layout_is_kept_or_its_change_is_named(tmp_path, layout, output, written, is_named):
    plan = run_job(clip_with_tones(tmp_path, layout), tmp_path / output, segments=1)
    assert heard(tmp_path / output, pitches(layout))[0] == written
    assert any(f"{layout} is labelled {written}" in notice for notice in plan.notices) == is_named
