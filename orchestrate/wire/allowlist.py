"""Parses a network allow-list and checks destinations against it. The proxy does all the I/O."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

ALLOW_PRIVATE_VARIABLE = "ORCHESTRATE_ALLOW_PRIVATE_WEBHOOKS"
LOCALHOST = "localhost"
LOOPBACK = ("127.0.0.1", "::1")
# fc00::/7 is the widest private block. One that is wider, such as 0.0.0.0/0, means the internet.
WIDEST_PRIVATE_PREFIX = 7

_NAME = re.compile(r"(\*\.)?([a-z0-9_-]{1,63}\.)*[a-z][a-z0-9_-]{0,62}")
_WITH_PORT = re.compile(r"(?:\[(?P<six>[^\]]+)\]|(?P<other>[^:]+))(?::(?P<port>[0-9]{1,5}))?")
_NAT64 = IPv6Network("64:ff9b::/96")
_GLOBAL_UNICAST = IPv6Network("2000::/3")
# Older versions of Python count most of this block as global.
_PROTOCOL_ASSIGNMENTS = IPv4Network("192.0.0.0/24")


@dataclass(frozen=True)
class Entry:
    """One entry of an allow-list: a host name or address blocks, with an optional port."""

    name: str | None  # may start with "*."
    blocks: tuple[IPv4Network | IPv6Network, ...]
    port: int | None  # None for any

    @classmethod
    def parse(cls, text: str) -> Entry:
        """Parse an entry, or raise ValueError with the remedy."""
        host, port = split_port(text)
        if host == LOCALHOST:
            return cls(None, (IPv4Network("127.0.0.0/8"), IPv6Network("::1")), port)
        if is_name(host):
            return cls(host, (), port)
        with suppress(ValueError):
            return cls(None, (ip_network(host, strict=False),), port)
        raise ValueError(
            "write a host, *.domain, address or CIDR block, with an optional :port and no scheme "
            "or path, such as api.github.com:443. To allow everything, write network_policy: open"
        )

    def matches_name(self, host: str) -> bool:
        if self.name and self.name.startswith("*."):
            return host.endswith(self.name[1:])
        return host == self.name

    def matches_address(self, address: IPv4Address | IPv6Address) -> bool:
        """Return whether a block contains `address`. A very wide block matches only public ones."""
        public = is_public(address)
        return any(
            address in block and (public or block.prefixlen >= WIDEST_PRIVATE_PREFIX)
            for block in self.blocks
        )


class AllowList:
    def __init__(self, entries: Iterable[str]) -> None:
        self.entries = [Entry.parse(text) for text in entries]

    def refusal(self, host: str, port: int, address: str | None = None) -> str | None:
        """Return why a destination is refused, with the remedy, or None if it is allowed.

        Call this before the DNS lookup, and again with each `address` found. An unlisted name must
        never be looked up, since a lookup can leak data too.
        """
        entries = [entry for entry in self.entries if entry.port in (None, port)]

        def listed(text: str) -> bool:
            return any(entry.matches_address(embedded_ipv4(ip_address(text))) for entry in entries)

        if host == LOCALHOST:
            allowed = listed(address) if address else any(map(listed, LOOPBACK))
        elif is_name(host):
            allowed = any(entry.matches_name(host) for entry in entries)
        else:
            allowed = is_address(host) and listed(host)
        if not allowed:
            return (
                f"{join_port(host, port)} is not on the allow-list. "
                "To reach it, add it to the container's network_policy.allow."
            )
        if address and not (is_public(embedded_ipv4(ip_address(address))) or listed(address)):
            return (
                f"{host} resolves to {address}, which is not a public address. To reach it, add "
                f"{join_port(address, port)} to the container's network_policy.allow too."
            )
        return None


def split_port(text: str) -> tuple[str, int | None]:
    """Split HOST[:PORT]. The host is returned in lower case, without brackets or a final dot."""
    text = text.strip().lower()
    if not (match := _WITH_PORT.fullmatch(text)):
        return text, None  # an IPv6 address without brackets, or nothing valid
    port = int(match["port"]) if match["port"] else None
    if port is not None and not 0 < port < 65536:
        raise ValueError("write a port from 1 to 65535")
    return match["six"] or match["other"].removesuffix("."), port


def join_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_name(host: str) -> bool:
    return len(host) <= 253 and bool(_NAME.fullmatch(host))


def is_address(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def embedded_ipv4(address: IPv4Address | IPv6Address) -> IPv4Address | IPv6Address:
    """Return the IPv4 address inside a NAT64, mapped or 6to4 address, or else `address` itself."""
    if isinstance(address, IPv4Address):
        return address
    if address in _NAT64:
        return IPv4Address(address.packed[-4:])
    return address.ipv4_mapped or address.sixtofour or address


def is_public(address: IPv4Address | IPv6Address) -> bool:
    if isinstance(address, IPv6Address):
        return address in _GLOBAL_UNICAST and address.is_global
    return address.is_global and not address.is_multicast and address not in _PROTOCOL_ASSIGNMENTS


def may_reach(address: str, allowed: Iterable[IPv4Network | IPv6Network]) -> bool:
    """Return whether a server may connect to the address: it is public, or in an allowed block."""
    ip = embedded_ipv4(ip_address(address))
    return is_public(ip) or any(ip in block for block in allowed)
