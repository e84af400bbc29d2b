"""Files in and out: frame-exact reading of any range, encoding by segment, and stitching. Only this package knows PyAV.

    source = open_source("in.mp4", salvage=False)     # a file, an image, a folder, a pattern, or "-" for y4m on stdin
    frames = source.frame_range("0:10", None)
    plan = plan_output(source, "out.mkv", OutputOptions(lossless=True), frames)
    print(*source.notices, *plan.notices)

    with SegmentEncoder(plan.encoding, path) as encoder:  # on any worker; `path` is complete once the block ends
        for picture in source.read(start, stop):      # or source.piece(first, last).read(start, stop)
            encoder.write(picture.replaced([new_luma, None, None]))

    with Stitcher(plan, source) as stitcher:          # the output appears, by rename, when the block ends well
        stitcher.add(path, range(start, stop))        # in order, as they arrive or all at the end

Sources, pieces, pictures and plans can be pickled. Frame numbers always count from the start of the input. A pipe has
no known length: while `source.growing`, `source.extend(stop)` reads ahead and `source.release(before)` frees the past.
Every expected failure is an `InputError`, an `OutputError` or a `ConfigError`.
"""

from vdenoise.paths import refuse_overwriting
from vdenoise.video.format.picture import Picture
from vdenoise.video.read.opening import files_named, open_source
from vdenoise.video.read.source import UNKNOWN_END, Source
from vdenoise.video.write.arrays import write_video
from vdenoise.video.write.choice import OutputOptions
from vdenoise.video.write.destination import default_name, is_media, is_video
from vdenoise.video.write.growth import growth_notice
from vdenoise.video.write.plan import OutputPlan
from vdenoise.video.write.planning import plan_output
from vdenoise.video.write.segments import SegmentEncoder
from vdenoise.video.write.stitcher import Stitcher

__all__ = [
    "UNKNOWN_END",
    "OutputOptions",
    "OutputPlan",
    "Picture",
    "SegmentEncoder",
    "Source",
    "Stitcher",
    "default_name",
    "files_named",
    "growth_notice",
    "is_media",
    "is_video",
    "open_source",
    "plan_output",
    "refuse_overwriting",
    "write_video",
]
