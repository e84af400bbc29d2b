"""From the public functions' arguments to a look."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from vdenoise import importing
from vdenoise.pipeline.config.controls import CONTROLS

if TYPE_CHECKING:
    from vdenoise.pipeline.config.settings import Settings

LOOK_ARGUMENTS = ("preset", "config", "overrides", *CONTROLS, "mask", "noise", "keep_defects")


class _Default(float):
    """The value of an argument that was left out, so that it does not override a config's."""


class _DefaultFalse(_Default):
    def __repr__(self) -> str:
        return "False"


ZERO, ONE = _Default(0), _Default(1)
FALSE: Any = _DefaultFalse(0)


def look_of(arguments: Mapping[str, Any]) -> Settings:
    """Check and collect the arguments that decide the picture, which all functions have under the same names."""
    with importing.one_at_a_time:
        from vdenoise.pipeline.config.look import load_look

    given = {name: arguments.get(name) for name in (*LOOK_ARGUMENTS, "field_order")}
    given = {name: value for name, value in given.items() if not isinstance(value, _Default)}
    return load_look(set=given.pop("overrides"), guided=arguments.get("guide") is not None, **given)
