"""Denoising several inputs into one folder."""

import glob
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from vdenoise.errors import ConfigError, InputError, OutputError
from vdenoise.paths import loose_spelling, one_name_in, refuse_overwriting, refuse_reserved
from vdenoise.shell import is_left_to_expand
from vdenoise.video import default_name, is_media, is_video
from vdenoise.video.format.libav import writing
from vdenoise.video.mux.containers import video_suffix
from vdenoise.video.read.stack import is_stack


@dataclass(frozen=True)
class Batch:
    """The inputs of one command, each with its output."""

    pairs: list[tuple[str, str]]

    def unfinished(self, overwrite: bool, on_turn: Callable[[str, int, int], None]) -> Iterator[tuple[str, str]]:
        """Yield the pairs that are left to do. `on_turn` gets every input with its number, from 1, and their count."""
        for number, (source, target) in enumerate(self.pairs, 1):
            on_turn(source, number, len(self.pairs))
            if len(self.pairs) > 1 and not overwrite and os.path.isfile(target):  # noqa: PTH113
                logging.getLogger("vdenoise").warning("%s exists, and is skipped; --overwrite replaces it", target)
            else:
                yield source, target


@contextmanager
def open_batch(sources: Sequence[str], destination: str, container: str | None, *, guided: bool) -> Iterator[Batch]:
    """Pair each input with its output. A folder that is made for the outputs is removed again if it stays empty."""
    suffix = None if container is None else video_suffix(container)
    folder, named = Path(destination), sources
    may_be_folder = destination != "-" and not is_media(folder)
    sources = [path for name in named for path in _inputs_in(name, may_be_folder) or [name]]
    names_folder = destination.endswith(("/", os.sep)) or os.path.isdir(folder)  # noqa: PTH112
    names_folder |= (sources != list(named) or bool(suffix)) and not folder.suffix and destination != "-"
    if len(sources) == 1 and not (names_folder and (os.path.exists if suffix else os.path.isfile)(sources[0])):
        if suffix and folder.suffix.lower() != suffix and not names_folder:
            raise ConfigError(f"--container is for an output folder; the name {destination} already chooses one")
        if suffix and names_folder:
            raise InputError(f"{sources[0]} is no file or folder to name the output after; name the output file")
        yield Batch([(sources[0], destination)])
        return
    if not names_folder and (destination == "-" or os.path.lexists(folder) or is_media(folder)):
        raise ConfigError(f"with several inputs the last name must be a folder, and {destination} is not")
    if len(sources) > 1 and (guided or "-" in sources):
        raise ConfigError("a guide or a pipe goes with one input, not several")
    pairs = [(source, str(folder / default_name(Path(source), suffix))) for source in dict.fromkeys(sources)]
    refuse_reserved(folder)
    with writing(folder):
        _check_apart(pairs, next((one for one in (folder, *folder.parents) if one.is_dir()), folder))
        is_new = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
    try:
        yield Batch(pairs)
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()


def _inputs_in(name: str, to_a_folder: bool) -> list[str]:
    """List the clips in a folder, as on a camera's card, or those of a pattern that no shell has expanded."""
    path = Path(name)
    with suppress(OSError, ValueError):  # Opening it will say what is wrong.
        if not path.is_dir():
            is_batch = is_video(path) or (to_a_folder and is_left_to_expand(name))  # Else, of images, a sequence.
            return sorted(glob.glob(name)) if is_batch and not path.exists() else []  # noqa: PTH207
        files = sorted(one for one in path.iterdir() if is_media(one) and not one.name.startswith("."))
        # To tell a TIFF stack from an image, it must be opened. The first speaks for all.
        has_stacks = any(map(is_stack, files[:1]))
        videos = [str(one) for one in files if is_video(one) or (has_stacks and is_stack(one))]
        return videos if 2 * len(videos) >= len(files) else []  # More images than thumbnails are a sequence.
    return []


def _check_apart(pairs: Sequence[tuple[str, str]], folder: Path) -> None:
    refuse_overwriting((Path(target) for _, target in pairs), (Path(source) for source, _ in pairs))
    alike: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for source, target in pairs:
        name = Path(target).name
        for other, others_name in alike[loose_spelling(name)]:
            if one_name_in(folder, name, others_name):
                raise OutputError(f"{other} and {source} would both become {target}; denoise them separately")
        alike[loose_spelling(name)].append((source, name))
