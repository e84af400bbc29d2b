"""The local server. It answers only its own page: on loopback, with the token, under its own name and origin."""

import asyncio
import json
import logging
import secrets
import struct
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel, Field, ValidationError
from tornado import web, websocket
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets

from vdenoise.errors import ConfigError, VdenoiseError
from vdenoise.preview.assembly import assembled
from vdenoise.tune import lut
from vdenoise.tune.background import Message, in_words, started
from vdenoise.tune.export import Order, WouldReplace
from vdenoise.tune.pictures import Count, Want
from vdenoise.tune.session import Box, SentLook, Session
from vdenoise.video.format.libav import reason

_LOOPBACK = "127.0.0.1"
_SCRIPTS = "link looks playhead pictures scene timeline panel mask lut tools export tune"
_MOST_JSON, _MOST_STATE, _MOST_PROFILE, _MOST_MASK = 1 << 20, 16 << 20, 4 << 20, 64 << 20
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",  # The page has the rest of its policy.
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class _Place(BaseModel):
    text: str = Field(max_length=40)


class _Asset(BaseModel):
    asset: str
    frame: Count = 0


@dataclass(frozen=True)
class _Action:
    """What the page can ask for. `work` takes the request as a `model`, or else a file's bytes and its name."""

    work: Callable[..., Message | tuple[Message, bytes]]
    model: type[BaseModel] | None = None
    most_bytes: int = _MOST_JSON


_ACTIONS = {
    "place": _Action(lambda session, place: session.place(place.text), _Place),
    "measure": _Action(Session.measure, Box),
    "mask": _Action(lambda session, mask: session.mask_png(mask.asset, mask.frame), _Asset),
    "asset": _Action(lambda session, wanted: ({}, session.assets.content(wanted.asset)), _Asset),
    "lut": _Action(lambda session, *_: session.lut()),
    "open-mask": _Action(Session.add_mask, most_bytes=_MOST_MASK),
    "open-noise": _Action(Session.add_profile, most_bytes=_MOST_PROFILE),
    "open-look": _Action(Session.open_look, SentLook),
    "open-lut": _Action(Session.open_lut, most_bytes=lut.MAX_BYTES),
    "command": _Action(Session.command, Order),
    "save": _Action(Session.save, Order),
    "plan": _Action(Session.plan, Order),
    "drop-plan": _Action(lambda session, *_: session.drop_plan()),
    "run": _Action(Session.run, Order),
    "cancel": _Action(lambda session, *_: session.cancel()),
}


@dataclass
class _Site:
    """The session, what a request must show to reach it, and the one page that is connected."""

    session: Session
    port: int
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24))
    page: "_Socket | None" = None

    async def deliver(self, message: Message, data: bytes) -> None:
        with suppress(websocket.WebSocketClosedError):
            if self.page:
                await self.page.write_message(_framed(message, data), binary=True)


def serve(session: Session, port: int, announce: Callable[[str], object], stop: Future[Any] | None = None) -> None:
    """Serve the page until `stop` ends or the session fails. `announce` gets its address."""
    try:
        sockets = bind_sockets(port, _LOOPBACK)
    except OSError as error:
        raise ConfigError(f"cannot listen on port {port}: {reason(error)}; choose another --port") from None
    site = _Site(session, sockets[0].getsockname()[1])
    for name in ("tornado.access", "tornado.general"):  # Their lines would hold the token, or a stranger's text.
        logging.getLogger(name).disabled = True

    async def main() -> None:
        loop = asyncio.get_running_loop()

        def outlet(message: Message, data: bytes) -> Future[None]:
            if loop.is_closed():
                raise CancelledError
            return asyncio.run_coroutine_threadsafe(site.deliver(message, data), loop)

        session.outlet = outlet
        routes: Any = [("/", _Page), ("/socket", _Socket), ("/do/([a-z-]+)", _Do)]
        settings: dict[str, Any] = {"default_handler_class": _Guarded, "websocket_max_message_size": _MOST_STATE}
        server = HTTPServer(web.Application(routes, site=site, **settings), max_body_size=_MOST_JSON)
        server.add_sockets(sockets)
        announce(f"http://{_LOOPBACK}:{site.port}/?token={site.token}")
        while not (session.failure.done() or (stop and stop.done())):
            await asyncio.sleep(0.05)
        server.stop()
        await asyncio.sleep(0.05)  # The last message is on its way.
        if site.page:
            site.page.close()
        await server.close_all_connections()

    asyncio.run(main())
    if session.failure.done():
        raise session.failure.result()


class _Guarded(web.RequestHandler):
    """The checks on every request. By itself it serves nothing."""

    @property
    def site(self) -> _Site:
        return self.settings["site"]

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        headers, (token, *_) = self.request.headers, self.request.query_arguments.get("token", [b""])
        hosts = [name + f":{self.site.port}" * (self.site.port != 80) for name in (_LOOPBACK, "localhost")]
        host = headers.get("Host", "").lower()
        # A link from elsewhere may open the page, since whoever made the link cannot look into it.
        is_ours = headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        is_link = headers.get("Sec-Fetch-Dest") == "document" and isinstance(self, _Page)
        if not (
            secrets.compare_digest(token, self.site.token.encode())
            and host in hosts
            and headers.get("Origin", f"http://{host}") == f"http://{host}"
            and (is_ours or is_link)
        ):
            raise web.HTTPError(403)
        if type(self) is _Guarded:
            raise web.HTTPError(404)

    def write_error(self, status_code: int, **_: Any) -> None:
        self.set_header("Content-Type", "text/plain")
        self.finish("Open the whole address that vdenoise printed.\n" if status_code == 403 else f"{status_code}\n")


class _Page(_Guarded):
    def get(self) -> None:
        self.finish(assembled("vdenoise.tune", "tune", _SCRIPTS.split()))


@web.stream_request_body
class _Do(_Guarded):
    """An action. A body that is too large is counted and dropped, so that the browser gets to hear why."""

    def prepare(self) -> None:
        super().prepare()
        if self.path_args[0] not in _ACTIONS:
            raise web.HTTPError(404)
        self.request.connection.set_max_body_size(1 << 40)  # type: ignore[union-attr]
        self._action, self._body, self._size = _ACTIONS[self.path_args[0]], bytearray(), 0

    def data_received(self, chunk: bytes) -> None:
        self._size += len(chunk)
        self._body += chunk if self._size <= self._action.most_bytes else b""

    async def post(self, _: str) -> None:
        name = self.get_query_argument("name", "the request", strip=False)[:255]
        status, answer = await asyncio.wrap_future(started(self._answer, name))
        self.set_status(status)
        self.set_header("Content-Type", "application/octet-stream")
        self.finish(_framed(*answer) if isinstance(answer, tuple) else _framed(answer))

    def _answer(self, name: str) -> tuple[int, Message | tuple[Message, bytes]]:
        action, session = self._action, self.site.session
        if self._size > (most := action.most_bytes):
            return 413, {"error": f"{name} is too large; the limit is {most >> 20} MB"}
        try:
            given = [action.model.model_validate_json(self._body)] if action.model else [bytes(self._body), name]
            return 200, action.work(session, *given)
        except WouldReplace as question:
            return 200, {"wouldReplace": str(question)}
        except CancelledError:
            return 200, {"cancelled": True}
        except ValidationError as error:
            return 400, {"error": _fault_in(error)}
        except Exception as error:
            text = session.assets.in_words(in_words(error))
            return 400 if isinstance(error, VdenoiseError) else 500, {"error": text}


class _Socket(_Guarded, websocket.WebSocketHandler):
    """The page's wants and its state, and all that is pushed to it. A newer page takes over from an older one."""

    def open(self, *_: str, **__: str) -> None:
        self.set_nodelay(True)
        older, self.site.page = self.site.page, self
        if older:
            with suppress(websocket.WebSocketClosedError):
                older.write_message(_framed({"type": "replaced"}), binary=True)
            older.close()
        for message in self.site.session.greeting():
            self.write_message(_framed(message), binary=True)

    def on_message(self, text: str | bytes) -> None:
        session = self.site.session
        if self.site.page is not self or not isinstance(text, str):
            return
        kind, _, body = text.partition(" ")
        try:
            if kind == "keep":
                session.kept = body
            else:
                session.show(Want.model_validate_json(body) if kind == "want" else None)
        except ValidationError as error:
            self.write_message(_framed({"type": "done", "error": _fault_in(error)}), binary=True)

    def on_close(self) -> None:
        if self.site.page is self:
            self.site.page = None
            self.site.session.part()


def _framed(message: Message, data: bytes = b"") -> bytes:
    """Join the length of a message's JSON, the JSON, and any bytes, which begin at a multiple of 4."""
    text = json.dumps(message).encode()
    text += b" " * (-len(text) % 4)
    return b"".join((struct.pack("<I", len(text)), text, data))


def _fault_in(error: ValidationError) -> str:
    first = error.errors()[0]
    return f"{' '.join(map(str, first['loc'])) or 'the request'}: {first['msg']}"
