"""Sign and verify Standard Webhooks messages, and verify GitHub's."""

import base64
import hmac
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime

from orchestrate.errors import Unauthenticated

REPLAY_SECONDS = 300

Headers = Mapping[str, str]
"""A request's headers, with their names in lower case."""


def signed_headers(secret: str, message_id: str, now: datetime, body: bytes) -> dict[str, str]:
    timestamp = str(int(now.timestamp()))
    return {
        "webhook-id": message_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": _sign(secret, message_id, timestamp, body),
    }


def verify_standard(secret: str, headers: Headers, body: bytes, now: datetime) -> str:
    """Check a Standard Webhooks signature and timestamp, and return the message's id."""
    message_id, timestamp = headers.get("webhook-id", ""), headers.get("webhook-timestamp", "")
    if not (re.fullmatch("[!-~]{1,255}", message_id) and re.fullmatch("[0-9]{1,16}", timestamp)):
        raise Unauthenticated(
            "Send the headers of Standard Webhooks: webhook-id, webhook-timestamp in seconds, "
            "and webhook-signature."
        )
    # A sender that is changing its secret sends a signature for each.
    offered = headers.get("webhook-signature", "").split()
    _verify(_sign(secret, message_id, timestamp, body), offered, "webhook-signature")
    if abs(now.timestamp() - int(timestamp)) > REPLAY_SECONDS:
        raise Unauthenticated(
            f"webhook-timestamp is more than {REPLAY_SECONDS} s from now. Sign each attempt "
            "afresh, with the time in seconds, and check the sender's clock."
        )
    return message_id


def verify_github(secret: str, headers: Headers, body: bytes) -> None:
    expected = f"sha256={hmac.digest(secret.encode(), body, 'sha256').hex()}"
    _verify(expected, [headers.get("x-hub-signature-256", "").lower()], "X-Hub-Signature-256")


def _sign(secret: str, message_id: str, timestamp: str, body: bytes) -> str:
    digest = hmac.digest(_key(secret), f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


def _key(secret: str) -> bytes:
    """Return a secret's key: the decoded base64 of a `whsec_` secret, or else its own bytes."""
    if re.fullmatch("whsec_[A-Za-z0-9+/]+=*", secret):
        with suppress(ValueError):
            return base64.b64decode(secret.removeprefix("whsec_") + "==")
    return secret.encode()


def _verify(expected: str, offered: list[str], header: str) -> None:
    candidates = (each.encode(errors="replace") for each in offered)
    if not any(hmac.compare_digest(expected.encode(), each) for each in candidates):
        raise Unauthenticated(
            f"{header} is missing, or does not match. Sign the exact bytes of the body with the "
            "webhook's secret."
        )
