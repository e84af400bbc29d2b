"""The keys under which releases before 0.6 saved their work, so that it can still be found."""

from collections.abc import Iterable, Mapping
from typing import Any

from vdenoise.pipeline.clip.raster import Raster

FIRST_RELEASE = "0.1.0"  # Its records do not name it.

# Settings that the first release lacked. They were left out of the key while they had these defaults.
_ADDED_SETTINGS: dict[str, dict[str, Any]] = {
    "search": {"flat": 0, "stride": 1, "spill": None},
    "tvl1": {"vectors": None},
    "dis": {"vectors": None},
    "blend": {"white_only": False},
}
_ADDED_IN_0_6: dict[str, dict[str, Any]] = {"search": {"lean": None}, "temporal": {"texture": 1}}


def as_saved_by(release: str, key: Mapping[str, Any], rasters: Iterable[tuple[range, Raster]], interlaced: bool) -> Any:
    """Return the key that another release gave the same job. `interlaced` is the flag of the whole input."""
    if release[:4] in ("0.1.", "0.2.", "0.3.", "0.4.", "0.5."):
        key = {**key, "recipe": _without(_ADDED_IN_0_6, key["recipe"])}
    if release[:4] not in ("0.1.", "0.2.", "0.3.", "0.4."):
        return {**key, "program": release}
    series = list(rasters)
    recipe = {name: value for name, value in key["recipe"].items() if name != "keep_defects" or value}
    old = {**key, "program": release, "recipe": _without(_ADDED_SETTINGS, recipe)}
    del old["series"]
    if len(series) > 1 or series[0][1].scaling or series[0][1].interlaced != interlaced or series[0][1].bayer:
        old["series"] = f"({', '.join(_series_text(*each) for each in series)}{',' * (len(series) == 1)})"
    return old


def _without(added: Mapping[str, Mapping[str, Any]], recipe: Mapping[str, Any]) -> dict[str, Any]:
    """Return the recipe without those of the added settings that have their defaults."""
    stages = [
        {stage: {name: value for name, value in own.items() if added.get(stage, {}).get(name, ...) != value}}
        for entry in recipe["chain"]["stages"]
        for stage, own in entry.items()
    ]
    return {**recipe, "chain": {**recipe["chain"], "stages": stages}}


def _series_text(frames: range, raster: Raster) -> str:
    scaling, shot = raster.scaling, raster.scaling.shot
    photons = shot and (
        f"ShotNoise(photon={shot.photon!r}, dark={shot.dark!r}, sigma={shot.sigma!r}, floor={shot.floor!r}, "
        f"sparse={shot.sparse})"
    )
    return (
        f"Series(frames={frames}, raster=Raster(shapes={raster.shapes}, colour={raster.colour!r}, "
        f"interlaced={raster.interlaced}, scaling=Scaling(black={scaling.black!r}, gain={scaling.gain!r}, "
        f"shot={photons}), limited_range={raster.limited_range}, corner=(0, 0)))"
    )
