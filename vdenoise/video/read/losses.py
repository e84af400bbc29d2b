"""The notices that account for every stored frame that is not read."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from vdenoise.video.format.stream_info import StreamInfo
from vdenoise.video.format.timeline import Timeline
from vdenoise.video.read.damage import joined_bytes
from vdenoise.video.read.integrity import ScannedFile
from vdenoise.video.read.ordering import FrameOrder
from vdenoise.video.read.scan import PacketScan
from vdenoise.video.read.source import stop_notice


def loss_notices(scanned: ScannedFile, found: FrameOrder, info: StreamInfo, timeline: Timeline) -> Iterator[str]:
    scan, frames = scanned.scan, len(found.order)
    is_truncated = scan.damaged or scanned.is_truncated()
    details = [f"{len(found.failed)} more could not be decoded"] * bool(found.failed)
    details += [f"{len(found.concealed)} show patched-over damage"] * bool(found.concealed)
    details += ["the file is cut short or has unreadable parts"] * is_truncated
    if details:
        seconds = float(timeline.time(frames) - timeline.time(0))
        yield f"salvaged {frames} frames ({seconds:.2f} s); {'; '.join(details)}"
    at_end = {number for number in found.unfinished if number >= len(scan.pts) - 2}
    if unread := joined_bytes(scanned.path, scanned.demuxer, scan.last_byte):
        yield f"only {frames} frames can be read: the last {unread:,} bytes are another file joined on; split it off"
    elif (scan.cut or at_end) and not is_truncated:
        yield stop_notice(frames)
    elif scanned.stated and scanned.is_far_short() and not is_truncated:
        stated, held = float(scanned.stated), float(scanned.length())
        yield f"the header gives a length of {stated:.2f} s, but the file holds {held:.2f} s"
    silent = _without_picture(scan, found, info, timeline)
    early = int((silent < found.order[0]).sum())
    counts = {
        "they need a keyframe from before the recording began": early,
        "they are broken where recordings are joined": len(found.unfinished - at_end) + scan.strays,
        "they hold no picture": len(silent) - early,
    }
    total = frames + len(found.failed) + len(at_end) + sum(counts.values())
    yield from (f"{count} of {total} stored frames are left out: {why}" for why, count in counts.items() if count)


def _without_picture(scan: PacketScan, found: FrameOrder, info: StreamInfo, timeline: Timeline) -> NDArray[np.int64]:
    """Return the packets that gave no frame and no error, though they had a time of their own to be shown at.

    A second field has none, nor has a frame that is only there to predict others from.
    """
    known = np.array([*scan.hidden, *found.failed, *found.unfinished], np.int64)
    silent = np.setdiff1d(np.arange(len(scan.pts)), np.concatenate([found.order, known]))
    if len(scan.pts) - len(known) <= len(found.order):  # DivX packs two frames in one packet, and pads the count.
        return silent[:0]
    pts, in_file_order = np.asarray(scan.pts, float), np.sort(found.order)
    after = np.searchsorted(in_file_order, silent)
    neighbours = in_file_order[np.clip([after - 1, after], 0, len(in_file_order) - 1)]
    is_close = np.abs(pts[neighbours] - pts[silent]).min(axis=0) * float(timeline.time_base * timeline.rate) < 0.75
    may_be_field = info.codec == "h264" and info.interlaced
    return silent[~np.where(scan.is_stamped()[silent], is_close, may_be_field)]
