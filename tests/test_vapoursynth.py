"""The filter in a real VapourSynth, and under vspipe. They need Python 3.12: see `dev.py vapoursynth`."""

import gc
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from tests.pipeline.clips import HEIGHT, WIDTH, brightening, read, write_y4m
from vdenoise import ConfigError, InputError, denoise_file
from vdenoise.plugin import Filter

vs = pytest.importorskip("vapoursynth")
from vdenoise.vapoursynth import denoise  # noqa: E402

ROOT = Path(__file__).parents[1]
FORMATS = ["YUV420P10", "YUV422P16", "YUV410P8", "YUV444PS", "YUV420PH", "GRAY8", "GRAY12", "GRAYS"]
FORMATS += ["RGB24", "RGB30", "RGB48", "RGBS", "RGBH"]
SCRIPT = """\
import vapoursynth as vs
import vdenoise.vapoursynth
from tests.test_vapoursynth import Average, brightening, clip_of

vs.core.num_threads = {threads}
clip = vdenoise.vapoursynth.denoise(clip_of(brightening({count})), config=Average(), sigma=4)
"""


class Average(Filter):
    """Cheap, and sensitive to its neighbours and to the noise."""

    @property
    def reach(self):
        return 2

    def denoise(self, frame):
        frames = [frame.noisy, *(other.noisy for other in frame.neighbours.values())]
        means = (np.mean(planes, axis=0) for planes in zip(*frames, strict=True))
        return [
            mean + (own - mean) / (1 + sigma**2)
            for mean, own, sigma in zip(means, frame.noisy, frame.sigma, strict=True)
        ]


def clip_of(packed, length=None, asked=None):
    def fill(n, f):
        if asked is not None:
            asked[n] += 1
        frame, own = f.copy(), packed[n % len(packed)]
        for index, plane in enumerate([own[:HEIGHT], *own[HEIGHT:].reshape(2, HEIGHT // 2, -1)]):
            np.copyto(np.asarray(frame[index]), plane)
        frame.props.update({"Number": n, "Name": "take", "List": [1, 2], "_Matrix": 1, "_Range": 0})
        return frame

    blank = vs.core.std.BlankClip(None, WIDTH, HEIGHT, vs.YUV420P8, length or len(packed), 25)
    return blank.std.ModifyFrame(blank, fill)


def packed(frame):
    return np.concatenate([np.ravel(frame[index]) for index in range(frame.format.num_planes)])


def frames_of(clip):
    return np.stack([packed(frame) for frame in clip.frames()])


def by_file(folder, frames, scan="p", **look):
    denoise_file(write_y4m(folder / "in.y4m", frames, scan), folder / "out.y4m", **look)
    return read(folder / "out.y4m").reshape(len(frames), -1)


def test_the_frames_are_a_files_in_any_order_of_access(tmp_path):
    frames, mask = brightening(620), np.tile(np.linspace(0, 1, WIDTH), (HEIGHT, 1))
    zones = [{"start": "1s", "end": 30, "strength": 0}, {"start": 305, "end": 315, "sharpen": 1, "regrain": 1}]
    look = {"config": {"stages": [Average()], "zones": zones}, "mask": mask, "shadow_strength": 0.5, "sigma": 4}
    expected, asked = by_file(tmp_path, frames, **look), Counter()
    np.testing.assert_array_equal(frames_of(denoise(clip_of(frames, asked=asked), **look)), expected)
    assert sum(asked.values()) < 1.2 * len(frames)
    clip = denoise(clip_of(frames), **look)
    for index in (619, 3, 310, 309, 311, 27, 500, *range(330, 290, -1), 0):
        frame = clip.get_frame(index)
        np.testing.assert_array_equal(packed(frame), expected[index])
        assert dict(frame.props) == dict(clip_of(frames).get_frame(index).props)


def test_fields_are_filtered_apart_as_in_a_file(tmp_path):
    clip = denoise(clip_of(frames := brightening(8)).std.SetFieldBased(2), config=Average(), fine_strength=0)
    np.testing.assert_array_equal(frames_of(clip), by_file(tmp_path, frames, "t", config=Average(), fine_strength=0))


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_is_denoised_and_stays_exact_where_it_is_to(name):
    def converted(frames):
        return clip_of(frames).resize.Bicubic(format=getattr(vs, name))

    noisy = brightening(1).repeat(8, axis=0) // 2 + 64
    clean, source = (
        converted(noisy),
        converted((noisy + np.random.default_rng(0).normal(0, 5, noisy.shape)).round().astype(np.uint8)),
    )
    result = denoise(source, config=Average())
    assert (result.format.id, result.num_frames, result.fps) == (source.format.id, 8, 25)
    before, after = (frames_of(clip).astype(float) - frames_of(clean) for clip in (source, result))
    assert after.std() < 0.65 * before.std() and abs(after.mean() - before.mean()) < 0.03 * before.std()
    for idle in ({"strength": 0}, {"mask": np.zeros((HEIGHT, WIDTH))}):
        np.testing.assert_array_equal(frames_of(denoise(source, config=Average(), **idle)), frames_of(source))


def test_it_is_lazy_and_its_threads_end_with_it():
    gc.collect()
    threads, asked = set(threading.enumerate()), Counter()
    clip = denoise(clip_of(brightening(50), 1_000_000, asked), config=Average(), sigma=4)
    assert not asked
    clip.get_frame(500_000)
    assert len(asked) < 900  # Two sections, and the samples of the whole clip.
    del clip
    for _ in range(100):
        if not (left := set(threading.enumerate()) - threads - {one for one in threading.enumerate() if one.daemon}):
            break
        time.sleep(0.1)
    assert not left


def test_the_input_is_not_cached_on_the_way():
    asked = Counter()
    source = clip_of(brightening(4), asked=asked)
    (clip := denoise(source, strength=0)).get_frame(3)
    before = asked[3]
    source.get_frame(3)
    assert asked[3] == before + 1 and clip.num_frames == 4


def test_bad_clips_and_settings_are_refused_at_the_call():
    clip = clip_of(brightening(4))
    mixed = vs.core.std.Splice([clip, clip.resize.Point(16, 16)], mismatch=True)
    for error, message, given, settings in (
        (ConfigError, "did you mean 'strength'", clip, {"strenght": 1}),
        (ConfigError, "past the end", clip, {"config": {"zones": [{"end": 5, "strength": 0}]}}),
        (InputError, "the input is 48x32", clip, {"mask": np.ones((8, 8))}),
        (InputError, "changes its size", mixed, {}),
        (InputError, "8 to 16 bits", vs.core.std.BlankClip(format=vs.GRAY32), {}),
        (InputError, "not a str", "in.mp4", {}),
    ):
        with pytest.raises(error, match=message):
            denoise(given, **settings)


def test_an_error_upstream_reaches_the_caller():
    blank = vs.core.std.BlankClip(None, WIDTH, HEIGHT, vs.GRAY8, 30)
    clip = denoise(blank.std.ModifyFrame(blank, lambda n, f: f if n != 20 else 1 / 0), config=Average())
    for _ in range(2):
        with pytest.raises(vs.Error, match="division by zero"):
            clip.get_frame(0)


def run(tmp_path, program, text, *arguments):
    (script := tmp_path / "script.vpy").write_text(text)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "XDG_CONFIG_HOME": str(tmp_path)}
    if program == "vspipe":
        tools = {name: shutil.which(name, path=sysconfig.get_path("scripts")) for name in ("vapoursynth", "vspipe")}
        subprocess.run([tools["vapoursynth"], "config"], env=environment, check=True, capture_output=True)
    command = [tools["vspipe"] if program == "vspipe" else program, script, *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and not re.search("Traceback|leak|Core freed", done.stderr), done.stderr


@pytest.mark.parametrize(("threads", "end"), [(1, 39), (4, 5)])
def test_vspipe_writes_a_files_frames_and_ends_even_early(tmp_path, threads, end):
    script = SCRIPT.format(threads=threads, count=40) + "clip.set_output()"
    run(tmp_path, "vspipe", script, "-c", "y4m", "--end", str(end), tmp_path / "piped.y4m")
    expected = by_file(tmp_path, brightening(40), config=Average(), sigma=4)[: end + 1]
    np.testing.assert_array_equal(read(tmp_path / "piped.y4m").reshape(end + 1, -1), expected)


def test_two_filters_share_one_thread_and_python_ends_while_they_wait(tmp_path):
    script = (
        SCRIPT.format(threads=1, count=400) + "kept = vdenoise.vapoursynth.denoise(clip, config=Average(), sigma=2)\n"
    )
    run(tmp_path, sys.executable, script + "assert kept.get_frame(3).props['Number'] == 3")


def test_the_manuals_script_runs(tmp_path):
    (text,) = re.findall(r"^```py\n(.*?)^```", (ROOT / "docs/vapoursynth.md").read_text(encoding="utf-8"), re.M | re.S)
    text = re.sub(r"vs\.core\.bs\.VideoSource\(.*\)", "vs.core.std.BlankClip(None, 64, 48, vs.YUV420P8, 2)", text)
    run(tmp_path, "vspipe", text, "--info")
