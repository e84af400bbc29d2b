"""Finding the flow of an array's frames, with any stage that gives one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vdenoise.errors import ConfigError
from vdenoise.flow.dense import rescaled
from vdenoise.frames import Floats
from vdenoise.names import match_name
from vdenoise.pipeline.clip.arrays import ArraySource, checked_array, first_series
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.memory import ThreadBudget
from vdenoise.pipeline.config.stage_spec import StageSpec
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.pipeline.engine.profiling import measure_profile
from vdenoise.pipeline.runtime.compiling import announce_compiling, on_compiling
from vdenoise.stages.protocol import Stage, Window
from vdenoise.stages.registry import stage_class, stage_names

# A chain's flow only has to be near enough for its filters. This one is the result, and no backward flow is wanted.
_FINE = {
    "tvl1": {"shrink": 1, "backward": "invert", "warps": 3, "iterations": 40},
    "dis": {"shrink": 1, "backward": "invert"},
}


def flow_stage(method: str, settings: Mapping[str, Any] | None) -> Stage:
    spec = StageSpec(match_name(method, stage_names(), "method"), "optical_flow")
    if (found := stage_class(spec.name)).gives != "flow" or found.needs:
        raise ConfigError(f"{spec.name!r} finds no flow in noisy frames; the method is 'tvl1', 'dis' or a flow plugin")
    if not isinstance(settings, Mapping | None):
        raise ConfigError(f"settings must be a mapping like {{'shrink': 2}}, not a {type(settings).__name__}")
    for key, value in {**_FINE.get(spec.name, {}), **(settings or {})}.items():
        spec.set(spec.key(key, spec.where), value, spec.where)
    return spec.build()


def flow_of_array(frames: Any, stage: Stage, threads: int) -> Floats:
    clip = Clip.whole(ArraySource.of(first_series(checked_array(frames, "frames"))))
    raster = clip.raster(clip.series[0], warns=False)
    result = np.empty((len(clip.frames) - 1, *raster.shapes[0], 2), np.float32)

    def solve(index: int) -> None:
        pair = range(index, index + 2)
        (motion,) = stage.run(
            Window([engine.planes(one, raster) for one in pair], [noise] * 2, range(1, 2), frames=pair)
        )
        result[index] = rescaled(motion.forward, raster.shapes[0])

    with Engine(clip, ThreadBudget(threads)) as engine, on_compiling(announce_compiling):
        noise = measure_profile(engine, clip.frames, raster).noise
        engine.threads.spawn(list, engine.threads.map(solve, clip.frames[:-1])).result()
    return result
