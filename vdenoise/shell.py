"""Command lines as the user's shell takes them: a POSIX one, or on Windows both cmd and PowerShell."""

import ctypes
import os
import re
import shlex
import sys
import unicodedata
from collections.abc import Iterable


def command_line(words: Iterable[str]) -> str:
    return " ".join(map(_for_windows if sys.platform == "win32" else _for_posix, words))


def is_left_to_expand(wildcard: str) -> bool:
    """Tell whether this is a pattern that a POSIX shell would have expanded. The shells of Windows never do."""
    if sys.platform != "win32":
        return False
    typed = ctypes.WINFUNCTYPE(ctypes.c_wchar_p)(("GetCommandLineW", ctypes.windll.kernel32))()
    return f'"{wildcard}"' not in typed


def is_unprintable(letter: str) -> bool:
    return unicodedata.category(letter) in ("Cc", "Cs")


def _for_posix(word: str) -> str:
    """Quote a word. Control characters and bytes that are not text would not survive copying, so they are spelt out."""
    if not any(map(is_unprintable, word)):
        return shlex.quote(word)
    letters = (chr(byte) if 32 <= byte < 127 and byte not in b"'\\!" else f"\\{byte:03o}" for byte in os.fsencode(word))
    return f"$'{''.join(letters)}'"


def _for_windows(word: str) -> str:
    if re.fullmatch(r"[\w./\\:=+%-]+", word):
        return word
    if {*"$`"} & {*word}:  # No quoting of these suits both shells. This is PowerShell's.
        return "'" + word.replace("'", "''") + "'"
    return '"' + re.sub(r'(\\*)("|\Z)', lambda found: 2 * found[1] + (found[2] and r"\""), word) + '"'
