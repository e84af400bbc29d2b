"""The files that a look refers to. The page knows them by made-up names only, so it can reach no other file."""

import hashlib
import io
import tempfile
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

from vdenoise.errors import ConfigError, InputError
from vdenoise.noise.profile import Profile
from vdenoise.pipeline.config.masks import open_mask
from vdenoise.pipeline.jobs.saving import save_file
from vdenoise.video import Source
from vdenoise.video.format.orientation import Orientation

_MOST_BYTES = 1 << 30
# FFmpeg guesses a file's kind from its contents, so only these are ever shown to it.
_MASK_SUFFIXES = {"PNG": ".png", "JPEG": ".jpg", "TIFF": ".tif", "BMP": ".bmp", "WEBP": ".webp"}


class Assets:
    """Masks, noise profiles and guides: those that the first look names, and those that the page has made or sent."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="vdenoise-", ignore_cleanup_errors=True)
        self._paths: dict[str, Path] = {}
        self._bytes = 0
        self.labels: dict[str, str] = {}

    @property
    def inputs(self) -> list[Path]:
        """The user's own files among them."""
        return [path for name, path in self._paths.items() if not self.is_temporary(name)]

    def path(self, name: object) -> Path:
        if not isinstance(name, str) or name not in self._paths:
            raise ConfigError("the look names a file that was not opened with it")
        return self._paths[name]

    def is_temporary(self, name: object) -> bool:
        return self.path(name).parent == Path(self._folder.name)

    def add_named(self, kind: str, path: Path) -> str:
        """Admit a file of the look that the command line has opened."""
        name = f"{kind}-{_digest(bytes(path.absolute()))}"
        self._paths[name], self.labels[name] = path.absolute(), path.name
        return name

    def add_mask(self, content: bytes, label: str, source: Source) -> str:
        """Admit an image as a mask for this source. Its size is checked before it is decoded."""
        frame = Orientation.of(source.info).frame(source.info)
        try:
            with warnings.catch_warnings(action="ignore"):
                image = Image.open(io.BytesIO(content), formats=list(_MASK_SUFFIXES))
            is_still = getattr(image, "n_frames", 1) == 1
        except Exception:  # Pillow's readers raise errors of many kinds.
            raise InputError(f"the mask {label} is not a PNG, JPEG, TIFF, BMP or WebP image of usable size") from None
        if sorted(image.size) != sorted((frame.width, frame.height)):
            sizes = f"is {image.width}x{image.height}, but the clip is {frame.width}x{frame.height}"
            raise InputError(f"the mask {label} {sizes}; make it the same size")
        if not is_still:
            raise InputError(f"the mask {label} has several pictures; name it in a look, and open that with --config")
        name = self._add("mask", _MASK_SUFFIXES.get(image.format or "", ".jpg"), content, label)
        try:
            open_mask(self.path(name)).fitted(source)
        except InputError as error:
            raise self._refusal(name, error) from None
        return name

    def add_profile(self, content: bytes, label: str) -> str:
        name = self._add("noise", ".json", content, label)
        try:
            Profile.load(self.path(name))
        except InputError as error:
            raise self._refusal(name, error) from None
        return name

    def mask_png(self, name: str, source: Source, frame: int) -> tuple[bool, bytes]:
        """Tell whether a mask moves, and return its weights at a frame, upright."""
        mask = open_mask(self.path(name)).fitted(source)
        weights = Orientation.of(source.info).upright(next(mask.weights(range(frame, frame + 1))))
        Image.fromarray(np.rint(255 * weights).astype(np.uint8)).save(png := io.BytesIO(), "PNG", compress_level=1)
        return not mask.is_still, png.getvalue()

    def content(self, name: str) -> bytes:
        """Return a file that the page itself has made or sent."""
        if not self.is_temporary(name):
            raise ConfigError("that file was not made here")
        return self.path(name).read_bytes()

    def in_words(self, text: str) -> str:
        """Return a message with labels in place of the paths of temporary files."""
        for name, path in list(self._paths.items()):
            text = text.replace(str(path), self.labels[name]) if self.is_temporary(name) else text
        return text

    def close(self) -> None:
        self._folder.cleanup()

    def _add(self, kind: str, suffix: str, content: bytes, label: str) -> str:
        name = f"{kind}-{_digest(content)}{suffix}"
        if name not in self._paths:
            if self._bytes + len(content) > _MOST_BYTES:
                raise InputError("the masks made here have reached 1 GB; save the look, and open it anew")
            save_file(path := Path(self._folder.name, name), content)
            self._paths[name], self._bytes = path, self._bytes + len(content)
        self.labels[name] = label
        return name

    def _refusal(self, name: str, error: InputError) -> InputError:
        refusal, path = InputError(self.in_words(str(error))), self._paths.pop(name)
        self._bytes -= path.stat().st_size
        path.unlink()
        return refusal


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
