"""The settled description of an output."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from vdenoise.video.format.keys import output_digest
from vdenoise.video.mux.mapping import StreamMapping
from vdenoise.video.write.choice import Encoding
from vdenoise.video.write.destination import Destination


@dataclass(frozen=True)
class OutputPlan:
    """The settings with which a range of a source is written.

    Attributes:
        notices: What is converted or dropped, a line each.
        with_crf: The encoding that some --crf would give instead, if that is a way to a smaller file.
        grain_table: Where to write the removed noise as an AV1 film grain table.
        caption_codec: That of a track for the closed captions, if the video cannot hold them.
        companions: The names of the inputs beside this one that are written beside its output, under those names.
    """

    target: Destination
    frames: range
    encoding: Encoding
    mappings: tuple[StreamMapping, ...] = ()
    overwrite: bool = False
    notices: tuple[str, ...] = ()
    with_crf: Encoding | None = None
    grain_table: Path | None = None
    caption_codec: str = ""
    companions: frozenset[str] = frozenset()

    @property
    def destination(self) -> Path | None:
        """Return the absolute path of the file, pattern or folder, or None for standard output."""
        return self.target.path

    @property
    def identity(self) -> str:
        """Return a digest that is the same for plans whose segments can be stitched together."""
        return output_digest(self.encoding)

    @property
    def summary(self) -> str:
        """Return the codec and quality in words, such as "h264 yuv420p, crf 12"."""
        encoding, kind = self.encoding, self.encoding.container.kind
        if kind == "gif":
            return kind
        quality = self._quality()
        quality += f", profile {encoding.options['profile']}" if "profile" in encoding.options else ""
        quality += ", grain made by the decoder" * encoding.synthesises_grain
        return f"{kind if kind == 'y4m' else encoding.encoder.codec} {encoding.info.layout.name}{quality}"

    def _quality(self) -> str:
        options = self.encoding.options
        if "qmin" in options and options["qmin"] == options.get("qmax"):
            return f", quantiser {options['qmin']}"
        key = next((key for key in ("crf", "qp") if key in options), None)
        return f", {key} {options[key]}" if key and not self.encoding.lossless else ""
