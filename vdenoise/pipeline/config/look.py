"""Loading a look: all settings of the picture, from a config and the flags or arguments over it."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from vdenoise.noise.profile import Profile
from vdenoise.pipeline.config.chain import Chain, chain_of
from vdenoise.pipeline.config.controls import CONTROLS, check_control, flag_name
from vdenoise.pipeline.config.layers import ZONE_KEYS, Config, Layer, Stated, layer_at, read_layer, stacked, with_flags
from vdenoise.pipeline.config.masks import Mask, open_mask
from vdenoise.pipeline.config.settings import Settings, Zone
from vdenoise.video.format.fields import order_named

_TRUTHS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
_ZONE_FORM = "'- {start: 16, end: 24, strength: 0.5}'"

_log = logging.getLogger("vdenoise")


def load_look(config: Config | None = None, *, guided: bool = False, **flags: Any) -> Settings:
    """Read and check a look. `flags` have the names of a config's keys, with `_`; those that are None were not given.

    `guided` says that the caller has a guide of its own, which overrides a config's.
    """
    layers = with_flags(read_layer(config), flags)
    stated = stacked(*layers)
    guide, order = (stated.get(key, Stated(None)) for key in ("guide", "field_order"))
    with order.blamed():
        order_named(order.value)
    loader = _Loader(guided or guide.value is not None)
    settings = loader.settings(stated)
    zones = tuple(loader.zone(layers, entry, number) for number, entry in enumerate(_listed(stated.get("zones")), 1))
    if settings.regrain and not any(one.denoises(planes=3) for one in (settings, *(zone.settings for zone in zones))):
        _log.warning("regrain does nothing here: it replaces the noise that is removed, and none is")
    guide_name = None if guide.value is None or guided else file_name(guide, "guide")
    inputs = [*loader.files, *([config] if isinstance(config, str | os.PathLike) else [])]
    return replace(settings, zones=zones, guide=guide_name, field_order=order.value, inputs=tuple(map(str, inputs)))


@dataclass
class _Loader:
    """Turns layers into settings. What several zones share is loaded once."""

    guided: bool
    files: list[str] = field(default_factory=list)
    _chains: dict[object, Chain] = field(default_factory=dict)
    _masks: dict[object, Mask] = field(default_factory=dict)

    def settings(self, stated: Layer) -> Settings:
        # A value is known by its object, since arrays and plugins cannot be compared.
        parts = (stated.get("preset"), stated.get("stages"), *stated["set"].value)
        if (key := tuple(id(part and part.value) for part in parts)) not in self._chains:
            self._chains[key] = chain_of(stated, guided=self.guided)
        return Settings(
            chain=self._chains[key],
            profile=self._profile(stated.get("noise", Stated(None))),
            mask=self._mask(stated.get("mask", Stated(None))),
            keep_defects=_truth(stated.get("keep_defects", Stated(False))),
            **{name: _number(name, stated[name]) for name in CONTROLS if name in stated},
        )

    def zone(self, layers: list[Layer], entry: Stated, number: int) -> Zone:
        assert entry.document
        if not entry.document.lines:  # A mapping has no lines to name.
            entry = entry._replace(document=replace(entry.document, origin=f"{entry.document.origin}, zone {number}"))
        if not isinstance(entry.value, Mapping):
            raise entry.error(f"a zone is a range with settings, such as {_ZONE_FORM}")
        own = layer_at(entry, ("start", "end", *ZONE_KEYS))
        start, end = (own.pop(key, Stated(None)).value for key in ("start", "end"))
        if start is None and end is None:
            raise entry.error("a zone needs a 'start', an 'end' or both")
        if not own:
            raise entry.error(f"this zone sets nothing; write its settings with its range, as in {_ZONE_FORM}")
        settings = self.settings(stacked(*layers, own))
        if "strength" in own and None not in (settings.luma_strength, settings.chroma_strength):
            _log.warning(
                "%s: strength does nothing here, since luma-strength and chroma-strength replace it", entry.where
            )
        return Zone(start, end, entry.where, settings)

    def _profile(self, stated: Stated) -> Profile | None:
        given = self._file(stated, "noise")
        if isinstance(given, str):
            with stated.blamed():
                return Profile.load(given)
        if given is not None and not hasattr(given, "_measured"):  # The public class lies above this package.
            raise stated.error(
                f"noise must be a NoiseProfile or its path, not a {type(given).__name__}; a level is sigma="
            )
        return given and given._measured

    def _mask(self, stated: Stated) -> Mask | None:
        if (given := self._file(stated, "mask")) is None:
            return None
        if (key := given if isinstance(given, str) else id(given)) not in self._masks:
            with stated.blamed():
                self._masks[key] = open_mask(given, stated.where)
        return self._masks[key]

    def _file(self, stated: Stated, key: str) -> Any:
        """Return a file's name, and note it. What Python gives in place of a file is returned as it is."""
        is_typed = stated.value is not None and stated.document and stated.document.lines
        if is_typed or isinstance(stated.value, str | os.PathLike):
            self.files.append(file_name(stated, key))
            return self.files[-1]
        return stated.value


def _listed(zones: Stated | None) -> list[Stated]:
    if zones is None or zones.value is None:
        return []
    if not isinstance(zones.value, list | tuple):
        raise zones.error(f"'zones' must be a list, with a line for each such as {_ZONE_FORM}")
    return [Stated(entry, zones.document, (*zones.place, index)) for index, entry in enumerate(zones.value)]


def file_name(stated: Stated, key: str) -> str:
    """Return a value as a file's name. In a config file it counts from that file's folder."""
    if not isinstance(stated.value, str | os.PathLike) or "\0" in str(stated.value):
        raise stated.error(f"{key} must be the name of a file")
    if stated.document is None:
        return os.fspath(stated.value)
    return str(stated.document.folder / os.path.expanduser(stated.value))  # noqa: PTH111


def _number(name: str, stated: Stated) -> Any:
    value = stated.value
    if stated.document and isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            if value.replace(",", "").isdigit():
                raise stated.error(f"{flag_name(name)} is {value[:20]}; write a decimal point, not a comma") from None
    with stated.blamed():
        check_control(name, value)
    return value


def _truth(stated: Stated) -> bool:
    if not stated.document:
        return bool(stated.value)
    if (truth := _TRUTHS.get(str(stated.value).casefold())) is None:
        raise stated.error(f"keep-defects must be true or false, not {str(stated.value)[:20]!r}")
    return truth
