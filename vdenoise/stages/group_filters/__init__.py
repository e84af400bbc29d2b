"""The three filters of a group of patches. Each makes a first estimate, or improves one that guides it."""

from typing import ClassVar
import numpy as np
from vdenoise.stages.protocol import Piece, Stage, Value, Window


class _GroupFilter(Stage):
    needs: ClassVar[tuple[Value, ...]] = ("groups",)
    uses: ClassVar[tuple[Value, ...]] = ("estimate",)
    beta: float = 1
    kaiser: float = 2


class Bm4d(_GroupFilter):
    threshold: float = 2.7

    def run(self, window):
        from vdenoise.stages.group_filters.bm4d import bm4d
        from vdenoise.stages.group_filters.stacks import filter_groups

        return filter_groups(
            window, lambda job, _: bm4d(job, self.threshold, self.beta), needs_dct=True, beta=self.kaiser
        )


class Nldct(_GroupFilter):
    def run(self, window):
        from vdenoise.stages.group_filters.nldct import nldct
        from vdenoise.stages.group_filters.stacks import filter_groups, aligned

        return filter_groups(
            window,
            lambda job, _: nldct(job, self.beta, aligned(3, job.stack.shape[1])),
            needs_dct=True,
            beta=self.kaiser,
        )


class Vnlb(_GroupFilter):
    threshold: float | None = None
    rank: int = 39
    res: float = 2
    gm: float = 0
    w0: float = 1000
    gr: float = 0
    dct: bool = False

    def run(self, window):
        from vdenoise.stages.group_filters.vnlb import vnlb
        from vdenoise.kernels.eigen import components
        from vdenoise.stages.group_filters.stacks import filter_groups, aligned

        def apply(job, noise):
            th = self.threshold or (max(1.87 - 0.028 * noise.sigma, 0.2) if window.estimate else 2.7)
            vnlb(
                job,
                np.float32(th),
                self.rank,
                np.float32(self.beta),
                components(self.rank, *job.stack.shape),
                aligned(4, job.stack.shape[1]),
                np.float32([self.res, self.gm, self.w0, self.gr]),
            )

        return filter_groups(window, apply, needs_dct=self.dct, beta=self.kaiser)
