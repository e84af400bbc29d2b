"""The settings that a preview tries, and the command that runs each in full."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from vdenoise.errors import ConfigError
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.config.settings import Settings, load_profile
from vdenoise.shell import command_line, is_unprintable

MAX_CANDIDATES = 12


@dataclass(frozen=True)
class Candidate:
    """Settings to try, and the options of `vdenoise run` that give them."""

    label: str
    settings: Settings
    options: tuple[str, ...]

    def command(self, source: str, destination: str) -> str:
        names = (f"./{name}" if name.startswith("-") else name for name in (source, destination))
        return command_line(["vdenoise", "run", *names, *self.options])


@dataclass(frozen=True)
class Choices:
    """The options of `vdenoise run` that decide the picture. Each chain is tried at each strength."""

    presets: Sequence[str] = ()
    configs: Sequence[Path] = ()
    strengths: Sequence[float] = ()
    overrides: Sequence[str] = ()
    luma_strengths: Sequence[float] = ()
    chroma_strengths: Sequence[float] = ()
    grain: float = 0.0
    keep_defects: bool = False
    sigma: float | None = None
    noise: Path | None = None
    guide: str | None = None
    salvage: bool = False
    frame_rate: str | None = None
    field_order: str | None = None

    def candidates(self, usual_strengths: Sequence[float]) -> list[Candidate]:
        """Return every combination to try. The `usual_strengths` are tried if nothing else is to be compared."""
        chains: list[tuple[str | None, Path | None]] = [(preset, None) for preset in dict.fromkeys(self.presets)]
        chains += [(None, config) for config in dict.fromkeys(self.configs)]
        is_open = len(chains) < 2 and not self.luma_strengths and len(self.chroma_strengths) < 2
        overall = self.strengths or (usual_strengths if is_open else [1.0])
        planes: list[Sequence[float | None]] = [self.luma_strengths, self.chroma_strengths]
        strengths = list(dict.fromkeys(product(overall, planes[0] or [None], planes[1] or [None])))
        if (count := max(len(chains), 1) * len(strengths)) > MAX_CANDIDATES:
            raise ConfigError(f"these presets and strengths make {count} settings; the limit is {MAX_CANDIDATES}")
        profile, candidates = load_profile(self.noise), []
        for preset, config in chains or [(None, None)]:
            chain = load_chain(preset, config, self.overrides, guided=self.guide is not None)
            common = Settings(
                chain=chain, sigma=self.sigma, profile=profile, grain=self.grain, keep_defects=self.keep_defects
            )
            for strength, luma, chroma in strengths:
                settings = replace(common, strength=strength, luma_strength=luma, chroma_strength=chroma)
                parts = (("strength", strength), ("luma", luma), ("chroma", chroma))
                label = chain.origin.removeprefix("preset ")
                label += "".join(f", {name} {value:g}" for name, value in parts if value is not None)
                candidates.append(Candidate(readable(label), settings, self._options(preset, config, settings)))
        return candidates

    def _options(self, preset: str | None, config: Path | None, settings: Settings) -> tuple[str, ...]:
        pairs: list[tuple[str, object]] = [
            ("--preset", preset),
            ("--config", config),
            *(("--set", override) for override in self.overrides),
            ("--strength", None if settings.strength == 1 else settings.strength),
            ("--luma-strength", settings.luma_strength),
            ("--chroma-strength", settings.chroma_strength),
            ("--grain", self.grain or None),
            ("--sigma", self.sigma),
            ("--noise", self.noise),
            ("--guide", self.guide),
            ("--frame-rate", self.frame_rate),
            ("--field-order", self.field_order),
        ]
        words = [word for name, value in pairs if value is not None for word in (name, _written(value))]
        return (*words, *["--keep-defects"] * self.keep_defects, *["--salvage"] * self.salvage)


def readable(name: str) -> str:
    """Return a file's name on one line, whatever bytes it has."""
    return "".join("\N{REPLACEMENT CHARACTER}" if is_unprintable(letter) else letter for letter in name)


def _written(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
