"""The manual's examples run as written, and its links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.cli.commands import vdenoise  # noqa: F401
from tests.stages.footage import pan, with_noise
from tests.systems import posix_only
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.video import OutputOptions, write_video

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    if page.name in ("plugins.md", "recipes.md"):  # tests/stages and test_recipes.py run these, on their own inputs.
        return []
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.fixture
def run(tmp_path):
    clip = with_noise(pan(10, 48, 64)[..., None].repeat(3, axis=-1), 10)
    write_video(tmp_path / "noisy.mp4", clip, options=OutputOptions(pix_fmt="yuv420p"))

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr
        assert "Traceback" not in done.stderr

    return run


@posix_only
@pages_with("sh")
def test_commands(page, run, vdenoise, tmp_path, monkeypatch):  # noqa: F811
    """Starting a process takes longer than most commands, so only the README and lines that need a shell get one."""
    monkeypatch.chdir(tmp_path)
    for line in (line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("vdenoise ")):
        if page.name == "README.md" or re.search(r"[|<>*$;&]|--local-cluster", line):
            run("bash", "-euo", "pipefail", "-c", 'vdenoise() { "$0" -m vdenoise "$@"; }; ' + line, sys.executable)
        else:
            status, _, said = vdenoise(*shlex.split(line, comments=True)[1:])
            assert status == 0 and "Traceback" not in said, said


@pages_with("python")
def test_python(page, run, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")))
    run(sys.executable, "example.py")


@pages_with("yaml")
def test_configs(page):
    for block in blocks(page, "yaml"):
        config = yaml.safe_load(block)
        assert len(load_chain(None, config).stages) == len(config["stages"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
