from fractions import Fraction

import pytest

from tests.video.clips import write_clip
from vdenoise.errors import ConfigError
from vdenoise.video import open_source
from vdenoise.video.format.timeline import CompactInts, Timeline
from vdenoise.video.read.positions import find_position

NTSC = Fraction(30000, 1001)


@pytest.mark.parametrize(
    ("typed", "rate", "first", "frame", "words"),
    [
        ("00:00:05:12", 25, None, 137, "from the first frame"),
        ("01:00:05:12", 25, "01:00:00:00", 137, "starts at 01:00:00:00"),
        ("00:00:05:12", 25, "01:00:00:00", 137, "starts later"),
        ("00:00:01:00", 25, "23:59:59:00", 50, "by the file's timecode"),
        ("00:01:00;02", NTSC, None, 1800, "from the first frame"),
        ("00:01:00:02", NTSC, None, 1802, "from the first frame"),
        ("01:01:00:02", NTSC, "01:00:59;29", 1, "by the file's timecode"),
        ("90", 25, None, 90, "frame 90, at 3.60 s; for seconds, write 90s"),
        ("1.6", 25, None, 40, "as seconds"),
    ],
)
def test_a_place_is_found_and_explained(typed, rate, first, frame, words):
    found, reading = find_position(typed, "--start", Timeline.constant(Fraction(rate)), 5000, first)
    assert found == frame and words in reading


@pytest.mark.parametrize("place", [90, "0", "90f", "90s", "1:30"])
def test_a_plain_place_needs_no_explaining(place):
    assert find_position(place, "--start", Timeline.constant(Fraction(25)), 5000, None)[1] == ""


def test_at_a_variable_rate_a_timecode_is_a_time():
    timeline = Timeline(Fraction(25), Fraction(1, 25), CompactInts([0, 1, 20, 25, 26, 27]))
    assert find_position("00:00:01:01", "--end", timeline, 5, None)[0] == 4


@pytest.mark.parametrize("name", ["in.mov", "in.mkv"])
def test_a_range_follows_the_file_s_own_timecode(tmp_path, name):
    path = write_clip(tmp_path / name, prepare=lambda _, stream: stream.metadata.update(timecode="10:00:00:20"))
    source = open_source(path)
    assert source.frame_range("10:00:00:23", "10:00:01:02") == range(3, 7)
    with pytest.raises(ConfigError, match="up to 24"):
        source.frame_range("10:00:00:25")
