"""A server of `tune` on loopback, a clip for it, and a client that stands in for its page."""

import asyncio
import json
import struct
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import quote, urlsplit

import cv2
import numpy as np
from tornado.websocket import websocket_connect

from vdenoise.pipeline.clip.opening import InputOptions, opened
from vdenoise.preview.screen import screen_rgb
from vdenoise.tune.background import started
from vdenoise.tune.clips import Clips
from vdenoise.tune.server import serve
from vdenoise.tune.session import Session

HEIGHT, WIDTH = 96, 128
SCENES = {range(0, 14): 3, range(14, 30): 9, range(30, 40): 5}  # And their noise.
MEAN = {"stages": [{"mean": {"scale": "16"}}]}


def write_scenes(path):
    """Three scenes, each flat in its left 80 columns."""
    rng, frames = np.random.default_rng(0), []
    for number, (scene, sigma) in enumerate(SCENES.items()):
        clean = np.full((HEIGHT * 3 // 2, WIDTH), 118.0 + 10 * number)
        clean[:HEIGHT] = 70 + 40 * number
        clean[:HEIGHT, 80:] += cv2.resize(rng.uniform(-45, 45, (12, 6)), (WIDTH - 80, HEIGHT))
        frames += list((clean + sigma * rng.standard_normal((len(scene), *clean.shape))).round().astype(np.uint8))
    header = f"YUV4MPEG2 W{WIDTH} H{HEIGHT} F25:1 Ip C420jpeg\n".encode()
    Path(path).write_bytes(header + b"".join(b"FRAME\n" + frame.tobytes() for frame in frames))
    return path


def rgb_of(path, frame):
    with opened(path, InputOptions()) as source:
        return screen_rgb(next(source.read(frame, frame + 1)), source.info.shape)


def unframed(content):
    (length,) = struct.unpack_from("<I", content)
    return json.loads(content[4 : 4 + length]) | {"bytes": content[4 + length :]}


def pixels_of(message):
    return np.frombuffer(message["bytes"], "<u2").reshape(message["height"], message["width"], 3) / 256


@dataclass
class Server:
    address: str
    session: Session | None = None
    stop: Future | None = None

    @property
    def host(self):
        return urlsplit(self.address).netloc

    @property
    def token(self):
        return urlsplit(self.address).query

    def request(self, method, target, body=None, **headers):
        connection = HTTPConnection(self.host, timeout=120)
        try:
            connection.request(method, target, body, {key.replace("_", "-"): one for key, one in headers.items()})
            response = connection.getresponse()
            return response.status, response.read(), response.headers
        finally:
            connection.close()

    def ask(self, action, body=None, name="sent"):
        content = body if isinstance(body, bytes) else json.dumps(body)
        return unframed(self.request("POST", f"/do/{action}?{self.token}&name={quote(name)}", content)[1])

    def open_look(self, content, **assets):
        return self.ask("open-look", {"name": "sent", "content": list(content), "assets": assets})

    def order(self, action, look=MEAN, **fields):
        return self.ask(action, {"look": look, "look_file": "look.yaml", "output": "out.y4m"} | fields)

    def listen(self, until, *wants, pause=None):
        """Connect, send the wants, and return all messages up to the first that `until` accepts."""

        async def talk():
            socket, messages = await websocket_connect(f"ws://{self.host}/socket?{self.token}"), []
            for want in wants:
                await socket.write_message(f"want {json.dumps(want)}")
                await asyncio.to_thread(pause or int)
            while not (messages and until(messages[-1])):
                messages.append(unframed(await asyncio.wait_for(socket.read_message(), 200)))
            socket.close()
            return messages

        return started(asyncio.run, talk()).result()

    def pictures(self, *, frame=20, region=(WIDTH, HEIGHT, 0, 0), look=MEAN, **more):
        """Return the last message of each type that answers a want."""
        want = {"id": 1, "frame": frame, "region": region, "look": look} | more
        return {one["type"]: one for one in self.listen(lambda one: one["type"] == "done", want)}


@contextmanager
def served(name, config=None, **options):
    with Session(
        Clips(str(name), InputOptions()), config and Path(config), workers=2, codecs=["ffv1"], **options
    ) as session:
        address, stop = Future(), Future()
        serving = started(serve, session, 0, address.set_result, stop)
        try:
            yield Server(address.result(60), session, stop)
        finally:
            stop.done() or stop.set_result(None)
            serving.exception(60)
