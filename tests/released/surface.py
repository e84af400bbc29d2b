"""All that a program can rely on, as flat facts.

A release promises its additions with `python -m tests.released.surface > tests/released/VERSION/surface.json`.
"""

import inspect
import json
from enum import Enum

import typer
from pydantic import BaseModel

import vdenoise
import vdenoise.plugin
from vdenoise.cli import app


def python():
    for module in (vdenoise, vdenoise.plugin):
        for name in module.__all__:
            found, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path, True
            if inspect.isclass(found):
                yield from _members(path, found)
            elif callable(found):
                yield from _parameters(path, found)


def _members(path, cls):
    yield from ((f"{path} is a {base.__name__}", True) for base in cls.__mro__[1:-1] if base.__name__[0] != "_")
    if hasattr(cls, "__dataclass_fields__"):
        yield from _parameters(path, cls)
    for name in sorted(set(dir(cls)) - set(dir(BaseModel)) - set(dir(Exception))):
        if not name.startswith("_"):
            yield f"{path}.{name}", True
            if inspect.isroutine(member := getattr(cls, name)):
                yield from _parameters(f"{path}.{name}", member)


def _parameters(path, function):
    parameters = inspect.signature(function).parameters.values()
    yield f"{path} requires", [one.name for one in parameters if one.default is one.empty]
    for place, one in enumerate(parameters):
        if one.kind is not one.KEYWORD_ONLY:
            yield f"{path}({one.name}) is at", place
        if one.default is not one.empty:
            yield f"{path}({one.name})", repr(one.default)


def command_line():
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        path = f"$ vdenoise {name}".strip()
        yield f"{path} requires", sum(one.required for one in command.params)
        for one in command.params:
            for flag in (flag for flag in one.opts if flag.startswith("-")):
                yield f"{path} {flag}", "alone" if one.is_flag else "with a value"
                if one.multiple:
                    yield f"{path} {flag} repeats", True
                if isinstance(one.default, Enum):
                    yield from ((f"{path} {flag} {choice.value}", True) for choice in type(one.default))


def configs():
    from vdenoise.pipeline.config.catalog import config_schema
    from vdenoise.pipeline.config.presets import preset_names
    from vdenoise.stages.registry import stage_class, stage_names

    yield from ((f"preset {name}", True) for name in preset_names())
    yield from ((f"config key {key}", True) for key in config_schema()["properties"])
    for name in stage_names():
        schema = stage_class(name).model_json_schema()
        yield f"stage {name} requires", schema.get("required", [])
        for key, setting in schema["properties"].items():
            yield f"{name}.{key}", setting.get("default")
            for kind in setting.get("anyOf", [setting]):
                yield from ((f"{name}.{key} takes {choice}", True) for choice in kind.get("enum", ()))
                yield from ((f"{name}.{key} {bound}", kind[bound]) for bound in ("minimum", "maximum") if bound in kind)


def surface():
    return json.loads(json.dumps(dict([*python(), *command_line(), *configs()])))


def broken(promised, present):
    """The promises that do not hold. A bound may be widened or lifted, and anything may be added."""

    def holds(fact, value):
        if fact.endswith((" minimum", " maximum")):
            now = present.get(fact, value)
            return now <= value if fact.endswith("minimum") else now >= value
        return fact in present and present[fact] == value

    return [fact for fact, value in promised.items() if not holds(fact, value)]


if __name__ == "__main__":
    facts = ",\n".join(f"{json.dumps(fact)}: {json.dumps(value)}" for fact, value in surface().items())
    print(f"{{\n{facts}\n}}")
