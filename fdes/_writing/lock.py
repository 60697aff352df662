"""One writer at a time for each output."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fdes._errors import InputError
from fdes._writing.interrupts import uninterrupted

_PATIENCE_SECONDS = 1.0  # Enough to outwait a writer that only renames its file.

_held: set[tuple[int, int, Path]] = set()  # Process, thread and output.


def _acquire(target: Path, stack: ExitStack) -> None:
    import filelock

    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        return
    marker = target.with_name(f".{target.name[:200]}.lock")
    # Open to all, so that a colleague's run can take over the file that a killed run left.
    lock = filelock.FileLock(marker, timeout=_PATIENCE_SECONDS, mode=0o666)
    lock.acquire()

    def release() -> None:
        with uninterrupted():
            with suppress(OSError):  # While it is held: a waiter then sees that it has gone.
                marker.unlink()
            lock.release()

    stack.callback(release)


@contextmanager
def reserved(path: str | os.PathLike[str]) -> Iterator[None]:
    """Keep other runs from writing `path`. The system frees the lock of a run that is killed."""
    target = Path(os.path.realpath(path))
    holder = os.getpid(), threading.get_ident(), target
    with ExitStack() as stack:
        if holder not in _held:
            with uninterrupted():
                try:
                    _acquire(target, stack)
                except TimeoutError:
                    raise InputError(
                        f"another run is writing {path}; wait for it, or choose another name"
                    ) from None
                except (OSError, NotImplementedError):
                    pass  # A file system without locks, or a place that the write will refuse.
                _held.add(holder)
                stack.callback(_held.remove, holder)
        yield
