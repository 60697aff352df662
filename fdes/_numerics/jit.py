"""The one way that fdes compiles a loop."""

import functools
import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache  # Once in a process.
def _say_compiling() -> None:
    message = "Compiling loops for this machine; they are cached for later runs where possible."
    logging.getLogger("fdes").info(message, extra={"stderr": True})


@functools.cache
def _sources_stamp() -> str:
    """Of all files of compiled code: numba stamps the caller's alone, but inlines callees."""
    stamp = hashlib.blake2b(digest_size=16)
    for path in sorted(Path(__file__).parent.glob("*.py")):
        stamp.update(path.read_bytes())
    return stamp.hexdigest()


@functools.cache
def _cache_class() -> Any:
    """All of this rests on numba's private names."""
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    class Cache(FunctionCache):
        """numba's cache, for which a damaged file is a miss and a full disk no error."""

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            index = self._cache_file
            index._source_stamp = index._source_stamp, _sources_stamp()

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            try:
                # numba would import its whole compiler, and cached code needs the runtime alone.
                rtsys.initialize(target_context)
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
                self._forget()  # The index is written first, and may point to older code.

        def _forget(self) -> None:
            with suppress(OSError, AttributeError):
                Path(self._cache_file._index_path).unlink()

    return Cache


def _accepted(**options: Any) -> dict[str, Any]:
    """Those of numba's undocumented options that this version knows."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def compiled(function: Function) -> Function:
    """Compile with strict floating-point arithmetic; `lanes` has the means for fast sums."""
    # Serial and without the GIL: dask supplies the parallelism, and numba's own crashes under it.
    options = _accepted(no_cfunc_wrapper=True)
    loop: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # Where no folder is writable, or numba has changed its insides, each process compiles anew.
    try:
        loop._cache = _cache_class()(function)
    except Exception:
        _say_compiling()
    return loop


def subroutine(function: Function) -> Function:
    """A part of compiled loops that Python never calls, and that allocates and returns no array.

    It compiles in half the time of a `compiled` function, and counts no references when it runs.
    """
    options = _accepted(no_cfunc_wrapper=True, _nrt=False)
    return register_jitable(error_model="numpy", **options)(function)
