"""Making sure that the workers of a cluster run the same fdes as the caller."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

from fdes._errors import InputError


def build_reader() -> Callable[[], str]:
    """A function that names the fdes where it runs, by its version and a checksum of its code.

    It is nested so that it travels to a worker as code, and works with any fdes there, or none.
    """

    def read() -> str:
        import hashlib
        from pathlib import Path

        try:
            import fdes
        except ImportError:
            return "no fdes"
        package, checksum = Path(fdes.__file__).parent, hashlib.sha256()
        for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
            checksum.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
        return f"fdes {fdes.__version__} (build {checksum.hexdigest()[:8]})"

    return read


@cache
def build() -> str:
    return build_reader()()


def require_same_build(worker: str, theirs: str) -> None:
    if theirs != build():
        raise InputError(
            f"the worker {worker} has {theirs}, and this is {build()}; "
            "install the same version on every worker"
        )


def check_workers(client: Any = None) -> None:
    """Refuse a cluster, by default the active one if there is one, with another fdes on it."""
    if client is None and "distributed" in sys.modules:
        from dask.base import get_scheduler

        client = getattr(get_scheduler(), "__self__", None)
    if hasattr(client, "run"):
        for worker, theirs in client.run(build_reader(), on_error="ignore").items():
            require_same_build(worker, theirs)
