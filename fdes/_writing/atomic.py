"""Writing a file whole or not at all."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fdes._errors import InputError
from fdes._types import FilePath
from fdes._writing.lock import reserved

_ACCESS_LIST = "system.posix_acl_access"


def _scratch(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.tmp")


def check_writable(path: FilePath, *inputs: FilePath) -> None:
    """Refuse, before any work is done, an output that cannot be written or is an input."""
    target = Path(path)
    try:
        if target.exists():
            if not target.is_file():
                raise InputError(f"cannot write {target}: it is a folder or a device, not a file")
            if any(Path(source).exists() and target.samefile(source) for source in inputs):
                raise InputError(f"cannot write {target}: it is an input; choose another name")
            if not os.access(target, os.W_OK):
                raise InputError(f"cannot write {target}: it is read-only")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {target}: the folder {target.parent} does not exist")
        probe = _scratch(target.resolve())
        probe.touch()
        probe.unlink()
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(f"cannot write {target}: {error.strerror}") from None


def check_result_path(path: Path, *inputs: FilePath) -> None:
    """The same for a result, whose name must not promise another format than it will have."""
    check_writable(path, *inputs)
    if path.suffix.lower() not in (".nc", ".nc4", ".csv"):
        raise InputError(f"cannot write {path}: its name must end in .csv or .nc")


def flush(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def _inherit_access(scratch: Path, target: Path) -> None:
    """Give `scratch` the owner, group and permissions of `target`, as far as this user may."""
    old = target.stat()
    if hasattr(os, "getxattr"):
        with suppress(OSError):
            os.setxattr(scratch, _ACCESS_LIST, os.getxattr(target, _ACCESS_LIST))
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(scratch, owner, group)
    with suppress(PermissionError):  # Some network drives have no modes.
        scratch.chmod(old.st_mode)


@contextmanager
def naming(path: FilePath, scratch: Path) -> Iterator[None]:
    """Report a failure to write `scratch` as one to write `path`, which the user knows."""
    try:
        yield
    except OSError as error:
        if error.errno is None or str(error.filename or scratch) != str(scratch):
            raise
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from None


@contextmanager
def atomic_write(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once the block has finished."""
    check_writable(path)
    target = Path(path).resolve()
    scratch = _scratch(target)
    try:
        with naming(path, scratch):
            yield scratch
            flush(scratch)
            with reserved(path):
                if target.exists():
                    _inherit_access(scratch, target)
                scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
