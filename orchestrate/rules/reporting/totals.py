"""Which events count towards a workspace's totals."""

from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from orchestrate.model.states import RunState, StepState
from orchestrate.model.totals import Totals

_ENDINGS = {f"run_{state}" for state in RunState if state.final}
# A step that fails from another state has had its last attempt counted, or had none.
_ATTEMPTING = (StepState.ASSIGNED, StepState.RUNNING, StepState.CONTINUING, StepState.VERIFYING)


def totals_of(events: Iterable[Mapping[str, Any]]) -> Totals:
    """Add up events. They are given as JSON, the form that both the journal and the bus have."""
    ended: Counter[str] = Counter()
    failed: Counter[str] = Counter()
    usd, tokens = Decimal(0), 0
    for event in events:
        data = event["data"]
        if event["type"] in _ENDINGS:
            ended[event["state"]] += 1
        elif event["type"] == "task_usage":
            usd, tokens = usd + Decimal(data["cost_usd"]), tokens + data["tokens"]
        elif "failure" in data and data.get("attempt") and event["previous_state"] in _ATTEMPTING:
            failed[data["failure"]] += 1
    return Totals(ended_runs=ended, failed_attempts=failed, usd=usd, tokens=tokens)


def plus(totals: Totals, more: Totals) -> Totals:
    """Return the sum of two totals, with the stored version of the first."""
    return Totals(
        version=totals.version,
        ended_runs=Counter(totals.ended_runs) + Counter(more.ended_runs),
        failed_attempts=Counter(totals.failed_attempts) + Counter(more.failed_attempts),
        usd=totals.usd + more.usd,
        tokens=totals.tokens + more.tokens,
    )
