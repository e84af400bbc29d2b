"""The metadata of a TIFF page, carried over to the page that takes its place."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError
from xml.sax.saxutils import escape, unescape

if TYPE_CHECKING:
    from tifffile import TiffPage, TiffTag

_DESCRIPTION, _SOFTWARE, _TEXT = 270, 305, 2
_RESOLUTION = (282, 283, 296)
_IMAGEJ_BLOCKS = (50838, 50839)
# Orientation, position, page number, white point, primaries, XMP, IPTC, ICC, and GeoTIFF's. Any text is kept too.
# Other tags may point to places in the file, which would no longer be true.
_KEPT = {274, 286, 287, 297, 318, 319, 700, 33723, 34675, 33550, 33922, 34264, 34735, 34736, *_IMAGEJ_BLOCKS}
_LAST_STRUCTURAL = 532
_ENTITIES = {'"': "&quot;"}


@dataclass(frozen=True)
class MetadataChange:
    """The differences between the output's pages and those that the metadata describes.

    Attributes:
        pages: The pages that are written to this file, if not all. They are then a single series.
        names: The input's file name, and the output's.
        same_samples: Whether a pixel keeps its number of samples.
        new_type: The name of their type, if that changes.
        axes: The axes along which the input's pages lie.
        unlisted: Whether the input lists only its first page.
    """

    pages: range | None
    names: tuple[str, str]
    same_samples: bool = True
    new_type: str = ""
    axes: tuple[tuple[str, int], ...] = ()
    unlisted: bool = False


def carried(page: TiffPage, change: MetadataChange, *, first: bool) -> dict[str, Any]:
    """Return `TiffWriter.write`'s arguments for a page's metadata. Only a file's `first` page describes the whole."""
    tags = [tag for tag in page.tags if _is_kept(tag) and tag.code not in (_DESCRIPTION, _SOFTWARE, *_IMAGEJ_BLOCKS)]
    head = page.parent.pages.first
    extra = [tag.astuple() for tag in tags] + (_imagej_blocks(head, change) if first else [])
    texts = _descriptions(head if first and not page.description else page, change, first)
    extra[:0] = [(_DESCRIPTION, _TEXT, 0, text.encode(), True) for text in texts]
    arguments: dict[str, Any] = {"extratags": extra, "software": page.software.encode() or False}
    across, down, unit = map(page.tags.valueof, _RESOLUTION)
    if across and down and all(isinstance(each, tuple) and len(each) == 2 and each[1] for each in (across, down)):
        arguments |= {"resolution": (across, down), "resolutionunit": unit if unit in range(1, 6) else 2}
    return arguments


def dropped(page: TiffPage, change: MetadataChange) -> list[str]:
    """Return the names of the metadata that `carried` leaves out."""
    names = [tag.name for tag in page.tags if tag.code > _LAST_STRUCTURAL and not _is_kept(tag)]
    if (head := page.parent.pages.first).is_ome and _ome(head.description, change) is None:
        names.append("the OME metadata")
    return names + ["smaller copies of the pages"] * bool(page.subifds)


def _is_kept(tag: TiffTag) -> bool:
    return tag.code in _KEPT or tag.dtype == _TEXT


def _descriptions(page: TiffPage, change: MetadataChange, first: bool) -> Iterator[str]:
    is_whole = change.pages is None and change.same_samples
    for text in filter(None, (page.description, page.description1)):
        if text.rstrip().endswith("OME>"):
            revised = _ome(text, change) if first else None
        elif text == page.imagej_description:
            revised = _imagej(text, change) if first else None
        elif text == page.shaped_description and not is_whole:
            revised = _shaped(text, page, change) if first else None
        else:
            revised = text
        if revised:
            yield revised
    if first and is_whole and len(change.axes) > 1 and not page.description:  # Its maker's own tags told of them.
        letters, sizes = zip(*change.axes, strict=True)
        yield json.dumps({"shape": [*sizes, *page.shape], "axes": "".join(letters) + page.axes})


def _imagej(text: str, change: MetadataChange) -> str:
    """Revise ImageJ's description, which is lines of key=value."""
    entries = dict(line.partition("=")[::2] for line in text.splitlines())
    stale = [] if change.same_samples and not change.new_type else ["min", "max", "cf", "c0", "c1"]
    if change.pages is not None:
        axis = "slices" if entries.get("slices", "1") != "1" and "frames" not in entries else "frames"
        stale += {"channels", "slices", "frames", "mode", "order"} - {axis}
        entries["images"] = entries[axis] = str(len(change.pages))
    return "".join(f"{key}={value}\n" for key, value in entries.items() if key not in stale)


def _imagej_blocks(page: TiffPage, change: MetadataChange) -> list[Any]:
    """Return the tags with ImageJ's info, colour tables, regions and a label for each page."""
    from tifffile import imagej_metadata_tag

    blocks = page.tags.valueof(_IMAGEJ_BLOCKS[1])
    if change.pages is None or not isinstance(blocks, dict):
        return [tag.astuple() for tag in page.tags if tag.code in _IMAGEJ_BLOCKS]
    if isinstance(labels := blocks.get("Labels"), list):
        blocks = blocks | {"Labels": labels[change.pages.start : change.pages.stop]}
    return list(imagej_metadata_tag(blocks, page.parent.byteorder))


def _shaped(text: str, page: TiffPage, change: MetadataChange) -> str | None:
    """Revise tifffile's description, which is JSON with the array's shape. Return None to drop it."""
    if not (text.startswith("{") and change.same_samples and change.pages):
        return None
    try:
        entries = {key: value for key, value in json.loads(text).items() if key != "truncated"}
    except ValueError:
        return None
    if "axes" in entries:
        entries["axes"] = (entries["axes"][0] if len(entries["axes"]) == page.ndim + 1 else "Q") + page.axes
    return json.dumps(entries | {"shape": [len(change.pages), *page.shape]})


def _ome(text: str, change: MetadataChange) -> str | None:
    """Revise the OME-XML, or return None if it cannot be made true of the output."""
    if not change.same_samples:
        return None
    # Readers follow these names, which would lead them back to the noisy file.
    named = {unescape(name, {"&quot;": '"'}) for name in re.findall(r'\bFileName="([^"]*)"', text)}
    own = next(iter(named)) if len(named) == 1 and "TiffData" in text else change.names[0]
    old, new = (f'FileName="{escape(name, _ENTITIES)}"' for name in (own, change.names[1]))
    text = text.replace(old, new)
    if change.new_type:
        kind = {"float32": "float", "float64": "double"}.get(change.new_type, change.new_type)
        text = re.sub(r'\sSignificantBits="\d+"', "", re.sub(r'(Pixels\b[^>]*\sType=")\w+', rf"\g<1>{kind}", text))
    return text if change.pages is None else _ome_part(text, change.pages)


def _ome_part(text: str, pages: range) -> str | None:
    try:
        document = minidom.parseString(text)
        [pixels] = document.getElementsByTagNameNS("*", "Pixels")
        sizes = {axis: int(pixels.getAttribute(f"Size{axis}")) for axis in "TZ"}
        axis = max(sizes, key=sizes.__getitem__)
        [data, *others] = pixels.getElementsByTagNameNS("*", "TiffData")
        planes = [(one, int(one.getAttribute(f"The{axis}"))) for one in pixels.getElementsByTagNameNS("*", "Plane")]
    except (ExpatError, ValueError):
        return None
    if min(sizes.values()) > 1 or sizes[axis] < pages.stop or len(pixels.getElementsByTagNameNS("*", "Channel")) > 1:
        return None
    pixels.setAttribute(f"Size{axis}", str(len(pages)))
    for plane, number in planes:
        plane.setAttribute(f"The{axis}", str(number - pages.start))
    for gone in (*others, *(plane for plane, number in planes if number not in pages)):
        pixels.removeChild(gone)
    whole = document.createElementNS(data.namespaceURI, data.tagName)
    whole.setAttribute("IFD", "0")
    whole.setAttribute("PlaneCount", str(len(pages)))
    pixels.replaceChild(whole, data)
    return document.toxml(encoding="UTF-8").decode()
