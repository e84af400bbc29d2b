import os
import threading
from contextlib import suppress

from tests.systems import linux_only
from tests.video.clips import write_clip
from vdenoise import denoise_file
from vdenoise.video.format import libav
from vdenoise.video.write.segments import SegmentEncoder

pytestmark = linux_only


def policies():
    found = set()
    for thread in libav._threads():
        with suppress(OSError):
            found.add(os.sched_getscheduler(thread))
    return found


def test_the_caller_and_its_new_threads_get_their_policy_back():
    before, done = policies(), threading.Event()
    with libav.same_priority():
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))  # Any user may choose this one.
        threading.Thread(target=done.wait).start()
    after = policies()
    done.set()
    assert after == before


def test_writing_av1_makes_no_thread_a_real_time_one(tmp_path, monkeypatch):
    """Only root could."""
    seen, write = set(), SegmentEncoder.write
    monkeypatch.setattr(SegmentEncoder, "write", lambda *arguments: seen.update(policies()) or write(*arguments))
    source = write_clip(tmp_path / "in.mp4", size=(64, 64))
    denoise_file(source, tmp_path / "out.mp4", config={"stages": ["box"]}, sigma=4, codec="av1")
    assert seen | policies() == {os.SCHED_OTHER}
