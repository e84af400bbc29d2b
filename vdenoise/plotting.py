"""Line charts and lettering, drawn with Pillow. A plotting library would add a tenth to the installation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from io import BytesIO

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

_SYSTEM_FONTS = ("DejaVuSans.ttf", "arial.ttf", "Arial.ttf", "LiberationSans-Regular.ttf", "NotoSans-Regular.ttf")
_FINER = 2  # Pillow's lines have no smooth edges, so all is drawn this much larger. Lengths below are of that size.
_TEXT, _HEADING, _TOP, _LEFT, _RIGHT, _ABOVE, _BELOW, _GAP = 28, 32, 110, 150, 40, 56, 100, 12
_MOST_TICKS, _MOST_MARKERS = 8, 100
_INK, _GRID = "black", "#e4e4e4"


@dataclass(frozen=True)
class Curve:
    """A line. It has a gap where a value is not finite."""

    name: str
    colour: str
    x: ArrayLike
    y: ArrayLike


@dataclass(frozen=True)
class Chart:
    """Curves on one pair of axes. If it `counts`, only whole numbers are marked along x."""

    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    from_zero: bool = False
    counts: bool = False


@cache
def font(size: int) -> ImageFont.FreeTypeFont:
    """Return a font of the system's, or else Pillow's own, which has no accents."""
    for name in _SYSTEM_FONTS:
        with suppress(OSError):
            return ImageFont.truetype(name, size)
    own = ImageFont.load_default(size)
    assert isinstance(own, ImageFont.FreeTypeFont)
    return own


def charts_png(heading: str, rows: Sequence[Sequence[Chart]], size: tuple[int, int]) -> bytes:
    """Draw rows of charts, under a heading and the first one's legend."""
    image = Image.new("RGB", (size[0] * _FINER, size[1] * _FINER), "white")
    draw, curves = ImageDraw.Draw(image), rows[0][0].curves
    fitting = min(_HEADING, int(_HEADING * (image.width - 2 * _GAP) / max(font(_HEADING).getlength(heading), 1)))
    draw.text((image.width / 2, _GAP), heading, _INK, font(fitting), "ma")
    widths = [font(_TEXT).getlength(curve.name) + 9 * _GAP for curve in curves]
    for curve, left in zip(curves, np.cumsum([(image.width - sum(widths)) / 2, *widths]), strict=False):
        draw.line((left, _TOP - _TEXT, left + 4 * _GAP, _TOP - _TEXT), curve.colour, 6)
        draw.text((left + 5 * _GAP, _TOP - _TEXT), curve.name, _INK, font(_TEXT), "lm")
    height = (image.height - _TOP) // len(rows)
    for row, charts in enumerate(rows):
        width = image.width // len(charts)
        for column, chart in enumerate(charts):
            image.paste(_chart(chart, width, height), (column * width, _TOP + row * height))
    image.reduce(_FINER).save(stored := BytesIO(), "png")
    return stored.getvalue()


def ticks(low: float, high: float, least_step: float = 0) -> list[float]:
    """Return round numbers within a range: multiples of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10((high - low) / _MOST_TICKS))
    step = max(next(power * x for x in (1, 2, 5, 10, 20) if (high - low) / (power * x) <= _MOST_TICKS), least_step)
    return [step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _chart(chart: Chart, width: int, height: int) -> Image.Image:
    image = Image.new("RGB", (width, height), "white")
    draw, (left, top, right, bottom) = ImageDraw.Draw(image), (_LEFT, _ABOVE, width - _RIGHT, height - _BELOW)
    x_range = _range([curve.x for curve in chart.curves], from_zero=False)
    y_range = _range([curve.y for curve in chart.curves], from_zero=chart.from_zero)
    for value in ticks(*x_range, chart.counts):
        x = float(np.interp(value, x_range, (left, right)))
        draw.line((x, top, x, bottom), _GRID, 2)
        draw.text((x, bottom + _GAP), f"{value:.8g}", _INK, font(_TEXT), "ma")
    for value in ticks(*y_range):
        y = float(np.interp(value, y_range, (bottom, top)))
        draw.line((left, y, right, y), _GRID, 2)
        draw.text((left - _GAP, y), f"{value:.6g}", _INK, font(_TEXT), "rm")
    draw.rectangle((left, top, right, bottom), outline=_INK, width=2)
    for curve in chart.curves:
        across, up = np.asarray(curve.x, float), np.asarray(curve.y, float)
        points = np.stack([np.interp(across, x_range, (left, right)), np.interp(up, y_range, (bottom, top))], 1)
        for run in np.ma.clump_unmasked(np.ma.masked_invalid(up)):  # type: ignore[no-untyped-call, unused-ignore]
            draw.line(points[run].ravel().tolist(), curve.colour, 4)
            for x, y in points[run] if len(up) <= _MOST_MARKERS or len(points[run]) == 1 else ():
                draw.ellipse((x - 5, y - 5, x + 5, y + 5), curve.colour)
    draw.text(((left + right) / 2, top - _GAP), chart.title, _INK, font(_TEXT), "md")
    draw.text(((left + right) / 2, height - _GAP), chart.x_label, _INK, font(_TEXT), "md")
    turned = image.transpose(Image.Transpose.ROTATE_270)
    ImageDraw.Draw(turned).text((height - (top + bottom) / 2, _GAP), chart.y_label, _INK, font(_TEXT), "ma")
    return turned.transpose(Image.Transpose.ROTATE_90)


def _range(series: Sequence[ArrayLike], *, from_zero: bool) -> tuple[float, float]:
    values = np.concatenate([np.ravel(each) for each in series])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    if from_zero:
        return 0, 1.1 * max(high, 0.5)
    margin = max(0.05 * (high - low), 1e-4) if high > low else 0.5
    return low - margin, high + margin
