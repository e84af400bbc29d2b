"""How a command's options are laid out in `--help`, and checked for repeats."""

import logging
from collections import Counter
from collections.abc import Mapping
from typing import Any

from typer.core import TyperCommand

from vdenoise.cli.display import Style, messages


def layout(headings: Mapping[str, str] | None = None) -> type[TyperCommand]:
    """A kind of command whose options are listed in groups. Each heading is keyed on its group's first parameter."""

    class Command(TyperCommand):
        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            typed = list(args)
            rest = super().parse_args(ctx, args)
            if not ctx.resilient_parsing:
                messages.choose(Style(ctx.params.get("progress", Style.LOG)))
                for option, count in Counter(self.make_parser(ctx).parse_args(typed)[2]).items():
                    if count > 1 and not (option.multiple or getattr(option, "is_flag", True)):
                        notice = "%s takes one value, and is given %d times; only the last counts"
                        logging.getLogger("vdenoise").warning(notice, option.opts[0], count)
            return rest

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
