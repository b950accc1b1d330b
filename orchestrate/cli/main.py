"""The entry point of the `orchestrate` command. `app.py` assembles the commands.

Slow modules are imported only once the Ctrl-C handler is in place.
"""

import gc
import os
import signal
import sys
import time

_INTERRUPTED_EXIT_CODE = 130
# Collect garbage rarely, because importing creates many objects and no garbage.
_OBJECTS_PER_COLLECTION = 50_000


def main() -> None:
    """Run the command line and exit with its code, or with 130 if a Ctrl-C escapes from it."""
    began, interrupted = time.time(), False

    def interrupt(_number: int, _frame: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    # Otherwise pydantic searches every installed package for plugins, which could see secrets.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupt)
        _open_closed_streams()
        for stream in (sys.stdout, sys.stderr):
            if reconfigure := getattr(stream, "reconfigure", None):
                reconfigure(encoding="utf-8", errors="replace")
        from orchestrate.cli.app import run_command

        code = run_command(began)
        # Otherwise a Ctrl-C during Python's shutdown would print a traceback.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    except BaseException:
        # An extension module that is interrupted while it loads may raise anything.
        if not interrupted:
            raise
        code = _INTERRUPTED_EXIT_CODE
    gc.freeze()  # skips the collection at exit, which would scan every module's objects
    sys.exit(code)


def _open_closed_streams() -> None:
    """Put the null device in place of each standard stream that the command was started without.

    Otherwise the next file to be opened, such as the database, would take that stream's number.
    """
    while (number := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(number, True)
        stream = os.fdopen(number, "w" if number else "r", encoding="utf-8", closefd=False)
        setattr(sys, ("stdin", "stdout", "stderr")[number], stream)
    os.close(number)
