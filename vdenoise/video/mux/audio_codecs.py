"""The codecs that sound is converted to."""

from vdenoise.errors import ConfigError
from vdenoise.video.mux.containers import Container

AUDIO_CODECS = ("aac", "opus", "flac", "alac", "copy")
WEB_AUDIO_CODECS = ("aac", "mp3", "opus", "flac")  # In an .mp4, by browsers and phones.
# For each channel: the least that sounds good, and what is transparent.
_BIT_RATES = {"aac": (48_000, 128_000), "opus": (32_000, 96_000), "ac3": (128_000, 128_000)}
_MOST_OF_AC3 = 640_000


def check_audio_codec(name: str | None, container: Container) -> None:
    if name not in (None, "copy", *container.audio) and "*" not in container.audio:
        fitting = [each for each in AUDIO_CODECS if each in container.audio]
        advice = f"choose from {', '.join(fitting)}" if fitting else "leave it out"
        raise ConfigError(f"--audio-codec {name} does not go into this kind of output; {advice}")


def audio_bit_rate(codec: str, channels: int, sample_rate: int, source_rate: float) -> int:
    """More bits than the source has would only keep its faults better."""
    if codec not in _BIT_RATES:
        return channels * sample_rate * (16 if codec.startswith("pcm_") else 10)
    least, most = (channels * rate for rate in _BIT_RATES[codec])
    rate = min(most, max(least, int(round(source_rate, -3))))
    return min(rate, _MOST_OF_AC3) if codec == "ac3" else rate
