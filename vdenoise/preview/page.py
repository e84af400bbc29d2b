"""A preview as one HTML file that needs nothing else."""

import hashlib
import json
from base64 import b64encode
from dataclasses import asdict
from importlib.resources import files
from string import Template

from PIL import Image

from vdenoise.noise.report import plot_png, summary
from vdenoise.pipeline.runtime.machine import thread_count
from vdenoise.pipeline.runtime.threads import Threads
from vdenoise.preview.contents import REPAIR_GAIN, Preview
from vdenoise.preview.drawing import png
from vdenoise.preview.screen import brightening
from vdenoise.preview.view import Pixels


def page_html(preview: Preview, stops: float) -> bytes:
    """Return the page. Whatever comes from the user's file reaches it as JSON, which the script sets only as text."""
    html, style, script = (
        (files("vdenoise.preview") / "templates" / f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
    )
    contents = json.dumps(_contents(preview, stops)).replace("<", "\\u003c")
    hashes = {"style_hash": _digest(style), "script_hash": _digest(script)}
    return Template(html).substitute(hashes, style=style, script=script, contents=contents).encode()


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


def _digest(text: str) -> str:
    """Return the hash by which the page's security policy allows its one style or its one script."""
    return f"sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}"
