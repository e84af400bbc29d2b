"""The pictures that the server makes: where they lie, how good they are, and which work is dropped."""

import threading
from pathlib import Path

import numpy as np
import pytest

from tests.pipeline.clips import HEIGHT as ROWS
from tests.pipeline.clips import WIDTH as COLUMNS
from tests.pipeline.clips import brightening, write_open_gop
from tests.pipeline.processes import wait_until
from tests.tune.serving import HEIGHT, MEAN, SCENES, WIDTH, pixels_of, rgb_of, write_scenes
from vdenoise import denoise_file
from vdenoise.errors import InputError
from vdenoise.tune import clips
from vdenoise.tune.scrubbing import Scrubber
from vdenoise.video import OutputOptions, open_source, write_video
from vdenoise.video.format.orientation import Orientation
from vdenoise.video.format.region import Region
from vdenoise.video.read.probing import open_rough_movie

BT601 = [0.299, 0.587, 0.114]


def test_a_view_of_a_large_frame_gets_a_draft_then_a_close_result_and_the_exact_one_on_demand(serve):
    frames = np.random.default_rng(0).normal(120, 8, (9, 400, 480, 3))
    write_video("in.y4m", frames, options=OutputOptions(pix_fmt="yuv420p10le"))
    look = {"stages": [{"mean": {"radius": 4}}], "sigma": 8}
    denoise_file("in.y4m", "out.y4m", config=look)
    server, want = serve("in.y4m"), {"id": 7, "frame": 4, "region": (60, 40, 20, 36), "look": look}
    server.session.clips.indexed.result()
    messages = server.listen(lambda one: one["type"] == "done", want)
    source, draft, close = (one for one in messages if one["type"] in ("source", "result"))
    assert (draft["quality"], close["quality"]) == ("draft", "close")
    assert source["place"] == close["place"] == {"width": 64, "height": 48, "left": 16, "top": 32}
    inner, part = np.s_[2:-2, 2:-2], np.s_[34:78, 18:78]  # At the edge, chroma lacks its neighbour.
    np.testing.assert_allclose(pixels_of(source)[inner], rgb_of("in.y4m", 4)[part], atol=0.01)
    errors = [np.abs(pixels_of(one)[inner] - rgb_of("out.y4m", 4)[part]).mean() for one in (draft, close)]
    assert errors[0] > 1 and errors[1] < 0.1
    exact = server.pictures(**want, exact=True)["result"]
    assert exact["quality"] == "exact"
    np.testing.assert_allclose(pixels_of(exact)[inner], rgb_of("out.y4m", 4)[part], atol=0.01)
    small = server.pictures(frame=4, region=(480, 400, 0, 0), look=None, step=4)["source"]
    averaged = rgb_of("in.y4m", 4).reshape(100, 4, 120, 4, 3).mean((1, 3))
    np.testing.assert_allclose(pixels_of(small) @ BT601, averaged @ BT601, atol=0.05)


@pytest.mark.parametrize("turn", [Orientation(*map(bool, bits)) for bits in np.ndindex(2, 2, 2)])
def test_a_stored_part_is_placed_where_the_upright_frame_has_it(turn):
    stored, part = np.arange(60.0).reshape(6, 10), Region(4, 2, 1, 3)
    upright = turn.upright(stored)
    place = turn.shown(part, Region(*upright.shape[::-1]))
    np.testing.assert_array_equal(upright[place.slices], turn.upright(stored[part.slices]))


def test_stale_work_is_dropped_and_holds_up_nothing(serve, folder):
    (gate := folder / "gate").mkdir()
    (limit := gate / "limit-0").touch()
    server, held = serve(write_scenes("in.y4m")), {"stages": ["mean", {"gate": {"folder": str(gate)}}]}
    first = {"id": 1, "frame": 14, "count": 16, "region": (WIDTH, HEIGHT, 0, 0), "look": held}
    messages = server.listen(
        lambda one: one["type"] == "done",
        first,
        first | {"id": 2, "frame": 35, "count": 1, "look": MEAN},
        pause=lambda: wait_until(lambda: any(gate.glob("waiting-*"))),
    )
    assert {one["id"] for one in messages if one["type"] in ("result", "done")} == {2}
    limit.unlink()
    assert sum(len(log.read_text().splitlines()) for log in gate.glob("log-*")) <= 2  # One for each thread, of 16.


def test_the_survey_finds_each_scene_and_its_noise(serve, monkeypatch):
    monkeypatch.setattr("vdenoise.tune.survey._SHORTEST_PART", 9)
    monkeypatch.setattr("vdenoise.tune.survey._PLACES", 1)  # So that this clip counts as long.
    messages = serve(write_scenes("in.y4m")).listen(lambda one: one["type"] == "surveyed")
    assert [one["sigma"] for one in messages if one["type"] == "spot"] == [pytest.approx(9, rel=0.25)]
    parts = sorted((one for one in messages if one["type"] == "part"), key=lambda one: one["start"])
    assert [one["start"] for one in parts if one["cut"]] == [scene.start for scene in SCENES]
    assert [frame for one in parts for frame in range(one["start"], one["end"])] == list(range(40))
    for part in parts:
        sigma = next(sigma for scene, sigma in SCENES.items() if part["start"] in scene)
        assert part["levels"] == pytest.approx([sigma] * len(part["levels"]), rel=0.25)
    assert len([one for one in messages if one["type"] == "thumbnail"]) >= 40


def test_a_large_clip_shows_before_another_process_has_indexed_it(serve, monkeypatch):
    may_index, index = threading.Event(), clips.indexed_apart
    monkeypatch.setattr(clips, "_SMALL", 0)
    monkeypatch.setattr(clips, "indexed_apart", lambda *given: may_index.wait(100) and index(*given))
    server = serve(write_scenes("in.y4m"))
    early = server.pictures()
    assert not early["facts"]["isIndexed"] and early["result"]["quality"] == "rough"
    np.testing.assert_allclose(pixels_of(early["source"]), rgb_of("in.y4m", 20), atol=0.01)
    may_index.set()
    server.listen(lambda one: one["type"] == "facts" and one["isIndexed"])
    assert server.pictures()["result"]["quality"] == "exact"


def test_damage_that_indexing_finds_ends_the_session_with_its_cause(serve, monkeypatch):
    monkeypatch.setattr(clips, "_SMALL", 0)
    content = Path(write_scenes("in.y4m")).read_bytes()
    Path("in.y4m").write_bytes(content[:99_000] + content[99_500:])
    server = serve("in.y4m")
    server.session.clips.has_shown.set()
    failure = server.session.failure.result(100)
    assert isinstance(failure, InputError) and "--salvage" in str(failure)


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts"])
def test_scrubbing_ends_on_the_very_frame_after_any_keyframe(name, folder, monkeypatch):
    monkeypatch.setattr("vdenoise.tune.scrubbing._QUICK_PIXELS", 3 * ROWS * COLUMNS)
    monkeypatch.setattr("vdenoise.tune.scrubbing._KEPT_BYTES", 6 * ROWS * COLUMNS)
    source = open_source(write_open_gop(folder / name, brightening(70)))
    truth, scrubber = [picture.samples[0] for picture in source.read(0, 70)], Scrubber(source, 2)
    for frame in [*np.random.default_rng(0).permutation(70).tolist(), *range(70)]:
        pictures = list(scrubber.towards(frame, lambda: None))
        assert pictures[-1].index == frame and frame - pictures[0].index <= 20 and len(scrubber._kept) <= 4
        assert all(np.array_equal(picture.samples[0], truth[picture.index]) for picture in pictures)


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts"])
def test_a_rough_movie_finds_frames_by_their_time(name):
    frames = np.repeat(np.arange(20, 200, 3.0), 32 * 48 * 3).reshape(60, 32, 48, 3)
    write_video(name, frames, options=OutputOptions(codec="h264", encoder_options={"g": "10"}, pix_fmt="yuv420p"))
    rough = open_rough_movie(Path(name))
    assert abs(rough.frames - 60) <= 1
    for frame in (0, 7, 33, 59):
        (picture,), keyframe = rough.read(frame, frame + 1), rough.keyframe_before(frame)
        assert abs((picture.rgb().mean() - 20) / 3 - frame) < 0.7
        assert frame - 35 <= keyframe.index <= frame
