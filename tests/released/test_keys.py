"""Saved work must be found under the key that its release gave it, whatever has been renamed since."""

import av
import numpy as np
import pytest

from tests.pipeline.clips import write_y4m
from vdenoise.pipeline.clip.opening import InputOptions, open_clip
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.jobs.files import Job
from vdenoise.pipeline.segments.store import Store
from vdenoise.video import OutputOptions

CHAIN = {"stages": ["tvl1", "search", {"search": {"stride": 2}}, "nldct", "box", "blend"]}


def dim_gray(path):
    frames = np.arange(4 * 16 * 16).reshape(4, -1) % 23 + 3
    path.write_bytes(
        b"YUV4MPEG2 W16 H16 F25:1 Ip Cmono\n" + b"".join(b"FRAME\n" + bytes(one) for one in frames.tolist())
    )
    return path


def ramp(scan):
    frames = (np.arange(4 * 48 * 48).reshape(4, 48, 48) * 7 % 200).astype(np.uint8)
    return lambda path: write_y4m(path, frames, scan)


CASES = {
    "plain": (ramp("p"), {}, {}),
    "defects kept": (ramp("t"), {"keep_defects": True, "strength": 2}, {"start": 1}),
    "scaled": (dim_gray, {"sigma": 2}, {}),
}
KEYS = {
    ("plain", "0.3.0"): "ae6ad1cd61525523",
    ("defects kept", "0.3.0"): "64191652bdc45461",
    ("scaled", "0.3.0"): "2ac2911d45449260",
    ("plain", "0.4.0"): "bf50f18980f9e253",
    ("defects kept", "0.4.0"): "221a867321db338a",
    ("scaled", "0.4.0"): "ac2b1500ed3d6b68",
    ("plain", "0.5.0"): "d1bdc573f9174838",
    ("defects kept", "0.5.0"): "fb100841c4d4db8e",
    ("scaled", "0.5.0"): "e1c23129012ad8f2",
}


@pytest.mark.parametrize(("case", "release"), KEYS)
def test_a_job_has_the_key_that_each_release_gave_it(case, release, tmp_path, monkeypatch):
    monkeypatch.setitem(av.library_versions, "libavcodec", (62, 28, 103))
    write, controls, options = CASES[case]
    with open_clip(write(tmp_path / "in.y4m"), InputOptions(**options)) as clip:
        settings = Settings(chain=load_chain(config=CHAIN), **controls)
        job = Job.planned(clip, settings, tmp_path / "out.y4m", OutputOptions())
        assert Store.within(tmp_path, job.key(release)).folder.name == KEYS[case, release]
