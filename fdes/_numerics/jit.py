"""The one way that fdes compiles a loop."""

import functools
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache, NullCache

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache  # Once in a process.
def _say_compiling() -> None:
    message = "Compiling loops for this machine; they are cached for later runs where possible."
    logging.getLogger("fdes").info(message, extra={"stderr": True})


class _Cache(FunctionCache):
    """numba's cache, for which a damaged file is a miss and a full disk no error."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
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
    loop: Any = numba.njit(nogil=True, error_model="numpy")(function)
    try:
        loop._cache = _Cache(function)
    except (RuntimeError, OSError):  # A read-only install with no writable cache folder.
        loop._cache = _NoCache()
    return loop
