"""The settings that a preview tries, and the command that runs each in full."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from vdenoise.errors import ConfigError
from vdenoise.pipeline.config.controls import CONTROLS, MAX_STRENGTH, flag_name
from vdenoise.pipeline.config.layers import is_look, read_layer
from vdenoise.pipeline.config.look import load_look
from vdenoise.pipeline.config.settings import Settings
from vdenoise.shell import command_line, is_unprintable
from vdenoise.video import Source, default_name
from vdenoise.video.read.images import ImageSequence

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
    """The options of `vdenoise run` that decide the picture. Each chain is tried with each combination of `numbers`."""

    presets: Sequence[str] = ()
    configs: Sequence[Path] = ()
    overrides: Sequence[str] = ()
    numbers: Mapping[str, Sequence[float]] = field(default_factory=dict)
    mask: str | None = None
    keep_defects: bool | None = None
    sigma: float | None = None
    noise: Path | None = None
    guide: str | None = None
    salvage: bool = False
    frame_rate: str | None = None
    field_order: str | None = None

    def candidates(self, usual_factors: Sequence[float]) -> list[Candidate]:
        """Return every combination to try. If nothing else is compared, it is the strength times `usual_factors`."""
        chains, numbers = self._chains(), {name: list(dict.fromkeys(values)) for name, values in self.numbers.items()}
        if (count := len(chains) * math.prod(map(len, numbers.values()))) > MAX_CANDIDATES:
            raise ConfigError(f"these presets and strengths make {count} settings; the limit is {MAX_CANDIDATES}")
        candidates = [
            self._candidate(preset, config, dict(zip(numbers, values, strict=True)))
            for preset, config in chains
            for values in product(*numbers.values())
        ]
        look = candidates[0].settings
        if count > 1 or "strength" in numbers or look.luma_strength is not None:
            return candidates
        given = {name: values[0] for name, values in numbers.items()}
        strengths = dict.fromkeys(min(round(look.strength * factor, 2), MAX_STRENGTH) for factor in usual_factors)
        others = {
            one: self._candidate(*chains[0], {"strength": one, **given})
            for one in strengths
            if one != round(look.strength, 2)
        }
        return [others.get(one, candidates[0]) for one in strengths]

    def _chains(self) -> list[tuple[str | None, Path | None]]:
        """Pair presets and configs. A preset overrides a look's chain, as in a run, and is a rival of a bare chain."""
        presets, configs = list(dict.fromkeys(self.presets)), list(dict.fromkeys(self.configs))
        looks: list[Path | None] = [config for config in configs if presets and is_look(read_layer(config))]
        pairs = [*product(presets, looks or [None]), *((None, config) for config in configs if config not in looks)]
        return pairs or [(None, None)]  # type: ignore[return-value]

    def _candidate(self, preset: str | None, config: Path | None, numbers: Mapping[str, float]) -> Candidate:
        flags: dict[str, Any] = {**numbers, "mask": self.mask, "sigma": self.sigma, "noise": self.noise}
        flags |= {"guide": self.guide, "field_order": self.field_order}
        settings = load_look(config, preset=preset, set=self.overrides, keep_defects=self.keep_defects, **flags)
        names = [str(config or ""), settings.chain.origin.removeprefix("preset ") if preset or not config else ""]
        names += (
            f"{name.removesuffix('_strength')} {value:g}"
            for name, value in {"strength": settings.strength, **numbers}.items()
        )
        return Candidate(readable(", ".join(filter(None, names))), settings, self._options(preset, config, flags))

    def _options(self, preset: str | None, config: Path | None, flags: Mapping[str, Any]) -> tuple[str, ...]:
        pairs: list[tuple[str, object]] = [("preset", preset), ("config", config)]
        pairs += [*(("set", one) for one in self.overrides), *flags.items(), ("frame_rate", self.frame_rate)]
        words: list[str] = []
        for name, value in pairs:
            # A flag at its default need only be written to override a config.
            if value is not None and (config or name not in CONTROLS or value != CONTROLS[name].default):
                words += f"--{flag_name(name)}", written(value)
        words += {None: [], True: ["--keep-defects"], False: ["--remove-defects"]}[self.keep_defects]
        return (*words, *["--salvage"] * self.salvage)


def usual_suffix(name: str, source: Source) -> str:
    """Return the extension of an input's result. An image sequence's has none, since it is a folder."""
    return "" if isinstance(source, ImageSequence) else Path(default_name(Path(name))).suffix


def output_beside(name: str, suffix: str) -> str:
    """Return a name for an input's result. It is a folder if there is no suffix."""
    path = Path(name)
    if not suffix:
        folder = path if path.is_dir() else path.parent
        return f"{folder.resolve() if folder.name in ('', '..') else folder}.denoised/"
    beside = path.with_suffix(f".denoised{suffix}")
    return str(beside) if os.access(path.parent, os.W_OK) else beside.name


def readable(name: str) -> str:
    """Return a file's name on one line, whatever bytes it has."""
    return "".join("\N{REPLACEMENT CHARACTER}" if is_unprintable(letter) else letter for letter in name)


def written(value: object) -> str:
    """Return a value as one would type it."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
