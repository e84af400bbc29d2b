"""A preview as one HTML file that needs nothing else."""

from base64 import b64encode
from dataclasses import asdict

from PIL import Image

from vdenoise.noise.report import plot_png, summary
from vdenoise.pipeline.runtime.machine import thread_count
from vdenoise.pipeline.runtime.threads import Threads
from vdenoise.preview.assembly import assembled
from vdenoise.preview.contents import REPAIR_GAIN, Preview
from vdenoise.preview.drawing import png
from vdenoise.preview.screen import brightening
from vdenoise.preview.view import Pixels


def page_html(preview: Preview, stops: float) -> bytes:
    return assembled("vdenoise.preview", "preview", ["preview"], _contents(preview, stops))


def _contents(preview: Preview, stops: float) -> dict[str, object]:
    def address(pixels: Pixels) -> str:
        return _address(png(Image.fromarray(pixels), preview))

    source = preview.source
    with Threads(thread_count(None)) as threads:
        rows = preview.before, *(variant.after for variant in preview.variants)
        encoding = threads.spawn(lambda: [list(threads.map(address, row)) for row in rows])
        plot, (before, *afters) = _address(plot_png(preview.profile)), encoding.result()
    return {
        "name": preview.name,
        "facts": f"{source.info.codec} {source.layout.name}, {preview.place}",
        "remarks": " ".join(preview.remarks),
        "noise": summary(preview.profile),
        "plot": plot,
        "overview": address(preview.overview),
        "frame": asdict(preview.view.frame),
        "shown": asdict(preview.view.shown),
        "stretch": preview.view.stretch,
        "rate": float(source.rate),
        "stops": stops,
        "gainPerStop": brightening(1),
        "residualGain": preview.residual_gain(),
        "repairGain": REPAIR_GAIN,
        "frames": [{"number": frame, "time": preview.time(frame)} for frame in preview.frames],
        "before": before,
        "takes": [
            {
                "label": variant.label,
                "command": variant.command,
                "forecast": str(variant.forecast),
                "after": after,
                "repaired": list(map(address, variant.repaired)),
                "repairs": variant.repairs,
            }
            for variant, after in zip(preview.variants, afters, strict=True)
        ],
    }


def _address(picture: bytes) -> str:
    return f"data:image/png;base64,{b64encode(picture).decode()}"
