"""Stage names and the classes behind them."""

import logging
import re
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points

from vdenoise.errors import ConfigError
from vdenoise.stages.plugin_adapter import as_stage, one_line
from vdenoise.stages.protocol import Stage

_PLUGIN_GROUP = "vdenoise.stages"
_PLUGIN_NAME = re.compile(r"[a-z0-9_-]+")

_BUILT_IN = {
    "tvl1": "optical_flow:Tvl1",
    "dis": "optical_flow:Dis",
    "search": "search:Search",
    "vnlb": "group_filters:Vnlb",
    "nldct": "group_filters:Nldct",
    "bm4d": "group_filters:Bm4d",
    "temporal": "temporal:Temporal",
    "pyramid": "pyramid:Pyramid",
    "blend": "blend:Blend",
    "verify": "verify:Verify",
    "da3d": "dual_domain.da3d:Da3d",
    "ddf": "dual_domain.ddf:Ddf",
    "deblock": "dual_domain.deblock:Deblock",
    "ddid": "dual_domain.ddid:Ddid",
    "ddid2": "dual_domain.ddid:Ddid2",
    "yaroslavsky": "neighbourhood.yaroslavsky:Yaroslavsky",
    "nlm": "neighbourhood.nlm:Nlm",
    "box": "neighbourhood.box:Box",
    "wavelet": "neighbourhood.wavelet:Wavelet",
    "curvelet": "neighbourhood.curvelet:Curvelet",
    "derainbow": "derainbow:Derainbow",
    "deflicker": "film:Deflicker",
    "descratch": "film:Descratch",
    "despot": "film:Despot",
}
# Plugins may have had these names first, and one that has such a name keeps it in configs.
_PLUGINS_MAY_REPLACE = ("deflicker", "descratch", "despot", "verify", "derainbow", "pyramid")


def stage_names() -> list[str]:
    """Return the names of the built-in stages, then those of installed plugins. No plugin is imported for this."""
    return list({**_BUILT_IN, **_plugins()})


def stage_class(name: str, *, built_in: bool = False) -> type[Stage]:
    """Return the class of one of `stage_names()`. Raise ConfigError if that is a plugin that cannot be used.

    With `built_in`, as presets ask, no plugin takes the place of a built-in stage.
    """
    if name not in _BUILT_IN or (name in _PLUGINS_MAY_REPLACE and not built_in and name in _plugins()):
        return _plugin_class(name)
    module, _, attribute = _BUILT_IN[name].partition(":")
    found: type[Stage] = getattr(import_module(f"vdenoise.stages.{module}"), attribute)
    return found


@cache
def _plugins() -> dict[str, list[EntryPoint]]:
    """Return the installed entry points by stage name. Only they can name code to import; a config cannot."""
    offers: dict[str, list[EntryPoint]] = {}
    log = logging.getLogger("vdenoise")
    try:
        entries = list(entry_points(group=_PLUGIN_GROUP))
    except Exception as error:
        log.warning("plugins are off, since some package's entry_points.txt is damaged: %s", one_line(error))
        return offers
    for entry in sorted(entries, key=lambda entry: entry.name):
        name = entry.name.lower()  # Configs may write names in any case.
        if name in _BUILT_IN and name not in _PLUGINS_MAY_REPLACE:
            log.warning("the stage %r of %s is ignored: a built-in stage has that name", name, _package(entry))
        elif not _PLUGIN_NAME.fullmatch(name):
            log.warning("the stage %r of %s is ignored: use only letters, digits, '_' and '-'", name, _package(entry))
        else:
            offers.setdefault(name, []).append(entry)
    return offers


def _plugin_class(name: str) -> type[Stage]:
    entry, *rivals = _plugins()[name]
    if rivals:
        packages = " and ".join(sorted(map(_package, [entry, *rivals])))
        raise ConfigError(f"the stage {name!r} is offered by {packages}; uninstall all but one")
    try:
        found = entry.load()
        if isinstance(found, type) and issubclass(found, Stage):
            return found
        return as_stage(name, found)
    except (Exception, SystemExit) as error:
        raise ConfigError(f"the stage {name!r} of {_package(entry)} cannot be loaded: {one_line(error)}") from error


def _package(entry: EntryPoint) -> str:
    return f"the package {entry.dist.name if entry.dist else entry.module!r}"
