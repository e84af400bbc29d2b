"""The result of a comparison: as text, as JSON and as a plot."""

import json
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vdenoise.compare.metrics import psnr
from vdenoise.plotting import Chart, Curve, charts_png

FORMAT, VERSION = "vdenoise-comparison", 1
_ALL = "all"


class Score(NamedTuple):
    psnr: float
    ssim: float


@dataclass(frozen=True)
class Scores:
    """The errors and similarities of each frame and plane.

    Attributes:
        weights: Each plane's share of the samples.
        first: The number of the first frame.
        errors: Mean squared errors, (frames, planes).
        similarities: SSIM, (frames, planes).
    """

    planes: tuple[str, ...]
    weights: NDArray[np.float64]
    peak: float
    first: int
    errors: NDArray[np.float64]
    similarities: NDArray[np.float64]

    def overall(self) -> dict[str, Score]:
        """Return the score of each plane and of all. PSNR is that of one mean squared error over all frames."""
        return self._scored(self.errors.mean(axis=0), self.similarities.mean(axis=0))

    def by_frame(self) -> dict[int, dict[str, Score]]:
        return dict(enumerate(map(self._scored, self.errors, self.similarities), self.first))

    def describe(self, per_frame: bool) -> str:
        frames = {number: scores[_ALL] for number, scores in self.by_frame().items()}
        overall = self.overall()
        lines = [*_table("frame", frames), ""] if per_frame else []
        lines += _table("plane", overall if len(self.planes) > 1 else {_ALL: overall[_ALL]})
        if not self.errors.any():
            lines += ["", "The two are identical."]
        elif len(frames) > 1:
            worst = min(frames, key=frames.__getitem__)
            lines += ["", f"{len(frames)} frames; the worst is frame {worst}, at {frames[worst].psnr:.2f} dB."]
        return "\n".join(lines)

    def to_json(self) -> str:
        frames = [{"frame": number, **_record(scores)} for number, scores in self.by_frame().items()]
        head = {"format": FORMAT, "version": VERSION, "frames": len(frames)}
        return json.dumps({**head, **_record(self.overall()), "per_frame": frames}, allow_nan=False)

    def plot_png(self) -> bytes:
        frames, overall = self.by_frame(), self.overall()[_ALL]
        colours = ["#d55e00", "#009e73", "#0072b2"] if self.planes[0] == "R" else ["#888888", "#0072b2", "#d55e00"]
        planes = (dict(zip(self.planes, colours, strict=True)) if len(self.planes) > 1 else {}) | {_ALL: "black"}
        psnrs, ssims = (
            [
                Curve(name, colour, [*frames], [x[name][kind] for x in frames.values()])
                for name, colour in planes.items()
            ]
            for kind in range(2)
        )
        remark = "" if self.errors.all() else "PSNR is not drawn where the two are identical"
        rows = [[Chart(remark, "", "PSNR (dB)", psnrs, counts=True)], [Chart("", "frame", "SSIM", ssims, counts=True)]]
        return charts_png(f"PSNR {overall.psnr:.2f} dB, SSIM {overall.ssim:.4f}", rows, (1100, 660))

    def _scored(self, errors: NDArray[np.float64], similarities: NDArray[np.float64]) -> dict[str, Score]:
        rows = [*zip(self.planes, errors, similarities, strict=True)]
        rows.append((_ALL, errors @ self.weights, similarities @ self.weights))
        return {name: Score(psnr(float(error), self.peak), float(similarity)) for name, error, similarity in rows}


def _table(heading: str, rows: dict[Any, Score]) -> list[str]:
    lines = [f"{name!s:<8}{score.psnr:9.2f}{score.ssim:9.4f}" for name, score in rows.items()]
    return [f"{heading:<8}{'PSNR, dB':>9}{'SSIM':>9}", *lines]


def _record(scores: dict[str, Score]) -> dict[str, Any]:
    """Return the scores for JSON. It has no infinity, so the PSNR of identical planes is null."""
    planes = {
        name: {"psnr": round(score.psnr, 4) if math.isfinite(score.psnr) else None, "ssim": round(score.ssim, 6)}
        for name, score in scores.items()
    }
    return {**planes.pop(_ALL), "planes": planes}
