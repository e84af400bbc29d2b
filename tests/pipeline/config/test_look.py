"""Configs of version 2, and the flags and zones that lie over them."""

import numpy as np
import pytest
from PIL import Image

from tests.pipeline.clips import HEIGHT, WIDTH, brightening, write_open_gop, write_y4m
from vdenoise import ConfigError, VdenoiseError, estimate_noise
from vdenoise.arguments import FALSE, ONE, look_of
from vdenoise.pipeline.clip.opening import InputOptions, open_clip
from vdenoise.pipeline.config.catalog import config_schema
from vdenoise.pipeline.config.controls import CONTROLS, flag_name
from vdenoise.pipeline.config.layers import KEYS
from vdenoise.pipeline.config.look import load_look

LOOK = """\
version: 2
preset: fast
strength: 1.2
chroma-strength: 2
zones:
  - {start: 16, end: 24, strength: 0}
  - {start: "0:01", end: 1.6, preset: film}
"""


@pytest.fixture
def load(tmp_path):
    def load(content, write=write_y4m, **flags):
        (tmp_path / "look.yaml").write_text(content, encoding="utf-8")
        with open_clip(
            write(tmp_path / f"in.{'y4m' if write is write_y4m else 'mkv'}", brightening(50)), InputOptions()
        ) as clip:
            return clip.fitted(load_look(tmp_path / "look.yaml", **flags))

    return load


@pytest.mark.parametrize(
    "content",
    [
        LOOK,
        LOOK.replace("version: 2\n", ""),
        LOOK.upper(),
        LOOK.replace("chroma-", "chroma_").replace("1.2", "'12e-1'"),
        LOOK.replace("strength: 1.2", "--strength: 1.2"),
        LOOK.replace('"0:01"', "0:01").replace("1.6", "1600ms"),
        LOOK.replace('"0:01"', "00:00:01:00"),
        "\n".join(LOOK.splitlines()[:5] + LOOK.splitlines()[:4:-1]),
    ],
)
def test_a_look_reads_the_same_however_it_is_typed(load, content):
    look = load(content)
    assert (look.chain.origin, look.strengths(3)) == ("preset fast", (1.2, 2, 2))
    assert [(zone.frames, zone.settings.chain.origin, zone.settings.strengths(3)) for zone in look.zones] == [
        (range(16, 24), "preset fast", (0, 0, 0)),
        (range(25, 40), "preset film", (1.2, 2, 2)),
    ]


@pytest.mark.parametrize("name", CONTROLS)
def test_a_number_is_the_same_as_a_key_a_flag_and_in_a_zone_and_keys_saved_work(load, name):
    in_file, by_flag = load(f"{flag_name(name)}: 0.5"), load("version: 2", **{name: 0.5})
    zoned = load(f"zones: [{{end: 5, {flag_name(name)}: 0.5}}]")
    assert getattr(in_file, name) == 0.5
    assert in_file.key() == by_flag.key() == zoned.zones[0].settings.key() != load_look().key() != zoned.key()


def test_the_schema_has_every_key():
    assert set(config_schema()["properties"]) == set(KEYS)


def test_flags_override_the_file_and_a_zone_keeps_its_own(load):
    look = load(LOOK + "sigma: 4\nset: [temporal.frames=2]", preset="cartoon", strength=1, sharpen=1)
    assert (look.chain.origin, look.strengths(3), look.sigma) == ("preset cartoon", (1, 2, 2), 4)
    assert [(zone.settings.strength, zone.settings.sharpen) for zone in look.zones] == [(0, 1), (1, 1)]
    assert load(LOOK, strength=0).strengths(3) == (0, 0, 0)
    assert load("strength: 0\nchroma-strength: 2").strengths(3) == (0, 2, 2)


def test_only_the_arguments_that_are_given_override_the_file():
    config = {"version": 2, "strength": 2, "keep-defects": True}
    left_out, given = (
        look_of({"config": config, "strength": one, "keep_defects": no}) for one, no in ((ONE, FALSE), (1.0, False))
    )
    assert [(look.strength, look.keep_defects) for look in (left_out, given)] == [(2, True), (1, False)]


def test_settings_of_stages_add_up_and_stay_with_their_chain(load):
    content = "stages: [mean]\nset: {mean.radius: 3}\nzones: [{end: 5, set: mean.scale=7}, {start: 5, stages: [mean]}]"
    means = [look.chain.stages[0] for look in load(content, set=["mean.rule=hard"]).variants]
    assert [(one.radius, one.rule, one.scale) for one in means] == [(3, "hard", 1), (3, "hard", 7), (2, "soft", 1)]


def test_files_are_found_beside_the_look(load, tmp_path):
    Image.fromarray(np.full((HEIGHT, WIDTH), 255, np.uint8)).save(tmp_path / "mask.png")
    estimate_noise(write_y4m(tmp_path / "card.y4m", brightening(4))).save(tmp_path / "card.json")
    content = "mask: mask.png\nnoise: card.json\nfield-order: tff\nguide: card.y4m\nzones: [{end: 3, mask: , sigma: 2}]"
    look = load(content)
    assert look.mask and look.profile and (look.field_order, look.guide) == ("tff", str(tmp_path / "card.y4m"))
    assert sorted(look.inputs) == [str(tmp_path / name) for name in ("card.json", "look.yaml", "mask.png")]
    zone = look.zones[0].settings
    assert (zone.mask, zone.profile, zone.sigma) == (None, None, 2)
    assert load(content, sigma=3).profile is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LOOK.replace("version: 2", "version: 1"), "line 2: unknown key 'preset' in version 1; write 'version: 2'"),
        (LOOK.replace("1.2", "11"), "line 3: strength must be a number from 0 to 10, not 11"),
        (LOOK.replace("1.2", "nan"), "line 3: strength must be a number"),
        (LOOK.replace("1.2", ""), "line 3: strength must be a number"),
        (LOOK.replace("1.2", "[1]"), "line 3: strength must be a number"),
        (LOOK.replace("1.2", "1,2"), "line 3: strength is 1,2; write a decimal point"),
        (LOOK.replace("strength: 0", "strenght: 0"), "line 6: unknown key 'strenght', did you mean 'strength'?"),
        (LOOK.replace("strength: 0", "strength: 0,5"), "line 6: unknown key '5'"),
        (LOOK.replace("film", "flim"), "line 7: unknown preset 'flim'"),
        (LOOK + "stages: [box]", "line 8: give a preset or stages, not both"),
        (LOOK + "chroma_strength: 1", "line 8: 'chroma-strength' is repeated"),
        (LOOK + "keep-defects: maybe", "line 8: keep-defects must be true or false"),
        (LOOK + "field-order: top", "line 8: the field order is 'top'"),
        (LOOK + "set: [box.size=3]", "line 8: set 'box.size=3': the chain has no 'box'"),
        (LOOK + "mask: gone.png", "line 8: cannot use the mask"),
        (LOOK + "mask: [a]", "line 8: mask must be the name of a file"),
        (LOOK + "noise: gone.json", "line 8: "),
        (LOOK.replace("end: 24", "end: 26"), "line 7: this zone overlaps the one at line 6, in frames 25 to 25"),
        (LOOK.replace("end: 24", "end: 16"), "line 6: no frame lies between"),
        (LOOK.replace("1.6", "51"), "line 7: end 51 is past the end of"),
        (LOOK.replace("1.6", "2:10"), "line 7: end 2:10 is past the end of"),
        (LOOK.replace('"0:01", end: 1.6', "50"), "line 7: start 50 is past the end of"),
        (LOOK.replace("16", "-1"), "line 6: start is '-1'; give a frame number"),
        (LOOK.replace("16", "[1]"), "line 6: start is"),
        (LOOK.replace("start: 16, end: 24, ", ""), "line 6: a zone needs a 'start'"),
        (LOOK.replace(", strength: 0", ""), "line 6: this zone sets nothing"),
        (LOOK.replace("strength: 0", "zones: []"), "line 6: unknown key 'zones'"),
        (LOOK + "  - 30-40", "line 8: a zone is a range with settings"),
        ("zones: {start: 1}", "line 1: 'zones' must be a list"),
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_a_bad_look_gets_one_line_with_its_place(load, content, message):
    with pytest.raises(VdenoiseError) as caught:
        load(content)
    assert f"look.yaml, {message}" in str(caught.value)


def test_a_time_past_the_end_is_noticed_where_frames_have_timestamps(load):
    assert load("zones: [{start: 1s, end: 2.3s, strength: 0}]", write_open_gop).zones[0].frames.stop == 50
    with pytest.raises(ConfigError, match="line 1: end 3s is past the end"):
        load("zones: [{start: 1s, end: 3s, strength: 0}]", write_open_gop)


def test_a_setting_that_can_do_nothing_gets_a_notice(load, caplog):
    load("luma-strength: 1\nchroma-strength: 2\nzones: [{end: 5, strength: 3}]")
    load("strength: 0\nregrain: 1")
    assert "line 3: strength does nothing here" in caplog.text and "regrain does nothing here" in caplog.text


def test_a_mapping_may_hold_a_profile_itself():
    profile = estimate_noise(brightening(4))
    assert (
        load_look({"zones": [{"end": 5, "noise": profile}]}).zones[0].settings.profile.noise[0].sigma
        == profile.sigma[0]
    )
    with pytest.raises(ConfigError, match="noise must be a NoiseProfile"):
        load_look({"noise": 5})
