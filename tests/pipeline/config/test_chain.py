import codecs
import random

import pytest
import yaml

from vdenoise import ConfigError
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.config.presets import preset_names, preset_path, preset_summary

CLEAN = """\
# Café
version: 1
stages:
  - dis
  - mean:
      radius: 3
      scale: 0.001
      rule: hard
      order: 1
      size: [10, 4]
"""


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides):
        path = tmp_path / "chain.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_chain(config=path, overrides=overrides)

    return load


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", " \t\n", "\n\t\n")),
        *(CLEAN.replace("0.001", number) for number in ("1e-3", "1E-3", "'0.001'", '" .001"', "\u201c0.001\u201d")),
        *(CLEAN.replace("radius: 3", f"radius: {number}") for number in ("'3'", "3.0", "03", "+3", "3e0")),
        CLEAN.replace("[10, 4]", '[010, "4"]'),
        CLEAN.replace("version: 1", "version: '1.0'"),
        CLEAN.replace("version: 1\n", ""),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace(": ", ":\t"),
        CLEAN.upper(),
        f"---\n{CLEAN}---\n",
        CLEAN.replace("radius: 3", "<<: &shared {radius: 3, scale: 7}"),
    ],
)
def test_a_config_reads_the_same_however_it_was_saved(load, content):
    chain = load(content)
    mean = chain.stages[1]
    assert chain.names == ("dis", "mean")
    assert (mean.radius, mean.scale, mean.rule, mean.order, mean.size) == (3, 0.001, "hard", 1, (10, 4))


def _bomb():
    levels = [f"  - &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 9)]
    return "\n".join(["stages:", "  - &a0 [box]", *levels])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("stages:\n- dis\n- vnbl", "line 3: unknown stage 'vnbl', did you mean 'vnlb'?"),
        ("stages:\n- dis\n- vnlb", "line 3: 'vnlb' needs a 'search' before it"),
        ("stages:\n- box\n- dis", "line 3: the chain ends with 'dis', which gives no picture"),
        ("stages: [da3d]", "'da3d' needs an estimate before it"),
        ("stages: [box, blend]", "'blend' needs 2 estimates before it"),
        (CLEAN.replace("radius", "raduis"), "line 6: unknown 'mean' setting 'raduis', did you mean 'radius'?"),
        (CLEAN.replace("radius: 3", "radius: 99"), "line 6: mean.radius is 99: should be less than or equal to 8"),
        (CLEAN.replace("radius: 3", "radius: true"), "line 6: mean.radius is true: should be a valid integer"),
        (CLEAN.replace("radius: 3", "radius:"), "line 6: mean.radius is empty"),
        (CLEAN.replace("0.001", "0,001"), "line 7: mean.scale is 0,001: should be a number with a decimal point"),
        (CLEAN.replace("0.001", "nan"), "should be a finite number"),
        (CLEAN.replace("0.001", "1:30"), "should be a valid number"),
        (CLEAN.replace("[10, 4]", "[10]"), "line 10: mean.size is [10]: too few values"),
        (CLEAN.replace("[10, 4]", "10x4"), "should be a list in brackets"),
        (CLEAN + "      radius: 2", "line 11: 'radius' is repeated (first on line 6)"),
        (CLEAN + "      Radius: 2", "line 11: 'radius' is repeated"),
        (CLEAN + "Stages: [box]", "line 11: 'stages' is repeated"),
        (CLEAN + "sigma: 3", "line 11: unknown key 'sigma'"),
        (CLEAN.replace("version: 1", "version: 3"), "line 2: this vdenoise reads configs of versions 1 and 2, not 3"),
        (CLEAN.replace("      ", "    "), "line 6: 'radius' stands beside 'mean'; indent a setting further"),
        (CLEAN.replace("  - dis", "\t- dis"), "line 4: indented with a tab"),
        ("stages: [{box: {radius:2}}]", "put a space after the colon"),
        ("stages: [box", "not valid YAML"),
        (f"{CLEAN}---\n{CLEAN}", "a second YAML document"),
        ("", "the config is empty"),
        ("- box", "it needs 'stages:'"),
        ("stages: []", "must list at least one stage"),
        ("stages: [é]".encode("cp1252"), "line 1: not UTF-8 text"),
        (b"ab\x00\x01\x02", "not a text file"),
        ("stages: [!!python/object/apply:os.getcwd []]", "is not allowed"),
        ("stages: [os.path:join]", "unknown stage"),
        ("#" * 70_000, "at most 64 KB"),
        ("stages: " + "[" * 5000, "nested more than 12 deep"),
        ("stages: &a [*a]", "with aliases written out"),
        (_bomb(), "with aliases written out"),
        (f"stages: [{'box, ' * 65}]", "the limit is 64"),
        ("stages: [{search: {patch: [500, 500, 2]}}, vnlb]", "search.patch is [500, 500, 2]: should be less than"),
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_a_bad_config_gets_one_line_with_file_place_and_cause(load, content, message):
    with pytest.raises(ConfigError) as caught:
        load(content)
    assert message in str(caught.value)
    assert "chain.yaml" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_damaged_configs_load_or_raise_a_config_error(load):
    rng = random.Random(1)
    loaded = 0
    for _ in range(400):
        content = bytearray(CLEAN.encode())
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(content))
            content[at : at + rng.randint(0, 3)] = bytes(rng.choices(b" \n\t:-[]{},&*!|>'\"#?%0e.~\xff\x00", k=2))
        try:
            loaded += bool(load(bytes(content)))
        except ConfigError as error:
            assert "\n" not in str(error)
    assert 0 < loaded < 400


def test_set_reaches_every_occurrence_or_the_one_named(load):
    chain = load("stages: [mean, box, mean]", "Mean.radius=5", "mean.2.size=[2, 3]", "mean.1.scale=1e-3")
    assert [(one.radius, one.size, one.scale) for one in chain.stages[::2]] == [(5, (1, 1), 0.001), (5, (2, 3), 1)]
    assert chain.labels == ["mean.1", "box", "mean.2"]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("radius=2", "write STAGE.KEY=VALUE"),
        ("box.radius=2", "the chain has no 'box'; it is dis, mean"),
        ("mean.2.radius=2", "the chain has 1 of 'mean'"),
        ("mean.radus=2", "did you mean 'radius'?"),
        ("mean.radius=-1", "--set 'mean.radius=-1': mean.radius is -1"),
    ],
)
def test_a_bad_override_is_explained(load, override, message):
    with pytest.raises(ConfigError) as caught:
        load(CLEAN, override)
    assert message in str(caught.value)


def test_a_guide_counts_as_one_estimate():
    assert load_chain(config={"stages": ["box", "blend"]}, guided=True).names == ("box", "blend")
    with pytest.raises(ConfigError, match="config, stage 1: 'blend' needs 2 estimates"):
        load_chain(config={"stages": ["blend"]}, guided=True)


def test_presets_are_named_loosely_and_exclude_a_config():
    assert load_chain().origin == "preset balanced"
    assert load_chain("BM4D_of").origin == "preset bm4d-of"
    with pytest.raises(ConfigError, match="unknown preset 'fats', did you mean 'fast'"):
        load_chain("fats")
    with pytest.raises(ConfigError, match="not both"):
        load_chain("fast", {"stages": ["box"]})


@pytest.mark.parametrize("name", preset_names())
def test_a_preset_means_the_same_as_a_mapping_and_written_out(name):
    chain = load_chain(name)
    assert load_chain(config=yaml.safe_load(preset_path(name).read_bytes())).stages == chain.stages
    assert load_chain(config=chain.as_config()).stages == chain.stages
    assert preset_summary(name)
