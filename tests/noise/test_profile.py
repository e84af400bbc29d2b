import json
from dataclasses import replace

import cv2
import numpy as np
import pytest

from tests.noise.scenes import scene, smooth_field
from tests.synthetic.planes import profile_of
from vdenoise.errors import InputError
from vdenoise.noise.defects.model import Defects, PlaneDefects
from vdenoise.noise.model import PlaneNoise
from vdenoise.noise.profile import Profile
from vdenoise.noise.report import describe, plot_png, summary
from vdenoise.noise.synthetic import add_camera_noise


@pytest.fixture(scope="module")
def profile():
    luma = add_camera_noise(scene(6) - 45, 5, 0)
    u, v = (128 + 3 * smooth_field((6, 72, 96), 2.5, seed) for seed in (1, 2))
    return profile_of(zip(luma, u, v, strict=True), "yuv")


def load(tmp_path, content):
    path = tmp_path / "camera.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return Profile.load(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_round_trip(profile, tmp_path, encoding):
    loaded = load(tmp_path, profile.to_json().encode(encoding))
    assert (loaded.colour, loaded.frames, loaded.subsampling) == ("yuv", 6, (2, 2))
    for ours, theirs in zip(profile.noise, loaded.noise, strict=True):
        for name in ("brightness", "levels", "spectrum", "sigma"):
            assert getattr(theirs, name) == pytest.approx(getattr(ours, name), rel=1e-5)
    assert loaded.to_json() == profile.to_json()


@pytest.mark.parametrize("content", [b"", b"\x89PNG\xff", b"[1]", b'{"version": 1}', b"[" * 100_000, b" " * 5_000_000])
def test_a_foreign_file(tmp_path, content):
    with pytest.raises(InputError, match=r"camera\.json: not a vdenoise noise profile"):
        load(tmp_path, content)


def test_a_missing_cut_or_newer_file(profile, tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        Profile.load(tmp_path / "none.json")
    with pytest.raises(InputError, match="cut short"):
        load(tmp_path, profile.to_json().encode()[:900])
    with pytest.raises(InputError, match=r"version 3.*upgrade"):
        load(tmp_path, json.loads(profile.to_json()) | {"version": 3})


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("sigma", float("nan")),
        ("sigma", -1),
        ("persistence", 1),
        ("levels", [1, 2]),
        ("brightness", [5] * 12),
        ("spectrum", [[1]]),
        ("spectrum", [[0] * 32] * 32),
    ],
)
def test_a_damaged_value_is_named(profile, tmp_path, key, value):
    document = json.loads(profile.to_json())
    document["planes"][1][key] = value
    with pytest.raises(InputError, match=rf"damaged \(planes\.1.*{key}"):
        load(tmp_path, document)


def test_defects_make_the_round_trip_and_are_checked(profile, tmp_path):
    planes = PlaneDefects(1.5, 0.5, 0, 2, ((3, 4), (143, 191))), PlaneDefects(bad_samples=((71, 95),)), PlaneDefects()
    ours = replace(profile, limited_range=True, defects=Defects((144, 192), planes, 2, 1))
    document = json.loads(ours.to_json())
    loaded = load(tmp_path, document)
    assert (document["version"], loaded.limited_range, loaded.defects) == (2, True, ours.defects)
    document["defects"]["planes"][1]["spoilt"] = [[72, 0]]
    with pytest.raises(InputError, match="outside the frame"):
        load(tmp_path, document)
    del document["defects"]["planes"][1]
    with pytest.raises(InputError, match="'defects' needs 3 planes"):
        load(tmp_path, document)


def test_version_1_loads_whole(tmp_path):
    plane = {"sigma": 4.5, "persistence": 0.25, "brightness": [10.0, 200.0], "levels": [6.0, 3.0]}
    head = {"format": "vdenoise-noise-profile", "version": 1, "colour": "gray", "subsampling": [1, 1], "frames": 7}
    document = head | {"planes": [plane | {"spectrum": [[1.5] * 32, [0.5] * 32] * 16}]}
    loaded = load(tmp_path, document)
    assert loaded.defects is None
    assert loaded.to_json() == json.dumps(document)


def test_a_missing_plane(profile, tmp_path):
    document = json.loads(profile.to_json())
    del document["planes"][2]
    with pytest.raises(InputError, match="needs 3 planes"):
        load(tmp_path, document)


def test_a_profile_fits_any_size_of_its_own_format(profile):
    assert profile.noise_for("yuv", [(49, 65), (25, 33), (25, 33)]) is profile.noise
    with pytest.raises(InputError, match="for YUV footage, but this clip is RGB"):
        profile.noise_for("rgb", [(48, 64)] * 3)
    with pytest.raises(InputError, match="2x2, but this clip's is 2x1"):
        profile.noise_for("yuv", [(48, 64), (48, 32), (48, 32)])


def test_words(profile):
    text = describe(profile)
    assert text.startswith("Moderate soft-grained noise, sigma 5.")
    assert "strongest in the shadows" in text
    assert "colour has coarse blotches" in text
    assert summary(Profile((PlaneNoise.white(20),), "gray", 1)) == "very heavy white noise, sigma 20.0"
    assert summary(Profile((PlaneNoise.white(0),), "gray", 1)) == "no noise, sigma 0.0"


def test_the_plot_shows_each_plane(profile):
    picture = cv2.imdecode(np.frombuffer(plot_png(profile), np.uint8), cv2.IMREAD_COLOR_RGB)
    for colour in ((0x22, 0x22, 0x22), (0x00, 0x72, 0xB2), (0xD5, 0x5E, 0x00)):
        assert (picture == colour).all(axis=2).sum() > 50
