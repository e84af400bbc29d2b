"""A picture's colours for an ordinary screen: wide gamuts are converted, and HDR is tone-mapped."""

from dataclasses import replace

import cv2
import numpy as np

from vdenoise.frames import Floats, Shape
from vdenoise.pipeline.clip.scaling import Scaling
from vdenoise.video import Picture
from vdenoise.video.format.matrices import BT2020, UNSPECIFIED, usual_matrix
from vdenoise.video.format.transfer import HLG, PQ, to_light

# H.273's numbers.
_LINEAR, _DISPLAY_P3 = 8, 12
_TO_BT709 = {
    BT2020: [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]],
    _DISPLAY_P3: [[1.2249, -0.2249, 0.0], [-0.0421, 1.0421, 0.0], [-0.0196, -0.0786, 1.0983]],
}
_GAMMA = 2.2
_WHITE_NITS, _HLG_PEAK_NITS = 203, 1000  # BT.2408.
_KNEE = 0.5  # Light below this share of white is left as it is.


def is_hdr(picture: Picture) -> bool:
    return picture.coding.colour.transfer in (PQ, HLG)


def visible(scaling: Scaling, picture: Picture) -> Picture:
    """Stretch a picture of counts for the screen, where it would otherwise be black or white."""
    if not scaling.is_drastic:
        return picture
    return replace(picture, samples=picture.replaced(scaling.to_stages(picture.planes())).samples_for(picture.coding))


def shrunk(picture: Picture, step: int) -> Picture:
    """Average a picture down by about this factor. Its samples become floats, which only suits showing it."""
    if step == 1:
        return picture
    rows, columns = (-(-side // step) for side in picture.samples[0].shape)
    shapes = (*picture.coding.layout.shapes(columns, rows), (rows, columns))  # The last is for any alpha.
    pairs = zip(picture.samples, shapes, strict=False)
    small = (cv2.resize(one.astype(np.float32), shape[::-1], interpolation=cv2.INTER_AREA) for one, shape in pairs)
    return replace(picture, samples=tuple(small))


def screen_rgb(picture: Picture, frame_shape: Shape, *, as_signal: bool = False) -> Floats:
    """Convert a picture, which may be a crop, to a screen's RGB: (rows, columns, 3) within 0..255.

    `as_signal` leaves the primaries and the transfer as they are, which is what a LUT expects.
    """
    colour = picture.coding.colour
    if colour.matrix == UNSPECIFIED:  # Players guess it from the size of the whole frame.
        colour = replace(colour, matrix=usual_matrix(frame_shape))
    rgb = replace(picture, coding=replace(picture.coding, colour=colour)).rgb()
    if as_signal or (colour.transfer not in (_LINEAR, PQ, HLG) and colour.primaries not in _TO_BT709):
        return np.clip(rgb, 0, 255)
    light = _light(np.clip(rgb / 255, 0, 1), colour.transfer)
    if colour.primaries in _TO_BT709:
        light = np.maximum(light @ np.array(_TO_BT709[colour.primaries], np.float32).T, 0)
    if is_hdr(picture):
        light = _rolled_off(light)
    return np.asarray(255 * np.minimum(light, 1) ** (1 / _GAMMA), np.float32)


def brightening(stops: float) -> float:
    """Return the factor on screen values that raises the exposure so much."""
    return float(2 ** (stops / _GAMMA))


def _light(signal: Floats, transfer: int) -> Floats:
    """Convert a signal to linear light, with white at 1."""
    if transfer == PQ:
        return np.asarray(to_light(signal, PQ) * (10_000 / _WHITE_NITS), np.float32)
    if transfer == HLG:
        scene = to_light(signal, HLG)
        luminance = scene @ np.array([0.2627, 0.678, 0.0593], np.float32)
        return np.asarray(scene * luminance[..., None] ** 0.2 * (_HLG_PEAK_NITS / _WHITE_NITS), np.float32)
    return signal if transfer == _LINEAR else signal**_GAMMA


def _rolled_off(light: Floats) -> Floats:
    """Make highlights approach 1 smoothly. All three channels are scaled alike, which keeps the hue."""
    brightest = np.maximum(light.max(axis=-1, keepdims=True), _KNEE)
    excess = (brightest - _KNEE) / (1 - _KNEE)
    return np.multiply(light, (_KNEE + (1 - _KNEE) * excess / (1 + excess)) / brightest, dtype=np.float32)
