"""Stage names and the classes behind them."""

from importlib import import_module

from vdenoise.stages.protocol import Stage

_BUILT_IN = {
    "tvl1": "optical_flow:Tvl1",
    "dis": "optical_flow:Dis",
    "search": "search:Search",
    "vnlb": "group_filters:Vnlb",
    "nldct": "group_filters:Nldct",
    "bm4d": "group_filters:Bm4d",
    "temporal": "temporal:Temporal",
    "blend": "blend:Blend",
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
}


def stage_names() -> list[str]:
    return list(_BUILT_IN)


def stage_class(name: str) -> type[Stage]:
    """The class of one of `stage_names()`."""
    module, _, attribute = _BUILT_IN[name].partition(":")
    found: type[Stage] = getattr(import_module(f"vdenoise.stages.{module}"), attribute)
    return found
