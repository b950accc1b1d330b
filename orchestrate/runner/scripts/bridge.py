"""Carries unix socket connections out of a container, over its standard input and output.

A socket in a shared folder would be simpler, but does not cross Docker Desktop's file sharing.
This file is copied next to the agent and run alone, as process 1. So when the runner dies and the
input ends, the container ends too. The runner uses the same class, and trusts nothing it reads.
"""

from __future__ import annotations

import itertools
import os
import queue
import signal
import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO

HEADER = struct.Struct("!IBI")  # channel, kind, length
OPEN, DATA, END, ACK, BROKEN = range(5)
READY = b"ready\n"
CHUNK_BYTES = 64 * 1024
WINDOW = 8  # chunks in flight per channel, so that one slow reader blocks no other channel
MOST_CHANNELS = 512


class Bridge:
    """Multiplexes socket connections, as numbered channels, over one pair of streams."""

    def __init__(self, source: IO[bytes], sink: IO[bytes]) -> None:
        self._source = source
        self._sink = sink
        self._sending = threading.Lock()
        self._numbers = itertools.count()
        self.channels: dict[int, _Channel] = {}

    def open(self, name: str, connection: socket.socket) -> None:
        """Join `connection` to the socket of this name on the other side."""
        number = next(self._numbers)
        channel = self.channels[number] = _Channel(self, number, connection)
        self.send(number, OPEN, name.encode())
        channel.start()

    def send(self, number: int, kind: int, data: bytes = b"") -> None:
        with self._sending, suppress(OSError, ValueError):  # `serve` notices the closed stream too
            self._sink.write(HEADER.pack(number, kind, len(data)) + data)
            self._sink.flush()

    def serve(self, connect: Callable[[str], socket.socket | None]) -> None:
        """Relay frames until the other side ends or breaks the protocol.

        `connect` returns a socket for a name that the other side opens, or None to refuse it.
        """
        with suppress(ValueError):  # the pipe was closed between two reads
            self._read(connect)
        for channel in list(self.channels.values()):
            channel.abort()

    def _read(self, connect: Callable[[str], socket.socket | None]) -> None:
        while len(header := self._source.read(HEADER.size)) == HEADER.size:
            number, kind, length = HEADER.unpack(header)
            if length > CHUNK_BYTES:
                break
            data = self._source.read(length)
            if channel := self.channels.get(number):
                if not channel.receive(kind, data):
                    break
            elif kind == OPEN:
                room = len(self.channels) < MOST_CHANNELS
                if room and (connection := connect(data.decode(errors="replace"))):
                    channel = self.channels[number] = _Channel(self, number, connection)
                    channel.start()
                else:
                    self.send(number, BROKEN)


class _Channel:
    """One connection on a bridge. Each chunk is acknowledged, which limits those in flight."""

    def __init__(self, bridge: Bridge, number: int, connection: socket.socket) -> None:
        self._bridge = bridge
        self._number = number
        self._connection = connection
        self._arrived: queue.SimpleQueue[bytes] = queue.SimpleQueue()  # empty bytes end it
        self._window = threading.Semaphore(WINDOW)
        self._broken = False

    def start(self) -> None:
        threading.Thread(target=self._run, name="bridge", daemon=True).start()

    def receive(self, kind: int, data: bytes) -> bool:
        """Handle a frame from the other side. Return False if that side exceeded the window."""
        if kind == ACK:
            self._window.release()
        elif kind == BROKEN:
            self._shut_down(socket.SHUT_RD)
        else:
            self._arrived.put(data)
        return self._arrived.qsize() <= WINDOW + 2

    def abort(self) -> None:
        self._shut_down(socket.SHUT_RDWR)

    def _shut_down(self, how: int) -> None:
        self._broken = True
        self._window.release()
        self._arrived.put(b"")
        with suppress(OSError):
            self._connection.shutdown(how)

    def _run(self) -> None:
        delivery = threading.Thread(target=self._deliver, name="bridge", daemon=True)
        delivery.start()
        with suppress(OSError):
            while self._window.acquire() and not self._broken:
                if not (data := self._connection.recv(CHUNK_BYTES)):
                    break
                self._bridge.send(self._number, DATA, data)
        self._bridge.send(self._number, END)
        delivery.join()
        del self._bridge.channels[self._number]
        self._connection.close()

    def _deliver(self) -> None:
        try:
            while data := self._arrived.get():
                self._connection.sendall(data)
                self._bridge.send(self._number, ACK)
            self._connection.shutdown(socket.SHUT_WR)
        except OSError:
            self._bridge.send(self._number, BROKEN)


def _accept(bridge: Bridge, name: str, listener: socket.socket) -> None:
    while True:
        with suppress(OSError):
            bridge.open(name, listener.accept()[0])


def main() -> None:
    """Listen at each path in the arguments, and bridge its connections until the input ends."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the kernel then reaps the command's orphans
    bridge = Bridge(sys.stdin.buffer, sys.stdout.buffer)
    for path in sys.argv[1:]:
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(path)
        listener.listen(socket.SOMAXCONN)
        name = path.rpartition("/")[2]
        threading.Thread(target=_accept, args=[bridge, name, listener], daemon=True).start()
    os.write(1, READY)
    bridge.serve(lambda _: None)
    os._exit(0)


if __name__ == "__main__":
    main()
