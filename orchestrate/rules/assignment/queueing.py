"""The order in which queued steps get a pool's free slots."""

import math
from datetime import datetime, timedelta

from orchestrate.model.definitions import Task
from orchestrate.model.pools import Pool
from orchestrate.model.records import Ticket

AGING = timedelta(minutes=5)  # each such wait raises a ticket's priority by one
# Longer estimates count as this, and a missing one as longer still, so a pool has few lanes.
_LONGEST_MINUTES = 24 * 60


def estimate_of(task: Task) -> int:
    """Return the task's estimate in whole minutes. Above two hours it rounds up to half hours."""
    estimate = task.resolve_time_estimate
    if not isinstance(estimate, float):
        return _LONGEST_MINUTES + 1
    minutes = min(math.ceil(estimate), _LONGEST_MINUTES)
    return minutes if minutes <= 120 else math.ceil(minutes / 30) * 30


def rank(ticket: Ticket, now: datetime) -> tuple[int, int, datetime]:
    """Return a ticket's sort key: priority (raised by waiting), shortest estimate, then age."""
    waited = max(now - ticket.since, timedelta()) // AGING
    return -(ticket.priority + waited), ticket.estimate, ticket.since


def next_in_line(pool: Pool, now: datetime) -> Ticket | None:
    """Return the ticket that gets the next slot, or None if none waits or the pool is full."""
    heads = filter(pool.takes, pool.heads.values())
    first = min(heads, key=lambda ticket: rank(ticket, now), default=None)
    return first if first and len(pool.holders) < first.limit else None
