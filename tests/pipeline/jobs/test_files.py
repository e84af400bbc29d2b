import numpy as np
import pytest

from tests.pipeline.clips import COSTLY_MEAN, HEIGHT, brightening, read, write_y4m
from tests.video.clips import write_clip
from vdenoise import ConfigError, InputError, OutputError, denoise, denoise_file
from vdenoise.pipeline.clip.memory import Footprint, fitting_budget, memory_cap
from vdenoise.pipeline.clip.opening import InputOptions, open_clip
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.runtime import machine

MEAN = {"stages": [COSTLY_MEAN]}


@pytest.fixture
def run(tmp_path):
    def run(frames, scan="p", config=MEAN, **options):
        source = write_y4m(tmp_path / "in.y4m", frames, scan)
        denoise_file(source, tmp_path / "out.mkv", config=config, sigma=4, lossless=True, overwrite=True, **options)
        return read(tmp_path / "out.mkv")

    return run


@pytest.mark.parametrize("count", [100, 250])
def test_segments_join_into_what_the_uncut_array_gives(run, count):
    frames = brightening(count)
    expected = denoise(frames[:, :HEIGHT] / 255, sigma=4, config=MEAN) * 255
    assert np.abs(expected - frames[:, :HEIGHT]).max() > 5
    assert np.abs(run(frames)[:, :HEIGHT] - expected).max() < 1


def test_the_frames_do_not_depend_on_the_threads(run):
    frames = brightening(192)
    alone = run(frames, workers=1)
    for workers in (2, 7):
        np.testing.assert_array_equal(run(frames, workers=workers), alone)


def test_a_plane_at_strength_0_is_untouched(run):
    frames = brightening(30)
    luma, chroma = np.s_[:, :HEIGHT], np.s_[:, HEIGHT:]
    both = run(frames)
    for option, kept, filtered in (("luma_strength", luma, chroma), ("chroma_strength", chroma, luma)):
        result = run(frames, **{option: 0})
        np.testing.assert_array_equal(result[kept], frames[kept])
        np.testing.assert_array_equal(result[filtered], both[filtered])
        assert not np.array_equal(result[filtered], frames[filtered])
    np.testing.assert_array_equal(run(frames, strength=0, config={"stages": ["crash"]}), frames)


@pytest.mark.parametrize("copies", [2, 30])
def test_repeated_frames_get_one_result(run, copies):
    frames, config = brightening(10), {"stages": ["mean"]}
    counts = [1, copies, 1, 1, 2, 1, 1, 1, 1, copies]
    expected = run(frames, config=config).repeat(counts, axis=0)
    np.testing.assert_array_equal(run(frames.repeat(counts, axis=0), config=config), expected)


def test_fields_are_not_mixed(run):
    frames = np.full_like(brightening(3), 50)
    frames[:, 1::2] = 200
    box = {"stages": [{"box": {"radius": 1}}]}
    np.testing.assert_array_equal(run(frames, "t", box)[:, : HEIGHT - 2], frames[:, : HEIGHT - 2])
    assert np.ptp(run(frames, "p", box)[:, 2 : HEIGHT - 2]) < 60


def test_start_and_end_choose_frames(run):
    frames = brightening(60)
    np.testing.assert_array_equal(run(frames, start="0.4s", end=50), run(frames[10:50]))


def test_a_guide_file_is_the_first_estimate_and_must_match(run, tmp_path):
    frames, first = brightening(20), brightening(20, seed=1)
    guide = write_y4m(tmp_path / "guide.y4m", first)
    copy = {"stages": [{"mean": {"radius": 0}}]}
    np.testing.assert_array_equal(run(frames, config=copy, guide=guide, start=5), first[5:])
    with pytest.raises(InputError, match="the guide has 20 frames but the input has 10"):
        run(frames[:10], guide=guide)
    with pytest.raises(OutputError, match="never overwritten"):
        denoise_file(tmp_path / "in.y4m", tmp_path / "in.y4m", config=copy, overwrite=True)
    with pytest.raises(OutputError, match="never overwritten"):
        denoise_file(write_y4m(tmp_path / "in.y4m", frames), guide, config=copy, guide=guide, overwrite=True)


def test_the_summary_and_the_progress_describe_the_run(tmp_path):
    seen = []
    source = write_y4m(tmp_path / "in.y4m", brightening(40))
    summary = denoise_file(source, tmp_path / "out.mp4", config=MEAN, sigma=4, progress=seen.append)
    assert (summary.output, summary.frames, summary.resumed) == (tmp_path / "out.mp4", 40, 0)
    assert "4" in summary.noise and {"mean", "decode", "encode"} <= summary.timings.keys()
    done = [progress.done for progress in seen]
    assert done == sorted(done) and (done[0], done[-1]) == (0, 40)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.y4m", "out.mp4"]


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/jobs/7", "jobs/memory.max"), ("0::/", "memory.max"), ("9:memory:/box", "memory/memory.limit_in_bytes")],
)
def test_a_container_limit_counts_as_the_memory(tmp_path, monkeypatch, line, file):
    (tmp_path / "own").write_text(f"{line}\n")
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("123000000\n")
    (tmp_path / "memory.high").write_text("max\n")
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
    assert machine.machine_memory() == 123_000_000


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/slice/job", {"slice/cpu.max": "250000 100000", "slice/job/cpu.max": "max 100000"}),
        ("3:cpu,cpuacct:/slice/job", {"cpu/slice/cpu.cfs_quota_us": "250000", "cpu/slice/cpu.cfs_period_us": "100000"}),
    ],
)
def test_a_quota_on_a_parent_group_counts_as_the_cores(tmp_path, monkeypatch, line, files):
    for name, text in {"own": line, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    for name, value in {"_OWN_CGROUPS": tmp_path / "own", "_CGROUP_ROOT": tmp_path, "CPU_COUNT": 64}.items():
        monkeypatch.setattr(machine, name, value)
    assert machine.thread_count(None) == 3


def test_threads_follow_memory(monkeypatch):
    monkeypatch.setattr("vdenoise.pipeline.clip.memory.process_memory", lambda: 10e9)
    footprint = Footprint(each_section=1.6e9, each_thread=1e9)
    assert fitting_budget(footprint, 64, 100, None, chosen=False).threads == 6
    assert fitting_budget(footprint, 7, 100, None, chosen=True).threads == 7
    assert fitting_budget(footprint, 7, 100, memory_cap("4GB"), chosen=True).threads == 2
    small = Footprint(each_section=1e9, each_thread=1e7, frame=12e6, length=200, sections=50, codec_share=0.3)
    assert [fitting_budget(small, 24, segments, None, chosen=False).lookahead for segments in (1, 3, 100)] == [0, 2, 3]
    with pytest.raises(ConfigError, match=r"need about 2\.9 GB .* capped at 2\.5 GB"):
        fitting_budget(footprint, 7, 100, memory_cap("2.5G"), chosen=False)
    for wrong in ("4", "lots", "-1GB", "", 0):
        with pytest.raises(ConfigError, match="with a unit"):
            memory_cap(wrong)


def test_no_segment_reads_across_a_change_of_size(tmp_path):
    parts = [write_clip(tmp_path / "in.h264", size=size).read_bytes() for size in ((32, 24), (64, 48))]
    (tmp_path / "in.h264").write_bytes(b"".join(parts))
    with open_clip(tmp_path / "in.h264", InputOptions(start=2)) as clip:
        assert {(one.span.start < 12, one.span.stop <= 12) for one in clip.segments(load_chain(None, MEAN))} == {
            (True, True),
            (False, False),
        }
    with open_clip(tmp_path / "in.h264", InputOptions(end=12)) as clip:
        assert clip.source.shapes[0] == (24, 32)
