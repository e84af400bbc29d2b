"""The stages and their settings, described for people and for editors."""

import inspect
import json
import logging
from dataclasses import dataclass
from typing import Any

from pydantic.json_schema import models_json_schema

from vdenoise.errors import ConfigError
from vdenoise.names import match_name
from vdenoise.pipeline.config.chain import MAX_STAGES
from vdenoise.pipeline.config.controls import CONTROLS, flag_name
from vdenoise.pipeline.config.layers import CONFIG_VERSION
from vdenoise.pipeline.config.presets import preset_names
from vdenoise.stages.protocol import Stage
from vdenoise.stages.registry import stage_class, stage_names


@dataclass(frozen=True)
class Setting:
    name: str
    default: str
    allowed: str
    description: str


@dataclass(frozen=True)
class Manual:
    """Return what `vdenoise stages` says of one stage."""

    name: str
    text: str
    needs: tuple[str, ...]
    uses: tuple[str, ...]
    gives: str
    settings: list[Setting]

    @property
    def summary(self) -> str:
        return " ".join(self.text.partition("\n\n")[0].split())


def manual(typed: str) -> Manual:
    name = match_name(typed, stage_names(), "stage")
    stage = stage_class(name)
    settings = [
        Setting(key, json.dumps(entry.get("default")).replace('"', ""), _allowed(entry), entry.get("description", ""))
        for key, entry in stage.model_json_schema()["properties"].items()
    ]
    return Manual(name, inspect.cleandoc(stage.__doc__ or ""), stage.needs, stage.uses, stage.gives, settings)


def manuals() -> list[Manual]:
    return [manual(name) for name in _working_stages()]


def config_schema() -> dict[str, Any]:
    """Return a JSON Schema of configs, with the stages that are installed."""
    stages = _working_stages()
    references, definitions = models_json_schema([(stage, "validation") for stage in stages.values()])
    settings = {name: {"anyOf": [references[stage, "validation"], {"type": "null"}]} for name, stage in stages.items()}
    named = {"properties": settings, "additionalProperties": False, "minProperties": 1, "maxProperties": 1}
    entry = {"anyOf": [{"enum": list(stages)}, {"type": "object", **named}]}
    numbers = {
        flag_name(name): {"type": ["number", "null"] if default is None else "number", "minimum": 0, "maximum": limit}
        | {"description": text}
        for name, (default, limit, text) in CONTROLS.items()
    }
    file, place = {"type": ["string", "null"]}, {"type": ["string", "number"]}
    look = {
        "preset": {"enum": preset_names()},
        "stages": {"type": "array", "items": entry, "minItems": 1, "maxItems": MAX_STAGES},
        "set": {"type": ["array", "object", "string"], "description": "Settings of stages, as STAGE.KEY=VALUE."},
        **numbers,
        "mask": file,
        "noise": file,
        "keep-defects": {"type": "boolean"},
    }
    zone = {"type": "object", "properties": {"start": place, "end": place, **look}, "additionalProperties": False}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "vdenoise config",
        "type": "object",
        "properties": {
            "version": {"enum": list(range(1, CONFIG_VERSION + 1))},
            **look,
            "guide": file,
            "field-order": {"enum": ["tff", "bff", "progressive", "auto"]},
            "zones": {"type": "array", "items": zone},
        },
        "additionalProperties": False,
        **definitions,
    }


def _working_stages() -> dict[str, type[Stage]]:
    """Load the installed stages. One broken plug-in does not hide the others."""
    found = {}
    for name in stage_names():
        try:
            found[name] = stage_class(name)
        except ConfigError as error:
            logging.getLogger("vdenoise").warning("%s", error)
    return found


def _allowed(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(map(_allowed, schema["anyOf"]))
    if "enum" in schema or "const" in schema:
        return " or ".join(map(str, schema.get("enum") or [schema["const"]]))
    if "prefixItems" in schema:
        return f"[{', '.join(map(_allowed, schema['prefixItems']))}]"
    if "items" in schema:
        return f"[{_allowed(schema['items'])}, ...]"
    if "minimum" in schema and "maximum" in schema:
        return f"{schema['minimum']:g} to {schema['maximum']:g}"
    words = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "up to", "exclusiveMaximum": "below"}
    bounds = ", ".join(f"{word} {schema[key]:g}" for key, word in words.items() if key in schema)
    return bounds or str(schema.get("type", "")).replace("boolean", "true or false")
