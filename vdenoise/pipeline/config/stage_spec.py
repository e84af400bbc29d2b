"""A stage's settings on their way from text to a checked stage, each with the place where it was written."""

from __future__ import annotations

import reprlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin

from pydantic import ValidationError

from vdenoise.errors import ConfigError
from vdenoise.names import match_name
from vdenoise.stages.plugin_adapter import as_stage, bound
from vdenoise.stages.protocol import Stage
from vdenoise.stages.registry import stage_class

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails


@dataclass
class StageSpec:
    name: str
    where: str
    in_preset: bool = False
    values: dict[str, Any] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)
    plugin: Any = None  # The instance that Python gave in place of a name.

    @classmethod
    def of_plugin(cls, plugin: Any, where: str) -> StageSpec:
        if isinstance(plugin, type):
            raise ConfigError(f"{where}: give an instance of the plugin, as in {plugin.__name__}()")
        spec = cls(type(plugin).__name__.lower(), where, plugin=plugin)
        try:
            as_stage(spec.name, plugin.__class__)
        except TypeError as error:
            raise ConfigError(f"{where}: {type(plugin).__name__} cannot be a stage: {error}") from None
        return spec

    @property
    def _class(self) -> type[Stage]:
        if self.plugin is not None:
            return as_stage(self.name, self.plugin.__class__)
        return stage_class(self.name, built_in=self.in_preset)

    def key(self, typed: object, where: str) -> str:
        return match_name(typed, self._class.model_fields, f"{self.name!r} setting", where)

    def set(self, key: str, value: Any, where: str) -> None:
        self.values[key] = _as_declared(value, self._class.model_fields[key].annotation)
        self.places[key] = where

    def build(self) -> Stage:
        try:
            if self.plugin is None:
                return self._class.model_validate(self.values)
            # An instance's own settings have been through its validators, which may not bear running twice.
            changed = dict(type(self.plugin).model_validate(dict(self.plugin) | self.values)) if self.values else {}
            return bound(self._class, self.plugin.model_copy(update={key: changed[key] for key in self.values}))
        except ValidationError as error:
            raise ConfigError(self._explain(error.errors())) from None
        except ValueError as error:
            raise ConfigError(f"{self.where}: {self.name}: {error}") from None

    def _explain(self, errors: list[ErrorDetails]) -> str:
        # Of a union's complaints, the one from the alternative that the value came closest to.
        error = min(errors, key=lambda one: one["type"].endswith("_type"))
        problem = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if not error["loc"]:
            return f"{self.where}: {self.name}: {problem}"
        key = str(error["loc"][0])
        if key not in self.values:
            return f"{self.where}: {self.name!r} needs the setting {key!r}"
        value = self.values[key]
        if error["type"] == "missing":
            problem = "too few values"
        elif error["type"] in ("tuple_type", "list_type"):
            problem = "should be a list in brackets, with commas"
        elif error["type"] == "float_parsing" and "," in value:
            problem = "should be a number with a decimal point, not a comma"
        shown = "empty" if value is None else reprlib.repr(value).replace("'", "")
        return f"{self.places[key]}: {self.name}.{key} is {shown}: {problem[0].lower()}{problem[1:]}"


def _as_declared(value: Any, annotation: Any) -> Any:
    """Convert what pydantic would not: a choice in another case or as text, and whole numbers like `1e2`."""
    if not isinstance(value, str):
        return value
    for choice in _choices(annotation):
        if str(choice).casefold() == value.casefold():
            return choice
    if annotation is int and "e" in value.lower():
        try:
            return float(value)
        except ValueError:
            return value
    return value


def _choices(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    else:
        for inner in get_args(annotation):
            yield from _choices(inner)
