"""A look as the page holds it, and the ways between that and configs, settings and flags.

The page's look is a config of version 2 as JSON. Its keys are spelt exactly, its zones count frames, and its files are
the names of `Assets`.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import yaml

from vdenoise.errors import ConfigError
from vdenoise.pipeline.config.chain import override_texts
from vdenoise.pipeline.config.controls import CONTROLS, flag_name
from vdenoise.pipeline.config.document import Document, document_of, read_document
from vdenoise.pipeline.config.layers import CONFIG_VERSION, KEYS, ZONE_KEYS, Layer, Stated, layer_at, read_layer
from vdenoise.pipeline.config.look import file_name, load_look
from vdenoise.pipeline.config.presets import preset_path
from vdenoise.pipeline.config.settings import Settings
from vdenoise.preview.candidates import written
from vdenoise.tune.assets import Assets
from vdenoise.video.format.fields import order_named
from vdenoise.video.format.stream_info import BOTTOM_FIRST, PROGRESSIVE, TOP_FIRST

Look: TypeAlias = dict[str, Any]

_FILE_KEYS = ("mask", "noise", "guide")
_RANGE_KEYS = ("start", "end")
_ORDER_NAMES = {None: "auto", PROGRESSIVE: "progressive", TOP_FIRST: "tff", BOTTOM_FIRST: "bff"}
_ORIGIN = "the look"


class _Dumper(yaml.SafeDumper):
    """Quotes only where the syntax needs it, since configs are read as text."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def ignore_aliases(self, data: Any) -> bool:
        return True


def opened_look(config: Path | None, preset: str | None, assets: Assets) -> Look:
    """Return the look of the command line, which may name any file."""

    def admit(kind: str, stated: Stated) -> str:
        return assets.add_named(kind, Path(file_name(stated, kind)))

    look = _look_in(read_document(config, str(config)), admit) if config else {}
    if preset:
        return {key: value for key, value in look.items() if key not in ("stages", "set")} | {"preset": preset}
    return look


def sent_look(document: Document, sent: Mapping[str, str], assets: Assets) -> Look:
    """Return a look from the page. A file that it names must be among the assets `sent` with it, or saved from here."""
    paths: dict[str, str] = {}

    def admit(kind: str, stated: Stated) -> str:
        path = os.path.normpath(file_name(stated, kind).replace("\\", "/"))
        if kind == "guide" or paths.setdefault(wanted := Path(path).name, path) != path:
            raise stated.error("this file cannot be sent to the page; open the look with --config")
        saved = (asset for asset in list(assets.labels) if wanted.endswith(asset))  # By its digest.
        if (found := sent.get(wanted) or next(saved, "")).startswith(kind):
            return found
        raise stated.error(f"choose {wanted} together with the look, or open the look with --config")

    return _look_in(document, admit)


def _look_in(document: Document, admit: Callable[[str, Stated], str]) -> Look:
    """Return a config as a look, still unchecked. `admit` makes an asset of each file that it names."""

    def plain(layer: Layer) -> Look:
        values = {flag_name(key): one.value for key, one in layer.items() if key != "version"}
        values |= {key: admit(key, layer[key]) for key in _FILE_KEYS if values.get(key) is not None}
        return values | ({"set": override_texts(layer["set"])} if "set" in layer else {})

    layer = read_layer(document)
    look = plain(layer)
    if isinstance(look.get("zones"), list):
        zones = (Stated(zone, document, (*layer["zones"].place, at)) for at, zone in enumerate(look["zones"]))
        look["zones"] = [
            plain(layer_at(zone, (*_RANGE_KEYS, *ZONE_KEYS))) if isinstance(zone.value, dict) else zone.value
            for zone in zones
        ]
    return look


def settled(look: Look, fitted: Settings) -> Look:
    """Give a checked look's values the types that the page expects. `fitted` are its settings, with zones placed."""

    def typed(values: Look, own: Settings) -> Look:
        values = values | {flag_name(name): getattr(own, name) for name in CONTROLS if flag_name(name) in values}
        known = {"keep-defects": own.keep_defects, "field-order": _ORDER_NAMES[order_named(own.field_order)]}
        known["preset"] = values.get("preset") and preset_path(values["preset"]).stem
        return values | {key: value for key, value in known.items() if key in values}

    entries = {(zone.get("start"), zone.get("end")): zone for zone in look.get("zones") or ()}
    zones = [
        typed(entries[zone.start, zone.end], zone.settings) | {"start": zone.frames.start, "end": zone.frames.stop}
        for zone in fitted.zones
    ]
    return {key: value for key, value in (typed(look, fitted) | {"zones": zones}).items() if value not in (None, [])}


def settings_of(look: Look, assets: Assets, document: Document | None = None) -> Settings:
    """Check a look and load it. Errors name the lines of the `document` that it came from, if any."""
    config = config_of(look, lambda name: str(assets.path(name)), keeps_all=document is not None)
    if document is None:
        document_of(as_yaml(config).encode(), _ORIGIN)  # What could not be opened again must not be made.
    return load_look(replace(document or Document(_ORIGIN, None), data=config))


def config_of(look: Look, name_of: Callable[[Any], str], *, keeps_all: bool = False) -> dict[str, Any]:
    """Return a look as a config, with the `name_of` each asset. Zones that set nothing yet are left out."""

    def with_files(values: Any, keys: tuple[str, ...]) -> Any:
        if not isinstance(values, dict):
            return values  # Loading it says what is wrong.
        # A config forgives other spellings of `mask`, and so those would let a path through.
        if strays := values.keys() - {*keys}:
            raise ConfigError(f"{_ORIGIN}: unknown key {min(strays)[:40]!r}")
        given = (key for key in keys if key in values)
        return {key: name_of(values[key]) if _names_file(key, values[key]) else values[key] for key in given}

    config = {"version": CONFIG_VERSION} | with_files(look, KEYS[1:])
    if isinstance(zones := config.get("zones"), list):
        del config["zones"]
        zones = [with_files(zone, (*_RANGE_KEYS, *ZONE_KEYS)) for zone in zones]
        if zones := [zone for zone in zones if keeps_all or not isinstance(zone, dict) or zone.keys() - {*_RANGE_KEYS}]:
            config["zones"] = zones
    return config


def as_yaml(config: Mapping[str, Any]) -> str:
    def as_text(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: as_text(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return list(map(as_text, value))
        return "null" if value is None else str(value).lower() if isinstance(value, bool) else written(value)

    return yaml.dump(as_text(config), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)


def portable(look: Look, assets: Assets) -> tuple[str, list[str]]:
    """Return a look's text, and the files made here that must lie beside it, for a page that loses its server."""
    config = config_of(look, lambda name: name if assets.is_temporary(name) else str(assets.path(name)))
    return as_yaml(config), list(filter(assets.is_temporary, dict.fromkeys(files_of(look))))


def as_flags(look: Look, assets: Assets) -> list[str] | None:
    """Return the options of `run` that give this look, or None if it needs a file."""
    config = config_of(look, lambda name: str(assets.path(name)))
    if config.keys() & {"zones", "stages"} or any(map(assets.is_temporary, files_of(look))):
        return None
    words = ["--keep-defects"] if config.pop("keep-defects", False) else []
    for key, value in config.items():
        for one in () if key == "version" or value is None else value if key == "set" else [value]:
            words += f"--{key}", written(one)
    return words


def files_of(look: Look) -> Iterator[str]:
    for values in (look, *(look.get("zones") or ())):
        yield from (value for key, value in values.items() if _names_file(key, value))


def _names_file(key: str, value: object) -> bool:
    return key in _FILE_KEYS and value is not None
