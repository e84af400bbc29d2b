"""Parsing of the headers at a packet's start, which tell of format changes without decoding."""

from __future__ import annotations

from dataclasses import dataclass, field

import av

from vdenoise.video.format.messages import Message, read_messages
from vdenoise.video.format.units import end_of_unit, length_size, units
from vdenoise.video.read.decoding import CodecHeaders

# For each codec: the bits of a unit's first byte that give its type, the types of its parameter sets with the one that
# states the size first, and the types at which the picture begins.
_UNIT_TYPES = {
    "h264": (0x1F, (7, 8), range(1, 6)),
    "hevc": (0x7E, (66, 64, 68), range(64)),
    "mpeg1video": (0xFF, (0xB3,), (0, 0xB8)),
    "mpeg2video": (0xFF, (0xB3, 0xB5), (0, 0xB8)),
    "mpeg4": (0xFF, (0x20,), (0xB6,)),
}
# Where each frame of these codecs states its size, sampling or aspect.
_FIXED_PLACES = {"png": slice(16, 26), "prores": slice(16, 21), "dvvideo": slice(455, 456)}
_JPEG_FRAME_MARKERS = (0xC0, 0xC1, 0xC2, 0xC3)


@dataclass
class PacketHeaders:
    """A record of a stream's parameter sets, which a decoder that starts in mid-file would miss.

    Attributes:
        header_changes: What a decoder needs before it starts at a keyframe, by the first packet that it holds for.
        changes: The packets at which the size, the pixel format or the aspect may change.
        messages: The first message of each kind, by its name.
    """

    codec: str
    extradata: bytes
    header_changes: dict[int, CodecHeaders] = field(default_factory=dict)
    changes: list[int] = field(default_factory=list)
    messages: dict[str, Message] = field(default_factory=dict)
    _latest: CodecHeaders = field(default_factory=CodecHeaders)
    _sets: dict[int, bytes] = field(default_factory=dict)
    _signature: bytes | None = None

    def add(self, number: int, packet: av.Packet) -> None:
        data, headers = memoryview(packet), self._latest  # type: ignore[arg-type, unused-ignore]
        if packet.has_sidedata("new_extradata"):
            self.extradata, self._sets = bytes(packet.get_sidedata("new_extradata")), {}
            headers = CodecHeaders(self.extradata)
            self.changes.append(number)
        for message in read_messages(data, self.codec, self._length, whole=False):
            self.messages.setdefault(message.name, message)
        if packet.is_keyframe:
            own = self._parameter_sets(data)
            self._sets |= own
            if own.keys() != self._sets.keys():
                headers = headers._replace(parameter_sets=b"".join(sets for _, sets in sorted(self._sets.items())))
            signature = self._signature_of(data, own)
            if self._signature is None or signature not in (b"", self._signature):
                self._signature = signature
                self.changes.append(number)
        elif self.codec == "vp9" and _vp9_states_size(data):
            self.changes.append(number)
        if headers != self._latest:
            self.header_changes[number] = self._latest = headers

    @property
    def _length(self) -> int:
        return length_size(self.codec, self.extradata)

    def _parameter_sets(self, data: memoryview) -> dict[int, bytes]:
        sets: dict[int, bytes] = {}
        if self.codec in _UNIT_TYPES:
            mask, wanted, pictures = _UNIT_TYPES[self.codec]
            for start, first in units(data, self._length):
                if (kind := data[first] & mask) in pictures:
                    break
                if kind in wanted:
                    sets[kind] = sets.get(kind, b"") + bytes(data[start : end_of_unit(data, self._length, first)])
        return sets

    def _signature_of(self, data: memoryview, sets: dict[int, bytes]) -> bytes:
        """Return the bytes of a keyframe that change when the format does, or none if it does not state it."""
        if self.codec in _UNIT_TYPES:
            return sets.get(_UNIT_TYPES[self.codec][1][0], b"").rstrip(b"\0")
        if self.codec == "vp9":
            return bytes(data[1:8]) + bytes(byte >> 4 for byte in data[8:9])
        if self.codec == "av1":
            head = bytes(data[:64]).removeprefix(b"\x12\0")  # After a temporal delimiter, the sequence header.
            return head[: 2 + head[1]] if len(head) > 1 and head[0] == 0x0A else b""
        if self.codec == "mjpeg":
            while len(data) > 4 and data[0] == 0xFF and data[1] not in _JPEG_FRAME_MARKERS:
                data = data[2 if data[1] == 0xD8 else 2 + int.from_bytes(data[2:4]) :]
            return bytes(data[4:12]) if len(data) > 4 and data[0] == 0xFF else b""
        return bytes(data[_FIXED_PLACES.get(self.codec, slice(0))])


def _vp9_states_size(data: memoryview) -> bool:
    """Tell whether a predicted frame has the size of none of its three references, as when a video call adapts."""
    bits = f"{int.from_bytes(bytes(data[:6]).ljust(6)):048b}"
    bits = bits[5 if bits[2:4] == "11" else 4 :]
    shows_existing, is_predicted, is_shown, is_resilient = (bit == "1" for bit in bits[:4])
    if shows_existing or not is_predicted or (not is_shown and bits[4] == "1"):
        return False
    return bits[4 + (not is_shown) + 2 * (not is_resilient) + 20 :].startswith("000")
