"""Other denoisers, to run beside ours. Each takes (frames, rows, columns) float32 in 0..255 and a strength.

They need Python 3.12 or later and `pip install vapoursynth==77 vapoursynth-bm3dcpu vapoursynth-mvtools`.
"""

from functools import partial
from typing import Any

import numpy as np
import vapoursynth as vs

vs.core.num_threads = 2


def yardstick(video: np.ndarray, sigma: float = 20) -> np.ndarray:
    """The run whose wall time is Y."""
    return vbm3d(video, sigma, radius=2, step=8)


def vbm3d(video: np.ndarray, sigma: float, *, radius: int, step: int) -> np.ndarray:
    """Two passes of the hand-written AVX2 V-BM3D plugin."""
    noisy = _clip(video)
    settings = {"sigma": sigma, "radius": radius, "block_step": step}
    first = vs.core.bm3dcpu.BM3Dv2(noisy, **settings)
    return _array(vs.core.bm3dcpu.BM3Dv2(noisy, ref=first, **settings), peak=1)


def mvtools(video: np.ndarray, strength: float) -> np.ndarray:
    """Motion-compensated averaging of seven frames."""
    mv = vs.core.mv
    noisy = vs.core.std.Expr(_clip(video), "x 65535 *", vs.GRAY16)
    levels = mv.Super(noisy, pel=2)
    vectors = []
    for distance in (1, 2, 3):
        for backward in (True, False):
            vectors.append(mv.Analyse(levels, isb=backward, delta=distance, blksize=16, overlap=8, truemotion=False))
    return _array(mv.Degrain3(noisy, levels, *vectors, thsad=int(150 * strength), thscd1=16000, thscd2=255), 65535)


def _clip(video: np.ndarray) -> Any:
    frames, rows, columns = video.shape
    empty = vs.core.std.BlankClip(format=vs.GRAYS, length=frames, height=rows, width=columns)

    def load(n: int, f: Any) -> Any:
        filled = f.copy()
        np.multiply(video[n], np.float32(1 / 255), out=np.asarray(filled[0]))
        return filled

    return vs.core.std.ModifyFrame(empty, empty, load)


def _array(clip: Any, peak: int) -> np.ndarray:
    return np.stack([np.float32(255 / peak) * np.asarray(frame[0]) for frame in clip.frames()])


PEERS = {
    "V-BM3D plugin, quick": yardstick,
    "V-BM3D plugin, careful": partial(vbm3d, radius=4, step=4),
    "MVTools Degrain3": mvtools,
}
