"""Repairs in whole runs: formats, controls, reports and plugins."""

import numpy as np
import pytest

import vdenoise as library
from benchmarks.method import read_samples
from tests.cli.commands import vdenoise  # noqa: F401
from tests.stages.film.reels import GRAIN, dusted, error, reel
from vdenoise.errors import ConfigError
from vdenoise.pipeline.clip.cutting import context_frames
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.engine.repairs import FaultTotals, in_words, totals_from_json
from vdenoise.plugin import Filter, Repairer
from vdenoise.stages.film import Despot
from vdenoise.video import OutputOptions, write_video

QUICK = {"stages": ["despot", "box"]}


def coloured(clip):
    return np.clip(clip[..., None] * np.float32([1, 0.9, 0.75]), 0, 255)


def test_film_is_dust_and_then_the_default_with_a_shorter_pyramid():
    default = load_chain(overrides=["pyramid.blocks=2"])
    assert load_chain("film").stages == load_chain("dust").stages + default.stages


@pytest.mark.parametrize("stages", [["deflicker"], ["descratch"], ["despot"], ["deflicker", "descratch", "despot"]])
def test_a_segments_context_holds_all_that_each_repair_reads(stages):
    chain = load_chain(config={"stages": stages})
    for stage in chain.stages:
        assert context_frames(chain) >= np.sum([one.reach for one in stage.passes], axis=0).max()


@pytest.mark.parametrize(("dtype", "white"), [(np.uint8, 255), (np.uint16, 65535), (np.float64, 1)])
@pytest.mark.parametrize("paint", [np.asarray, coloured])
def test_dust_leaves_what_it_does_not_repair_bit_for_bit(dtype, white, paint):
    clean, dirty = (
        (np.clip(paint(one), 0, 255) / np.float64(255) * white).astype(dtype)
        for one in (reel()[:5], dusted(reel()[:5]))
    )
    result = library.denoise(dirty, preset="dust", sigma=GRAIN)
    assert error(result, clean) < 0.004 * error(dirty, clean)
    assert np.mean(result != dirty) < 2 * np.mean(clean != dirty)


def test_slight_changes_of_colour_alone_are_not_flicker():
    tints = np.float32([1, -1.2, 0.3, 1.4, -0.8, -0.1, 1.1, -1.5, 0.6])[:, None, None, None] * np.float32([1, 0, -1])
    clip = np.rint(coloured(0.7 * reel() + 20) + tints).astype(np.uint8)
    np.testing.assert_array_equal(library.denoise(clip, config={"stages": ["deflicker"]}, sigma=GRAIN), clip)


def test_grain_and_strength_bring_back_the_grain_but_not_the_dirt():
    dirty = dusted(reel()[:5]) / 255
    mended = library.denoise(dirty, config={"stages": ["despot"]}, sigma=GRAIN)
    smooth = library.denoise(dirty, config=QUICK, sigma=GRAIN)
    for control in ({"grain": 1}, {"strength": 0}):
        np.testing.assert_array_equal(library.denoise(dirty, config=QUICK, sigma=GRAIN, **control), mended)
    half = library.denoise(dirty, config=QUICK, sigma=GRAIN, grain=0.5)
    np.testing.assert_allclose(half, (mended + smooth) / 2, atol=1e-5)
    np.testing.assert_allclose(library.denoise(dirty, config={"stages": ["despot"]}, sigma=GRAIN, strength=3), mended)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gains = 1 + 0.05 * np.float32([1, -1, 0.5, -0.6, 1.1, -1.2, 0.8, -0.9, 0.3])[:, None, None]
    fields = np.where(np.arange(96)[:, None] % 2, gains, 2 - gains)
    clips = {"clean": reel(), "dirty": dusted(reel() * gains), "fields": dusted(reel() * fields)}
    for name, clip in clips.items():
        write_video(f"{name}.mkv", coloured(clip), options=OutputOptions(codec="ffv1", pix_fmt="yuv420p"))


@pytest.mark.parametrize("source", [["dirty.mkv"], ["fields.mkv", "--field-order", "tff"]])
def test_a_run_repairs_all_planes_of_frames_or_fields_and_says_how_much(files, vdenoise, source):  # noqa: F811
    status, _, said = vdenoise("run", source[0], "out.mkv", *source[1:], "--preset", "dust", "--lossless")
    assert status == 0 and "repair: flicker in 9 frames" in said and "no scratches" in said and " spots in 9" in said
    clean, dirty, result = map(read_samples, ("clean.mkv", source[0], "out.mkv"))
    assert error(result[:, :96], clean[:, :96]) < 0.015 * error(dirty[:, :96], clean[:, :96])
    assert error(result[:, 96:], clean[:, 96:]) < error(dirty[:, 96:], clean[:, 96:])


def test_the_noise_command_suggests_the_presets_for_damaged_film_only(files, vdenoise):  # noqa: F811
    assert "It has flicker and spots: try --preset film" in vdenoise("noise", "dirty.mkv")[1]
    assert "--preset" not in vdenoise("noise", "clean.mkv")[1]


def test_a_preview_shows_the_repairs(files, vdenoise, tmp_path):  # noqa: F811
    status, said, _ = vdenoise("preview", "dirty.mkv", "look.html", "--preset", "dust", "--frames", "2")
    assert status == 0 and "spots in 2 frames" in said
    assert '"repaired": ["data:image/png' in (tmp_path / "look.html").read_text(encoding="utf-8")


def test_totals_survive_json_and_read_well():
    tally = totals_from_json(
        {"spots": [1, 1, 0.00123, 2.0], "flicker": [2, 0, 2.0, 18.0], "scratches": list(FaultTotals())}
    )
    assert (
        in_words(tally) == "1 spot in 1 frame (0.12% of the samples); flicker in 2 frames (by 3 levels); no scratches"
    )
    with pytest.raises(ValueError, match="not totals"):
        totals_from_json({"spots": [1, 1, 0.1, -2]})


class Lift(Repairer):
    @property
    def reach(self):
        return 1

    def repair(self, frame):
        return [plane + len(frame.neighbours) for plane in frame.noisy]


class Copy(Filter):
    def denoise(self, frame):
        return frame.noisy


def test_later_stages_see_a_plugins_repair_as_the_input(offer):
    offer("extra", "lift = HERE:Lift", "copy = HERE:Copy")
    clip = np.clip(reel()[:3], 0, 200).astype(np.uint8)
    for stages in (["lift", "lift"], ["lift", "lift", "copy"]):
        result = library.denoise(clip, config={"stages": stages}, sigma=1, grain=0.5)
        assert np.all(result - clip == np.reshape([2, 4, 2], (3, 1, 1)))
    with pytest.raises(ConfigError, match="'lift' repairs the input, so it must come before 'copy'"):
        load_chain(config={"stages": ["copy", "lift"]})


def test_a_plugin_keeps_the_name_despot_in_configs_and_presets_keep_ours(offer, caplog):
    offer("extra", "despot = HERE:Copy")
    assert load_chain(config={"stages": ["box", "despot"]}).stages[1].plugin_class is Copy
    assert load_chain("dust", overrides=["despot.sensitivity=2"]).stages[2] == Despot(sensitivity=2)
    assert not caplog.records
