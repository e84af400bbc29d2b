"""The layers, parts and attributes of an OpenEXR image. FFmpeg knows only plain colour channels."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from io import BytesIO
from itertools import product
from typing import Any

import numpy as np

from vdenoise.errors import InputError
from vdenoise.video.format.labels import REEL, TIMECODE, timecode_tags
from vdenoise.video.format.timecode import packed_timecode

SIGNATURES = (b"v/1\x01",)
# The channels that make a picture, and what they stand for.
_COLOURS = {"RGB": "RGB", "XYZ": "RGB", "UVW": "RGB", "Y": "Y"}
_LETTERS = {"red": "R", "green": "G", "blue": "B", "alpha": "A"}
_BEAUTY = ("combined", "beauty", "rgba", "composite", "image")  # What renderers call the finished picture's layer.
_WINDOWS = ("dataWindow", "displayWindow")
# Every file has these, or they are labels.
_UNREMARKABLE = {*_WINDOWS, "channels", "compression", "lineOrder", "screenWindowCenter", "screenWindowWidth", "type"}
_UNREMARKABLE |= {"chunkCount", "tiles", "name", "version", "writer", "gamma", "dwaCompressionLevel"}
_UNREMARKABLE |= {"pixelAspectRatio", "framesPerSecond", "timeCode", "reelName"}
_MOST_SAMPLES = 1 << 31


def colour_only(image: bytes) -> bytes:
    """Return a file of the colour channels alone. One that has no others, or is damaged, comes back as it is."""
    with suppress(InputError), _library() as exr:
        parts = _parts(image, header_only=True)
        place, channels = _colour_channels(parts)
        origin = parts[place].header["displayWindow"][0]  # FFmpeg takes it for zero.
        if channels and (len(parts) > 1 or sorted(channels) != sorted(_channels(parts[0])) or origin.any()):
            part = _parts(image)[place]
            header: dict[str, Any] = {key: tuple(corner - origin for corner in part.header[key]) for key in _WINDOWS}
            header |= {"compression": exr.NO_COMPRESSION, "pixelAspectRatio": part.header["pixelAspectRatio"]}
            return _written([exr.Part(header, {own: part.channels[name].pixels for own, name in channels.items()})])
    return image


def names(image: bytes) -> set[str]:
    with suppress(InputError), _library():
        parts = _parts(image, header_only=True)
        place, colours = _colour_channels(parts)
        others = ((part, name) for part in parts for name in _channels(part))
        layers = {
            name.rpartition(".")[0] or part.header.get("name", name)
            for part, name in others
            if part is not parts[place] or name not in colours.values()
        }
        attributes = {"OpenEXR's attributes"} if parts[place].header.keys() - _UNREMARKABLE else set()
        return {f"the layer {layer}" for layer in layers} | attributes
    return set()


def tags(image: bytes) -> dict[str, str]:
    with suppress(InputError), _library():
        header, found = _parts(image, header_only=True)[0].header, {}
        if code := header.get("timeCode"):
            digits = int(f"{code.hours:02}{code.minutes:02}{code.seconds:02}{code.frame:02}", 16)
            found = timecode_tags((digits | 0x40 * code.dropFrame).to_bytes(4))
        return found | ({REEL: str(header["reelName"])} if "reelName" in header else {})
    return {}


def rate(image: bytes) -> float:
    """Return the frame rate that the header states, or 0."""
    with suppress(InputError), _library():
        return float(_parts(image, header_only=True)[0].header.get("framesPerSecond", 0))
    return 0.0


def carried(image: bytes, original: bytes, labels: Mapping[str, str]) -> bytes:
    """Return the original with the image's colours in place of its own. From another format it gets the labels."""
    with _library() as exr:
        if not original.startswith(SIGNATURES):
            attributes = _attributes(labels)
            return _written([_copy(part, attributes) for part in _parts(image)]) if attributes else image
        [new], parts = _parts(image), _parts(original)
        place, colours = _colour_channels(parts)
        part, prefix = parts[place], "".join(min(colours.values(), default="").rpartition(".")[:2])
        channels = {name: each for name, each in part.channels.items() if name not in colours.values()}
        for letter, channel in new.channels.items():
            name = colours.get(letter, prefix + letter)
            channels[name] = exr.Channel(_placed(channel.pixels, part, name))
        # The original's compression may be a lossy one, which would harm the other layers a second time.
        changes = {"compression": new.header["compression"]}
        return _written(_copy(each, changes, channels if each is part else None) for each in parts)


def _placed(shown: Any, part: Any, name: str) -> Any:
    """Return a channel's samples in the data window, with `shown` where the display window covers it."""
    (origin, _), (corner, last) = part.header["displayWindow"], part.header["dataWindow"]
    old = part.channels[name].pixels if name in part.channels else np.zeros((last - corner + 1)[::-1])
    samples, shift = old.astype(shown.dtype), [int(a) - int(b) for a, b in zip(origin, corner, strict=True)][::-1]
    target = samples[tuple(slice(max(at, 0), max(at + size, 0)) for at, size in zip(shift, shown.shape, strict=True))]
    target[...] = shown[tuple(slice(max(-at, 0), None) for at in shift)][: target.shape[0], : target.shape[1]]
    return samples


def _attributes(labels: Mapping[str, str]) -> dict[str, Any]:
    with _library() as exr:
        attributes: dict[str, Any] = {"reelName": labels[REEL]} if REEL in labels else {}
        if packed := packed_timecode(labels.get(TIMECODE, "")):
            code = attributes["timeCode"] = exr.TimeCode()
            digits = packed[:3] + bytes([packed[3] & 0x3F])
            code.hours, code.minutes, code.seconds, code.frame = map(int, digits.hex(":").split(":"))
            code.dropFrame = bool(packed[3] & 0x40)
        return attributes


def _colour_channels(parts: list[Any]) -> tuple[int, dict[str, str]]:
    """Return the number of the part that holds the picture, and the full name of each of its R, G, B, A or Y."""
    found = []
    for place, part in enumerate(parts):
        layers: dict[str, dict[str, str]] = defaultdict(dict)
        for name in _channels(part):
            layer, _, last = name.rpartition(".")
            layers[layer].setdefault(_LETTERS.get(last.lower(), last.upper()), name)
        for (layer, channels), (rank, (letters, meant)) in product(layers.items(), enumerate(_COLOURS.items())):
            if channels.keys() >= {*letters} and not (layer and rank):
                own = {
                    new: channels[old] for old, new in zip(f"{letters}A", f"{meant}A", strict=True) if old in channels
                }
                title = (layer or part.header.get("name", "image")).lower().rpartition(".")[2]
                found.append(((rank, title not in _BEAUTY, place, layer), own))
    order, own = min(found, key=lambda each: each[0], default=((0, False, 0, ""), {}))
    return order[2], own


def _channels(part: Any) -> list[str]:
    return [channel.name for channel in part.header["channels"]]


def _copy(part: Any, changes: Mapping[str, Any], channels: Mapping[str, Any] | None = None) -> Any:
    with _library() as exr:
        header = {key: value for key, value in part.header.items() if key not in ("channels", "chunkCount")}
        if "tiles" in header:  # Smaller copies of the picture are not read, and would be noisy.
            header["tiles"].mode = exr.ONE_LEVEL
        return exr.Part(header | dict(changes), dict(channels or part.channels), part.name())


def _parts(image: bytes, *, header_only: bool = False) -> list[Any]:
    with _library() as exr:
        listed = list(exr.File(BytesIO(image), header_only=True).parts)
        sides = ((last.astype(int) - first + 1).tolist() for first, last in (x.header["dataWindow"] for x in listed))
        if sum(math.prod(size) * len(_channels(x)) for size, x in zip(sides, listed, strict=True)) > _MOST_SAMPLES:
            raise ValueError("too many samples")
        parts = listed if header_only else list(exr.File(BytesIO(image), separate_channels=True).parts)
        if len(parts) != len(listed):  # It passes over a damaged one.
            raise ValueError("a damaged part")
        return parts


def _written(parts: Iterable[Any]) -> bytes:
    with _library() as exr:
        exr.File(list(parts)).write(stored := BytesIO())
        return stored.getvalue()


@contextmanager
def _library() -> Iterator[Any]:
    """Give the library, which few runs need, and turn its many kinds of error into ours."""
    import OpenEXR

    try:
        yield OpenEXR
    except (RuntimeError, ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
        raise InputError("its layers cannot be read") from error
