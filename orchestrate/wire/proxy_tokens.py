"""What a task shows to the deployment's proxy.

A pass is a digest of the lease's token. So the runner can make one and the API can check it, while
the proxy, which reads it in the clear, cannot act for the attempt.
"""

from __future__ import annotations

import hashlib

AGENT = "agent"  # opens the attempt's allow-list, while the attempt lasts
RUNNER = "runner"  # opens the API and the blob store


def proxy_token(role: str, token: str) -> str:
    digest = hashlib.sha256(f"{role}.{token}".encode()).hexdigest()
    return f"{role}.{token.rpartition('.')[0]}.{digest}"
