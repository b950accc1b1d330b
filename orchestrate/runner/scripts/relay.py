"""`orchestrate-relay`: inside a sandbox, carries loopback ports to the proxy's unix socket.

It enforces nothing, so changing it gains the agent nothing. This file is copied next to the agent
and run alone. Its arguments are the proxy's port, then a HOST:PORT for each of the machine's own
endpoints that is to answer at the same address in here. It returns once all of them listen.
"""

from __future__ import annotations

import os
import socket
import sys
import threading
from contextlib import suppress

SOCKET_NAME = "proxy"  # in the same folder as the runner's socket
CHUNK_BYTES = 64 * 1024
HEAD_BYTES = 64 * 1024


def splice(one: socket.socket, other: socket.socket) -> None:
    """Carry bytes both ways as they come, until both sides are done."""
    back = threading.Thread(target=_copy, args=[other, one], name="splice", daemon=True)
    back.start()
    _copy(one, other)
    back.join()


def _copy(source: socket.socket, sink: socket.socket) -> None:
    try:
        while data := source.recv(CHUNK_BYTES):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)
    except OSError:
        # End the other direction too. Data already received is still read, and may say why.
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


def read_head(connection: socket.socket) -> bytes:
    """Read an HTTP head up to its blank line, without consuming any byte after it."""
    head = b""
    while len(head) < HEAD_BYTES and (seen := connection.recv(HEAD_BYTES, socket.MSG_PEEK)):
        end = (head + seen).find(b"\r\n\r\n")
        head += connection.recv(len(seen) if end < 0 else end + 4 - len(head))
        if head.endswith(b"\r\n\r\n"):
            return head
    raise ConnectionError("the HTTP head was cut short or too long")


def _relay(client: socket.socket, target: str | None) -> None:
    """Join a client to the proxy's socket, through a CONNECT tunnel if there is a `target`."""
    with client, socket.socket(socket.AF_UNIX) as proxy, suppress(OSError):
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        proxy.connect(SOCKET_NAME)
        if target:
            proxy.sendall(f"CONNECT {target} HTTP/1.1\r\n\r\n".encode())
            if not read_head(proxy).startswith(b"HTTP/1.1 200"):
                return
        splice(client, proxy)


def _accept(listener: socket.socket, target: str | None) -> None:
    while True:
        with suppress(OSError, RuntimeError):  # out of files or threads, for now
            threading.Thread(target=_relay, args=[listener.accept()[0], target]).start()


def main() -> None:
    # A socket's path may only be about 100 bytes long, so it is named from within its folder.
    os.chdir(os.environ["ORCHESTRATE_SOCKET"].rpartition("/")[0])
    listeners: dict[socket.socket, str | None] = {
        socket.create_server(("127.0.0.1", int(sys.argv[1]))): None
    }
    for target in sys.argv[2:]:
        host, _, port = target.rpartition(":")
        listeners[socket.create_server((host.replace("localhost", "127.0.0.1"), int(port)))] = (
            target
        )
        if host == "localhost":
            with suppress(OSError):  # the kernel may have no IPv6
                listeners[socket.create_server(("::1", int(port)), family=socket.AF_INET6)] = target
    if os.fork():
        os._exit(0)
    for output in (1, 2):  # or the step would wait for what the relay may still write
        os.dup2(os.open(os.devnull, os.O_WRONLY), output)
    threading.stack_size(256 * 1024)  # stacks count towards the container's memory limit
    threads = [threading.Thread(target=_accept, args=pair) for pair in listeners.items()]
    for thread in threads:
        thread.start()
    threads[0].join()


if __name__ == "__main__":
    main()
