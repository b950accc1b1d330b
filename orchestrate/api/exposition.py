"""A workspace's measures in Prometheus's text format."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from orchestrate.engine.queries.metrics import Measures
from orchestrate.model.records import FailureClass
from orchestrate.model.states import RunState, StepState

MOST_NAMES = 50
_OTHER = "(other)"  # no id has brackets

Family = TypeVar("Family", GaugeMetricFamily, CounterMetricFamily)


def exposition_of(measures: Measures) -> str:
    """Return the measures as the text that Prometheus scrapes."""
    return generate_latest(_Scrape(measures)).decode()


@dataclass(frozen=True)
class _Scrape(Collector):
    measures: Measures

    def collect(self) -> Iterator[Metric]:
        yield from _gauges(self.measures)
        yield from _counters(self.measures)


def _gauges(measures: Measures) -> Iterator[Metric]:
    gauge, step_counts = GaugeMetricFamily, measures.step_counts
    runs = _with_zeros((at for at in RunState if not at.final), measures.runs)
    steps = _with_zeros((at for at in StepState if not at.final), step_counts.steps)
    depths, ages = _largest(step_counts.queued, sum), _largest(step_counts.longest_wait, max)
    yield _labelled("state", runs, gauge, "runs", "Unfinished runs.")
    yield _labelled("state", steps, gauge, "steps", "Unfinished steps.")
    yield _labelled("agent", depths, gauge, "queue_depth", "Queued steps.")
    yield _labelled(
        "agent", ages, gauge, "queue_oldest_age_seconds", "The longest wait in the queue."
    )
    yield _labelled(
        "pool", _largest(measures.slots, sum), gauge, "slots_in_use", "Slots that are held."
    )
    yield gauge(
        "orchestrate_stale_attempts", "Attempts with no recent heartbeat.", step_counts.stale
    )
    yield gauge("orchestrate_inbox_size", "Entries in the inbox.", measures.inbox)
    age = float("inf") if measures.sweep_age is None else measures.sweep_age
    yield gauge("orchestrate_sweep_age_seconds", "Time since a sweep last finished.", age)


def _counters(measures: Measures) -> Iterator[Metric]:
    counter, totals = CounterMetricFamily, measures.totals
    ended = _with_zeros((at for at in RunState if at.final), totals.ended_runs)
    failed = _with_zeros(FailureClass, totals.failed_attempts)
    yield _labelled("state", ended, counter, "runs_ended", "Times that a run has ended.")
    yield _labelled("failure", failed, counter, "attempts_failed", "Attempts that have failed.")
    yield counter("orchestrate_cost_usd", "Dollars that agents have spent.", float(totals.usd))
    yield counter("orchestrate_tokens", "Tokens that agents have used.", totals.tokens)


def _labelled(
    label: str, values: Mapping[str, float], kind: type[Family], name: str, meaning: str
) -> Family:
    family = kind(f"orchestrate_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _with_zeros(names: Iterable[str], counts: Mapping[Any, int]) -> dict[str, float]:
    """Return a count for every name: `increase()` misses the first count of a new series."""
    return {str(name): counts.get(name, 0) for name in names}


def _largest(
    values: Mapping[str, float], merge: Callable[[Iterable[float]], float]
) -> dict[str, float]:
    """Keep the largest values and merge the rest, since users choose these label names."""
    ranked = sorted(values.items(), key=lambda pair: (-pair[1], pair[0]))
    rest = [value for _, value in ranked[MOST_NAMES:]]
    return dict(ranked[:MOST_NAMES]) | ({_OTHER: merge(rest)} if rest else {})
