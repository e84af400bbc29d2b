"""A preview as a still sheet, or as the frames of a split screen."""

import textwrap
from collections.abc import Iterator
from io import BytesIO

import numpy as np
from PIL import Image, ImageDraw

from vdenoise.noise.report import summary
from vdenoise.plotting import font
from vdenoise.preview.contents import REPAIR_GAIN, Preview, Variant
from vdenoise.preview.screen import brightening
from vdenoise.preview.view import Pixels
from vdenoise.video.format.stream_info import ICC_PROFILE

_GROUND, _INK, _FAINT, _ACCENT = "#17181a", "#ececec", "#a4a8ae", "#ffc247"
_GAP, _LINE, _TEXT = 12, 32, 20
_PANEL_SIDE, _LARGEST_DOUBLED = 800, 1000
_MAP_HEIGHT = 150
_LEAST_SHEET_WIDTH = 1200
_SCREEN_SIDE = 1280


def png(image: Image.Image, preview: Preview) -> bytes:
    """Encode the image as a PNG, with the source's ICC profile if it has one for RGB."""
    profile, stored = preview.source.info.side_data.get(ICC_PROFILE, b""), BytesIO()
    image.save(stored, "png", compress_level=2, icc_profile=profile if profile[16:20] == b"RGB " else None)
    return stored.getvalue()


def sheet_png(preview: Preview, stops: float) -> bytes:
    """Draw a sheet with a row for each setting: before, after, the removed noise, and any repairs."""
    longest = max(_size(preview, 1))
    zoom = max(_PANEL_SIDE // longest, 2) if longest <= _LARGEST_DOUBLED else 1
    width = max(_columns(preview) * (_size(preview, zoom)[0] + _GAP) + _GAP, _LEAST_SHEET_WIDTH)
    parts = [
        _heading(preview, zoom, stops, width),
        *(_row(preview, variant, zoom, stops, width) for variant in preview.variants),
    ]
    return png(Image.fromarray(np.concatenate([np.asarray(part) for part in parts])), preview)


def split_screen(preview: Preview, stops: float) -> Iterator[Pixels]:
    """Yield frames whose left half is before and right half after. Their sides are even, as players need."""
    zoom = max(_SCREEN_SIDE // max(_size(preview, 1)), 1)
    width, height = (side + side % 2 for side in _size(preview, zoom))
    [variant], middle, letters = preview.variants, width // 4 * 2, font(max(min(width, height) // 30, 12))
    for pair in zip(preview.before, variant.after, strict=True):
        before, screen = (_enlarged(_brightened(pixels, stops), preview, zoom, (width, height)) for pixels in pair)
        screen.paste(before.crop((0, 0, middle, height)))
        draw = ImageDraw.Draw(screen)
        draw.rectangle((middle - 1, 0, middle, height), _INK)
        for text, x, anchor in (("before", middle - _GAP, "ra"), ("after", middle + _GAP, "la")):
            draw.text((x, _GAP), text, _INK, letters, anchor, stroke_width=2, stroke_fill=_GROUND)
        draw.text(
            (width - _GAP, height - _GAP), variant.label, _INK, letters, "rd", stroke_width=2, stroke_fill=_GROUND
        )
        yield np.asarray(screen)


def _heading(preview: Preview, zoom: int, stops: float, width: int) -> Image.Image:
    view = f"{preview.place}, at {zoom}00%" + (f", exposure +{stops:g}" if stops else "")
    overview = _overview(preview, stops) if preview.view.shown != preview.view.frame else None
    left = 2 * _GAP + overview.width if overview else _GAP
    notes = [view, summary(preview.profile), " ".join(preview.remarks)]
    lines = [(line, _INK) for line in _wrapped(preview.name, width - left)]
    lines += [(line, _FAINT) for note in notes for line in _wrapped(note, width - left)]
    heading = Image.new("RGB", (width, max(len(lines) * _LINE, _MAP_HEIGHT if overview else 0) + 2 * _GAP), _GROUND)
    if overview:
        heading.paste(overview, (_GAP, _GAP))
    for number, (line, colour) in enumerate(lines):
        ImageDraw.Draw(heading).text((left, _GAP + number * _LINE), line, colour, font(_TEXT))
    return heading


def _overview(preview: Preview, stops: float) -> Image.Image:
    """Draw the whole frame, with the part that is shown marked."""
    frame, shown, (across, down) = preview.view.frame, preview.view.shown, preview.view.stretch
    width = min(max(round(_MAP_HEIGHT * frame.width * across / (frame.height * down)), 1), 3 * _MAP_HEIGHT)
    image = Image.fromarray(_brightened(preview.overview, stops)).resize((width, _MAP_HEIGHT))
    corners = [(shown.left, shown.top), (shown.left + shown.width, shown.top + shown.height)]
    box = [(x * (width - 1) / frame.width, y * (_MAP_HEIGHT - 1) / frame.height) for x, y in corners]
    ImageDraw.Draw(image).rectangle(box, outline=_ACCENT, width=2)
    return image


def _columns(preview: Preview) -> int:
    return 3 + any(variant.repaired for variant in preview.variants)


def _row(preview: Preview, variant: Variant, zoom: int, stops: float, width: int) -> Image.Image:
    before, after, gain = preview.before[0], variant.after[0], preview.residual_gain()
    repaired = variant.repaired[0] if variant.repaired else before
    panels = {
        "Before": _brightened(before, stops),
        f"After: {variant.label}": _brightened(after, stops),
        f"Removed noise, x{gain}": _clipped(128 + gain * (repaired.astype(np.int16) - after)),
    }
    if variant.repaired:
        changes = REPAIR_GAIN * (before.astype(np.int16) - repaired)
        panels[f"Repairs, x{REPAIR_GAIN}"] = _clipped(128 + changes)
    size, column = _size(preview, zoom), (width - _GAP) // _columns(preview)
    lines = _wrapped(f"Full run: {variant.forecast}.   {variant.command}", width)
    lines += _wrapped(f"Repaired in the frames of this preview: {variant.repairs}.", width) if variant.repairs else []
    row = Image.new("RGB", (width, size[1] + (len(lines) + 1) * _LINE + 2 * _GAP), _GROUND)
    draw = ImageDraw.Draw(row)
    for number, (title, pixels) in enumerate(panels.items()):
        draw.text((_GAP + number * column, 2), _wrapped(title, column + _TEXT)[0], _INK, font(_TEXT))
        row.paste(_enlarged(pixels, preview, zoom, size), (_GAP + number * column, _LINE))
    for number, line in enumerate(lines, 1):
        draw.text((_GAP, size[1] + _GAP + number * _LINE), line, _FAINT, font(_TEXT))
    return row


def _size(preview: Preview, zoom: int) -> tuple[int, int]:
    across, down = preview.view.stretch
    return round(preview.view.shown.width * across * zoom), round(preview.view.shown.height * down * zoom)


def _enlarged(pixels: Pixels, preview: Preview, zoom: int, padded: tuple[int, int]) -> Image.Image:
    """Enlarge by repeating pixels, since interpolation would smooth the noise."""
    image = Image.fromarray(pixels).resize(_size(preview, zoom), Image.Resampling.NEAREST)
    return image.crop((0, 0, *padded))


def _brightened(pixels: Pixels, stops: float) -> Pixels:
    return _clipped(np.rint(np.arange(256) * brightening(stops)))[pixels]


def _clipped(values: np.ndarray) -> Pixels:
    return np.clip(values, 0, 255).astype(np.uint8)


def _wrapped(text: str, width: int) -> list[str]:
    letters = (width - 2 * _GAP) * len(text) / max(font(_TEXT).getlength(text), 1)
    return textwrap.wrap(text, max(int(0.95 * letters), 1), break_on_hyphens=False) or [""]
