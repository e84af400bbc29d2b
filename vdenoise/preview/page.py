"""A preview as one HTML file that needs nothing else."""

import hashlib
import json
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from importlib.resources import files
from string import Template

from PIL import Image

from vdenoise.noise.report import plot_png, summary
from vdenoise.preview.contents import REPAIR_GAIN, Preview
from vdenoise.preview.drawing import png
from vdenoise.preview.screen import brightening
from vdenoise.preview.view import Pixels


def page_html(preview: Preview, stops: float) -> bytes:
    """Whatever comes from the user's file reaches the page as JSON, and the script sets it only as text."""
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
    with ThreadPoolExecutor() as pool:
        before = pool.map(address, preview.before)
        afters = [pool.map(address, take.after) for take in preview.takes]
        plot = _address(plot_png(preview.profile))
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
        "before": list(before),
        "takes": [
            {
                "label": take.label,
                "command": take.command,
                "forecast": str(take.forecast),
                "after": list(after),
                "repaired": list(map(address, take.repaired)),
                "repairs": take.repairs,
            }
            for take, after in zip(preview.takes, afters, strict=True)
        ],
    }


def _address(picture: bytes) -> str:
    return f"data:image/png;base64,{b64encode(picture).decode()}"


def _digest(text: str) -> str:
    """How the page's security policy names the one style and the one script that it allows."""
    return f"sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}"
