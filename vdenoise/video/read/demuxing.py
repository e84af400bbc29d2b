"""How to open a file so that it shows the streams that were found in it."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

import av
from av.container import InputContainer
from av.stream import Discard

from vdenoise.video.format.libav import PACKETS_ONLY, open_input

# Enough for FFmpeg to learn a stream's format, from its first packet on.
_BYTES_TO_LEARN_FROM = 5_000_000
# Makes FFmpeg carry a transport stream's streams on where their numbers change.
MERGING = "merge_pmt_versions"


@dataclass(frozen=True)
class DemuxSettings:
    """
    Attributes:
        options: FFmpeg's.
        late_streams_by: A byte by which all streams have begun, if some begin late.
        first_byte: That of the first packet.
        demuxer: FFmpeg's name for the container, once it is known.
    """

    path: Path
    options: dict[str, str] = field(default_factory=dict)
    late_streams_by: int = 0
    first_byte: int = 0
    demuxer: str = ""

    def open(self, *, packets_only: bool = False) -> InputContainer:
        """With the streams that begin in the first few seconds."""
        return open_input(self.path, self.options, PACKETS_ONLY if packets_only else None)

    def open_all(self) -> InputContainer:
        """To read the streams beside the video. FFmpeg keeps none of the packets that it reads to find late ones."""
        if not self.late_streams_by:
            # A frame need be decoded only for a second video, or where the container leaves times to be guessed.
            if self.demuxer in ("mov", "matroska"):
                container = self.open(packets_only=True)
                if len(container.streams.video) == 1:
                    return container
                container.close()
            return self.open()
        limits = {"probesize": str(self.late_streams_by + _BYTES_TO_LEARN_FROM), "analyzeduration": str(1 << 62)}
        limits |= {"scan_all_pmts": "1"} if self.demuxer == "mpegts" else {}
        container = open_input(self.path, self.options | limits | {"fflags": "+nobuffer"})
        container.seek(self.first_byte if self.demuxer == "flv" else 0, unsupported_byte_offset=True)
        return container


def only_video(container: InputContainer, index: int) -> av.VideoStream:
    """This stream, with the demuxer told to pass over all others."""
    for stream in container.streams:
        if stream.index != index:
            stream.discard = Discard.all
    return cast(av.VideoStream, container.streams[index])


def is_stray(packet: av.Packet, reached: int) -> bool:
    """When it merges streams, FFmpeg gives the last frame from before the change far too late."""
    return packet.pos is not None and packet.pos < reached and MERGING in packet.stream.container.container_options
