"""Benchmarks run seldom, so a rename could break them unnoticed."""

import importlib
from pathlib import Path

import pytest

from benchmarks.many_cores import around_steps

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted(path.relative_to(ROOT) for folder in ("benchmarks", "tools") for path in (ROOT / folder).rglob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=str)
def test_a_script_imports_and_says_what_it_does(script):
    if script.name == "peers.py":
        pytest.importorskip("vapoursynth")
    assert importlib.import_module(".".join(script.with_suffix("").parts).removesuffix(".__init__")).__doc__


def test_the_simulation_finds_the_steps_that_it_times():
    from vdenoise.pipeline.engine import graph

    original = graph.divided
    with around_steps(lambda *_: None):
        assert graph.divided is not original
