"""Estimating the memory that a job takes, and so how many threads fit."""

import logging
import math
import sys
from dataclasses import dataclass
from typing import Self

from dask.utils import parse_bytes

from vdenoise.errors import ConfigError, InputError
from vdenoise.pipeline.clip.cutting import codec_share, section_length
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.config.chain import Chain
from vdenoise.pipeline.runtime.machine import process_memory, spare_memory
from vdenoise.stages.protocol import spills_of

_PROGRAM_BYTES = 250e6
# All in float frames.
_DECODER_FRAMES, _ENCODER_FRAMES, _ANALYSIS_FRAMES = 6, 13, 20
_TASK_FRAMES = 6
_BACKLOG_FRAMES = 1.5  # For each further thread.
_COPIES_OF_A_FRAME = 4  # On its way in and out, besides what each stage makes of it.
_SURE_SHARE = 0.75  # Of the estimate. Only a job that cannot have this much is refused.


@dataclass(frozen=True)
class ThreadBudget:
    """The work that a run does at once.

    Attributes:
        lookahead: The sections that are decoded and analysed ahead of the one that is filtered.
        backlog: Bytes of denoised frames that may wait for the `encoders`.
        peak: The bytes that it all should need.
    """

    threads: int
    lookahead: int = 0
    encoders: int = 1
    backlog: float = 0.0
    peak: float = 0.0


@dataclass(frozen=True)
class Footprint:
    """A rough peak for one process, in bytes.

    Attributes:
        frame: One frame as floats.
        length: The frames of a section.
        sections: About how many the clip has.
        codec_share: The share of the work that is decoding and encoding.
    """

    each_section: float
    each_thread: float
    frame: float = 0.0
    length: int = 0
    sections: int = 1
    codec_share: float = 0.0

    @classmethod
    def of(cls, chain: Chain, raster: Raster, count: int | None = None) -> Self:
        """Estimate the footprint of a clip of `count` frames, or of a long one."""
        frame = 4 * raster.samples
        # An input frame waits until the output has caught up with it, and so do some estimates and sums.
        waiting = sum(sum(stage.reach) + stage.chunk - 1 for stage in chain.stages) + 2
        # A search's filter keeps totals and weights for every frame that it spills into.
        searches = (stage for stage in chain.stages if stage.gives == "groups")
        sums = sum(2.5 * (sum(spills_of(stage)) + stage.chunk) for stage in searches)
        # A pyramid keeps the means and plates of some blocks, and repaired frames wait for it to look ahead.
        ahead = sum(sum(one.reach) + 1 for stage in chain.stages for one in stage.passes if one._block)
        sums += ahead + (2.3 * chain.horizon if ahead and chain.repairs else 0)
        scratch = max(stage.scratch * stage.chunk / stage.bands(raster.shapes[0]) for stage in chain.stages)
        held, in_task = _DECODER_FRAMES + _ENCODER_FRAMES + 1.6 * waiting + sums, _TASK_FRAMES
        if count is not None:  # A still, or a few frames, cannot fill those queues.
            held, in_task = min(held, count * (_COPIES_OF_A_FRAME + len(chain.stages))), min(in_task, 2 * count)
        count = count or sys.maxsize
        length = min(section_length(raster.samples, chain), count)
        return cls(
            frame * held, frame * in_task + scratch * raster.samples, frame, length, count // length, codec_share(chain)
        )

    def peak(self, threads: int) -> float:
        return _PROGRAM_BYTES + self.each_section + threads * self.each_thread

    def budget(self, threads: int, lanes: int = 0) -> ThreadBudget:
        """Return the budget with `lanes` more segments in the codecs than the one that is filtered."""
        # Each further encoder has half a section before it on average, at a byte or two a sample.
        lookahead, ahead = min(lanes, self.sections - 1), max(lanes - 1, 0) * self.length / 5
        backlog = min((threads - 1) * _BACKLOG_FRAMES + ahead, self.sections * self.length / 4)
        more = backlog + lookahead * (_DECODER_FRAMES + _ANALYSIS_FRAMES) + lanes * _ENCODER_FRAMES
        peak = self.peak(threads) + more * self.frame
        return ThreadBudget(threads, lookahead, min(threads, 2 + 3 * lanes), backlog * self.frame, peak)

    def threads_within(self, limit: float) -> int:
        """Return how many threads fit in so many bytes. That may be 0."""
        return max(0, int((limit - self.peak(0)) // self.each_thread))


def fitting_budget(
    footprint: Footprint, threads: int, segments: int | None, cap: int | None, chosen: bool
) -> ThreadBudget:
    """Budget for `threads`, or for as many as fit in `cap` and, unless the user has `chosen` them, in this machine."""
    if cap is not None:
        _check_cap(footprint, cap)
        threads = min(threads, footprint.threads_within(cap))
    limit = process_memory()
    threads = threads if chosen else max(1, min(threads, footprint.threads_within(0.8 * limit)))
    if footprint.peak(threads) > limit:
        need = gigabytes(footprint.peak(threads))
        logging.getLogger("vdenoise").warning("this job may need %s of memory, and there is %s", need, gigabytes(limit))
    # One analysis or encoder cannot keep up with many filtering threads.
    lanes = min(round(threads * footprint.codec_share), threads - 1, (segments or threads) - 1)
    while lanes and footprint.budget(threads, lanes).peak > min(cap or limit, limit / 2):
        lanes -= 1
    return footprint.budget(threads, lanes)


@dataclass(frozen=True)
class MemoryCheck:
    """A check that refuses an input which cannot fit in this machine's memory.

    Attributes:
        chain: What filters it here. None if its frames are only read, or filtered in part or elsewhere.
        cap: The user's word on the memory, which replaces what the machine says.
    """

    chain: Chain | None = None
    cap: int | None = None

    def check(self, name: object, raster: Raster, count: int | None) -> None:
        reading = Footprint(4 * raster.samples * _COPIES_OF_A_FRAME, 0)
        footprint = Footprint.of(self.chain, raster, count) if self.chain else reading
        if self.chain and self.cap is not None:
            _check_cap(footprint, self.cap)
        elif _SURE_SHARE * (footprint.peak(1) - _PROGRAM_BYTES) > (spare := spare_memory()):
            (rows, columns), need = raster.shapes[0], gigabytes(footprint.peak(1))
            remedy = "; a faster preset may fit, and a larger --memory tries all the same" if self.chain else ""
            raise InputError(
                f"{name} is too large: frames of {columns}x{rows} need about {need} of memory, "
                f"and {gigabytes(spare)} is at hand{remedy}"
            )


READING_ONLY = MemoryCheck()


def _check_cap(footprint: Footprint, cap: int) -> None:
    if not footprint.threads_within(cap):
        raise ConfigError(
            f"these frames need about {gigabytes(footprint.peak(1))} with this chain, but memory is capped at "
            f"{gigabytes(cap)}; raise the cap or choose a faster preset"
        )


def memory_cap(memory: int | str | None) -> int | None:
    """Return bytes, from a number of them or from text such as "4GB"."""
    if memory is None:
        return None
    try:
        size = parse_bytes(memory)
    except (ValueError, TypeError, AttributeError, OverflowError):
        size = 0
    if not 1e6 <= size < math.inf:
        raise ConfigError(f"memory must be a size with a unit, such as 4GB or 800MB, not {memory!r}")
    return size


def gigabytes(size: float) -> str:
    return f"{size / 1e9:.2g} GB" if size < 1e10 else f"{size / 1e9:.0f} GB"
