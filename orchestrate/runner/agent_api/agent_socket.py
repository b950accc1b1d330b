"""The runner's end of the `orchestrate-agent` socket. It never blocks on a caller."""

from __future__ import annotations

import os
import selectors
import socket
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from orchestrate.runner.agent_api.engine_calls import Answer
from orchestrate.runner.scripts.agent_cli import LENGTH_BYTES, REQUEST_BYTES

CALLERS = 64  # the most that may be sending a call, and the most that may await an answer
SEND_SECONDS = 60.0
ADDRESS_BYTES = 100  # 108 on Linux and 104 on macOS, less a margin


class AgentSocket:
    """Accepts calls on a unix socket, and passes each complete one to `dispatch`.

    Each socket is registered with `selector`, along with the function to call when it is readable.
    """

    def __init__(
        self,
        path: Path,
        selector: selectors.BaseSelector,
        dispatch: Callable[[Sequence[str], Answer], None],
    ) -> None:
        self._selector = selector
        self._dispatch = dispatch
        self._reading: dict[socket.socket, bytearray] = {}  # oldest first
        self._waiting: set[socket.socket] = set()
        self._listener = socket.socket(socket.AF_UNIX)
        try:
            bind(self._listener, path)
            self._listener.listen(socket.SOMAXCONN)
            self._listener.setblocking(False)
            selector.register(self._listener, selectors.EVENT_READ, self._accept)
        except BaseException:
            self._listener.close()
            raise

    def close(self) -> None:
        for connection in (self._listener, *self._reading, *self._waiting):
            connection.close()

    def _accept(self) -> None:
        try:
            connection, _ = self._listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        if len(self._reading) >= CALLERS:
            # Drop the oldest caller, so stalled callers cannot lock out a healthy one.
            self._refuse(next(iter(self._reading)), 1, "the call was too slow. Try again")
        connection.setblocking(False)
        self._reading[connection] = bytearray()
        self._selector.register(connection, selectors.EVENT_READ, partial(self._read, connection))

    def _read(self, connection: socket.socket) -> None:
        received = self._reading.get(connection)
        if received is None:  # it was dropped earlier in this round of the selector
            return
        try:
            data = connection.recv(256 * 1024)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        received += data
        length = int.from_bytes(received[:LENGTH_BYTES], "big")
        if not data or length > REQUEST_BYTES or len(received) > LENGTH_BYTES + length:
            self._refuse(connection, 2, "that was not a call. Use the orchestrate-agent command")
        elif len(received) == LENGTH_BYTES + length:
            self._dispatch_request(connection, received[LENGTH_BYTES:])

    def _dispatch_request(self, connection: socket.socket, request: bytearray) -> None:
        if len(self._waiting) >= CALLERS:
            self._refuse(connection, 1, f"{CALLERS} calls are already waiting. Make fewer at once")
            return
        self._stop_reading(connection)
        self._waiting.add(connection)
        arguments = request.decode(errors="replace").split("\0")
        self._dispatch(arguments, partial(self._answer, connection))

    def _refuse(self, connection: socket.socket, code: int, message: str) -> None:
        self._stop_reading(connection)
        self._answer(connection, code, f"orchestrate-agent: {message}.\n")

    def _stop_reading(self, connection: socket.socket) -> None:
        self._selector.unregister(connection)
        del self._reading[connection]

    def _answer(self, connection: socket.socket, code: int, text: str) -> None:
        # Only the engine's answers can outgrow the socket's buffer, and they have their own thread.
        with connection, suppress(OSError):
            connection.settimeout(SEND_SECONDS)
            connection.sendall(bytes([code]) + text.encode())
        self._waiting.discard(connection)


def bind(listener: socket.socket, path: Path) -> None:
    """Bind a unix socket to `path`, however long the path is."""
    with short_socket_path(path) as address:
        listener.bind(address)


@contextmanager
def short_socket_path(path: Path) -> Iterator[str]:
    """Yield a name for `path` that fits in a socket address, through a symlink if need be."""
    if len(os.fsencode(path)) <= ADDRESS_BYTES:
        yield str(path)
        return
    # Not chdir, which would move every thread, and not TMPDIR, which may be long itself.
    with tempfile.TemporaryDirectory(prefix="orchestrate-", dir="/tmp") as short:
        shortcut = Path(short, "to")
        shortcut.symlink_to(path.parent)
        yield str(shortcut / path.name)
