"""A sound config or profile with any values put into it still loads, or is refused in one clear line."""

import json

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from tests.fuzz.targets import TARGETS
from vdenoise import ConfigError
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.stages.registry import stage_names

EDGES = st.sampled_from([0, -1, 1, 2**31, 10**30, 10**400, 1e-320, 1e308, "", "1e999", "nan", "\n", "\ud800"])
NAMES = st.sampled_from([*stage_names(), "version", "stages", "<<", "patch", "window", "radius", "weights", "sigma"])
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=9) | EDGES | NAMES
VALUES = st.recursive(
    SCALARS, lambda one: st.lists(one, max_size=4) | st.dictionaries(NAMES, one, max_size=3), max_leaves=6
)


def altered(value, draw):
    """With one part, at any depth, replaced or left out."""
    if not (isinstance(value, dict | list) and value and draw(st.integers(0, 7))):
        return draw(VALUES)
    copy, key = value.copy(), draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    if draw(st.integers(0, 9)):
        copy[key] = altered(value[key], draw)
    else:
        del copy[key]
    return copy


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeds")
    configs = [load_chain(config=yaml.safe_load(seed)).as_config() for seed in TARGETS["config"].seeds(folder)]
    return {"config": configs} | {
        name: list(map(json.loads, TARGETS[name].seeds(folder))) for name in ("look", "profile", "resume")
    }


@pytest.mark.parametrize("kind", ["config", "look", "profile", "resume"])
@given(data=st.data())
def test_it_loads_or_gives_one_line(sound, tmp_path, kind, data):
    document = altered(data.draw(st.sampled_from(sound[kind])), data.draw)
    TARGETS[kind].accepts(json.dumps(document).encode(), tmp_path)  # It asserts what must hold either way.


@given(stage=st.sampled_from(stage_names()), text=st.text(max_size=12) | EDGES.map(str), data=st.data())
def test_so_does_any_override(sound, stage, text, data):
    chain = data.draw(
        st.sampled_from([one for one in sound["config"] if any(stage in each for each in one["stages"])] or [None])
    )
    keys = [key for each in (chain or {"stages": []})["stages"] for key in each.get(stage, {})]
    try:
        changed = load_chain(config=chain, overrides=[f"{stage}.{data.draw(st.sampled_from([*keys, 'x']))}={text}"])
    except ConfigError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert load_chain(config=changed.as_config()).stages == changed.stages
