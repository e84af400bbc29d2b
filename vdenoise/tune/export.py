"""From a look to the full run: its file, its output and its command."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from vdenoise.errors import OutputError
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.jobs.saving import check_free, save_file
from vdenoise.preview.candidates import readable, written
from vdenoise.tune.assets import Assets
from vdenoise.tune.clips import Clips
from vdenoise.tune.looks import as_flags, as_yaml, config_of, files_of, settings_of
from vdenoise.video import OutputOptions, files_named, refuse_overwriting
from vdenoise.video.write.destination import destination_for


class Order(BaseModel):
    """What the page wants saved or run.

    Attributes:
        replace: The files that the user has agreed to replace.
    """

    look: dict[str, Any]
    look_file: str = Field(max_length=4096, pattern=r"^[^\x00]*$")
    output: str = Field(max_length=4096, pattern=r"^[^\x00]*$")
    codec: str | None = Field(None, max_length=40)
    lossless: bool = False
    replace: list[str] = []

    @property
    def options(self) -> OutputOptions:
        return OutputOptions(codec=self.codec, lossless=self.lossless, overwrite=True)

    def require_consent(self, name: str) -> None:
        if readable(name) not in self.replace:
            raise WouldReplace(readable(name))


class WouldReplace(Exception):
    """A file exists, and the user has not been asked."""


@dataclass(frozen=True)
class Exporter:
    """Saves looks and words commands. Their names are absolute, so that they work from any folder.

    Attributes:
        config: The config that the command line has opened.
    """

    clips: Clips
    assets: Assets
    workers: int | None
    config: Path | None

    def arguments(self, order: Order) -> tuple[list[str], bool]:
        """Return the words that follow `vdenoise` in the command, and whether they name the look's file."""
        settings_of(order.look, self.assets)
        options, flags = self.clips.options, as_flags(order.look, self.assets)
        look = ["--config", str(self._look_path(order))] if flags is None else flags
        words = ["run", absolute(self.clips.name), self.output(order), *look]
        for flag, value in (
            ("--codec", order.codec),
            ("--frame-rate", options.frame_rate),
            ("--workers", self.workers),
        ):
            words += (flag, written(value)) if value else ()
        return words + ["--lossless"] * order.lossless + ["--salvage"] * options.salvage, flags is None

    def save(self, order: Order) -> Path:
        """Write the look, and beside it the masks and profiles that were made for it."""
        settings_of(order.look, self.assets)
        path = self._look_path(order)
        made = {name for name in files_of(order.look) if self.assets.is_temporary(name)}
        # Their names hold a digest of their contents, so no earlier look loses its own.
        beside = {name: path.with_name(f"{path.stem}.{name}") for name in made}
        config = config_of(
            order.look, lambda name: _from_folder(path.parent, beside.get(name) or self.assets.path(name))
        )
        files = {target: self.assets.content(name) for name, target in beside.items()}
        files[path] = as_yaml(config).encode()
        refuse_overwriting(files, files_named([self.clips.name, *self.assets.inputs]))
        for target in list(files):
            check_free(target, overwrite=True)
            if _holds(target, files[target]):
                del files[target]
            elif target.exists():
                order.require_consent(str(target))
        for target, content in files.items():
            save_file(target, content)
        return path

    def check_output(self, order: Order, clip: Clip) -> bool:
        """Refuse an output that cannot or may not be written, and tell whether it would replace anything."""
        target = destination_for(self.output(order), clip.source)
        if target.is_stream:
            raise OutputError(f"cannot write {target}: it is not a plain file")
        target.check(clip.source, clip.frames, overwrite=True)
        existing = list(target.files(clip.source, clip.frames))
        refuse_overwriting(existing, files_named([self.config, *self.assets.inputs]))
        return bool(existing)

    def output(self, order: Order) -> str:
        return self._typed(order.output, "the output")

    def _typed(self, name: str, what: str) -> str:
        """Return a name from the page in full. What it shares with the clip's gets back any unprintable bytes."""
        if not name.strip():
            raise OutputError(f"give {what} a name")
        clip = absolute(self.clips.name)
        shared = len(os.path.commonprefix([name, readable(clip)]))  # noqa: RUF071
        return absolute(clip[:shared] + name[shared:])

    def _look_path(self, order: Order) -> Path:
        path = Path(self._typed(order.look_file, "the look's file"))
        if path.suffix.lower() not in (".yaml", ".yml"):
            raise OutputError(f"cannot save the look as {path.name}: its name must end in .yaml")
        return path


def absolute(name: str) -> str:
    """Return a typed name in full. A closing slash stays, since it means a folder."""
    return str(Path(os.path.expanduser(name)).absolute()) + os.sep * name.endswith(("/", os.sep))  # noqa: PTH111


def _from_folder(folder: Path, file: Path) -> str:
    """Name a file for a look in this folder. If it lies within, the two can be moved together."""
    return f"./{file.relative_to(folder).as_posix()}" if file.is_relative_to(folder) else str(file)


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False
