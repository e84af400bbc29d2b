"""Whom the server answers, and what it refuses to read or write."""

import io
import os
import re
import signal
import socket
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image

from tests.pipeline.processes import wait_until
from tests.systems import IS_WINDOWS, words_of
from tests.tune.serving import HEIGHT, MEAN, WIDTH, Server, write_scenes
from vdenoise.pipeline.config.look import load_look

UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec_WebSocket_Version": "13", "Sec_WebSocket_Key": "a2V5"}


@pytest.fixture
def server(serve):
    return serve(write_scenes("in.y4m"), "mean.yaml")


def image(size=(WIDTH, HEIGHT), mode="L", kind="PNG", colour="white"):
    Image.new(mode, size, colour).save(stored := io.BytesIO(), kind)
    return stored.getvalue()


def test_the_command_prints_its_address_listens_on_loopback_opens_a_browser_and_ends(processes, folder, monkeypatch):
    write_scenes("in.y4m")
    (folder / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder / "temporary"))
    monkeypatch.setenv("BROWSER", "sh -c 'echo \"$0\" > opened' %s")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    process = processes.vdenoise("tune", "in.y4m", "--port", port, *["--no-browser"] * IS_WINDOWS)
    address = process.stdout.readline().strip()
    assert re.fullmatch(rf"http://127\.0\.0\.1:{port}/\?token=[\w-]{{32}}", address)
    assert Server(address).request("GET", address.partition(str(port))[2])[0] == 200
    if not IS_WINDOWS:
        listening = [one.laddr for one in psutil.Process(process.pid).net_connections() if one.status == "LISTEN"]
        assert listening == [("127.0.0.1", port)]
        wait_until(lambda: Path("opened").exists() and Path("opened").read_text().strip() == address)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1] and not any((folder / "temporary").iterdir())


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["absent.mp4"], 1, "absent.mp4 does not exist"),
        (["-"], 1, "not a pipe"),
        (["text.mp4"], 1, "not a video"),
        (["in.y4m", "--config", "text.mp4"], 2, "this is not a config"),
        (["in.y4m", "--config", "late.yaml"], 2, "late.yaml, line 1: start 99 is past the end"),
        (["in.y4m", "--preset", "quick"], 2, "unknown preset"),
        (["in.y4m", "--port", "TAKEN"], 2, "choose another --port"),
    ],
)
def test_what_cannot_be_tuned_gets_one_line_and_no_address(vdenoise, monkeypatch, arguments, status, words):
    monkeypatch.setattr("sys.setswitchinterval", lambda _: None)
    monkeypatch.setattr("vdenoise.tune.clips._PATIENCE_SECONDS", 60)
    write_scenes("in.y4m")
    Path("text.mp4").write_text("words")
    Path("late.yaml").write_text("zones: [{start: 99, strength: 2}]")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        result = vdenoise("tune", *(word.replace("TAKEN", port) for word in arguments), "--no-browser")
    assert result[:2] == (status, "") and words in result[2] and len(result[2].splitlines()) == 1


def test_each_request_needs_the_token_the_host_and_the_origin(server):
    port = server.host.partition(":")[2]
    for method, path, body, own in [
        ("GET", "/", None, {}),
        ("GET", "/socket", None, UPGRADE),
        ("POST", "/do/cancel", "", {}),
    ]:
        target = f"{path}?{server.token}"
        assert server.request(method, target, body, **own, Origin=f"http://{server.host}")[0] in (101, 200)
        assert server.request(method, target, body, **own, Host=f"localhost:{port}")[0] in (101, 200)
        for wrong in (path, f"{path}?token=", target[:-1], f"{path}?token=%ff%00"):
            assert server.request(method, wrong, body, **own)[0] == 403
        for strange in (
            {"Host": f"other.invalid:{port}"},
            {"Host": f"other.invalid:{port}", "Origin": f"http://other.invalid:{port}"},
            {"Host": "127.0.0.1"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Sec_Fetch_Site": "same-site", "Sec_Fetch_Dest": "iframe"},
            {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "script"},
        ):
            status, content, headers = server.request(method, target, body, **own, **strange)
            assert status == 403 and len(content) < 80 and "Access-Control-Allow-Origin" not in headers
    assert "frame-ancestors 'none'" in server.request("GET", f"/?{server.token}")[2]["Content-Security-Policy"]


def test_no_file_is_reached_by_its_path(server, folder):
    (secret := folder / "secret.png").write_bytes(image())
    for path in ("/in.y4m", "/../in.y4m", f"/{secret.as_posix()}", "/static/secret.png", "/templates/tune.js"):
        assert server.request("GET", f"{path}?{server.token}")[0] == 404
    assert server.request("POST", f"/do/absent?{server.token}", "")[0] == 404
    for name in (str(secret), "secret.png", "mask-/../secret.png"):
        assert "error" in server.ask("mask", {"asset": name}) and "error" in server.ask("asset", {"asset": name})
    zone = {"start": 0, "end": 30}
    for key in ("mask", "noise", "guide", "Mask", "--mask"):
        for look in ({key: str(secret)}, {"zones": [zone | {key: str(secret)}]}, {"<<": {key: str(secret)}}):
            refusal = server.order("command", MEAN | look)["error"]
            assert "not opened with it" in refusal or "unknown key" in refusal
    assert "not opened with it" in server.pictures(look=MEAN | {"mask": str(secret)})["done"]["error"]
    assert "choose secret.png together" in server.open_look(f"MASK: '{secret}'".encode())["error"]


def test_bad_and_oversized_files_get_a_clear_refusal(server):
    playlist = b"ffconcat version 1.0\nfile in.y4m\n"
    for action, content, words in [
        ("open-mask", playlist, "the mask sent is not a PNG"),
        ("open-mask", image((64, 64)), "is 64x64, but the clip is 128x96"),
        ("open-mask", image((15000, 15000), "1"), "the mask sent is"),
        ("open-mask", image()[:60], "sent"),
        ("open-mask", image(mode="RGBA", colour=(9, 9, 9, 0)), "the mask sent has transparent parts"),
        ("open-mask", bytes(65 << 20), "sent is too large; the limit is 64 MB"),
        ("open-noise", b"{}", "sent"),
        ("open-look", b"strength: 11", "sent, line 1: strength must be a number from 0 to 10"),
        ("open-look", b"zones: [3]", "a zone is a range"),
        ("open-look", b"zones:\n- {start: 50, grain: 1}", "sent, line 2: start 50 is past the end"),
        ("open-look", b"strength: !!python/name:os.system", "is not allowed"),
        ("open-look", b"#" * 70_000, "sent: a config may have at most 64 KB"),
        ("open-lut", image(), "sent is not a usable .cube LUT"),
        ("open-lut", bytes(33 << 20), "the limit is 32 MB"),
        ("measure", b"[", "Invalid JSON"),
        ("measure", {"look": MEAN, "frame": 0, "region": [99, 99, 0, 0]}, "outside the picture"),
    ]:
        refusal = (server.open_look(content) if action == "open-look" else server.ask(action, content))["error"]
        assert words in refusal and "vdenoise-" not in refusal and "fault" not in refusal
    zones = [{"start": 0, "end": 1, "set": ["mean.radius=1"] * 9}] * 999
    assert "64 KB" in server.order("save", MEAN | {"zones": zones})["error"]
    assert "outside the picture" in server.pictures(region=(999, 9, 0, 0))["done"]["error"]
    assert "less than or equal to 50" in server.pictures(count=999)["done"]["error"]


def test_no_input_is_overwritten_and_nothing_else_without_asking(serve, folder):
    Path("mask.png").write_bytes(image())
    Path("first.yaml").write_text("stages: [mean]\nmask: mask.png")
    server = serve(write_scenes("in.y4m"), "first.yaml")
    os.link("in.y4m", "twin.y4m")
    os.link("in.y4m", "twin.yaml")
    os.link("first.yaml", "first.y4m")
    kept = {path: path.read_bytes() for path in folder.iterdir()}
    everything = [str(path) for path in kept]
    for output in ("in.y4m", "twin.y4m", "first.y4m", "./sub/../in.y4m", "-", "", "absent/out.y4m"):
        assert "error" in server.order("run", output=output, replace=everything)
    for name in ("in.y4m", "mask.png", "twin.yaml", "absent/look.yaml", ""):
        assert "error" in server.order("save", look_file=name, replace=everything)
    assert server.order("save", look_file="first.yaml")["wouldReplace"] == str(folder / "first.yaml")
    assert server.order("run", look_file="first.yaml")["wouldReplace"] == str(folder / "first.yaml")
    assert kept == {path: path.read_bytes() for path in folder.iterdir()}
    assert "saved" in server.order("save", look_file="first.yaml", replace=everything)
    assert "saved" in server.order("save", look_file="first.yaml")  # It holds just that already.


def test_a_look_is_saved_as_it_was_opened_and_can_be_moved_with_its_files(serve, folder):
    (folder / "job").mkdir()
    Path("job/face.png").write_bytes(image(colour=200))
    Path("job/first.yaml").write_text(
        "Preset: FAST\nset: {temporal.frames: 2}\nkeep_defects: yes\nmask: face.png\nsigma: 4\nfield-order: TFF\n"
        "zones:\n- {start: '0:01', stages: [{mean: {size: [2, 1], rule: hard}}], mask: null, sigma: null}\n"
        "- {end: 3, grain: 1e-1}"
    )
    server = serve(write_scenes("in.y4m"), "job/first.yaml")
    look = server.listen(lambda one: one["type"] == "facts" and one["look"])[-1]["look"]
    assert [(zone["start"], zone["end"]) for zone in look["zones"]] == [(0, 3), (25, 40)] and look["preset"] == "fast"
    painted = server.ask("open-mask", image(colour=90))["asset"]
    assert "not made here" in server.ask("asset", {"asset": look["mask"]})["error"]
    server.order("save", look, look_file="job/same.yaml")
    server.order("save", look | {"mask": painted}, look_file="job/painted.yaml")
    (folder / "job").rename("moved")
    first, same, other = (
        server.session.clips.best.fitted(load_look(f"moved/{name}.yaml")) for name in ("first", "same", "painted")
    )
    assert first.key() == same.key() and same.field_order == "tff"
    np.testing.assert_allclose(next(other.mask.weights(range(1))), 90 / 255)


def test_a_sent_look_gets_no_other_file_of_the_same_name(server):
    mask = server.ask("open-mask", image(), "m.png")["asset"]
    assert server.open_look(b"mask: a/m.png", **{"m.png": mask})["look"] == {"mask": mask}
    assert "choose m.png together" in server.open_look(b"mask: a/m.png")["error"]
    twins = b"mask: a/m.png\nzones: [{end: 3, mask: b/m.png}]"
    assert "line 2: this file cannot be sent" in server.open_look(twins, **{"m.png": mask})["error"]
    server.order("save", {"mask": mask})
    assert server.open_look(Path("look.yaml").read_bytes())["look"] == {"mask": mask}


@pytest.mark.skipif(sys.platform != "linux", reason="only there need a name not be text")
def test_the_offered_names_work_in_a_folder_whose_name_is_no_text(serve):
    (place := Path(os.fsdecode(b"caf\xe9"))).mkdir()
    server = serve(write_scenes(place / "in.y4m"))
    facts = server.listen(lambda one: one["type"] == "facts")[-1]
    (saved := place / "in.look.yaml").touch()
    question = server.order("save", look_file=facts["lookFile"])["wouldReplace"]
    assert "saved" in server.order("save", look_file=facts["lookFile"], replace=[question]) and saved.read_text()


def test_a_plain_look_needs_no_file(server, folder):
    answer = server.order("command", {"strength": 1.5, "zones": [{"start": 1, "end": 2}]}, lossless=True)
    names = [str(folder / name) for name in ("in.y4m", "out.y4m")]
    assert words_of(answer["command"]) == [
        "vdenoise",
        "run",
        *names,
        "--strength",
        "1.5",
        "--workers",
        "2",
        "--lossless",
    ]
    assert not answer["needsFile"]
