"""One writer at a time for each output."""

import errno
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fdes._errors import InputError, warn
from fdes._writing.interrupts import uninterrupted

_PATIENCE_SECONDS = 1.0  # Enough to outwait a writer that only renames its file.
_UNWRITABLE = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)  # The write will say so itself.

_held: set[tuple[int, int, Path]] = set()  # Process, thread and output.


def _take_over(marker: Path, stack: ExitStack) -> bool:
    """Lock a marker that belongs to another user, which needs only the right to read it.

    False if it has gone meanwhile.
    """
    if sys.platform == "win32":
        raise PermissionError(errno.EACCES, f"{marker} belongs to another user")
    import fcntl

    deadline = time.monotonic() + _PATIENCE_SECONDS
    with suppress(FileNotFoundError):
        file = stack.enter_context(marker.open("rb"))
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return os.path.samestat(os.fstat(file.fileno()), marker.stat())
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise TimeoutError from None
                time.sleep(_PATIENCE_SECONDS / 20)
    return False


def _acquire(target: Path, stack: ExitStack) -> None:
    import filelock

    if not os.access(target.parent, os.W_OK) or not target.parent.is_dir():
        return  # The write will be refused.
    if target.exists() and not (target.is_file() or target.is_dir()):
        return
    marker = target.with_name(f".{target.name[:200]}.lock")
    # Open to all, so that a colleague's run can take over the file that a killed run left.
    lock = filelock.FileLock(marker, timeout=_PATIENCE_SECONDS, mode=0o666)
    try:
        lock.acquire()
        stack.callback(lock.release)
    except PermissionError:
        if not _take_over(marker, stack):
            lock.acquire()
            stack.callback(lock.release)

    @stack.callback
    def remove() -> None:
        with suppress(OSError):  # While it is held: a waiter then sees that it has gone.
            marker.unlink()


@contextmanager
def reserved(path: str | os.PathLike[str]) -> Iterator[None]:
    """Keep other runs from writing `path`. The system frees the lock of a run that is killed."""
    target = Path(os.path.realpath(path))
    holder = os.getpid(), threading.get_ident(), target
    if holder in _held:
        yield
        return
    stack = ExitStack()
    try:
        with uninterrupted():
            _held.add(holder)
            stack.callback(_held.remove, holder)
            try:
                _acquire(target, stack)
            except TimeoutError:
                raise InputError(
                    f"another run is writing {path}; wait for it, or choose another name"
                ) from None
            except (OSError, NotImplementedError) as error:
                if getattr(error, "errno", None) not in _UNWRITABLE:
                    text = f"cannot lock {path}, so another run could write it meanwhile: {error}"
                    warn(text, UserWarning, code="no_lock")
        yield
    finally:
        with uninterrupted():
            stack.close()
