"""An HTTP proxy, for CONNECT and plain requests. A connection serves one destination."""

from __future__ import annotations

import selectors
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http import HTTPStatus
from urllib.parse import urlsplit

from orchestrate.runner.process.event_loop import EventLoop
from orchestrate.runner.scripts.relay import CHUNK_BYTES, read_head, splice
from orchestrate.wire.allowlist import LOCALHOST, LOOPBACK, AllowList, join_port, split_port

CONNECT_SECONDS = 15.0
HEAD_SECONDS = 60.0
LINGER_SECONDS = 2.0
_DROPPED_HEADERS = ("host", "connection", "keep-alive", "proxy-connection", "proxy-authorization")


class Denied(Exception):
    """A refused request. The client gets `status`, with the message as the body."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Request:
    host: str
    port: int
    authorization: str  # the Proxy-Authorization header
    head: bytes | None  # to forward; None for CONNECT

    @classmethod
    def parse(cls, head: bytes) -> Request:
        """Parse a request's head, or raise `Denied` if it is not a proxy request."""
        first, *lines = head.decode("latin-1").split("\r\n")[:-2]
        fields = [(line.partition(":")[0].strip().lower(), line) for line in lines]
        values = {name: line.partition(":")[2].strip() for name, line in fields}
        authorization = values.get("proxy-authorization", "")
        with suppress(ValueError):
            method, target, version = first.split(" ")
            url = urlsplit(f"//{target}" if method == "CONNECT" else target)
            authority = url.netloc.rpartition("@")[2]
            host, port = split_port(authority)
            valid = 0 < len(host) <= 253 and host.isascii() and host.isprintable()
            if valid and method == "CONNECT" and port:
                return cls(host, port, authorization, None)
            if valid and url.scheme == "http":
                path = target[len(f"http://{url.netloc}") :]
                forwarded = [
                    f"{method} {'' if path.startswith('/') else '/'}{path} {version}",
                    f"Host: {authority}",  # the host that is checked, whatever the client wrote
                    f"Connection: {'Upgrade' if 'upgrade' in values else 'close'}",
                    *(line for name, line in fields if name not in _DROPPED_HEADERS),
                ]
                sent = "\r\n".join([*forwarded, "", ""]).encode("latin-1")
                return cls(host, port or 80, authorization, sent)
        raise Denied(400, "This is a proxy. Send CONNECT HOST:PORT, or a whole http:// URL.")


def connect(allowed: AllowList, host: str, port: int) -> socket.socket:
    """Connect to an allowed destination, or raise `Denied`.

    It connects to the exact address that it checked, so DNS rebinding cannot bypass the list.
    """
    if refusal := allowed.refusal(host, port):
        raise Denied(403, refusal)
    refusals = {address: allowed.refusal(host, port, address) for address in _resolve(host, port)}
    failure = None
    for address, refusal in refusals.items():
        if not refusal:
            try:
                return socket.create_connection((address, port), CONNECT_SECONDS)
            except OSError as error:
                failure = failure or error
    if failure:
        raise Denied(502, f"{join_port(host, port)} is allowed, but does not answer ({failure}).")
    raise Denied(403, str(next(iter(refusals.values()))))


def _resolve(host: str, port: int) -> list[str]:
    if host == LOCALHOST:
        return list(LOOPBACK)
    try:
        return [str(at[4][0]) for at in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)]
    except OSError as error:
        raise Denied(502, f"{host} is allowed, but was not found ({error}).") from error


class Proxy:
    """Serves `listener` until it is closed. `dial` reaches a destination, or raises `Denied`."""

    def __init__(
        self,
        listener: socket.socket,
        dial: Callable[[Request], socket.socket],
        note: Callable[[str], None],
        most_clients: int = 256,
    ) -> None:
        self._listener = listener
        self._dial = dial
        self._note = note
        self._slots = threading.Semaphore(most_clients)
        self._lock = threading.Lock()
        self._open: set[socket.socket] = set()
        self._closed = False
        self._events = EventLoop()
        listener.setblocking(False)
        self._events.selector.register(listener, selectors.EVENT_READ, self._accept)
        self._thread = threading.Thread(target=self._listen, name="proxy", daemon=True)
        self._thread.start()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for connection in self._open:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
        self._events.wake()
        self._thread.join()
        self._events.close()
        self._listener.close()

    def _listen(self) -> None:
        while not self._closed:
            self._events.wait(float("inf"))

    def _accept(self) -> None:
        if not self._slots.acquire(timeout=0.1):
            return  # the client waits in the backlog
        try:
            client, _ = self._listener.accept()
            threading.Thread(target=self._serve, args=[client], name="proxy", daemon=True).start()
        except (OSError, RuntimeError):  # out of files or threads, for now
            self._slots.release()
            time.sleep(0.1)

    def _serve(self, client: socket.socket) -> None:
        try:
            with suppress(OSError), self._tracked(client):
                try:
                    self._forward(client)
                except Denied as denial:
                    self._deny(client, denial)
        finally:
            self._slots.release()

    def _forward(self, client: socket.socket) -> None:
        client.settimeout(HEAD_SECONDS)
        request = Request.parse(read_head(client))
        with self._tracked(self._dial(request)) as server:
            if request.head:
                server.sendall(request.head)
            else:
                client.sendall(b"HTTP/1.1 200 Connection established\r\n\r\n")
            for connection in (client, server):
                connection.settimeout(None)  # a model may think for a long time
                if connection.family != socket.AF_UNIX:
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            splice(client, server)

    def _deny(self, client: socket.socket, denial: Denied) -> None:
        if not self._closed:
            self._note(f"Network: {denial}")
        body = f"{denial}\n".encode()
        client.sendall(
            f"HTTP/1.1 {denial.status} {HTTPStatus(denial.status).phrase}\r\n"
            f"Content-Type: text/plain; charset=utf-8\r\nContent-Length: {len(body)}\r\n"
            "Connection: close\r\n\r\n".encode()
            + body
        )
        # Closing with a request's body unread would reset the connection, and lose the answer.
        client.shutdown(socket.SHUT_WR)
        client.settimeout(LINGER_SECONDS)
        while client.recv(CHUNK_BYTES):
            pass

    @contextmanager
    def _tracked(self, connection: socket.socket) -> Iterator[socket.socket]:
        """Register a connection so that `close` can shut it down, and close it afterwards."""
        with connection:
            with self._lock:
                if self._closed:
                    raise ConnectionAbortedError
                self._open.add(connection)
            try:
                yield connection
            finally:
                with self._lock:
                    self._open.remove(connection)
