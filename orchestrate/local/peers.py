"""Short messages between the processes that share a data folder.

Each process that executes runs reads a named pipe. A short write to a pipe is atomic, and one
that nobody reads cannot be opened, which shows that its process has died.
"""

import errno
import json
import os
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from orchestrate.engine.core.failures import logging_failure
from orchestrate.local.sandbox.scratch import make_folder

Message = list[Any]


class Peers:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._own = folder / f"{secrets.token_hex(8)}.pipe"

    def broadcast(self, message: Message) -> bool:
        """Send a message to every other process, and return whether any got it.

        A process that is too busy to read misses it, and catches up in its next sweep.
        """
        line = json.dumps(message, separators=(",", ":")).encode() + b"\n"
        sent, pipes = False, []
        with suppress(OSError):  # the caller's write is stored, and must not seem to have failed
            pipes = [at for at in self._folder.glob("*.pipe") if at != self._own and at.is_fifo()]
        for pipe in pipes:
            try:
                with os.fdopen(os.open(pipe, os.O_WRONLY | os.O_NONBLOCK), "wb", 0) as peer:
                    peer.write(line)
                sent = True
            except OSError as error:
                if error.errno == errno.ENXIO:
                    pipe.unlink(missing_ok=True)
        return sent

    @contextmanager
    def listening(self, on_message: Callable[[Message], None]) -> Iterator[None]:
        """Call `on_message`, on a thread, for each message that arrives during the block."""
        make_folder(self._folder)
        # The pipe gets its final name only once it has a reader, or a peer would remove it.
        pending = self._own.with_suffix(".new")
        os.mkfifo(pending, 0o600)
        descriptor = os.open(pending, os.O_RDWR)
        pending.rename(self._own)

        def read() -> None:
            with os.fdopen(descriptor, "rb", closefd=False) as pipe:
                while (line := pipe.readline()) != b"\n":
                    with (
                        logging_failure("Could not act for another process"),
                        suppress(json.JSONDecodeError),
                    ):
                        on_message(json.loads(line))

        thread = threading.Thread(target=read, name="peers")
        thread.start()
        try:
            yield
        finally:
            self._own.unlink(missing_ok=True)
            os.write(descriptor, b"\n\n")
            thread.join()
            os.close(descriptor)
