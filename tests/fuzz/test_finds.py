"""What fuzzing has found, and that the seeds still lead somewhere."""

import json
import tracemalloc

import pytest

from tests.fuzz.targets import TARGETS

_SEGMENT = bytes.fromhex("18538067")


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_are_sound(tmp_path, name):
    seeds = list(TARGETS[name].seeds(tmp_path))
    assert seeds and all(TARGETS[name].accepts(seed, tmp_path) for seed in seeds)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("y4m", b"YUV4MPEG2 W16384 H16384 C444p16\nFRAME\n"),
        ("config", b'{"version":ddid":8\n\n\n.7}'),
        ("matroska", b""),
        ("matroska", bytes(40)),
        ("matroska", _SEGMENT + bytes.fromhex("8c 1654ae6b 01 00ffffffffffff")),
        ("matroska", _SEGMENT + bytes.fromhex("85 1654ae6b 80")),
    ],
)
def test_what_must_be_refused_in_one_line_and_little_memory(tmp_path, name, content):
    tracemalloc.start()
    try:
        assert not TARGETS[name].accepts(content, tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("change", [{"sigma": -4}, {"sigma": float("nan")}, {"sigma": 10**400}, {"noise": "a\nb"}])
def test_a_saved_record_with_senseless_values(tmp_path, change):
    record = json.loads(list(TARGETS["resume"].seeds(tmp_path))[-1])
    assert TARGETS["resume"].accepts(json.dumps(record | change).encode(), tmp_path)


@pytest.mark.parametrize("change", [{"subsampling": [10**27, 1]}, {"frames": 10**400}])
def test_a_profile_with_numbers_too_large_for_numpy(tmp_path, change):
    profile = json.loads(next(iter(TARGETS["profile"].seeds(tmp_path))))
    assert not TARGETS["profile"].accepts(json.dumps(profile | change).encode(), tmp_path)
