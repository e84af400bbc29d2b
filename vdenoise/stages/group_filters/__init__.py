"""The three filters of a group of patches. Each makes a first estimate, or improves one that guides it."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field

from vdenoise.stages.protocol import Piece, Stage, Value, Window

if TYPE_CHECKING:
    from vdenoise.stages.group_filters.stacks import GroupInputs


class _GroupStage(Stage):
    """A stage that filters the groups of the latest search."""

    needs: ClassVar[tuple[Value, ...]] = ("groups",)
    uses: ClassVar[tuple[Value, ...]] = ("estimate", "calm")
    works_on_dct: ClassVar[bool] = True

    beta: float = Field(
        1, ge=0.001, le=100, description="A factor on the noise variance in the Wiener gain. Higher is smoother."
    )

    @property
    def cost(self) -> float:
        return 20.0  # The search counts the rest.

    def run(self, window: Window) -> list[Piece]:
        from vdenoise.stages.group_filters.stacks import filter_groups

        return filter_groups(window, self._filter, needs_dct=self.works_on_dct)

    def _filter(self, inputs: GroupInputs) -> None:
        raise NotImplementedError


class Bm4d(_GroupStage):
    """Shrinks each group in the 3D DCT of its patches and the Haar transform across them (BM4D-OF).

    A first pass thresholds; a guided pass is a Wiener filter. Groups of a power of two suit it best.
    """

    threshold: float = Field(
        2.7, ge=0, le=100, description="A first pass drops coefficients below this many sigmas. Higher is smoother."
    )

    def _filter(self, inputs: GroupInputs) -> None:
        from vdenoise.stages.group_filters.bm4d import bm4d

        bm4d(inputs, np.float32(self.threshold), np.float32(self.beta))


class Nldct(_GroupStage):
    """Non-local DCT: shrinks each 3D DCT coefficient towards its mean over the group, by its variance there."""

    def _filter(self, inputs: GroupInputs) -> None:
        from vdenoise.kernels.memory import aligned
        from vdenoise.stages.group_filters.nldct import nldct

        nldct(inputs, np.float32(self.beta), aligned(3, inputs.stack.shape[1]))


class Vnlb(_GroupStage):
    """Video NL-Bayes: Wiener-filters each group along its own principal components."""

    works_on_dct: ClassVar[bool] = False

    threshold: float | None = Field(
        None,
        ge=0,
        le=100,
        description="Components with less signal than this many noise variances are dropped; higher is smoother and "
        "faster. By default 0.4 in a guided pass, and in a first pass what noise alone would reach in such a group. "
        "With 0 a guided pass fades them out instead, whatever the rank, which is quickest for groups of 36 or fewer.",
    )
    rank: int = Field(39, ge=1, le=256, description="The most components kept. More keeps richer texture.")
    flat: float = Field(
        0,
        ge=0,
        le=100,
        description="A guided pass takes the mean of a group with less detail than this many noise variances partly "
        "from the estimate. Higher leaves skies smoother, most of all with small groups, and loses faint texture.",
    )

    def _filter(self, inputs: GroupInputs) -> None:
        from vdenoise.kernels.eigen import lanczos_scratch
        from vdenoise.kernels.memory import aligned
        from vdenoise.kernels.wiener import wiener_scratch
        from vdenoise.stages.group_filters.vnlb import full_rank_vnlb, vnlb

        guided = len(inputs.guide.addresses) > 0
        (rows, width), beta, flat = inputs.stack.shape, np.float32(self.beta), np.float32(self.flat)
        if guided and self.threshold == 0:
            full_rank_vnlb(
                inputs,
                beta,
                flat,
                wiener_scratch(inputs.positions.shape[1], width),
                aligned(rows, width),
                aligned(3, width),
            )
            return
        threshold = (0.4 if guided else _noise_eigenvalue(inputs)) if self.threshold is None else self.threshold
        # In noisy patches, weak components lie close to the noise's own and take longer to emerge.
        work = lanczos_scratch(self.rank, rows, width, extra_steps=4 if guided else 10)
        vnlb(inputs, np.float32(threshold), self.rank, beta, flat, work, aligned(3, width))


def _noise_eigenvalue(inputs: GroupInputs) -> float:
    """Return about the largest eigenvalue of pure noise (Marchenko and Pastur), less 1.

    It is about 3 for 150 patches of 10x10x2.
    """
    _, members, depth, _ = inputs.positions.shape
    samples = depth * inputs.basis.rows * inputs.basis.columns
    margin = 0.85 + 0.25 * float(inputs.basis.correlation)  # Real noise is whitened only as well as it was measured.
    return max(margin * (1 + (samples / members) ** 0.5) ** 2 - 1, 0.5)
