"""Denoising several inputs into one folder."""

import glob
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from vdenoise.errors import ConfigError, InputError, OutputError
from vdenoise.paths import loose_spelling, nearest_folder, one_name_in, refuse_overwriting, refuse_reserved
from vdenoise.pipeline.jobs.trees import clips_under, folders_with_media, visible_files
from vdenoise.shell import is_left_to_expand
from vdenoise.video import default_name, is_media, is_video
from vdenoise.video.format.libav import writing
from vdenoise.video.mux.containers import video_suffix
from vdenoise.video.read.images import NamePattern, is_sequence, pattern_of
from vdenoise.video.read.stack import is_stack

_log = logging.getLogger("vdenoise")


@dataclass(frozen=True)
class Batch:
    """The inputs of one command, each with its output. In a `folder` of outputs, those that exist count as done."""

    pairs: list[tuple[str, str]]
    folder: Path | None = None

    def unfinished(self, overwrite: bool, on_turn: Callable[[str, int, int], None]) -> Iterator[tuple[str, str]]:
        """Yield the pairs that are left to do. `on_turn` gets every input with its number, from 1, and their count."""
        for number, (source, target) in enumerate(self.pairs, 1):
            on_turn(source, number, len(self.pairs))
            if self.folder and not overwrite and _is_done(Path(source), Path(target)):
                _log.warning("%s exists, and is skipped; --overwrite replaces it", target)
            else:
                yield source, target

    def companions(self, source: str, target: str) -> frozenset[str]:
        """Return the names of the inputs beside this one whose outputs stand beside its own, under those names."""
        return self._unrenamed.get((Path(source).parent, Path(target).parent), frozenset())

    @cached_property
    def _unrenamed(self) -> dict[tuple[Path, Path], frozenset[str]]:
        names: dict[tuple[Path, Path], list[str]] = defaultdict(list)
        for source, target in (map(Path, pair) for pair in self.pairs):
            names[source.parent, target.parent] += [source.name] * (source.name == target.name)
        return {folders: frozenset(each) for folders, each in names.items()}


@contextmanager
def open_batch(
    sources: Sequence[str], destination: str, container: str | None, *, guided: bool, recursive: bool = False
) -> Iterator[Batch]:
    """Pair each input with its output. Folders that are made for the outputs are removed again if they stay empty."""
    suffix = None if container is None else video_suffix(container)
    folder, named = Path(destination), sources
    may_be_folder = destination != "-" and not is_media(folder)
    if recursive and not (may_be_folder or os.path.isdir(folder)):  # noqa: PTH112
        raise ConfigError(f"with --recursive the last name must be a folder, and {destination} is not")
    places = _places(named, folder, recursive, may_be_folder)
    sources = list(places)
    names_folder = destination.endswith(("/", os.sep)) or os.path.isdir(folder)  # noqa: PTH112
    names_folder |= (sources != list(named) or bool(suffix)) and not folder.suffix and destination != "-"
    is_tree = any(place is not None for place in places.values())
    names_folder |= is_tree
    is_named_after = names_folder and (is_tree or (os.path.exists if suffix else os.path.isfile)(sources[0]))
    if len(sources) == 1 == len(named) and not is_named_after:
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
    pairs = [(source, str(folder / _mirrored(Path(source), place, suffix))) for source, place in places.items()]
    refuse_reserved(folder)
    made: list[Path] = []
    try:
        with writing(folder):
            _check_apart(pairs, nearest_folder(folder))
            for source, target in pairs:
                parent = Path(target) if Path(source).is_dir() and not suffix else Path(target).parent
                made += [one for one in (*reversed(parent.parents), parent) if not one.exists()]
                parent.mkdir(parents=True, exist_ok=True)
        yield Batch(pairs, folder)
    finally:
        for one in reversed(made):
            with suppress(OSError):
                one.rmdir()


def _places(names: Sequence[str], output: Path, recursive: bool, to_a_folder: bool) -> dict[str, Path | None]:
    """Return each input, and for those of a tree their folder within it. Several trees each get their own."""
    places: dict[str, Path | None] = {}
    for name in names:
        if recursive and os.path.isdir(name):  # noqa: PTH112
            own = Path(Path(name).resolve().name if names[1:] else "")
            places |= {str(clip): own / place for clip, place in clips_under(Path(name), output)}
            continue
        found = _inputs_in(name, to_a_folder)
        if skipped := folders_with_media(Path(name), output):
            count = f"{len(skipped)} folders" if skipped[1:] else "a folder"
            advice = f"{count} in {name}, such as {skipped[0].name}; --recursive takes the clips in them too"
            if not found and not any(map(is_media, visible_files(Path(name)))):
                raise InputError(f"found no clip, and skipped {advice}")
            _log.warning("skipped %s", advice)
        places |= dict.fromkeys(found or [name])
    return places


def _mirrored(source: Path, place: Path | None, suffix: str | None) -> Path:
    """Return an output's path within the folder. An image sequence is itself the folder at its `place`."""
    if place is not None and suffix and not source.exists() and (pattern := NamePattern.parse(source)):
        return place / (((pattern.prefix + pattern.suffix.rpartition(".")[0]).strip("._- ") or "frames") + suffix)
    if place is None or not source.is_dir():
        return (place or Path()) / default_name(source, suffix)
    return place.parent / default_name(source, suffix) if suffix else place


def _is_done(source: Path, target: Path) -> bool:
    """Tell whether an output exists. A sequence's images appear only once all are made."""
    with suppress(InputError, OSError, ValueError):
        if not (is_sequence(source) and is_sequence(target)):
            return target.is_file()
        pattern = replace(pattern_of(source), folder=target if target.is_dir() else target.parent)
        return bool(pattern.existing_numbers()) and not any(pattern.folder.glob(".vdenoise-*.partial"))
    return False


def _inputs_in(name: str, to_a_folder: bool) -> list[str]:
    """List the clips in a folder, as on a camera's card, or those of a pattern that no shell has expanded."""
    path = Path(name)
    with suppress(OSError, ValueError):  # Opening it will say what is wrong.
        if not path.is_dir():
            is_batch = is_video(path) or (to_a_folder and is_left_to_expand(name))  # Else, of images, a sequence.
            return sorted(glob.glob(name)) if is_batch and not path.exists() else []  # noqa: PTH207
        files = list(filter(is_media, visible_files(path)))
        # To tell a TIFF stack from an image, it must be opened. The first speaks for all.
        has_stacks = any(map(is_stack, files[:1]))
        videos = [str(one) for one in files if is_video(one) or (has_stacks and is_stack(one))]
        return videos if 2 * len(videos) >= len(files) else []  # More images than thumbnails are a sequence.
    return []


def _check_apart(pairs: Sequence[tuple[str, str]], folder: Path) -> None:
    refuse_overwriting((Path(target) for _, target in pairs), (Path(source) for source, _ in pairs))
    alike: dict[str, list[tuple[str, Path]]] = defaultdict(list)
    for source, target in pairs:
        for other, others_target in alike[loose_spelling(target)]:
            if all(map(partial(one_name_in, folder), Path(target).parts, others_target.parts)):
                raise OutputError(f"{other} and {source} would both become {target}; denoise them separately")
        alike[loose_spelling(target)].append((source, Path(target)))
