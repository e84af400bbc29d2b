"""All that a source holds beside its pictures and its other streams: as tags, and in users' words."""

import re
from contextlib import suppress

from vdenoise.errors import InputError
from vdenoise.video.format.labels import LABELS, TIMECODE, labels_in
from vdenoise.video.format.libav import reading
from vdenoise.video.format.stream_info import side_data_names
from vdenoise.video.format.timecode import later_timecode
from vdenoise.video.read import image_headers
from vdenoise.video.read.camcorder import avchd_tags, dv_tags
from vdenoise.video.read.frame_messages import frame_messages
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.source import Source
from vdenoise.video.read.stack import Stack
from vdenoise.video.read.tiff_pages import has_metadata

# Tags that tell of the program that wrote the file, or of the file's make-up.
_OF_THE_WRITER = re.compile(
    r"major_brand|minor_version|compatible_brands|duration|encode[rd].*|software|writing.*|_statistics.*|can.*|has.*"
    r"|.*uid|.*umid|operational_pattern_ul|company_name|product_.*|toolkit_.*|application_.*|metadata.*|.*_date"
    r"|.*size|last.*|wmfsdk.*|isvbr|deviceconformancetemplate|aspectratio.|itunsmpb|timecode"
    r"|handler_name|vendor_id|language|creation_time|name|filename|mimetype|bps.*|duration-.*|number_of_.*|source_id.*"
    r"|stereo_mode|alpha_mode|rotate|track_name|.*package_name|variant_bitrate|r_frame_rate"
)
_FRAMES_SEARCHED = 32  # Some camcorders write their data only into keyframes.


def tags_from(source: Source, frame: int) -> dict[str, str]:
    """Return the tags of an output that starts at this frame. Each label stands under its usual name too."""
    if not isinstance(source, Movie):
        return image_headers.tags(source.image_file(frame))
    tags = {key: value for key, value in source.tags.items() if key.lower() not in LABELS}
    labels, inside = labels_in(source.tags), _inside_frames(source, frame)
    if timecode := labels.get(TIMECODE) or (source.info.timecode if TIMECODE not in inside else None):
        labels[TIMECODE] = later_timecode(timecode, frame, source.rate)
    return inside | tags | labels


def inventory(source: Source) -> list[str]:
    """Return words for what would be missed. Those that are not in the output's inventory are what it lacks."""
    tags = tags_from(source, 0)
    names, labels = side_data_names(source.info), labels_in(tags)
    names += [LABELS[label][0] for label, value in labels.items() if value.strip("0:;")]
    names += sorted(image_headers.names(image := source.image_file(0)))
    names += ["the TIFF file's metadata"] * has_metadata(source.file.path if isinstance(source, Stack) else image)
    names += source.messages if isinstance(source, Movie) else ()
    labelling = {name for label in labels for name in LABELS[label][1]}
    tags |= source.video_tags if isinstance(source, Movie) else {}
    others = [key.lower() for key, value in tags.items() if value.strip() and key.lower() not in labelling]
    return list(dict.fromkeys([*names, *(f"the tag {key}" for key in others if not _OF_THE_WRITER.fullmatch(key))]))


def _inside_frames(movie: Movie, frame: int) -> dict[str, str]:
    tags = image_headers.tags(movie.image_file(frame))
    with suppress(InputError), reading(movie.name):  # Damage is for the job to report.
        if movie.info.codec == "dvvideo":
            for packet in movie.stored(range(frame, frame + 1)):
                tags = dv_tags(packet.data, is_pal=round(movie.rate) % 25 == 0)
        elif any(map(avchd_tags, movie.messages.values())):
            for _, messages in frame_messages(movie, range(frame, min(frame + _FRAMES_SEARCHED, movie.frames))):
                for message in messages:
                    tags = avchd_tags(message) | tags
    return tags
