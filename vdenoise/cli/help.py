"""How a command's `--help` is laid out."""

from collections.abc import Mapping
from typing import Any

from typer.core import TyperCommand


def layout(headings: Mapping[str, str] | None = None) -> type[TyperCommand]:
    """A kind of command whose options are listed in groups. Each heading is keyed on its group's first parameter."""

    class Command(TyperCommand):
        def collect_usage_pieces(self, ctx: Any) -> list[str]:
            arguments = [each for each in self.get_params(ctx) if each.param_type_name == "argument"]
            return [*(str(each.metavar) for each in arguments), "[OPTIONS]"]

        def format_options(self, ctx: Any, formatter: Any) -> None:
            groups: dict[str, list[tuple[str, str]]] = {}
            heading = "Options"
            for parameter in self.get_params(ctx):
                heading = (headings or {}).get(str(parameter.name), heading)
                if parameter.param_type_name == "argument":
                    groups.setdefault("Arguments", []).append((str(parameter.metavar), vars(parameter)["help"] or ""))
                elif row := parameter.get_help_record(ctx):
                    # Less a flag's opposite, which would make the column too wide, and less "[1<=x<=9]".
                    groups.setdefault(heading, []).append((row[0].partition(" / ")[0], row[1].partition("  [")[0]))
            width = max(len(name) for rows in groups.values() for name, _ in rows)
            for heading, rows in groups.items():
                with formatter.section(heading):
                    formatter.write_dl([(name.ljust(width), text) for name, text in rows])

    return Command
