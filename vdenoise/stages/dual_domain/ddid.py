"""The denoisers that iterate the dual-domain filter, each pass guiding the next."""

import math
from collections.abc import Iterable, Sequence
from typing import ClassVar, Self

from pydantic import Field, model_validator

from vdenoise.stages.dual_domain.ddf import DualDomainStage, FixedWindowStage, Gamma, apply_step
from vdenoise.stages.dual_domain.parameters import DDID, DdfStep
from vdenoise.stages.protocol import Piece, Stage, Value, Window


class _Iteration(DualDomainStage):
    """One application of the filter. Its `radius` is that of `step`."""

    uses: ClassVar[tuple[Value, ...]] = ("estimate",)

    step: DdfStep

    def run(self, window: Window) -> list[Piece]:
        return apply_step(window, self.step)


def _iterations(steps: Iterable[DdfStep]) -> list[Stage]:
    return [_Iteration(radius=step.radius, step=step) for step in steps]


class Ddid(FixedWindowStage):
    """Dual-domain image denoising (Knaus and Zwicker's DDID), frame by frame.

    An estimate, if there is one, guides the first iteration. `iterations: 1` is then the single DDID step.
    """

    uses: ClassVar[tuple[Value, ...]] = ("estimate",)

    iterations: int = Field(
        3, ge=1, le=16, description="How many iterations run, counted from the last. Without an estimate, run them all."
    )
    gamma_r: tuple[Gamma, ...] = Field(
        (100, 8.7, 0.7),
        max_length=16,
        description="Range of each iteration's bilateral mask, in noise variances. Higher crosses edges.",
    )
    gamma_f: tuple[Gamma, ...] = Field(
        (4.0, 0.4, 0.8),
        max_length=16,
        description="Each iteration's Fourier threshold, in noise variances. Higher removes more noise and texture.",
    )

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if min(len(self.gamma_r), len(self.gamma_f)) < self.iterations:
            raise ValueError(f"gamma_r and gamma_f each need a value for all {self.iterations} iterations")
        return self

    @property
    def passes(self) -> Sequence[Stage]:
        ranges = zip(self.gamma_r[-self.iterations :], self.gamma_f[-self.iterations :], strict=True)
        return _iterations(DdfStep(self.radius, self.sigma_s, r, f, fourier_falloff=DDID) for r, f in ranges)

    @property
    def cost(self) -> float:
        return sum(each.cost for each in self.passes)


class Ddid2(Stage):
    """DDID's successor, whose windows grow and whose kernels narrow from iteration to iteration (DDID2).

    It works frame by frame. An estimate, if there is one, guides the first iteration.
    """

    uses: ClassVar[tuple[Value, ...]] = ("estimate",)

    iterations: int = Field(8, ge=1, le=32, description="The paper's N. Higher is slower and, up to about 8, cleaner.")
    sigma_s: float = Field(
        13, ge=0.5, le=24, description="Width of the last Gaussian window, in samples. Higher is slower and smoother."
    )
    gamma_r: Gamma = Field(
        5.3, description="Last range of the bilateral mask, in noise variances, times N. Higher crosses edges."
    )
    gamma_f: Gamma = Field(
        13, description="Fourier range, in noise variances, times N. Higher removes more noise and texture."
    )
    log_alpha: float = Field(
        15, ge=0, le=30, description="The logarithm of alpha. Higher starts with smaller windows and wider ranges."
    )

    @property
    def passes(self) -> Sequence[Stage]:
        return _iterations(self._step(n) for n in range(self.iterations, 0, -1))

    @property
    def cost(self) -> float:
        return sum(each.cost for each in self.passes)

    def _step(self, n: int) -> DdfStep:
        """Return the parameters of iteration `n`, which counts down to 1 (equations 4.6 to 4.11)."""
        still_to_go = (n - 1) / self.iterations
        sigma_s = self.sigma_s * math.exp(-self.log_alpha * still_to_go / 4)
        return DdfStep(
            radius=max(4, round(2 * sigma_s)),
            sigma_s=sigma_s,
            gamma_r=self.gamma_r / self.iterations * math.exp(self.log_alpha * still_to_go),
            gamma_f=self.gamma_f / self.iterations,
            range_falloff=n,
            fourier_falloff=n,
            confidence=math.cos(still_to_go * math.pi / 2),
        )
