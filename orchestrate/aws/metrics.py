"""Sends metrics to CloudWatch as log lines in its embedded metric format.

Each metric is billed for the hours in which it is sent.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from aws_lambda_powertools.metrics import EphemeralMetrics, MetricUnit

from orchestrate.aws.telemetry import logger
from orchestrate.model.states import RunState, StepState
from orchestrate.ports import Bus
from orchestrate.rules.reporting.step_counts import StepCounts
from orchestrate.rules.reporting.totals import totals_of

NAMESPACE = "Orchestrate"
DIMENSION = "service"  # Powertools' fixed dimension. Its value is the deployment's name.


class Metric(StrEnum):
    SWEEPS = "Sweeps"
    RUNNING_STEPS = "RunningSteps"
    QUEUED_STEPS = "QueuedSteps"
    WAITING_STEPS = "WaitingSteps"
    QUEUE_AGE = "QueueAge"
    STALE_ATTEMPTS = "StaleAttempts"
    RUN_FAILED = "RunFailed"  # 1 or 0 for each run, so that one metric gives a count and a rate
    FAILED_ATTEMPTS = "FailedAttempts"
    COST_USD = "CostUsd"
    TOKENS = "Tokens"


_UNITS = {Metric.QUEUE_AGE: MetricUnit.Seconds, Metric.COST_USD: MetricUnit.NoUnit}


def report_sweep(deployment: str, counts: StepCounts) -> None:
    """Send the metrics of one sweep: that it ran, and the step counts if there are any steps."""
    values: dict[Metric, float] = {Metric.SWEEPS: 1}
    if counts.steps:  # so an idle deployment pays for one metric
        values |= {
            Metric.RUNNING_STEPS: counts.steps[StepState.RUNNING],
            Metric.QUEUED_STEPS: counts.steps[StepState.QUEUED],
            Metric.WAITING_STEPS: counts.steps[StepState.AWAITING_HUMAN],
            Metric.QUEUE_AGE: max(counts.longest_wait.values(), default=0),
            Metric.STALE_ATTEMPTS: counts.stale,
        }
    _send(deployment, list(values.items()))


@dataclass(frozen=True)
class MeteredBus:
    """Wraps a bus, and logs and counts the events once they are published."""

    bus: Bus
    deployment: str

    def publish(self, events: Sequence[Mapping[str, Any]]) -> None:
        self.bus.publish(events)
        for event in events:
            # The event's data is not logged, because it holds what agents and people wrote.
            if event["state"] != event["previous_state"]:
                logger.info(event["type"], step=event["step"], state=event["state"])
        _send(self.deployment, list(_values_of(events)))


def _values_of(events: Sequence[Mapping[str, Any]]) -> Iterable[tuple[Metric, float]]:
    totals = totals_of(events)
    for state, failed in ((RunState.COMPLETED, 0), (RunState.FAILED, 1)):
        yield from [(Metric.RUN_FAILED, failed)] * totals.ended_runs.get(state, 0)
    sums = {
        Metric.FAILED_ATTEMPTS: sum(totals.failed_attempts.values()),
        Metric.COST_USD: float(totals.usd),
        Metric.TOKENS: totals.tokens,
    }
    yield from ((metric, value) for metric, value in sums.items() if value)


def _send(deployment: str, values: Sequence[tuple[Metric, float]]) -> None:
    if not values:
        return
    metrics = EphemeralMetrics(namespace=NAMESPACE, service=deployment)
    for metric, value in values:
        metrics.add_metric(metric.value, _UNITS.get(metric, MetricUnit.Count), value)
    metrics.flush_metrics()
