"""The flow of a clip that is held in an array, from any stage that gives one."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from vdenoise.errors import ConfigError
from vdenoise.flow.dense import rescaled
from vdenoise.frames import Floats
from vdenoise.names import match_name
from vdenoise.pipeline.config.stage_spec import StageSpec
from vdenoise.pipeline.jobs.array_frames import as_clip, checked
from vdenoise.pipeline.jobs.measuring import array_planes, measure_stretches
from vdenoise.pipeline.runtime.compiling import announce_compiling, on_compiling
from vdenoise.pipeline.runtime.libraries import serial_libraries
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
    frames = as_clip(checked(frames, "frames"))
    raster, read = array_planes(frames)
    result = np.empty((len(frames) - 1, *raster.shapes[0], 2), np.float32)

    def solve(index: int) -> None:
        (motion,) = stage.run(Window(list(read(range(index, index + 2))), [noise] * 2, range(1, 2)))
        result[index] = rescaled(motion.forward, raster.shapes[0])

    with serial_libraries(), on_compiling(announce_compiling), ThreadPoolExecutor(threads) as pool:
        noise = measure_stretches(read, range(len(frames)), raster, threads).noise
        list(pool.map(solve, range(len(result))))
    return result
