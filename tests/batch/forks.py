"""Runs each line of its input as an fdes command in a fork, so that none pays for imports.

It answers with the fork's process id, and then with its exit code.
"""

import contextlib
import os
import signal
import sys


def serve(warm_up):
    from fdes._cli.main import main

    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    main(warm_up, standalone_mode=False)
    assert "distributed" not in sys.modules
    print("ready", file=answers)
    for line in sys.stdin:
        if not (child := os.fork()):
            code = 130
            try:
                with contextlib.suppress(KeyboardInterrupt):
                    print(os.getpid(), file=answers)
                    main(line.split())
            except SystemExit as end:
                code = end.code
            except Exception:
                code = 99
                sys.excepthook(*sys.exc_info())
            finally:
                os._exit(code)
        os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)  # Unreaped, its id stays its own.
        print("ended", file=answers)
        sys.stdin.readline()
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), file=answers)


if __name__ == "__main__":
    serve(sys.argv[1:])
