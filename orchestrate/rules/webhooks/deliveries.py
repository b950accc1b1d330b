"""Which events an outbound webhook gets, and when a delivery is tried again."""

import hashlib
from dataclasses import dataclass
from datetime import datetime, timedelta

from orchestrate.model.definitions import Webhook
from orchestrate.rules.webhooks.patterns import fits_wildcard

_RETRY_SECONDS = (5, 60, 300, 1800, 2 * 3600, 5 * 3600, 10 * 3600, 10 * 3600)


@dataclass(frozen=True)
class DeliveryFailure:
    reason: str
    final: bool = False  # another attempt would end the same way


def wants(webhook: Webhook, event_type: str) -> bool:
    """Return whether the webhook subscribes to this type of event."""
    return any(fits_wildcard(event_type, wanted) for wanted in webhook.events)


def message_id(webhook: str, run: str, cursor: int) -> str:
    """Return the id of one event's message to one webhook.

    The id is derived, so every caller gets the same one. Ids sort by run, and then by event.
    """
    return f"msg_{run}_{cursor:08d}_{hashlib.sha256(webhook.encode()).hexdigest()[:12]}"


def failure_of(status: int) -> DeliveryFailure | None:
    """Return the failure that an HTTP status means, or None for success. Only 410 is final."""
    if 200 <= status < 300:
        return None
    if 300 <= status < 400:
        return DeliveryFailure(
            f"It answered {status}. No redirect is followed: store the final URL."
        )
    return DeliveryFailure(f"It answered {status}.", final=status == 410)


def next_try_at(
    failure: DeliveryFailure, attempts: int, now: datetime, chance: float
) -> datetime | None:
    """Return when to retry a delivery, or None to give up. `chance` is random, from 0 to 1."""
    if failure.final or attempts > len(_RETRY_SECONDS):
        return None
    return now + timedelta(seconds=_RETRY_SECONDS[attempts - 1] * (0.9 + chance / 5))
