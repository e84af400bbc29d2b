"""The settings that decide the denoised picture."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from vdenoise.errors import ConfigError
from vdenoise.noise.profile import Profile
from vdenoise.pipeline.config.chain import Chain
from vdenoise.pipeline.config.controls import CONTROLS, check_control, flag_name
from vdenoise.pipeline.config.masks import Mask
from vdenoise.stages.derainbow import Derainbow
from vdenoise.stages.plugin_adapter import code_digests
from vdenoise.stages.protocol import Stage
from vdenoise.video import Source

# They are left out of the key at their defaults, so that the work of releases without them is still found.
_LATER_CONTROLS = ("shadow_strength", "highlight_strength", "fine_strength", "coarse_strength", "sharpen", "regrain")


@dataclass(frozen=True)
class Zone:
    """Frames with settings of their own. `frames` is empty until `fitted_look` has found `start` and `end`."""

    start: str | int | None
    end: str | int | None
    where: str
    settings: Settings
    frames: range = range(0)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A look: a chain and the controls around it, all checked. `CONTROLS` describes the numbers.

    Attributes:
        profile: With neither this nor `sigma`, the noise is measured.
        keep_defects: Whether hot pixels, row and column noise and a fixed pattern are left for the chain.
        zones: They change no other frames, so the clip is cut and its output encoded as if there were none.
        seed: Added to a frame's number, to seed its fresh grain.
        guide: The file that the caller is to open as the guide. `field_order` is likewise for the caller.
        inputs: The names of the files that it was read from.
    """

    chain: Chain
    sigma: float | None = None
    profile: Profile | None = None
    strength: float = 1.0
    luma_strength: float | None = None
    chroma_strength: float | None = None
    shadow_strength: float = 1.0
    highlight_strength: float = 1.0
    fine_strength: float = 1.0
    coarse_strength: float = 1.0
    grain: float = 0.0
    sharpen: float = 0.0
    regrain: float = 0.0
    keep_defects: bool = False
    mask: Mask | None = None
    zones: tuple[Zone, ...] = ()
    seed: int = 0
    guide: str | None = None
    field_order: str | None = None
    inputs: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.sigma is not None and self.profile is not None:
            raise ConfigError("give a sigma or a noise profile, not both")
        for name in CONTROLS:
            check_control(name, getattr(self, name))

    @property
    def variants(self) -> list[Settings]:
        """These settings, and those of each zone."""
        return [self, *(zone.settings for zone in self.zones)]

    @property
    def dearest_chain(self) -> Chain:
        """The chain, of any zone, that memory must be planned for."""
        return max((one.chain for one in self.variants), key=lambda chain: chain.cost)

    def at(self, frame: int) -> Settings:
        """Return the settings that hold at a frame: its zone's, or else these."""
        return next((zone.settings for zone in self.zones if frame in zone.frames), self)

    def runs(self, frames: range) -> Iterator[tuple[range, Settings]]:
        """Cut these frames at the zones' borders, and yield each run with its settings."""
        start = frames.start
        for zone in self.zones:
            if own := range(max(zone.frames.start, start), min(zone.frames.stop, frames.stop)):
                if start < own.start:
                    yield range(start, own.start), self
                yield own, zone.settings
                start = own.stop
        if start < frames.stop:
            yield range(start, frames.stop), self

    @property
    def mask_videos(self) -> list[Source]:
        masks = (one.mask.source for one in self.variants if one.mask and not one.mask.is_still)
        return list({source.identity: source for source in masks}.values())

    def in_every_zone(self, **changes: Any) -> Settings:
        """Return the settings with these changed, here and in each zone."""
        zones = tuple(replace(zone, settings=replace(zone.settings, **changes)) for zone in self.zones)
        return replace(self, zones=zones, **changes)

    def with_mask_videos(self, sources: Mapping[str, Source]) -> Settings:
        """Return the settings with pieces in place of the masks' videos, which are keyed on their identity."""
        zones = tuple(replace(zone, settings=zone.settings.with_mask_videos(sources)) for zone in self.zones)
        mask = self.mask and replace(self.mask, source=sources.get(self.mask.source.identity, self.mask.source))
        return replace(self, zones=zones, mask=mask)

    @property
    def stated_sigma(self) -> float | None:
        """The sigma that the input's levels are fitted for, or None if they may be stretched to suit its noise.

        It is 0 for `deblock`, which must see the quantiser's steps as they are.
        """
        return 0.0 if self.sigma is None and "deblock" in self.chain.names else self.sigma

    def strengths(self, planes: int) -> tuple[float, ...]:
        """Return each plane's strength, luma first. It is 0 for a plane that is not denoised."""
        halves = (self.shadow_strength, self.highlight_strength), (self.fine_strength, self.coarse_strength)
        if self.sigma == 0 or self.grain == 1 or (0, 0) in halves:
            return (0.0,) * planes
        luma, chroma = (self.strength if own is None else own for own in (self.luma_strength, self.chroma_strength))
        return (float(luma), float(chroma), float(chroma))[:planes]

    def denoises(self, planes: int) -> bool:
        return any(self.strengths(planes)) and self.chain.has_filter

    def changes(self, planes: int) -> bool:
        """Tell whether a frame is worked on at all. If not, it needs no analysis."""
        return bool(self.stages(planes) or self.sharpen)

    def stages(self, planes: int) -> tuple[Stage, ...]:
        """Return the stages that run. Repairs run even where no noise is to be removed."""
        if not self.denoises(planes):
            return self.chain.repairs
        if self.strengths(planes)[-1]:
            return self.chain.stages
        # In RGB, the stage would change luma along with a colour that is to stay.
        return tuple(Derainbow(amount=0) if isinstance(stage, Derainbow) else stage for stage in self.chain.stages)

    def changes_from(self, other: Settings, but: Collection[str] = ()) -> str:
        """Describe how these settings differ from the others, as in "preset film, strength 2, mask face.png"."""
        numbers = ((name, getattr(self, name)) for name in CONTROLS if name not in but)
        words = [self.chain.origin] * (self.chain is not other.chain)
        words += [
            f"{flag_name(name)} {value:g}" for name, value in numbers if value not in (None, getattr(other, name))
        ]
        if (mine := self.mask and self.mask.source.name) != (other.mask and other.mask.source.name):
            words.append(f"mask {mine}" if mine else "no mask")
        return ", ".join(words)

    def key(self) -> dict[str, Any]:
        """Return plain data that is equal for settings with equal results. Saved work is keyed on it."""
        key: dict[str, Any] = {
            "chain": self.chain.as_config(),
            "plugins": code_digests(self.chain.stages),
            "sigma": None if self.sigma is None else float(self.sigma),
            "profile": None if self.profile is None else self.profile.to_json(),
            "strengths": self.strengths(planes=3),
            "grain": float(self.grain),
            "keep_defects": bool(self.keep_defects),
        }
        key |= {
            name: float(value) for name in _LATER_CONTROLS if (value := getattr(self, name)) != CONTROLS[name].default
        }
        if self.mask:
            key["mask"] = self.mask.source.identity
        if self.zones:
            key["zones"] = [[zone.frames.start, zone.frames.stop, zone.settings.key()] for zone in self.zones]
        return key
