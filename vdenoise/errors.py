"""The errors that vdenoise raises on purpose. Each message is one line that names the cause and, if it can, the fix."""

import re

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


class VdenoiseError(Exception):
    """The root of every expected failure."""

    def __str__(self) -> str:
        """Names and values that it quotes may hold line breaks."""
        return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], super().__str__())


class ConfigError(VdenoiseError, ValueError):
    """A chain, a setting or an argument is wrong."""


class InputError(VdenoiseError, ValueError):
    """The frames or the file to denoise cannot be used."""


class OutputError(VdenoiseError):
    """The result cannot be written as asked."""


class ClusterError(VdenoiseError):
    """The Dask cluster cannot run the job."""
