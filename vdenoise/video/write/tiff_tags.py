"""The metadata of a TIFF page, carried over to the page that takes its place."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

from vdenoise.errors import InputError
from vdenoise.video.read.tiff_pages import (
    DESCRIPTION,
    IMAGEJ_BLOCKS,
    SOFTWARE,
    TEXT,
    is_kept,
    is_own_tag,
    page_at,
    page_offsets,
    parsing,
)
from vdenoise.video.write.ome import cut_to, other_files, relinked

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage

_RESOLUTION = (282, 283, 296)
_LAST_STRUCTURAL = 532
_MICRO_MANAGER_MARKS = ((54773648).to_bytes(4), (54773648).to_bytes(4, "little"))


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
        companions: The recording's other files that are part of the output, or will stand beside it.
    """

    pages: range | None
    names: tuple[str, str]
    same_samples: bool = True
    new_type: str = ""
    axes: tuple[tuple[str, int], ...] = ()
    unlisted: bool = False
    companions: frozenset[str] = frozenset()


def carried(page: TiffPage, change: MetadataChange, *, first: bool) -> dict[str, Any]:
    """Return `TiffWriter.write`'s arguments for a page's metadata. Only a file's `first` page describes the whole."""
    tags = [tag for tag in page.tags if is_kept(tag) and tag.code not in (DESCRIPTION, SOFTWARE, *IMAGEJ_BLOCKS)]
    head = page.parent.pages.first
    extra = [tag.astuple() for tag in tags] + (_imagej_blocks(head, change) if first else [])
    texts = _descriptions(head if first and not page.description else page, change, first)
    extra[:0] = [(DESCRIPTION, TEXT, 0, text.encode(), True) for text in texts]
    arguments: dict[str, Any] = {"extratags": extra, "software": page.software.encode() or False}
    across, down, unit = map(page.tags.valueof, _RESOLUTION)
    if across and down and all(isinstance(each, tuple) and len(each) == 2 and each[1] for each in (across, down)):
        arguments |= {"resolution": (across, down), "resolutionunit": unit if unit in range(1, 6) else 2}
    return arguments


def dropped(page: TiffPage, change: MetadataChange) -> list[str]:
    """Return the names of the metadata that `carried` leaves out."""
    names = [tag.name for tag in page.tags if tag.code > _LAST_STRUCTURAL and not is_kept(tag)]
    if (head := page.parent.pages.first).is_ome and _ome(head.description, change) is None:
        names.append("the OME metadata")
    page.parent.filehandle.seek(8)
    names += ["Micro-Manager's summary and index"] * (page.parent.filehandle.read(4) in _MICRO_MANAGER_MARKS)
    return names + ["smaller copies of the pages"] * bool(page.subifds)


def left_behind(page: TiffPage, change: MetadataChange) -> set[str]:
    """Return the names of the other files of an OME recording, if the output no longer belongs with them."""
    head = page.parent.pages.first
    others = other_files(head.description, change.names[0]) if head.is_ome else set()
    return set() if others <= change.companions or _ome(head.description, change) is None else others


def has_tags_for_each_page(tiff: TiffFile) -> bool:
    """Tell whether the second page has tags to carry that differ from the first's, as Micro-Manager writes them."""
    with suppress(InputError), parsing(""):  # A salvaged stack's list may end after the first.
        pages = [page_at(tiff, offset) for offset in islice(page_offsets(tiff), 2)]
        first, *second = ({tag.astuple() for tag in page.tags if is_own_tag(tag)} for page in pages)
        return any(tags - first for tags in second)
    return False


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

    blocks = page.tags.valueof(IMAGEJ_BLOCKS[1])
    if change.pages is None or not isinstance(blocks, dict):
        return [tag.astuple() for tag in page.tags if tag.code in IMAGEJ_BLOCKS]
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
    if (revised := relinked(text, *change.names, change.companions)) is None:
        return None
    text = revised
    if change.new_type:
        kind = {"float32": "float", "float64": "double"}.get(change.new_type, change.new_type)
        text = re.sub(r'\sSignificantBits="\d+"', "", re.sub(r'(Pixels\b[^>]*\sType=")\w+', rf"\g<1>{kind}", text))
    return text if change.pages is None else cut_to(text, change.pages)
