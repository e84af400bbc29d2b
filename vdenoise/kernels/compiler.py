"""One way to compile kernels: serial, without the GIL, and cached on disk."""

import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba
from filelock import FileLock
from numba.core.caching import FunctionCache
from numba.core.codegen import get_host_cpu_features
from numba.core.runtime import rtsys
from platformdirs import user_cache_path

from vdenoise.version import __version__

# No assumptions about NaN or infinity: lists of best matches start at infinity.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # Reference counts on arrays cost more than small kernels do, so the caller allocates.
}

_choosing_folder = threading.Lock()


class _QuickCache(FunctionCache):
    """A kernel cache that loads without importing the rest of Numba's compiler and SciPy, which takes a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached kernel, or None if it is absent or its file is damaged."""
        rtsys.initialize(context)
        try:
            compiled = self._load_overload(signature, context)
        except Exception:  # Unpickling raises almost any kind.
            return None
        # Numba saves the index first. If the kernel's file could not follow, its name may still be another's.
        return compiled if compiled and tuple(compiled.signature.args) == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save a kernel under a lock. Without one, two processes could file theirs under each other's names."""
        with suppress(OSError, NotImplementedError), FileLock(Path(self.cache_path, "lock"), timeout=10):
            try:
                super().save_overload(signature, compiled)
            except OSError:
                raise
            except Exception:  # The index is damaged.
                self.flush()
                super().save_overload(signature, compiled)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls. It cannot allocate or return arrays."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if root := _cache_root():
        with _choosing_folder:  # Numba reads the folder only here, so other users of Numba keep theirs.
            theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(root / _fingerprint(function.__module__))
            try:
                with suppress(OSError, RuntimeError):  # The disk is full. Compiling each time still works.
                    dispatcher._cache = _QuickCache(function)
            finally:
                numba.config.CACHE_DIR = theirs
    return dispatcher


def helper(function: Callable[..., Any], *, inline: bool = False) -> Callable[..., Any]:
    """Compile a function that only kernels call. Calling it from Python crashes: it has no wrapper."""
    dispatcher = numba.njit(no_cpython_wrapper=True, forceinline=inline, **_OPTIONS)(function)
    resolve = dispatcher.get_call_template
    # Numba would compile it anew for each constant that it is called with.
    dispatcher.get_call_template = lambda args, kws: resolve([numba.types.unliteral(arg) for arg in args], kws)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into its callers. Use it where passing arrays, at seven words each, would outweigh the work."""
    return helper(function, inline=True)


@cache
def _cache_root() -> Path | None:
    """Return the first writable folder among Numba's, the user's cache and a private temporary one."""
    user = os.getuid() if hasattr(os, "getuid") else None
    private = Path(tempfile.gettempdir(), f"vdenoise-{user}")
    chosen = [Path(numba.config.CACHE_DIR, "vdenoise")] if numba.config.CACHE_DIR else []
    with suppress(RuntimeError):  # A container's user may have no home.
        chosen.append(user_cache_path("vdenoise", appauthor=False))
    for root in [*chosen, private]:
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        # The cache holds code, so in a shared place it must be ours.
        if root != private or user in (None, root.stat().st_uid):
            return root
    return None


@cache
def _build() -> str:
    """Return a text of all that every kernel depends on. It names the processor, since machines may share a cache."""
    config, shared = numba.config, [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    processor = config.CPU_NAME, config.CPU_FEATURES, llvm.get_host_cpu_name(), get_host_cpu_features()
    return repr((__version__, numba.__version__, config.BOUNDSCHECK, processor, shared))


@cache
def _fingerprint(module_name: str) -> str:
    """Return a digest of a module and of all that it imports from its package.

    Numba by itself would miss a change in a helper's file.
    """
    digest = hashlib.sha256(_build().encode())
    package = module_name.partition(".")[0] + "."
    found, waiting = set(), [module_name]
    while waiting:
        name = waiting.pop()
        found.add(name)
        for value in list(vars(sys.modules[name]).values()):
            home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
            is_package = isinstance(value, ModuleType) and hasattr(value, "__path__")
            if isinstance(home, str) and home.startswith(package) and home not in found and not is_package:
                waiting.append(home)
    for name in sorted(found):
        digest.update(Path(sys.modules[name].__file__ or "").read_bytes())
    return digest.hexdigest()[:16]
