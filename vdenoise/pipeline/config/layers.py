"""The layers that make a look: a config, the flags over it, and a zone over both. Each value knows its line."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from pydantic import BaseModel

from vdenoise.errors import ConfigError, InputError
from vdenoise.names import match_name
from vdenoise.pipeline.config.controls import CONTROLS, flag_name
from vdenoise.pipeline.config.document import Document, Place, read_document

CONFIG_VERSION = 2
ZONE_KEYS = ("preset", "stages", "set", *map(flag_name, CONTROLS), "mask", "noise", "keep-defects")
KEYS = ("version", *ZONE_KEYS, "guide", "field-order", "zones")
_KEYS_OF_VERSION_1 = ("version", "stages")

Config: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Sequence[Any] | BaseModel | Document


class Stated(NamedTuple):
    """A value, and its place in a config. A flag or an argument has none."""

    value: Any
    document: Document | None = None
    place: Place = ()

    @property
    def where(self) -> str:
        return self.document.where(self.place) if self.document else ""

    def error(self, problem: str) -> ConfigError:
        return ConfigError(f"{self.where}: {problem}" if self.where else problem)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Begin the message of an error within the block with this value's place."""
        try:
            yield
        except (ConfigError, InputError) as error:
            if not self.where:
                raise
            raise type(error)(f"{self.where}: {error}") from None


Layer: TypeAlias = dict[str, Stated]  # By the names in Python.


def read_layer(config: Config | None) -> Layer:
    """Return the settings of a config, whose keys and version are checked."""
    if config is None:
        return {}
    document = _document(config)
    if not isinstance(document.data, Mapping) or not document.data:
        problem = "this is not a config" if document.data else "the config is empty"
        raise ConfigError(f"{document.origin}: {problem}; it needs 'stages:' and a list of stages, or 'preset:'")
    stated = (Stated(value, document, (key,)) for key, value in document.data.items())
    version = next((_version(one) for one in stated if str(one.place[0]).strip().casefold() == "version"), None)
    layer = layer_at(Stated(document.data, document), KEYS)
    if version == 1:
        if newer := [key for key in layer if key not in _KEYS_OF_VERSION_1]:
            raise layer[newer[0]].error(f"unknown key {flag_name(newer[0])!r} in version 1; write 'version: 2'")
        layer.setdefault("stages", Stated(None, document, ("stages",)))
    return layer


def is_look(layer: Layer) -> bool:
    """Tell whether a config is of version 2. One without a version is, if it holds more than stages."""
    return _version(layer["version"]) > 1 if "version" in layer else bool(layer.keys() - {"stages"})


def layer_at(mapping: Stated, keys: Collection[str]) -> Layer:
    layer: Layer = {}
    for typed, value in mapping.value.items():
        stated = Stated(value, mapping.document, (*mapping.place, typed))
        key = match_name(str(typed).removeprefix("--"), keys, "key", stated.where)
        if layer.setdefault(key.replace("-", "_"), stated) is not stated:
            raise stated.error(f"{key!r} is repeated; keep one")
    return layer


def stacked(*layers: Layer) -> Layer:
    """Return the settings that hold where each layer lies over those before it. `set` becomes a list of its parts."""
    result: Layer = {}
    for layer in layers:
        for rivals, voided in ((("preset", "stages"), ("set",)), (("sigma", "noise"), ())):
            stated = [key for key in rivals if key in layer and (layer[key].value is not None or key == "stages")]
            if len(stated) > 1:
                what = "a preset or stages" if voided else "a sigma or a noise profile"
                raise layer[stated[1]].error(f"give {what}, not both")
            result = {key: one for key, one in result.items() if not stated or key not in (*rivals, *voided)}
        if "strength" in layer and _is_zero(layer["strength"].value):  # It means that nothing is to be denoised.
            result = {key: one for key, one in result.items() if key not in ("luma_strength", "chroma_strength")}
        overrides = [*result.get("set", Stated([])).value, *filter(None, [layer.get("set")])]
        result |= layer | {"set": Stated(overrides)}
    return result


def with_flags(config: Layer, flags: Mapping[str, Any]) -> list[Layer]:
    """Return the layers of a config and of the flags over it. A flag that is None was not given."""
    given = {name: Stated(value) for name, value in flags.items() if value is not None}
    if "preset" in given and config and not is_look(config):
        raise ConfigError("give a preset or a config, not both")
    return [config, given]


def _is_zero(value: Any) -> bool:
    try:
        return float(value) == 0
    except (TypeError, ValueError, OverflowError):
        return False


def _version(stated: Stated) -> int:
    if (text := str(stated.value).removesuffix(".0")) not in ("1", "2"):
        raise stated.error(f"this vdenoise reads configs of versions 1 and 2, not {text[:20]}")
    return int(text)


def _document(config: Config) -> Document:
    if isinstance(config, Document):
        return config
    if isinstance(config, Mapping):
        return Document("config", config)
    if isinstance(config, str | os.PathLike):
        return read_document(Path(config), os.fspath(config))
    if isinstance(config, BaseModel | type | list | tuple):
        return Document("config", {"stages": config if isinstance(config, list | tuple) else [config]})
    kinds = "a path, a mapping like {'stages': [...]} or a plugin"
    raise ConfigError(f"config must be {kinds}, not a {type(config).__name__}")
