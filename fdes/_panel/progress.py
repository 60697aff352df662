"""A line every few seconds from work that takes long."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

SECONDS_BETWEEN_LINES = 5.0


@dataclass
class Progress:
    """Threads share one count. A worker process has a copy, and counts only its own part."""

    what: str
    total: int
    done: int = 0
    shown: float = field(default_factory=time.time)

    def advance(self, count: int = 1) -> None:
        self.done += count
        if self.done < self.total and time.time() - self.shown > SECONDS_BETWEEN_LINES:
            self.shown = time.time()
            logging.getLogger("fdes").warning(f"{self.done:,} of {self.total:,} {self.what} done")

    def count(self, function: Callable[[Any], Any], arrays: Any) -> Any:
        """Call `function`, as one step."""
        result = function(arrays)
        self.advance()
        return result
