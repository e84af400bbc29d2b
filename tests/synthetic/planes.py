"""Ways to put frames that are tuples of float planes through the analysis, a chain or the whole engine."""

from dataclasses import dataclass, replace
from fractions import Fraction

from vdenoise.frames import subsampling_of
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.memory import ThreadBudget
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.section import AnalysisSpec, Section
from vdenoise.pipeline.engine.analysis import analyse
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.pipeline.engine.graph import ChainInput, run_chain
from vdenoise.pipeline.jobs.measuring import profile_with_defects
from vdenoise.pipeline.runtime.threads import Threads
from vdenoise.video import Picture, Source
from vdenoise.video.format.colour import RGB
from vdenoise.video.format.layout import layout_of
from vdenoise.video.format.stream_info import StreamInfo
from vdenoise.video.format.timeline import Timeline

_YUV = {(1, 1): "yuv444p", (2, 2): "yuv420p", (1, 2): "yuv422p"}


class _PlanesPicture(Picture):
    def planes(self):
        return self.samples


@dataclass(kw_only=True, eq=False, repr=False)
class _PlanesSource(Source):
    is_compressed = False
    held: list

    def _read(self, start, stop):
        return (_PlanesPicture(index, self.info.coding, self.held[index]) for index in range(start, stop))


def raster_of(frames, colour=None, interlaced=False):
    shapes = tuple(plane.shape for plane in frames[0])
    return Raster(shapes, colour or ("gray" if len(shapes) == 1 else "yuv"), interlaced)


def engine_on(frames, raster, threads=1):
    name = {"gray": "gray", "rgb": "rgb24"}.get(raster.colour) or _YUV[subsampling_of(raster.shapes)]
    info = StreamInfo(*raster.shapes[0][::-1], replace(RGB, layout=layout_of(name)), "rawvideo")
    timeline = Timeline.constant(Fraction(25))
    source = _PlanesSource(name="planes", info=info, timeline=timeline, frames=len(frames), identity="", held=frames)
    return Engine(Clip.whole(source), ThreadBudget(threads))


def rendered(frames, settings, raster, threads=1, region=None):
    """Return each frame's new planes, with None for one that stays as it is."""
    whole = range(len(frames))
    section = Section(whole, whole, AnalysisSpec.of(whole, raster, settings))
    with engine_on(frames, raster, threads) as engine:
        return [frame.picture.changes for frame in engine.render([section], settings, region=region)]


def profile_of(frames, colour):
    """Measure stored planes as `vdenoise noise` does."""
    frames = list(frames)
    with engine_on(frames, raster := raster_of(frames, colour)) as engine:
        return profile_with_defects(engine, range(len(frames)), raster)


def analysed(frames, threads=1):
    """Analyse frames that are in the stages' planes."""
    frames = list(frames)
    with Threads(threads) as pool:
        return analyse(frames, AnalysisSpec(range(len(frames))), pool)


def filtered(stages, frames, noise, *, guide=None, scenes=None, wanted=None, threads=1):
    """Run stages on frames that are in the stages' planes, and tell them of each frame's `noise`."""
    whole, results = range(len(frames)), []
    given = ChainInput(
        shapes=raster_of(frames).shapes,
        frames=whole,
        scenes=scenes or [whole],
        noise=noise,
        repair_noise=noise,
        read=frames.__getitem__,
        read_guide=None if guide is None else guide.__getitem__,
        neutral=128.0 * (len(frames[0]) > 1),
    )
    with Threads(threads) as pool:
        run_chain(stages, given, wanted or whole, lambda _, output: results.append(output.denoised), pool)
    return results
