"""The tokens with which a task authenticates to the deployment's proxy.

A proxy token (a "pass" in the manual) is a digest of the lease's token. The runner can compute it
and the API can check it, while the proxy, which sees it unencrypted, cannot act for the attempt.
"""

from __future__ import annotations

import hashlib

AGENT = "agent"  # may reach the attempt's allow-list, while the attempt lasts
RUNNER = "runner"  # may reach the API and the blob store


def proxy_token(role: str, token: str) -> str:
    """Return the proxy token for `role`, derived from the lease's `token`."""
    digest = hashlib.sha256(f"{role}.{token}".encode()).hexdigest()
    return f"{role}.{token.rpartition('.')[0]}.{digest}"
