"""What Windows does differently. These run anywhere, with its ways put in where they are missing."""

import io
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from tests.pipeline.clips import brightening, read, write_y4m
from tests.systems import linux_only
from tests.video.clips import run_job
from tests.video.write.test_lossless import raw_clip
from vdenoise import OutputError, paths, shell
from vdenoise.video import write_video

CHEAP = ["--strength", "0"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("word", "typed"),
    [
        (r"C:\shots\a_%04d.png", r"C:\shots\a_%04d.png"),
        ("it's a & b.mp4", '"it\'s a & b.mp4"'),
        ("frames/*.png", '"frames/*.png"'),
        ("search.patch=[8,8,2]", '"search.patch=[8,8,2]"'),
        ("my shots\\", '"my shots\\\\"'),
        ("it's $5.mp4", "'it''s $5.mp4'"),
    ],
)
def test_commands_are_quoted_for_its_shells(monkeypatch, word, typed):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        line = shell.command_line(["vdenoise", word])
    assert line == f"vdenoise {typed}"


@pytest.mark.parametrize("unquoted", [False, True])
def test_a_wildcard_is_a_sequence_unless_a_shell_would_have_made_it_a_batch(vdenoise, monkeypatch, unquoted):
    monkeypatch.setattr("vdenoise.pipeline.jobs.batch.is_left_to_expand", lambda _: unquoted)
    write_video("frames/%d.png", np.zeros((3, 16, 16, 3)))
    assert vdenoise("run", "frames/*.png", "out.mkv", *CHEAP)[0] == 0 and len(read("out.mkv")) == 3
    status, _, said = vdenoise("run", "frames/*.png", "stills", *CHEAP)
    assert status == 0 and said.count("output:") == (3 if unquoted else 1)


def test_a_console_that_is_not_utf_8(vdenoise, monkeypatch):
    write_y4m(Path("夜.y4m"), brightening(2))
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp437"))
    assert vdenoise("run", "夜.y4m", "out.mkv", "--dry-run")[0] == 0
    console.flush()
    assert rb"\u591c.y4m" in console.buffer.getvalue()


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_rename_waits_for_the_virus_scanner_but_not_for_a_player(monkeypatch, refusals):
    draft, path, answers, replace = Path("draft"), Path("out.mp4"), iter([False] * refusals), Path.replace

    def guarded(source, target):
        if not next(answers, True):
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    draft.touch()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", guarded)
        patch.setattr(paths, "_RETRY_SECONDS", (0,) * 4)
        patch.setattr(sys, "platform", "win32")
        if refusals > 4:
            with pytest.raises(OutputError, match="close any program that has it open"):
                paths.move_into_place(draft, path)
        else:
            paths.move_into_place(draft, path)
    assert (draft.exists(), path.exists()) == (refusals > 4, refusals <= 4)


@linux_only
def test_no_file_stays_open_after_a_muxer_has_refused_it(tmp_path):
    source = raw_clip(tmp_path, "yuv444p", (16, 16))
    before = psutil.Process().num_fds()
    run_job(source, "out.mkv", lossless=True)
    assert psutil.Process().num_fds() <= before
