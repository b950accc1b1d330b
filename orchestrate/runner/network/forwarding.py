"""Forwards a task's connections to the deployment's proxy, since commands have no proxy token."""

from __future__ import annotations

import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from orchestrate.runner.network.egress import Proxied
from orchestrate.runner.network.proxy import Denied, Proxy, Request
from orchestrate.runner.process.confinement import Confinement
from orchestrate.runner.scripts.relay import CHUNK_BYTES, read_head
from orchestrate.wire.allowlist import LOCALHOST, LOOPBACK, join_port
from orchestrate.wire.proxy_tokens import AGENT, proxy_token

ANSWER_SECONDS = 60.0
ECS_AGENT = "169.254.170.2"  # where an SDK gets the task role's credentials


@dataclass(frozen=True)
class Forwarding:
    """An `Egress` that adds the proxy token and logs refusals. The deployment's proxy decides."""

    address: str  # HOST:PORT
    token: str

    @contextmanager
    def __call__(
        self, allow: Sequence[str], confinement: Confinement, note: Callable[[str], None]
    ) -> Iterator[Confinement]:
        listener = socket.create_server((LOOPBACK[0], 0), backlog=socket.SOMAXCONN)
        with closing(Proxy(listener, self.dial, note)):
            direct = (LOCALHOST, *LOOPBACK, ECS_AGENT)
            yield Proxied(confinement, listener.getsockname()[1], direct)

    def dial(self, request: Request) -> socket.socket:
        """Open a tunnel to the request's destination through the deployment's proxy."""
        host, _, port = self.address.rpartition(":")
        try:
            with ExitStack() as on_error:
                upstream = socket.create_connection((host, int(port)), ANSWER_SECONDS)
                on_error.enter_context(upstream)
                upstream.sendall(
                    f"CONNECT {join_port(request.host, request.port)} HTTP/1.1\r\n"
                    f"Proxy-Authorization: Bearer {proxy_token(AGENT, self.token)}\r\n\r\n".encode()
                )
                if (status := int(read_head(upstream).split()[1])) != 200:
                    body = b"".join(iter(lambda: upstream.recv(CHUNK_BYTES), b""))
                    raise Denied(status, body.decode(errors="replace").strip())
                on_error.pop_all()
        except OSError as error:
            raise Denied(
                502, f"The deployment's proxy does not answer ({error}). Check its ECS service."
            ) from error
        return upstream
