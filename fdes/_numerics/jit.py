"""The one way that fdes compiles a loop."""

import functools
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


@functools.cache  # Once in a process.
def _say_compiling() -> None:
    message = "Compiling loops for this machine; they are cached for later runs where possible."
    logging.getLogger("fdes").info(message, extra={"stderr": True})


class _Cache(FunctionCache):
    """numba's cache, for which a damaged file is a miss and a full disk no error."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import its whole compiler, of which cached code needs the runtime alone.
        rtsys.initialize(target_context)
        try:
            found = self._load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            found = None
            self._forget()
        if found is None:
            _say_compiling()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._forget()  # The index is written first, and may point to an older source's code.

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _say_compiling()


def compiled(function: Function) -> Function:
    """Compile with strict floating-point arithmetic; `lanes` has the means for fast sums."""
    # Serial and without the GIL: dask supplies the parallelism, and numba's own crashes under it.
    loop: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        loop._cache = _Cache(function)
    except (RuntimeError, OSError):  # A read-only install with no writable cache folder.
        loop._cache = _NoCache()
    return loop


def subroutine(function: Function) -> Function:
    """A part of compiled loops that Python never calls, and that allocates and returns no array.

    It compiles in half the time of a `compiled` function, and counts no references when it runs.
    """
    return register_jitable(_nrt=False, **_OPTIONS)(function)
