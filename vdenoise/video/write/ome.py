"""OME-XML, revised so that it is true of the output. Readers follow its file names, even back to noisy files."""

from __future__ import annotations

import re
import uuid
from collections.abc import Collection
from itertools import chain
from xml.dom import minidom
from xml.parsers.expat import ExpatError
from xml.sax.saxutils import escape, unescape

import numpy as np

_ENTITIES, _UNESCAPED = {'"': "&quot;"}, {"&quot;": '"'}
_AXES = "ZCT"
_LONGEST_TEXT, _MOST_PLANES = 1 << 28, 1 << 22


def other_files(text: str, own_name: str) -> set[str]:
    """Return the names of the other files of a recording."""
    return _named(text) - {_own(text, own_name)}


def relinked(text: str, own_name: str, new_name: str, companions: frozenset[str]) -> str | None:
    """Return the XML of a file under a new name, or None if it cannot be made true.

    It goes on naming the recording's other files only if they are all among its `companions`.
    """
    own = _own(text, own_name)
    if not _named(text) - {own} <= companions:
        if (alone := _alone(text, own)) is None:
            return None
        text = alone
    old, new = (f'FileName="{escape(name, _ENTITIES)}"' for name in (own, new_name))
    return text.replace(old, new)


def cut_to(text: str, pages: range) -> str | None:
    """Return the XML of some pages of a single series, or None if it describes anything else."""
    try:
        document = _parsed(text)
        [pixels] = _all(document, "Pixels")
        sizes = {axis: int(pixels.getAttribute(f"Size{axis}")) for axis in "TZ"}
        axis = max(sizes, key=sizes.__getitem__)
        [data, *others] = _all(pixels, "TiffData")
        planes = [(one, int(one.getAttribute(f"The{axis}"))) for one in _all(pixels, "Plane")]
    except (ExpatError, ValueError, RecursionError):
        return None
    if min(sizes.values()) > 1 or sizes[axis] < pages.stop or len(_all(pixels, "Channel")) > 1:
        return None
    pixels.setAttribute(f"Size{axis}", str(len(pages)))
    for plane, number in planes:
        plane.setAttribute(f"The{axis}", str(number - pages.start))
    _remove([*others, *(plane for plane, number in planes if number not in pages)])
    _remove(list(data.childNodes))
    for name in list(data.attributes.keys()):
        data.removeAttribute(name)
    data.setAttribute("IFD", "0")
    data.setAttribute("PlaneCount", str(len(pages)))
    return document.toxml(encoding="UTF-8").decode()


def _named(text: str) -> set[str]:
    names = re.findall(r'<(?:\w+:)?(?:UUID|BinaryOnly)\b[^<>]*\b(?:FileName|MetadataFile)="([^"]*)"', text)
    return {unescape(name, _UNESCAPED) for name in names}


def _own(text: str, name: str) -> str:
    """Return the name that the XML has for its own file, which may have been renamed since."""
    if root := re.search(r'<(?:\w+:)?OME\b[^<>]*\sUUID="([^"]+)"', text):
        found = re.findall(rf'FileName="([^"<>]*)"\s*>\s*{re.escape(root[1])}\s*<', text)
        if len(set(found)) == 1:
            return unescape(found[0], _UNESCAPED)
    named = _named(text)
    return named.pop() if len(named) == 1 and "TiffData" in text else name


def _alone(text: str, own: str) -> str | None:
    """Return the XML of a recording that has only the planes in this file."""
    try:
        document = _parsed(text)
        images = _all(document, "Image")
        gone = [image for image in images if not any(_keep_own(pixels, own) for pixels in _all(image, "Pixels"))]
    except (ExpatError, ValueError, OverflowError, RecursionError):
        return None
    if len(gone) == len(images) or (root := document.documentElement) is None:
        return None
    names = {image.getAttribute("ID") for image in gone}
    _remove([*gone, *(each for each in _all(document, "ImageRef") if each.getAttribute("ID") in names)])
    if old := root.getAttribute("UUID"):  # Another recording must not pass for the old one.
        root.setAttribute("UUID", uuid.uuid5(uuid.NAMESPACE_URL, old).urn)
    return document.toxml(encoding="UTF-8").decode()


def _keep_own(pixels: minidom.Element, own: str) -> bool:
    """Leave only the planes in this file, numbered from 0 along each axis. Tell whether there are any."""
    channels, listed = _all(pixels, "Channel"), _all(pixels, "TiffData")
    samples = max(1, int(channels[0].getAttribute("SamplesPerPixel") or 1)) if channels else 1
    order = pixels.getAttribute("DimensionOrder")[2:]
    if sorted(order) != sorted(_AXES):
        raise ValueError("an unknown order of the axes")
    sizes = {axis: max(1, int(pixels.getAttribute(f"Size{axis}")) // (samples if axis == "C" else 1)) for axis in order}
    kept = [data for data in listed if all(link.getAttribute("FileName") == own for link in _all(data, "UUID"))]
    runs = [_planes(data, sizes) for data in kept]
    if sum(run.stop - run.start for run in runs) > _MOST_PLANES:
        raise ValueError("too many planes")
    places = np.unravel_index(np.array([*chain(*runs)], int), tuple(sizes.values()), "F")
    numbers = {
        x: {old: new for new, old in enumerate(np.unique(at).tolist())} for x, at in zip(order, places, strict=True)
    }
    gone = [*set(listed).difference(kept), *(link for data in kept for link in _all(data, "UUID"))]
    for prefix, elements in (("First", kept), ("The", _all(pixels, "Plane"))):
        for element in elements:
            new = {axis: numbers[axis].get(int(element.getAttribute(prefix + axis) or 0)) for axis in order}
            gone += [element] * (None in new.values())
            for axis, number in new.items():
                element.setAttribute(prefix + axis, str(number))
    _remove([*gone, *(channel for number, channel in enumerate(channels) if number not in numbers["C"])])
    for axis in order:
        pixels.setAttribute(f"Size{axis}", str(len(numbers[axis]) * (samples if axis == "C" else 1)))
    return any(runs)


def _planes(data: minidom.Element, sizes: dict[str, int]) -> range:
    """Return the numbers of the planes that a TiffData element covers. `sizes` has the fastest axis first."""
    first, total = 0, 1
    for axis, size in sizes.items():
        first, total = first + total * int(data.getAttribute(f"First{axis}") or 0), total * size
    count = int(data.getAttribute("PlaneCount") or (1 if data.hasAttribute("IFD") else total))
    return range(first, max(first, min(first + count, total)))


def _parsed(text: str) -> minidom.Document:
    if len(text) > _LONGEST_TEXT or "<!ENTITY" in text:
        raise ValueError("it could fill the memory")
    return minidom.parseString(text)


def _all(parent: minidom.Document | minidom.Element, name: str) -> list[minidom.Element]:
    return list(parent.getElementsByTagNameNS("*", name))


def _remove(nodes: Collection[minidom.Node]) -> None:
    """Remove nodes all at once. One by one, it would take the square of their number."""
    gone = set(nodes)
    for parent in {node.parentNode for node in gone if node.parentNode}:
        parent.childNodes[:] = [child for child in parent.childNodes if child not in gone]  # type: ignore[index, misc]
