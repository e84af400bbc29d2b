"""What an image file holds beside its picture, whatever its format.

Each format's module has `SIGNATURES`, and the three functions that those here pass an image on to.
"""

from collections.abc import Mapping
from types import ModuleType

from vdenoise.video.read import dpx, exr, photo_tags


def names(image: bytes) -> set[str]:
    """Return users' words for all that the file holds beside its picture and its tags."""
    return set(kind.names(image)) if (kind := _format(image)) else set()


def tags(image: bytes) -> dict[str, str]:
    return dict(kind.tags(image)) if (kind := _format(image)) else {}


def carried(image: bytes, original: bytes, labels: Mapping[str, str]) -> bytes:
    """Return a newly encoded image with all that it can hold of the original file, if any, and of the labels."""
    return bytes(kind.carried(image, original, labels)) if (kind := _format(image)) else image


def stated_rate(image: bytes) -> float:
    """Return the frame rate that a film scan or a render states, or 0."""
    return float(kind.rate(image)) if (kind := _format(image)) and kind is not photo_tags else 0.0


def _format(image: bytes) -> ModuleType | None:
    return next((kind for kind in (dpx, exr, photo_tags) if image.startswith(kind.SIGNATURES)), None)
