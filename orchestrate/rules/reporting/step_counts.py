"""Counts of the steps that are under way."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime

from orchestrate.model.records import Step
from orchestrate.model.states import StepState
from orchestrate.rules.attempts.deadlines import Overdue, overdue


@dataclass
class StepCounts:
    """Counts of unfinished task steps, for the metrics and the sweep."""

    steps: Counter[StepState] = field(default_factory=Counter)
    queued: Counter[str] = field(default_factory=Counter)  # by agent
    longest_wait: dict[str, float] = field(default_factory=dict)  # in seconds, by agent
    pools: set[str] = field(default_factory=set)  # where the steps hold or wait for a slot
    stale: int = 0  # steps whose runner has stopped reporting

    def count_in(self, steps: Iterable[Step], now: datetime) -> None:
        """Add the unfinished task steps among `steps` to the counts."""
        for step in (at for at in steps if at.traits.has_attempts and not at.state.final):
            self.steps[step.state] += 1
            self.pools.update(pool for pool, _ in step.pools)
            self.stale += overdue(step, now) is Overdue.SILENT
            if step.state is StepState.QUEUED and step.agent:
                waited = now - (step.ticket.since if step.ticket else step.updated_at)
                self.queued[step.agent] += 1
                self.longest_wait[step.agent] = max(
                    self.longest_wait.get(step.agent, 0), waited.total_seconds()
                )
