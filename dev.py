"""Set up and check this checkout, on any system, with nothing but Python: `python3 dev.py COMMAND`.

demo         Draw a noisy clip, denoise it, and print its PSNR before and after.
test         Run the tests. Further arguments go to pytest.
lint         Check the style, the types and the imports.
vapoursynth  Run only the tests that need VapourSynth, which takes Python 3.12 or later.
lowest       Run the demo on the lowest version of each dependency, which takes Python 3.11 or 3.12.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PROJECT = (ROOT / "pyproject.toml").read_text(encoding="utf-8")


class Environment:
    """A virtual environment with this checkout in it, made or brought up to date as needed."""

    def __init__(self, name: str, *requirements: str) -> None:
        folder = ROOT / name
        self._programs = folder / ("Scripts" if os.name == "nt" else "bin")
        record = folder / f"installed-{requirements[0].strip('.[]') or 'product'}"
        if record.exists() and record.read_text(encoding="utf-8") == PROJECT:
            return
        if not any(folder.glob("installed-*")):
            venv.create(folder, symlinks=os.name != "nt", with_pip=True)
        self.run("python", "-m", "pip", "install", "--quiet", "--prefer-binary", "--editable", *requirements)
        record.write_text(PROJECT, encoding="utf-8")

    def run(self, program: str, *arguments: str) -> None:
        print(program, *arguments, flush=True)
        if status := subprocess.call([self._programs / program, *arguments], cwd=ROOT):
            sys.exit(status)


def demo() -> None:
    Environment(".venv", ".").run("python", "-m", "tools.demo", "demo")


def test(*arguments: str) -> None:
    in_parallel = "--numprocesses", "auto", "--maxprocesses", "4", "--dist", "loadfile"
    Environment(".venv", ".[dev]").run("python", "-m", "pytest", *in_parallel, *arguments)


def lint() -> None:
    tools = Environment(".venv", ".[dev]")
    for command in ("ruff check .", "ruff format --check .", "mypy", "lint-imports --no-cache"):
        tools.run(*command.split())


def vapoursynth() -> None:
    if sys.version_info < (3, 12):
        sys.exit("VapourSynth needs Python 3.12 or later; run this with one")
    tools = Environment(".venv-vapoursynth", ".[vapoursynth]", "--no-compile", "hypothesis", "pytest", "pytest-timeout")
    tools.run("python", "-m", "pytest", "tests/test_vapoursynth.py")


def lowest() -> None:
    import tomllib  # An older Python lacks it, and should get the message below.

    floors = [each.replace(">=", "==") for each in tomllib.loads(PROJECT)["project"]["dependencies"]]
    Environment(".venv-lowest", ".", *floors).run("python", "-m", "tools.demo", "demo")


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"vdenoise needs Python 3.11 or later, and this is {sys.version.split()[0]}")
    commands = {command.__name__: command for command in (demo, test, lint, vapoursynth, lowest)}
    name, *arguments = sys.argv[1:] or [""]
    if name not in commands or (arguments and name != "test"):
        sys.exit(__doc__)
    commands[name](*arguments)
