"""The digests that identify an input and an output, under which saved work is found again.

A digest is taken of a text, and the names and the order of the fields in that text are part of the format of saved
work. They stay as they are written here, whatever the classes are called.
"""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import av

from vdenoise.video.format.colour import Coding
from vdenoise.video.format.stream_info import StreamInfo

_SEGMENT_VERSION = 1


class _Record:
    """A name and its fields, which are spelled `Name(field=value, ...)`."""

    def __init__(self, name: str, /, **fields: object) -> None:
        _require_plain(fields)
        self._text = f"{name}({', '.join(f'{field}={value!r}' for field, value in fields.items())})"

    def __repr__(self) -> str:
        return self._text


def digest(*parts: object) -> str:
    """Return the SHA-256 of plain values. A dataclass or a named tuple must first be spelled out by this module."""
    _require_plain(parts)
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()


def stream_key(info: StreamInfo) -> object:
    size = {"width": info.width, "height": info.height}
    codec = {"coding": _coding_key(info.coding), "codec": info.codec, "profile": info.profile}
    return _Record(
        "Traits", **size, **codec, aspect=info.aspect, field_order=info.field_order, side_data=info.side_data
    )


def file_key(path: Path, fingerprint: str) -> object:
    return _Record("StampedFile", path=path, stamp=fingerprint)


def change_keys(formats: Iterable[Any], headers: Mapping[int, tuple[bytes, bytes]]) -> list[object]:
    """Return the keys of a movie's changes of format and of codec headers. A movie without any has none."""
    parts = tuple(
        _Record("Part", start=start, form=_Record("Form", width=w, height=h, coding=_coding_key(coding), aspect=aspect))
        for start, (w, h, coding, aspect) in formats
    )
    preambles = {at: _Record("Preamble", extradata=data, parameter_sets=sets) for at, (data, sets) in headers.items()}
    return [each for each in (parts, preambles) if each]


def output_digest(encoding: Any) -> str:
    """Return the digest of an `Encoding`, and of the library whose encoders will apply it."""
    box, coder = encoding.container, encoding.encoder
    codecs = {"lossy": box.lossy, "lossless": box.lossless, "also": box.also}
    streams = {"audio": box.audio, "subtitles": box.subtitles, "kind": box.kind}
    timing = {"constant_rate": box.constant_rate, "preroll": box.preroll, "audio_rate": box.audio_rate}
    container = _Record("Container", muxer=box.muxer, **codecs, **streams, **timing, options=box.options)
    modes = {"common": coder.common, "lossy": coder.lossy, "lossless": coder.lossless, "crf": coder.crf}
    pixels = {"whole_chroma": coder.whole_chroma, "full_range": coder.full_range, "matrix": coder.matrix}
    encoder = _Record("Encoder", name=coder.name, codec=coder.codec, **modes, **pixels, formats=coder.formats)
    settings = {"options": encoding.options, "rate": encoding.rate, "lossless": encoding.lossless}
    key = _Record("Encoding", container=container, encoder=encoder, traits=stream_key(encoding.info), **settings)
    return digest(_SEGMENT_VERSION, key, av.library_versions["libavcodec"])


def _coding_key(coding: Coding) -> _Record:
    pixels, tags = coding.layout, coding.colour
    channels = tuple(_Record("_Channel", plane=a, offset=b, step=c) for a, b, c in pixels.channels)
    kind = {"name": pixels.name, "family": pixels.family, "depth": pixels.depth, "alpha": pixels.alpha}
    storage = {"subsampling": pixels.subsampling, "dtype": pixels.dtype, "shift": pixels.shift, "channels": channels}
    space = {"matrix": tags.matrix, "primaries": tags.primaries, "transfer": tags.transfer}
    colour = _Record("Colour", range=tags.range, **space, siting=tags.siting)
    return _Record("Coding", layout=_Record("Layout", **kind, **storage), colour=colour)


def _require_plain(value: object) -> None:
    if is_dataclass(value) or hasattr(value, "_fields"):
        raise TypeError(f"renaming {type(value).__name__} would change this key; spell it out in {__name__}")
    if isinstance(value, tuple | list | dict):
        for each in value.items() if isinstance(value, dict) else value:
            _require_plain(each)
