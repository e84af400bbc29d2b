"""Loading a checked chain of stages from a preset, a YAML file or a mapping."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from pydantic import BaseModel

from vdenoise.errors import ConfigError
from vdenoise.names import match_name
from vdenoise.pipeline.config.document import Document, Place, parse_document, read_document
from vdenoise.pipeline.config.layers import Config, Layer, Stated, read_layer, stacked, with_flags
from vdenoise.pipeline.config.presets import DEFAULT_PRESET, preset_path
from vdenoise.pipeline.config.stage_spec import StageSpec
from vdenoise.stages.plugin_adapter import settings_of
from vdenoise.stages.protocol import Stage, horizon_of
from vdenoise.stages.registry import stage_names

MAX_STAGES = 64

Overrides: TypeAlias = Iterable[str] | Mapping[str, Any] | None

_OVERRIDE = re.compile(r"(?P<stage>[^.=]+)(\.(?P<nth>\d{1,9}))?\.(?P<key>[^.=]+)=(?P<value>.*)", re.DOTALL)
_GIVERS = {"flow": "a flow stage ('tvl1' or 'dis')", "groups": "a 'search'"}
_FILTERED = ("groups", "estimate")


@dataclass(frozen=True)
class Chain:
    """Stages that can run in this order, with their names and the preset or file that they came from."""

    origin: str
    names: tuple[str, ...]
    stages: tuple[Stage, ...]

    @property
    def reach(self) -> int:
        """The most frames that any one stage reads on either side of its own."""
        return max(max(stage.reach) for stage in self.stages)

    @property
    def horizon(self) -> int:
        """The most frames of the input that a stage reads on either side without their being filtered."""
        return max(map(horizon_of, self.stages))

    @property
    def repairs(self) -> tuple[Stage, ...]:
        """The stages up to the last that repairs the input. No filter is among them."""
        ends = [index + 1 for index, stage in enumerate(self.stages) if stage.gives == "input"]
        return self.stages[: max(ends, default=0)]

    @property
    def has_filter(self) -> bool:
        return self.stages[-1].gives == "estimate"

    @property
    def cost(self) -> float:
        """Rough nanoseconds of one core for each sample."""
        return sum(stage.cost for stage in self.stages)

    @property
    def labels(self) -> list[str]:
        """Each stage's name as `--set` takes it: numbered if the chain has it more than once."""
        return [
            f"{name}.{self.names[: index + 1].count(name)}" if self.names.count(name) > 1 else name
            for index, name in enumerate(self.names)
        ]

    def as_config(self) -> dict[str, Any]:
        """Return a config with every setting written out. Its version is part of the key of saved work."""
        stages = [{name: settings_of(stage)} for name, stage in zip(self.names, self.stages, strict=True)]
        return {"version": 1, "stages": stages}


def load_chain(
    preset: str | None = None, config: Config | None = None, overrides: Overrides = None, *, guided: bool = False
) -> Chain:
    """Read a chain, apply overrides (`STAGE.KEY=VALUE`, `STAGE.N.KEY=VALUE`) and check it. `guided`: a guide exists."""
    return chain_of(stacked(*with_flags(read_layer(config), {"preset": preset, "set": overrides})), guided=guided)


def chain_of(stated: Layer, *, guided: bool) -> Chain:
    """Build and check the chain that stacked layers name."""
    listed = stated.get("stages") or _preset_stages(stated.get("preset", Stated(None)))
    assert listed.document
    if not isinstance(listed.value, list | tuple) or not listed.value:
        raise listed.error("'stages' must list at least one stage, each after '- '")
    if len(listed.value) > MAX_STAGES:
        raise listed.error(f"{len(listed.value)} stages; the limit is {MAX_STAGES}")
    specs = [
        _spec(listed.document, (*listed.place, index), entry, in_preset="stages" not in stated)
        for index, entry in enumerate(listed.value)
    ]
    for overrides in stated["set"].value:
        for override in override_texts(overrides):
            label = f"{overrides.where}: set" if overrides.where else "--set"
            _apply(override, specs, f"{label} {override[:80]!r}")
    stages = tuple(spec.build() for spec in specs)
    _check_order(specs, stages, guided)
    return Chain(listed.document.origin, tuple(spec.name for spec in specs), stages)


def _preset_stages(preset: Stated) -> Stated:
    with preset.blamed():
        path = preset_path(DEFAULT_PRESET if preset.value is None else preset.value)
    document = read_document(path, f"preset {path.stem}")
    return Stated(document.data["stages"], document, ("stages",))


def _spec(document: Document, place: Place, entry: Any, *, in_preset: bool) -> StageSpec:
    def where(*inner: str) -> str:
        return document.where((*place, *inner)) if document.lines else f"{document.origin}, stage {int(place[-1]) + 1}"

    if isinstance(entry, BaseModel | type):
        return StageSpec.of_plugin(entry, where())
    entry = {entry: None} if isinstance(entry, str) else entry
    if not isinstance(entry, Mapping) or not entry:
        raise ConfigError(f"{where()}: a stage is a name, or a name with settings, such as 'search: {{group: 60}}'")
    (typed, settings), *others = entry.items()
    spec = StageSpec(match_name(typed, stage_names(), "stage", where()), where(), in_preset)
    if others:
        stray = others[0][0]
        raise ConfigError(
            f"{where(stray)}: {stray!r} stands beside {typed!r}; indent a setting further, or start a stage with '- '"
        )
    if not isinstance(settings, Mapping | None):
        raise ConfigError(f"{where()}: the settings of {spec.name!r} must be 'key: value' pairs")
    for typed_key, value in (settings or {}).items():
        at = where(typed, typed_key)
        if (key := spec.key(typed_key, at)) in spec.values:
            raise ConfigError(f"{at}: {key!r} is repeated; keep one")
        spec.set(key, value, at)
    return spec


def override_texts(overrides: Stated) -> list[str]:
    """Return the value of `set` as a list of STAGE.KEY=VALUE."""
    given = overrides.value
    if isinstance(given, Mapping):
        return [f"{key}={json.dumps(value, default=str)}" for key, value in given.items()]
    if not isinstance(given, Iterable | None):
        raise overrides.error("the settings to change must be listed, each as STAGE.KEY=VALUE")
    return [given] if isinstance(given, str) else list(map(str, given or ()))


def _apply(override: str, specs: Sequence[StageSpec], where: str) -> None:
    if not (parts := _OVERRIDE.fullmatch(override)):
        raise ConfigError(f"{where}: write STAGE.KEY=VALUE, or STAGE.N.KEY=VALUE for the Nth stage of that name")
    name = match_name(parts["stage"], [*stage_names(), *(spec.name for spec in specs if spec.plugin)], "stage", where)
    chosen = [spec for spec in specs if spec.name == name]
    if not chosen:
        raise ConfigError(f"{where}: the chain has no {name!r}; it is {', '.join(spec.name for spec in specs)}")
    if parts["nth"]:
        if not 1 <= (nth := int(parts["nth"])) <= len(chosen):
            raise ConfigError(f"{where}: the chain has {len(chosen)} of {name!r}, counted from 1")
        chosen = [chosen[nth - 1]]
    value = parse_document(parts["value"], where).data
    for spec in chosen:
        spec.set(spec.key(parts["key"], where), value, where)


def _check_order(specs: Sequence[StageSpec], stages: Sequence[Stage], guided: bool) -> None:
    given = ["estimate"] if guided else []
    for index, (spec, stage) in enumerate(zip(specs, stages, strict=True)):
        filters = [one.name for one, its in zip(specs, stages[:index], strict=False) if its.gives in _FILTERED]
        if stage.gives == "input" and filters:
            raise ConfigError(f"{spec.where}: {spec.name!r} repairs the input, so it must come before {filters[0]!r}")
        for need in stage.needs:
            if need != "estimate" and need not in given:
                raise ConfigError(f"{spec.where}: {spec.name!r} needs {_GIVERS[need]} before it")
        if "estimate" in stage.needs and given.count("estimate") < stage.history:
            amount = "an estimate" if stage.history == 1 else f"{stage.history} estimates"
            raise ConfigError(f"{spec.where}: {spec.name!r} needs {amount} before it: add a filter, or give a guide")
        given.append(stage.gives)
    if stages[-1].gives not in ("estimate", "input"):
        last = specs[-1]
        raise ConfigError(f"{last.where}: the chain ends with {last.name!r}, which gives no picture; add a filter")
