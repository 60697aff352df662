"""Where a run in chunks computes and writes."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from fdes._batch.threads import Threads, open_threads
from fdes._errors import InputError


@dataclass(frozen=True)
class Plan:
    """None of this changes a number."""

    output: Path | None = None
    threads: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    chunk: int | None = None
    resume: bool = False

    def __post_init__(self) -> None:
        if self.resume and self.output is None:
            raise InputError("--resume needs the --output of the unfinished run")
        if self.workers and self.scheduler:
            raise InputError(
                "--workers starts a cluster and --scheduler joins one; give one of them"
            )

    def open_pool(self) -> AbstractContextManager[Threads]:
        if not (self.workers or self.scheduler):
            return open_threads(self.threads)
        from fdes._batch.cluster import open_cluster

        return open_cluster(self.threads, self.workers, self.scheduler or None)
