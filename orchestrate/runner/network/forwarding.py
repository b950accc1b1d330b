"""A task's way to the deployment's proxy, for commands that know nothing of passes."""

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
    """A `WayOut` that decides nothing: it adds the pass, and logs what the proxy refuses."""

    gate: str  # HOST:PORT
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
        host, _, port = self.gate.rpartition(":")
        try:
            with ExitStack() as on_error:
                gate = socket.create_connection((host, int(port)), ANSWER_SECONDS)
                on_error.enter_context(gate)
                gate.sendall(
                    f"CONNECT {join_port(request.host, request.port)} HTTP/1.1\r\n"
                    f"Proxy-Authorization: Bearer {proxy_token(AGENT, self.token)}\r\n\r\n".encode()
                )
                if (status := int(read_head(gate).split()[1])) != 200:
                    said = b"".join(iter(lambda: gate.recv(CHUNK_BYTES), b""))
                    raise Denied(status, said.decode(errors="replace").strip())
                on_error.pop_all()
        except OSError as error:
            raise Denied(
                502, f"The deployment's proxy does not answer ({error}). Check its ECS service."
            ) from error
        return gate
