"""`python -m fdes` and the `fdes` script: the command line in a process of its own."""

import gc
import signal
import sys
from typing import Any


def _spare_imports_from_collection() -> None:
    """Imports make objects that last; searching them for garbage takes a fifth of a short run."""
    modules = 0

    def freeze_if_importing(*_: Any) -> None:
        nonlocal modules
        if modules != len(sys.modules):
            modules = len(sys.modules)
            gc.freeze()

    gc.callbacks.append(freeze_if_importing)


def run() -> None:
    # Until the command takes it over, Ctrl-C ends the process outright, as SIGTERM does.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # After a failed write or an interrupt, libraries' finalizers fail too and print tracebacks.
    sys.unraisablehook = lambda _: None
    _spare_imports_from_collection()
    # A thread that is back from a compiled loop would wait 5 ms for the GIL, and idle its core.
    sys.setswitchinterval(2e-4)
    from fdes._cli.main import main

    try:
        main(prog_name="fdes")
    finally:
        # An interrupt inside `exec`, as in making a dataclass, counts as unhandled until the next
        # `exec`, and Python would end by SIGINT in place of our exit code.
        exec("")
        gc.freeze()  # Python would search everything once more on its way out.


if __name__ == "__main__":
    run()
