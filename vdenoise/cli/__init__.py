"""The command line: arguments and printing only.

A command imports the pipeline inside its body, so that `--help` and completion answer at once.
"""

import os
import sys
from typing import Annotated

import typer

from vdenoise.cli import add_noise, catalog, compare, noise, preview, run, tune
from vdenoise.cli.exits import run_and_exit
from vdenoise.cli.help import layout
from vdenoise.errors import ConfigError
from vdenoise.shell import command_line
from vdenoise.version import __version__

app = typer.Typer(
    name="vdenoise",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command(cls=layout(run.HEADINGS), no_args_is_help=True)(run.run)
app.command(cls=layout(), no_args_is_help=True)(tune.tune)
app.command(cls=layout(preview.HEADINGS), no_args_is_help=True)(preview.preview)
app.command(cls=layout(), no_args_is_help=True)(noise.noise)
app.command(cls=layout(), no_args_is_help=True)(compare.compare)
app.command(cls=layout(), no_args_is_help=True)(add_noise.add_noise)
app.command(cls=layout())(catalog.presets)
app.command(cls=layout())(catalog.stages)
app.command(cls=layout())(catalog.schema)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"vdenoise {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Remove noise from video, with no training and no settings. Start with: vdenoise run noisy.mp4 clean.mp4"""


def _command() -> object:
    if len(sys.argv) > 1 and "." in sys.argv[1] and not sys.argv[1].startswith("-"):
        raise ConfigError(f"name a command first, as in: vdenoise run {command_line(sys.argv[1:])}")
    # Given the arguments, Typer does not stand in for a shell on Windows: it would expand a sequence's wildcard.
    arguments = [os.path.expanduser(one) if sys.platform == "win32" else one for one in sys.argv[1:]]  # noqa: PTH111
    return app(arguments, prog_name="vdenoise", standalone_mode=False)


def main() -> None:
    run_and_exit(_command)
