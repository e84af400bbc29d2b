"""Stage names and the classes behind them."""

from importlib import import_module

from vdenoise.stages.protocol import Stage

_BUILT_IN = {
    "tvl1": "optical_flow:Tvl1",
    "dis": "optical_flow:Dis",
    "da3d": "dual_domain.da3d:Da3d",
    "box": "box:Box",
}


def stage_names() -> list[str]:
    return list(_BUILT_IN)


def stage_class(name: str) -> type[Stage]:
    """The class of one of `stage_names()`."""
    module, _, attribute = _BUILT_IN[name].partition(":")
    found: type[Stage] = getattr(import_module(f"vdenoise.stages.{module}"), attribute)
    return found
