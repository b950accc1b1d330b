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
_THE_REST = "(other)"  # which no id can be

Family = TypeVar("Family", GaugeMetricFamily, CounterMetricFamily)


def exposition_of(measures: Measures) -> str:
    return generate_latest(_Scrape(measures)).decode()


@dataclass(frozen=True)
class _Scrape(Collector):
    measures: Measures

    def collect(self) -> Iterator[Metric]:
        yield from _gauges(self.measures)
        yield from _counters(self.measures)


def _gauges(measures: Measures) -> Iterator[Metric]:
    gauge, census = GaugeMetricFamily, measures.census
    runs = _each((at for at in RunState if not at.final), measures.runs)
    steps = _each((at for at in StepState if not at.final), census.steps)
    depths, ages = _bounded(census.queued, sum), _bounded(census.longest_wait, max)
    yield _by("state", runs, gauge, "runs", "Unfinished runs.")
    yield _by("state", steps, gauge, "steps", "Unfinished steps.")
    yield _by("agent", depths, gauge, "queue_depth", "Queued steps.")
    yield _by("agent", ages, gauge, "queue_oldest_age_seconds", "The longest wait in the queue.")
    yield _by("pool", _bounded(measures.slots, sum), gauge, "slots_in_use", "Slots that are held.")
    yield gauge("orchestrate_stale_attempts", "Attempts with no recent heartbeat.", census.stale)
    yield gauge("orchestrate_inbox_size", "Entries in the inbox.", measures.inbox)
    age = float("inf") if measures.sweep_age is None else measures.sweep_age
    yield gauge("orchestrate_sweep_age_seconds", "Time since a sweep last finished.", age)


def _counters(measures: Measures) -> Iterator[Metric]:
    counter, totals = CounterMetricFamily, measures.totals
    ended = _each((at for at in RunState if at.final), totals.ended_runs)
    failed = _each(FailureClass, totals.failed_attempts)
    yield _by("state", ended, counter, "runs_ended", "Times that a run has ended.")
    yield _by("failure", failed, counter, "attempts_failed", "Attempts that have failed.")
    yield counter("orchestrate_cost_usd", "Dollars that agents have spent.", float(totals.usd))
    yield counter("orchestrate_tokens", "Tokens that agents have used.", totals.tokens)


def _by(
    label: str, values: Mapping[str, float], kind: type[Family], name: str, meaning: str
) -> Family:
    family = kind(f"orchestrate_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _each(names: Iterable[str], counts: Mapping[Any, int]) -> dict[str, float]:
    """Zeros too: `increase()` misses the first count of a series that appears with it."""
    return {str(name): counts.get(name, 0) for name in names}


def _bounded(
    values: Mapping[str, float], merge: Callable[[Iterable[float]], float]
) -> dict[str, float]:
    """Users choose these names, so only the largest get a series of their own."""
    ranked = sorted(values.items(), key=lambda pair: (-pair[1], pair[0]))
    rest = [value for _, value in ranked[MOST_NAMES:]]
    return dict(ranked[:MOST_NAMES]) | ({_THE_REST: merge(rest)} if rest else {})
