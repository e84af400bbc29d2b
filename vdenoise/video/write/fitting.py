"""Encoding a segment again until it fits its size limit.

Each choice follows from the segment's own frames and from byte counts, so the result is the same on any machine.
"""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from types import TracebackType

import numpy as np

from vdenoise.video.format.libav import PACKETS_ONLY, open_input, stored_size, writing
from vdenoise.video.format.picture import Picture
from vdenoise.video.write.dials import Dial
from vdenoise.video.write.plan import OutputPlan
from vdenoise.video.write.segments import SegmentEncoder
from vdenoise.video.write.sizing import SizeLimit

# Shares of the limit. A segment that fits and is close enough gets no further pass.
AIM, _CLOSE_ENOUGH = 0.925, 0.85


def segment_encoder(plan: OutputPlan, path: Path | str) -> SegmentEncoder | FittingEncoder:
    """Either is used alike. This one heeds the plan's size limit."""
    return SegmentEncoder(plan, path) if plan.limit is None else FittingEncoder(plan, plan.limit, Path(path))


class FittingEncoder:
    """The first pass runs as the pictures arrive. For the others they wait, uncompressed, beside the segment."""

    def __init__(self, plan: OutputPlan, limit: SizeLimit, path: Path) -> None:
        self._plan, self._limit, self._path = plan, limit, path
        self._frames = range(0)
        self._top_first: list[bool | None] = []
        self._open, self._first_pass = ExitStack(), ExitStack()

    def __enter__(self) -> FittingEncoder:
        with writing(self._path):
            self._spool = self._open.enter_context(tempfile.TemporaryFile(dir=self._path.parent))
        self._open.enter_context(self._first_pass)
        return self

    def write(self, picture: Picture) -> None:
        traits = self._plan.encoding.traits
        samples = picture.samples_for(traits.coding, interlaced=traits.interlaced)
        if not self._frames:
            self._frames, self._kinds = range(picture.index, picture.index), [(c.shape, c.dtype) for c in samples]
            dial = self._limit.dial
            guess = dial.halvings_to(AIM * self._limit.per_frame(picture.index), traits)
            self._step = _nearest(dial, range(len(dial.values)), guess)
            self._encoder = self._first_pass.enter_context(self._pass(self._step, self._path))
        self._encoder.write(Picture(picture.index, traits.coding, samples, top_first=picture.top_first))
        self._top_first.append(picture.top_first)
        with writing(self._path):
            for channel in samples:
                self._spool.write(np.ascontiguousarray(channel).data)
        self._frames = range(self._frames.start, self._frames.stop + 1)

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        try:
            with writing(self._path), self._open:
                self._first_pass.__exit__(kind, error, _)
                if kind is None:
                    self._fit()
        except BaseException:
            self._path.unlink(missing_ok=True)
            if kind is None:
                raise

    def _fit(self) -> None:
        most, sizes = self._limit.bytes_for(self._frames), {self._step: payload(self._path)}
        attempt = self._path.with_name(f"again-{self._path.name}")
        while (step := next_step(self._limit.dial, sizes, most)) is not None:
            with self._pass(step, attempt) as encoder:
                for picture in self._pictures():
                    encoder.write(picture)
            sizes[step] = payload(attempt)
            if step == best_step(sizes, most):
                attempt.replace(self._path)
            else:
                attempt.unlink()

    def _pass(self, step: int, path: Path) -> SegmentEncoder:
        return SegmentEncoder(replace(self._plan, encoding=self._limit.dial.turned(self._plan.encoding, step)), path)

    def _pictures(self) -> Iterator[Picture]:
        self._spool.seek(0)
        for index, top_first in zip(self._frames, self._top_first, strict=True):
            samples = tuple(np.empty(shape, dtype) for shape, dtype in self._kinds)
            for channel in samples:
                self._spool.readinto(channel.data)
            yield Picture(index, self._plan.encoding.traits.coding, samples, top_first=top_first)


def best_step(sizes: dict[int, int], most: int) -> int:
    """Of those tried: the finest that fits, or else the finest that is about as small as any."""
    bound = most if min(sizes.values()) <= most else 1.1 * min(sizes.values())
    return min(step for step, size in sizes.items() if size <= bound)


def next_step(dial: Dial, sizes: dict[int, int], most: int) -> int | None:
    """The step of the dial to try after those that gave these sizes, by the secant method. None when it is done."""
    fitting = min((step for step, size in sizes.items() if size <= most), default=len(dial.values))
    untried = range(max((step + 1 for step in sizes if step < fitting), default=0), fitting)
    fits = sum(size <= most for size in sizes.values())  # Each makes the next less worth its time.
    if not untried or (fits and sizes[fitting] >= most * _CLOSE_ENOUGH**fits):
        return None
    excess = {step: math.log2(size / (AIM * most)) for step, size in sizes.items()}
    nearest, *others = sorted(excess, key=lambda step: abs(excess[step]))
    slope = 1.0
    if others:
        slope = (excess[nearest] - excess[others[0]]) / (dial.halvings(others[0]) - dial.halvings(nearest))
    return _nearest(dial, untried, dial.halvings(nearest) + excess[nearest] / min(max(slope, 0.35), 3.0))


def _nearest(dial: Dial, steps: range, halvings: float) -> int:
    """Rounded first, so that the last bit of a logarithm decides nothing."""
    return min(steps, key=lambda step: abs(round(dial.halvings(step), 4) - round(halvings, 3)))


def payload(segment: Path) -> int:
    return sum(packet_sizes(segment))


def packet_sizes(segment: Path) -> list[int]:
    with open_input(segment, decoding=PACKETS_ONLY) as container:
        return [stored_size(packet) for packet in container.demux(video=0) if packet.size]
