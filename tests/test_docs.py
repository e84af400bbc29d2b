"""The manual's examples run as written, and its links, modules and paths exist."""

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
from vdenoise.pipeline.config.look import load_look
from vdenoise.video import OutputOptions, write_video

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])


def name_of(page):
    return page.relative_to(ROOT).as_posix()


every_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def blocks(page, language):
    if page.name in ("plugins.md", "recipes.md"):  # tests/stages and test_recipes.py run these, on their own inputs.
        return []
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, language)], ids=name_of)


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
        look = load_look(config)
        assert len(look.zones) == len(config.get("zones", ()))
        assert len(look.chain.stages) == len(config.get("stages", look.chain.stages))


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """Return the anchors that GitHub gives to the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Yield the file and the anchor of each relative link."""
    for link in re.findall(r"\]\(([^):]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        yield (page.parent / path if path else page).resolve(), anchor


def dead_links(page):
    return [(path, at) for path, at in links(page) if not path.exists() or (at and at not in anchors(path))]


@every_page
def test_links(page):
    assert dead_links(page) == []


def test_a_dead_link_is_noticed(tmp_path):
    page = tmp_path.resolve() / "page.md"
    page.write_text("# A `codec's` error\n[a](#a-codecs-error) [b](page.md#gone) [c](gone.md) [d](https://example.org)")
    assert dead_links(page) == [(page, "gone"), (page.with_name("gone.md"), "")]


def test_the_readme_lists_every_page():
    listed = {path for path, _ in links(ROOT / "README.md")}
    assert [name_of(page) for page in PAGES if page.resolve() not in listed] == ["README.md"]


@every_page
def test_modules_and_paths(page):
    text = page.read_text(encoding="utf-8")
    modules = [name.replace(".", "/") for name in re.findall(r"python3? -m ([\w.]+)", text)]
    assert [
        name for name in modules if not any((ROOT / (name + end)).exists() for end in (".py", "/__main__.py"))
    ] == []
    # A path may start at the root, or inside the package.
    homes = ROOT, ROOT / "vdenoise"
    folders = {folder.name for home in homes for folder in home.iterdir() if folder.is_dir()}
    paths = [path for path, top in re.findall(r"`(([\w.]+)/[\w./-]*)`", text) if top in folders or path.endswith(".py")]
    assert [path for path in paths if not any((home / path).exists() for home in homes)] == []


def test_the_code_names_only_pages_that_exist():
    sources = [
        path for folder in ("vdenoise", "tests", "benchmarks", "tools") for path in (ROOT / folder).rglob("*.py")
    ]
    named = {name for path in sources for name in re.findall(r"docs/[\w/-]+\.md", path.read_text(encoding="utf-8"))}
    assert named and [name for name in named if not (ROOT / name).exists()] == []
