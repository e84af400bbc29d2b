"""The typical noise of a whole clip, from the analyses of a few stretches."""

from collections.abc import Callable

from vdenoise.frames import Planes, subsampling_of
from vdenoise.noise.blending import typical_noise
from vdenoise.noise.model import Noise
from vdenoise.noise.profile import Profile
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.sampling import sample_stretches
from vdenoise.pipeline.clip.section import AnalysisSpec
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.pipeline.runtime.threads import serial_libraries
from vdenoise.video.format.region import Region


@serial_libraries()
def measure_profile(
    engine: Engine,
    frames: range,
    raster: Raster,
    region: Region | None = None,
    on_frame: Callable[[Planes], object] | None = None,
) -> Profile:
    """Return the median noise of these frames, or of a region of them, in the stages' levels.

    `on_frame` gets the planes of each distinct frame that was measured, so that it need not be decoded again.
    """
    noise: list[Noise] = []
    evident = raster.scaling.evident_noise(len(raster.shapes))
    for stretch in sample_stretches(frames):
        engine.release(stretch.start)
        found = engine.analysis(AnalysisSpec(stretch, raster, noise=not evident, region=region))
        noise += [evident] * len(found.distinct) if evident else found.noise
        if on_frame:
            for index in found.distinct:
                on_frame(engine.planes(index, raster, region))
    return Profile(typical_noise(noise), raster.colour, len(noise), subsampling_of(raster.shapes))
