"""Which private addresses a server may reach, with an outbound webhook or for a repository."""

from collections.abc import Sequence
from ipaddress import IPv4Network, IPv6Network, ip_network

from orchestrate.errors import Refused
from orchestrate.wire.allowlist import ALLOW_PRIVATE_VARIABLE

Allowed = Sequence[IPv4Network | IPv6Network]


def allowed_by(setting: str) -> Allowed:
    """Parse the operator's setting (true, false or CIDR blocks) into the blocks that it allows."""
    match setting.strip().lower():
        case "" | "false" | "0" | "no":
            return ()
        case "true" | "1" | "yes":
            return IPv4Network("0.0.0.0/0"), IPv6Network("::/0")
    try:
        return [ip_network(block.strip(), strict=False) for block in setting.split(",")]
    except ValueError:
        raise Refused(
            f"{ALLOW_PRIVATE_VARIABLE} (on AWS, allow_private_webhooks) cannot be "
            f"{setting[:80]!r}. Write true, false, or blocks such as 10.1.0.0/16,127.0.0.1."
        ) from None
