"""Whether a failed attempt gets another, and when."""

from collections.abc import Callable
from datetime import datetime, timedelta

from orchestrate.model.choices import Backoff, Jitter
from orchestrate.model.definitions import Retry, Task

DEFAULT_ATTEMPTS = 3
_MOST_DELIVERIES = 1000


def attempts_allowed(policy: Retry) -> int:
    retries = None if policy.max_retries is None else policy.max_retries + 1
    limits = (policy.attempts, policy.max_attempts, retries)
    return min((limit for limit in limits if limit is not None), default=DEFAULT_ATTEMPTS)


def next_attempt_at(policy: Retry, attempt: int, now: datetime, chance: float) -> datetime | None:
    """When to try again after `attempt` failed, if at all. `chance` lies between 0 and 1."""
    if attempt >= attempts_allowed(policy):
        return None
    return now + timedelta(seconds=_pause_after(policy, attempt, chance))


def delivery_pauses(policy: Retry | None, chance: Callable[[], float]) -> list[float] | None:
    """The seconds between a runner's tries of one call, by a task's `message_retry`."""
    if policy is None:
        return None
    tries = min(attempts_allowed(policy), _MOST_DELIVERIES)
    return [round(_pause_after(policy, tried, chance()), 3) for tried in range(1, tries)]


def _pause_after(policy: Retry, attempt: int, chance: float) -> float:
    delay = policy.delay if isinstance(policy.backoff, Backoff) else policy.backoff
    # The default cap is for growth. It does not shorten a longer delay that was asked for.
    cap = policy.max_delay if policy.max_delay is not None else max(delay, 300)
    if policy.backoff is not Backoff.FIXED:
        delay *= 2 ** min(attempt - 1, 64)
    share = {Jitter.NONE: 1, Jitter.EQUAL: 0.5 + chance / 2, Jitter.FULL: chance}[policy.jitter]
    return min(delay, cap) * share


def next_launch_at(refusals: int, now: datetime, chance: float) -> datetime:
    """When to ask for capacity again. Spread out, since many are refused together."""
    return now + timedelta(seconds=min(2 ** min(refusals, 10), 120) * (0.5 + chance / 2) + 1)


def timeout_of(task: Task) -> float:
    """Seconds that one attempt may take."""
    if task.timeout is not None:
        return task.timeout
    estimate = task.resolve_time_estimate
    return (estimate + 40) * 60 if isinstance(estimate, float) else 4 * 3600
