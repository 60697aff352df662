"""Writing files whole or not at all, and several of them all or none."""

import errno
import importlib.util
import os
import shutil
import stat
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from fdes._errors import InputError
from fdes._types import FilePath
from fdes._writing.interrupts import uninterrupted
from fdes._writing.lock import reserved

_ACCESS_LIST = "system.posix_acl_access"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_PROBE_BYTES = 2**18


class WriteError(OSError):
    """The system's refusal to write a file, in words that name it."""

    @classmethod
    def of(cls, path: FilePath, error: OSError) -> "WriteError":
        reason = "the disk is full" if error.errno == errno.ENOSPC else error.strerror
        return cls(error.errno, f"cannot write {path}: {reason}")

    def __str__(self) -> str:
        return str(self.strerror)


def _scratch(path: Path) -> Path:
    # In ASCII, since netCDF garbles other names on Windows.
    name = path.name[:100].encode("ascii", "ignore").decode()
    return path.with_name(f".{name}.{uuid.uuid4().hex[:8]}.tmp")


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def is_zarr(path: FilePath) -> bool:
    return Path(path).suffix.lower() == ".zarr"


def is_table(path: FilePath) -> bool:
    """Whether a result under this name is exported as rows, which `load` does not read."""
    return Path(path).suffix.lower() in (".csv", ".parquet")


def require_zarr(path: FilePath) -> None:
    if importlib.util.find_spec("zarr") is None:
        raise InputError(f"{path} is a Zarr store, which needs the extra: pip install 'fdes[zarr]'")


def _why_not_replaceable(target: Path, inputs: tuple[FilePath, ...]) -> str:
    if is_zarr(target) and target.is_dir():
        held = {entry.name for entry in target.iterdir()}
        if held and not held & {".zgroup", "zarr.json"}:
            return "it is a folder that holds no Zarr store"
    elif not target.is_file():
        return "it is a folder or a device, not a file"
    places = (Path(source).resolve() for source in inputs if Path(source).exists())
    if any(target.samefile(place) for one in places for place in (one, *one.parents)):
        return "it is an input; choose another name"
    if not os.access(target, os.W_OK):
        return "it is read-only"
    folder = target.resolve().parent.stat()
    if folder.st_mode & stat.S_ISVTX and os.geteuid() not in (
        0,
        folder.st_uid,
        target.stat().st_uid,
    ):
        return "it is another user's, and in this folder only its owner may replace it"
    return ""


def check_writable(path: FilePath, *inputs: FilePath) -> None:
    """Refuse, before any work is done, an output that cannot be written or is an input."""
    target = Path(path)
    try:
        if target.exists() and (reason := _why_not_replaceable(target, inputs)):
            raise InputError(f"cannot write {target}: {reason}")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {target}: the folder {target.parent} does not exist")
        probe = _scratch(target.resolve())
        probe.touch()
        probe.unlink()
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise WriteError.of(path, error) from None
        raise InputError(f"cannot write {target}: {error.strerror}") from None


def check_result_path(path: Path, *inputs: FilePath) -> None:
    """The same for a result, whose name must not promise another format than it will have."""
    check_writable(path, *inputs)
    if is_zarr(path):
        require_zarr(path)
    elif not is_table(path) and path.suffix.lower() not in (".nc", ".nc4"):
        raise InputError(
            f"cannot write {path}: its name must end in .csv or .nc, or in .parquet or .zarr"
        )


def flush(path: Path) -> None:
    """Put a file, or all that are in a folder, on the disk."""
    for file in filter(Path.is_file, [path, *path.rglob("*")]):
        with file.open("rb+") as written:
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
        if scratch.is_dir() == target.is_dir():
            scratch.chmod(old.st_mode)


def _lack_of_room(beside: Path) -> OSError | None:
    """What the system says to writing some more there, if it says that there is no room."""
    probe = _scratch(beside)
    try:
        probe.write_bytes(os.urandom(_PROBE_BYTES))  # A disk that compresses would take zeros.
        flush(probe)
    except OSError as error:
        return error if error.errno in _NO_ROOM else None
    finally:
        _remove(probe)
    return None


@contextmanager
def naming(path: FilePath, scratch: Path, *others: Path) -> Iterator[None]:
    """Report a failure to write `scratch` as one to write `path`, which the user knows.

    Libraries give a full disk any name, from "Permission denied" to an AttributeError, so the
    disk itself is asked.
    """
    try:
        yield
    except (InputError, WriteError):
        raise
    except Exception as error:
        cause = _lack_of_room(scratch) or error
        if not isinstance(cause, OSError) or cause.errno is None:
            raise
        ours = tuple(map(str, (scratch, *others)))
        if cause is error and not str(cause.filename or scratch).startswith(ours):
            raise
        raise WriteError.of(path, cause) from None


def _set_aside(target: Path) -> Path:
    """Keep `target` under another name. A file stays in place too, where there are hard links."""
    kept = _scratch(target)
    try:
        kept.hardlink_to(target)
    except (OSError, NotImplementedError):
        target.rename(kept)
    return kept


def _put_back(kept: Path | None, target: Path) -> None:
    if kept is not None and target.exists() and kept.samefile(target):
        _remove(kept)  # The target was never replaced.
        return
    if kept is None or kept.is_dir() or target.is_dir():
        _remove(target)
    if kept is not None:
        kept.replace(target)


class Stage:
    """Finished files that wait under scratch names until all are written."""

    def __init__(self) -> None:
        self.files: dict[Path, tuple[FilePath, Path]] = {}  # By target, its given name and scratch.
        self.on_success: list[Callable[[], object]] = []
        self.contexts = ExitStack()  # Left when the files are in place, or have been given up.

    def _commit(self) -> None:
        for path, _ in self.files.values():
            self.contexts.enter_context(reserved(path))
        former = []
        with uninterrupted(), ExitStack() as undo:
            for target, (path, scratch) in self.files.items():
                with naming(path, scratch, target):
                    kept = None
                    if target.exists():
                        _inherit_access(scratch, target)
                        if len(self.files) == 1 and scratch.is_file() and target.is_file():
                            scratch.replace(target)
                            continue
                        former.append(kept := _set_aside(target))
                    undo.callback(_put_back, kept, target)
                    if scratch.is_dir():
                        _remove(target)
                    scratch.replace(target)
            undo.pop_all()
            for kept in former:
                _remove(kept)


_stage: ContextVar[Stage | None] = ContextVar("stage", default=None)


@contextmanager
def staged() -> Iterator[Stage]:
    """Let all that the block writes replace its targets when it ends. Inner blocks join it."""
    if (stage := _stage.get()) is not None:
        yield stage
        return
    token = _stage.set(stage := Stage())
    try:
        with stage.contexts:
            yield stage
            stage._commit()
    finally:
        _stage.reset(token)
    for action in stage.on_success:
        action()


def once_in_place(action: Callable[[], object]) -> None:
    """Do `action` when the files written so far have their names, or never if they are given up."""
    if (stage := _stage.get()) is not None and stage.files:
        stage.on_success.append(action)
    else:
        action()


@contextmanager
def atomic_write(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block, and any `staged` one, has ended."""
    check_writable(path)
    target = Path(path).resolve()
    with staged() as stage:
        if target in stage.files:
            raise InputError(f"two outputs are both named {path}; give two names")
        stage.contexts.callback(_remove, scratch := _scratch(target))
        with naming(path, scratch):
            yield scratch
            flush(scratch)
        stage.files[target] = path, scratch
