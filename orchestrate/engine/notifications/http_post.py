"""Send one POST to a URL that a user chose.

The host is resolved once, and the connection goes to the very address that was checked, so a name
cannot point elsewhere in between. No proxy is used, no redirect followed, and no reply's body read.
"""

import socket
import ssl
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import SplitResult, urlsplit

from orchestrate.rules.webhooks.addresses import Allowed
from orchestrate.rules.webhooks.deliveries import DeliveryFailure, failure_of
from orchestrate.wire.allowlist import ALLOW_PRIVATE_VARIABLE, may_reach

TIMEOUT_SECONDS = 10.0
_CONNECT_SECONDS = 4


def post(
    url: str,
    headers: Mapping[str, str],
    body: bytes,
    allowed: Allowed,
    timeout: float = TIMEOUT_SECONDS,
) -> DeliveryFailure | None:
    """Send the request within `timeout` seconds. Return None on success, else the failure."""
    parts, deadline = urlsplit(url), time.monotonic() + timeout
    port = parts.port or (443 if parts.scheme == "https" else 80)
    try:
        addresses = socket.getaddrinfo(parts.hostname, port, type=socket.SOCK_STREAM)
        if not (permitted := [at for at in addresses if may_reach(str(at[4][0]), allowed)]):
            return DeliveryFailure(
                f"{parts.hostname} is a private, loopback or link-local address. The operator "
                f"can allow it with {ALLOW_PRIVATE_VARIABLE} (on AWS, allow_private_webhooks).",
                final=True,
            )
        with _connect(permitted, deadline) as connection, _shut_down_at(connection, deadline):
            return failure_of(_exchange(connection, parts, headers, body))
    except (OSError, HTTPException) as error:
        if time.monotonic() >= deadline:
            return DeliveryFailure(
                f"It did not answer within {timeout:g} s. Have it answer, then work."
            )
        # An HTTPException may quote the receiver's reply, which must never be shown.
        cause = (error.strerror or str(error)) if isinstance(error, OSError) else "no HTTP answer"
        return DeliveryFailure(f"Cannot reach {parts.netloc}: {cause.rstrip('.')}. Check the URL.")


def _connect(candidates: Sequence[Any], deadline: float) -> socket.socket:
    """Connect to the first address that accepts before the deadline."""
    failure: OSError = TimeoutError("timed out")
    for family, kind, protocol, _, address in candidates:
        if (left := deadline - time.monotonic()) <= 0:
            break
        try:
            with ExitStack() as unless_connected:
                connection = unless_connected.enter_context(socket.socket(family, kind, protocol))
                connection.settimeout(min(left, _CONNECT_SECONDS))
                connection.connect(address)
                connection.settimeout(None)
                unless_connected.pop_all()
                return connection
        except OSError as error:
            failure = error
    raise failure


@contextmanager
def _shut_down_at(connection: socket.socket, deadline: float) -> Iterator[None]:
    """Shut the connection down at the deadline.

    A timeout on each read would let a receiver keep it open for ever, a byte at a time.
    """

    def shut_down() -> None:
        with suppress(OSError):
            handle.shutdown(socket.SHUT_RDWR)

    with connection.dup() as handle:  # TLS takes the original over
        timer = threading.Timer(deadline - time.monotonic(), shut_down)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


def _exchange(
    connection: socket.socket, parts: SplitResult, headers: Mapping[str, str], body: bytes
) -> int:
    """Send the request, and return the response's status."""
    host = parts.hostname or ""
    if parts.scheme == "https":
        connection = ssl.create_default_context().wrap_socket(connection, server_hostname=host)
    with closing(HTTPConnection(parts.netloc)) as http:
        http.sock = connection
        target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        base_headers = {
            "Host": parts.netloc,
            "Content-Type": "application/json",
            "User-Agent": "Orchestrate",
        }
        http.request("POST", target, body, {**base_headers, **headers})
        with http.getresponse() as response:
            return response.status
