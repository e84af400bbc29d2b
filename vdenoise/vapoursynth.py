"""vdenoise as a VapourSynth filter. It needs the extra of that name; docs/vapoursynth.md has an example."""

from __future__ import annotations

from typing import Any

from vdenoise import importing
from vdenoise.arguments import LOOK_ARGUMENTS, look_of
from vdenoise.errors import ConfigError, InputError
from vdenoise.names import match_name

try:
    import vapoursynth
except ImportError as error:
    advice = 'install it, or on Python 3.12 or later run: pip install "vdenoise[vapoursynth]"'
    raise ImportError(f"vdenoise.vapoursynth needs VapourSynth; {advice}", name=error.name) from error

__all__ = ["denoise"]


def denoise(clip: vapoursynth.VideoNode, **settings: Any) -> vapoursynth.VideoNode:
    """Denoise a clip lazily. Its frames are the same in any order of access, and come fastest in their own.

    Args:
        clip: YUV, RGB or gray, of one size and format: integers of 8 to 16 bits, or floats.
        settings: Those of `vdenoise.denoise` that decide the picture, such as `preset`, `config`, `strength` and
            `mask`; `field_order`, as `denoise_file` takes it; and `workers`, by default `core.num_threads`.

    Returns:
        A clip of the same format, length and frame properties.

    Raises:
        ConfigError, InputError: At the call, with one line that names the cause.
    """
    with importing.one_at_a_time:
        from vdenoise.pipeline.jobs.vapoursynth_filter import VapourSynthFilter

    if not isinstance(clip, vapoursynth.VideoNode):
        raise InputError(f"clip must be a VapourSynth video clip, not a {type(clip).__name__}")
    names = (*LOOK_ARGUMENTS, "field_order", "workers")
    settings = {match_name(name, names, "setting"): value for name, value in settings.items()}
    look = look_of(settings)
    if look.guide:
        raise ConfigError("the config names a guide, which a VapourSynth clip cannot have")
    workers = vapoursynth.core.num_threads if settings.get("workers") is None else settings["workers"]
    # A clip that is read from outside the graph caches up to a gigabyte, so we read it through an idle node.
    clip = clip.std.RemoveFrameProps("vdenoise")
    clip.std.SetVideoCache(mode=0)
    blank = clip.std.BlankClip(keep=True) if clip.format and clip.width else clip
    return blank.std.ModifyFrame(blank, VapourSynthFilter(clip, look, workers))
