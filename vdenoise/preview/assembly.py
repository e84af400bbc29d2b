"""Putting a page together from the viewer, which all pages share, and its own parts."""

import hashlib
import json
from base64 import b64encode
from collections.abc import Sequence
from importlib.resources import files
from string import Template

_SHARED, _SHARED_SCRIPTS = "vdenoise.preview", ("elements", "shading", "viewer")


def assembled(package: str, name: str, scripts: Sequence[str], contents: object = None) -> bytes:
    """Return the page of this name among a package's templates, as one file that may load nothing else.

    A page without `contents` gets them from its own server. They are JSON, which the scripts set only as text.
    """
    style = _text(_SHARED, "viewer.css") + _text(package, f"{name}.css")
    script = "\n".join(
        _text(home, f"{one}.js") for home, names in ((_SHARED, _SHARED_SCRIPTS), (package, scripts)) for one in names
    )
    policy = f"default-src 'none'; img-src data:; style-src '{_digest(style)}'; script-src '{_digest(script)}'"
    page = Template(_text(_SHARED, "page.html")).substitute(
        policy=policy + "; connect-src 'self'" * (contents is None),
        name=name,
        style=style,
        body=Template(_text(package, f"{name}.html")).substitute(viewer=_text(_SHARED, "viewer.html")),
        contents=json.dumps(contents).replace("<", "\\u003c"),
        script=script,
    )
    return page.encode()


def _text(package: str, name: str) -> str:
    return (files(package) / "templates" / name).read_text("utf-8")


def _digest(text: str) -> str:
    """Return the hash by which the page's security policy allows its one style or its one script."""
    return f"sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}"
