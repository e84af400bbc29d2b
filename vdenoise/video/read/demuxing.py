"""Reopening of a file, so that it shows the streams that were found in it."""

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
    """A file, and the settings with which FFmpeg finds all its streams.

    Attributes:
        options: FFmpeg's options for the demuxer.
        late_streams_by: A byte by which all streams have begun, if some begin late.
        first_byte: The position of the first packet.
        demuxer: FFmpeg's name for the container, once it is known.
    """

    path: Path
    options: dict[str, str] = field(default_factory=dict)
    late_streams_by: int = 0
    first_byte: int = 0
    demuxer: str = ""

    def open(self, *, packets_only: bool = False) -> InputContainer:
        """Open the file with the streams that begin in its first few seconds."""
        return open_input(self.path, self.options, PACKETS_ONLY if packets_only else None)

    def open_all(self) -> InputContainer:
        """Open the file with all its streams. FFmpeg keeps none of the packets that it reads to find late ones."""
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
    """Return this stream, and tell the demuxer to skip all others."""
    for stream in container.streams:
        if stream.index != index:
            stream.discard = Discard.all
    return cast(av.VideoStream, container.streams[index])


def is_stray(packet: av.Packet, reached: int) -> bool:
    """Tell whether this is the last frame from before a merge of streams, which FFmpeg gives far too late."""
    return packet.pos is not None and packet.pos < reached and MERGING in packet.stream.container.container_options
