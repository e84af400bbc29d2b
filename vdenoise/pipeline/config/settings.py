"""The settings that decide the denoised picture."""

import os
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from vdenoise.errors import ConfigError
from vdenoise.noise.profile import Profile
from vdenoise.pipeline.config.chain import Chain
from vdenoise.stages.derainbow import Derainbow
from vdenoise.stages.protocol import Stage

MAX_SIGMA = 255
MAX_STRENGTH = 10


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A chain and the controls around it, all checked.

    Attributes:
        sigma: White noise in 8-bit levels. With neither this nor `profile`, the noise is measured.
        strength: Multiplies the noise that the filters are told of. `luma_strength` and `chroma_strength` replace it.
        grain: The share of the removed noise that is put back.
        keep_defects: Whether hot pixels, row and column noise and a fixed pattern are left for the chain.
    """

    chain: Chain
    sigma: float | None = None
    profile: Profile | None = None
    strength: float = 1.0
    luma_strength: float | None = None
    chroma_strength: float | None = None
    grain: float = 0.0
    keep_defects: bool = False

    def __post_init__(self) -> None:
        if self.sigma is not None and self.profile is not None:
            raise ConfigError("give a sigma or a noise profile, not both")
        _check_range("strength", self.strength, MAX_STRENGTH)
        _check_range("grain", self.grain, 1)
        for name, value, limit in (
            ("sigma (in 8-bit levels)", self.sigma, MAX_SIGMA),
            ("luma strength", self.luma_strength, MAX_STRENGTH),
            ("chroma strength", self.chroma_strength, MAX_STRENGTH),
        ):
            if value is not None:
                _check_range(name, value, limit)

    @property
    def stated_sigma(self) -> float | None:
        """The sigma that the input's levels are fitted for, or None if they may be stretched to suit its noise.

        It is 0 for `deblock`, which must see the quantiser's steps as they are.
        """
        return 0.0 if self.sigma is None and "deblock" in self.chain.names else self.sigma

    def strengths(self, planes: int) -> tuple[float, ...]:
        """Return each plane's strength, luma first. It is 0 for a plane that is not denoised."""
        if self.sigma == 0 or self.grain == 1:
            return (0.0,) * planes
        luma, chroma = (self.strength if own is None else own for own in (self.luma_strength, self.chroma_strength))
        return (float(luma), float(chroma), float(chroma))[:planes]

    def denoises(self, planes: int) -> bool:
        return any(self.strengths(planes)) and self.chain.has_filter

    def stages(self, planes: int) -> tuple[Stage, ...]:
        """Return the stages that run. Repairs run even where no noise is to be removed."""
        if not self.denoises(planes):
            return self.chain.repairs
        if self.strengths(planes)[-1]:
            return self.chain.stages
        # In RGB, the stage would change luma along with a colour that is to stay.
        return tuple(Derainbow(amount=0) if isinstance(stage, Derainbow) else stage for stage in self.chain.stages)

    def key(self) -> dict[str, Any]:
        """Return plain data that is equal for settings with equal results. Saved work is keyed on it."""
        return {
            "chain": self.chain.as_config(),
            "plugins": self.chain.plugin_digests(),
            "sigma": None if self.sigma is None else float(self.sigma),
            "profile": None if self.profile is None else self.profile.to_json(),
            "strengths": self.strengths(planes=3),
            "grain": float(self.grain),
            "keep_defects": bool(self.keep_defects),
        }


def load_profile(path: str | os.PathLike[str] | None) -> Profile | None:
    return None if path is None else Profile.load(Path(path))


def _check_range(name: str, value: object, limit: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= limit:
        raise ConfigError(f"{name} must be a number from 0 to {limit}, not {value!r}")
