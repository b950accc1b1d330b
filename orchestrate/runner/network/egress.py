"""Routes the commands of an attempt that has an allow-list through a proxy."""

from __future__ import annotations

import itertools
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, replace
from ipaddress import IPv4Address
from typing import Any

from orchestrate.runner.agent_api.agent_socket import bind
from orchestrate.runner.network.proxy import Proxy, connect
from orchestrate.runner.process.confinement import Confinement, Invocation, Process
from orchestrate.runner.scripts.relay import SOCKET_NAME
from orchestrate.wire.allowlist import LOCALHOST, LOOPBACK, AllowList

PROXY_PORT = 3128
FIRST_UNPRIVILEGED_PORT = 1024
_RELAY_FIRST = b'"$1" $2 </dev/null >&2 && shift 2 && exec "$@"'


@dataclass(frozen=True)
class Proxied:
    """Wraps the confinement `plain`, and adds the proxy variables to each command."""

    plain: Confinement
    port: int  # of the proxy, on the command's loopback
    direct: Sequence[str]  # the hosts that are not to be proxied
    prefix: Sequence[bytes] = ()  # put before every command

    def __getattr__(self, name: str) -> Any:
        return getattr(self.plain, name)

    def start(self, invocation: Invocation) -> Process:
        proxy, direct = f"http://127.0.0.1:{self.port}", ",".join(self.direct)
        java = [
            f"-D{scheme}.proxy{name}={value}"
            for scheme in ("http", "https")
            for name, value in (("Host", "127.0.0.1"), ("Port", self.port))
        ]
        common = {"HTTP_PROXY": proxy, "HTTPS_PROXY": proxy, "NO_PROXY": direct}
        variables = {
            **common,
            **{name.lower(): value for name, value in common.items()},
            "NODE_USE_ENV_PROXY": "1",
            "YARN_HTTP_PROXY": proxy,
            "YARN_HTTPS_PROXY": proxy,
        }
        env = {name.encode(): value.encode() for name, value in variables.items()}
        declared = invocation.env.get(b"JAVA_TOOL_OPTIONS", b"")
        env[b"JAVA_TOOL_OPTIONS"] = b" ".join([*map(str.encode, java), declared]).strip()
        command = [*self.prefix, *invocation.command]
        return self.plain.start(replace(invocation, command=command, env={**invocation.env, **env}))


Egress = Callable[
    [Sequence[str], Confinement, Callable[[str], None]], AbstractContextManager[Confinement]
]
"""Starts a proxy for an allow-list, a confinement and a log function. Yields a `Proxied`."""


@contextmanager
def through_relay(
    allow: Sequence[str], confinement: Confinement, note: Callable[[str], None]
) -> Iterator[Confinement]:
    """An `Egress` for a sandbox without a network: the proxy runs outside it, a relay inside."""
    allowed = AllowList(allow)
    with socket.socket(socket.AF_UNIX) as listener:
        bind(listener, confinement.outside.control / SOCKET_NAME)
        listener.listen(socket.SOMAXCONN)
        with closing(Proxy(listener, lambda to: connect(allowed, to.host, to.port), note)):
            mirrored, complete = _loopback_endpoints(allowed)
            taken = {port for _, port in mirrored}
            port = next(free for free in itertools.count(PROXY_PORT) if free not in taken)
            ports = " ".join([str(port), *(f"{host}:{at}" for host, at in sorted(mirrored))])
            relay = bytes(confinement.programs / "orchestrate-relay")
            prefix = [b"/bin/sh", b"-c", _RELAY_FIRST, b"orchestrate", relay, ports.encode()]
            # Where it can, localhost stays the sandbox's own, for servers that a command starts.
            yield Proxied(confinement, port, (LOCALHOST, *LOOPBACK) if complete else (), prefix)


def _loopback_endpoints(allowed: AllowList) -> tuple[set[tuple[str, int]], bool]:
    """Return the allowed loopback endpoints that the relay can mirror, and whether that is all."""
    mirrored, complete = set(), True
    for entry in allowed.entries:
        for block in entry.blocks:
            if not block.is_loopback:
                continue
            if (entry.port or 0) < FIRST_UNPRIVILEGED_PORT:
                complete = False
            elif entry.port:
                usual = block.version == 6 or IPv4Address(LOOPBACK[0]) in block
                mirrored.add((LOCALHOST if usual else str(block[0]), entry.port))
    return mirrored, complete
