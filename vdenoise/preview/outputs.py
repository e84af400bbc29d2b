"""Writing a preview in the form that its file's extension names."""

from collections.abc import Callable

from vdenoise.errors import ConfigError
from vdenoise.pipeline.engine.progress import Progress
from vdenoise.pipeline.jobs.saving import check_free, save_file
from vdenoise.preview.contents import Preview
from vdenoise.preview.drawing import sheet_png, split_screen
from vdenoise.preview.page import page_html
from vdenoise.preview.request import PreviewKind, Request, make_preview
from vdenoise.video import OutputOptions, write_video

MAX_STOPS = 6

_SHEET = PreviewKind(frames=1, largest=(400, 300), most_pixels=70e6)
_PAGE = PreviewKind(frames=6, largest=(960, 576), most_pixels=120e6, strengths=(0.7, 1.0, 1.4))
_VIDEO = PreviewKind(frames=25, largest=(1920, 1080), most_pixels=600e6)
_KINDS = {".png": _SHEET, ".html": _PAGE, ".htm": _PAGE}
_KINDS |= dict.fromkeys((".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".y4m"), _VIDEO)


def write_preview(request: Request, stops: float, overwrite: bool, progress: Callable[[Progress], None]) -> Preview:
    """Make a preview and write it, with its pictures brightened by `stops`."""
    output = request.output
    if (kind := _KINDS.get(output.suffix.lower())) is None:
        raise ConfigError(f"cannot write {output}: a preview is a .html page, a .png picture, or a video such as .mp4")
    if not 0 <= stops <= MAX_STOPS:
        raise ConfigError(f"--brighten must be a number of stops from 0 to {MAX_STOPS}, not {stops:g}")
    if kind is _SHEET and request.frames not in (None, 1):
        raise ConfigError("a .png shows one frame; for more, write a .html page or a video")
    candidates = request.choices.candidates(kind.strengths)
    if kind is _VIDEO and len(candidates) > 1:
        raise ConfigError("a video shows one setting; to compare several, write a .html page or a .png")
    check_free(output, overwrite)
    preview = make_preview(request, kind, candidates, progress)
    if kind is _VIDEO:
        options = OutputOptions(pix_fmt="yuv420p", overwrite=overwrite)
        write_video(output, split_screen(preview, stops), rate=preview.source.rate, options=options)
    else:
        contents = sheet_png(preview, stops) if kind is _SHEET else page_html(preview, stops)
        check_free(output, overwrite)
        save_file(output, contents)
    return preview
