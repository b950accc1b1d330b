"""Retry timing for attempts, launches and a runner's calls, and an attempt's timeout."""

from collections.abc import Callable
from datetime import datetime, timedelta

from orchestrate.model.choices import Backoff, Jitter
from orchestrate.model.definitions import Retry, Task

DEFAULT_ATTEMPTS = 3
DEFAULT_STOP_GRACE = 10.0
_MOST_DELIVERIES = 1000


def attempts_allowed(policy: Retry) -> int:
    """Return how many attempts a policy allows: the lowest of the limits that it sets."""
    retries = None if policy.max_retries is None else policy.max_retries + 1
    limits = (policy.attempts, policy.max_attempts, retries)
    return min((limit for limit in limits if limit is not None), default=DEFAULT_ATTEMPTS)


def next_attempt_at(policy: Retry, attempt: int, now: datetime, chance: float) -> datetime | None:
    """Return when to retry after `attempt` failed, or None if no attempt is left.

    `chance` is a random number between 0 and 1.
    """
    if attempt >= attempts_allowed(policy):
        return None
    return now + timedelta(seconds=_backoff_seconds(policy, attempt, chance))


def delivery_pauses(policy: Retry | None, chance: Callable[[], float]) -> list[float] | None:
    """Return the seconds between a runner's tries of one call, from a task's `message_retry`."""
    if policy is None:
        return None
    tries = min(attempts_allowed(policy), _MOST_DELIVERIES)
    return [round(_backoff_seconds(policy, tried, chance()), 3) for tried in range(1, tries)]


def _backoff_seconds(policy: Retry, attempt: int, chance: float) -> float:
    delay = policy.delay if isinstance(policy.backoff, Backoff) else policy.backoff
    # The default cap only limits growth. It does not shorten a longer delay that was asked for.
    cap = policy.max_delay if policy.max_delay is not None else max(delay, 300)
    if policy.backoff is not Backoff.FIXED:
        delay *= 2 ** min(attempt - 1, 64)
    scale = {Jitter.NONE: 1, Jitter.EQUAL: 0.5 + chance / 2, Jitter.FULL: chance}[policy.jitter]
    return min(delay, cap) * scale


def next_launch_at(refusals: int, now: datetime, chance: float) -> datetime:
    """Return when to retry a launch that found no capacity.

    The time has jitter, since many launches are refused together.
    """
    return now + timedelta(seconds=min(2 ** min(refusals, 10), 120) * (0.5 + chance / 2) + 1)


def stop_grace_of(task: Task) -> float:
    """Return the seconds that a cancelled command gets between SIGTERM and SIGKILL."""
    return DEFAULT_STOP_GRACE if task.stop_grace is None else task.stop_grace


def timeout_of(task: Task) -> float:
    """Return the seconds that one attempt may take: as set, or from the estimate, or 4 hours."""
    if task.timeout is not None:
        return task.timeout
    estimate = task.resolve_time_estimate
    return (estimate + 40) * 60 if isinstance(estimate, float) else 4 * 3600
