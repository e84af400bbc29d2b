"""The commands `vdenoise presets`, `vdenoise stages` and `vdenoise schema`."""

import json
import shutil
import textwrap
from typing import Annotated

import typer

from vdenoise.pipeline.config.presets import DEFAULT_PRESET, preset_names, preset_path, preset_summary

_WIDEST = 110


def _stage_names() -> list[str]:
    from vdenoise.stages.registry import stage_names

    return stage_names()


def presets(
    name: Annotated[
        str | None, typer.Argument(help="Leave it out for a list.", metavar="[NAME]", autocompletion=preset_names)
    ] = None,
) -> None:
    """List the presets, or print one as YAML to start from."""
    if name is not None:
        print(preset_path(name).read_text(encoding="utf-8"), end="")
        return
    _print_list({one: preset_summary(one) + " (the default)" * (one == DEFAULT_PRESET) for one in preset_names()})


def stages(
    name: Annotated[
        str | None, typer.Argument(help="Leave it out for a list.", metavar="[NAME]", autocompletion=_stage_names)
    ] = None,
) -> None:
    """List the stages, or explain one and its settings."""
    from vdenoise.pipeline.config.catalog import manual, manuals

    if name is None:
        _print_list({one.name: one.summary for one in manuals()})
        return
    stage = manual(name)
    for paragraph in f"{stage.name}: {stage.text}".split("\n\n"):
        print(_wrapped(paragraph), end="\n\n")
    roles = {"Needs": stage.needs, "Uses, if present": stage.uses, "Gives": (stage.gives,)}
    print(" ".join(f"{role}: {', '.join(values)}." for role, values in roles.items() if values))
    for setting in stage.settings:
        print(f"\n  {setting.name}: {setting.default}    ({setting.allowed})")
        print(_wrapped(setting.description, " " * 6))


def schema() -> None:
    """Print a JSON Schema of configs, for editors."""
    from vdenoise.pipeline.config.catalog import config_schema

    print(json.dumps(config_schema(), indent=2))


def _print_list(summaries: dict[str, str]) -> None:
    width = max(map(len, summaries), default=0) + 2
    for name, summary in summaries.items():
        print(_wrapped(summary, name.ljust(width)) or name)


def _wrapped(text: str, lead: str = "") -> str:
    width = max(40, min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST))
    return textwrap.fill(" ".join(text.split()), width, initial_indent=lead, subsequent_indent=" " * len(lead))
