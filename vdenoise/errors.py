"""The errors that vdenoise raises on purpose. Each message is one line that names the cause and, if it can, the fix."""


class VdenoiseError(Exception):
    """The root of every expected failure."""


class ConfigError(VdenoiseError, ValueError):
    """A chain, a setting or an argument is wrong."""


class InputError(VdenoiseError, ValueError):
    """The frames or the file to denoise cannot be used."""


class OutputError(VdenoiseError):
    """The result cannot be written as asked."""


class ClusterError(VdenoiseError):
    """The Dask cluster cannot run the job."""
