"""The errors that vdenoise raises on purpose. Each message is one line that names the cause and, if it can, the fix."""

import logging
import re

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Spell out the characters that would steer a terminal or break the line. File names and tags may hold any."""
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def _spell_out(record: logging.LogRecord) -> bool:
    if (text := record.getMessage()) != printable(text):
        record.msg, record.args = printable(text), ()
    return True


logging.getLogger("vdenoise").addFilter(_spell_out)


class VdenoiseError(Exception):
    """The root of every expected failure."""

    def __str__(self) -> str:
        return printable(super().__str__())


class ConfigError(VdenoiseError, ValueError):
    """A chain, a setting or an argument is wrong."""


class InputError(VdenoiseError, ValueError):
    """The frames or the file to denoise cannot be used."""


class OutputError(VdenoiseError):
    """The result cannot be written as asked."""


class ClusterError(VdenoiseError):
    """The Dask cluster cannot run the job."""
