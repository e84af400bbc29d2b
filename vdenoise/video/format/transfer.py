"""The two HDR curves of BT.2100, between a signal and light that both run from 0 to 1."""

import numpy as np

from vdenoise.frames import Floats

PQ, HLG = 16, 18  # H.273's numbers.
_M1, _M2, _C1, _C2, _C3 = 0.1593017578125, 78.84375, 0.8359375, 18.8515625, 18.6875
_A, _B, _C = 0.17883277, 0.28466892, 0.55991073


def to_light(signal: Floats, transfer: int) -> Floats:
    """Return the scene's light for HLG, and for any other transfer the display's light by PQ."""
    if transfer == HLG:
        return np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - _C) / _A) + _B) / 12)
    root = signal ** (1 / _M2)
    return np.asarray((np.maximum(root - _C1, 0) / (_C2 - _C3 * root)) ** (1 / _M1))


def to_signal(light: Floats, transfer: int) -> Floats:
    if transfer == HLG:
        return np.where(light <= 1 / 12, np.sqrt(3 * light), _A * np.log(np.maximum(12 * light, 1) - _B) + _C)
    power = light**_M1
    return np.asarray(((_C1 + _C2 * power) / (1 + _C3 * power)) ** _M2)
