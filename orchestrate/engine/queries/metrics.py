"""Count a workspace's runs, steps and slots for its metrics. Ended runs are not read."""

from collections import Counter
from dataclasses import dataclass

from orchestrate.engine.core.active_steps import active_steps_of
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services
from orchestrate.model.states import RunState
from orchestrate.model.totals import Totals
from orchestrate.rules.reporting.step_counts import StepCounts
from orchestrate.store.pools import PoolStore
from orchestrate.store.runs import inbox, unfinished
from orchestrate.store.sweeps import last_pass
from orchestrate.store.totals import read_totals


@dataclass(frozen=True)
class Measures:
    runs: Counter[RunState]
    step_counts: StepCounts
    slots: dict[str, int]  # in use, by pool
    inbox: int
    sweep_age: float | None  # in seconds, if there has been one
    totals: Totals


def measure(services: Services, workspace: str) -> Measures:
    table, step_counts = services.table, StepCounts()
    runs: Counter[RunState] = Counter()
    for ref in unfinished(table, workspace):
        run = load_run(services, ref)
        run.store.events.collect()  # locally, the totals would otherwise lag until the run ends
        runs[run.store.run().state] += 1
        step_counts.count_in(active_steps_of(run).steps, services.clock())
    last = last_pass(table)
    return Measures(
        runs=runs,
        step_counts=step_counts,
        slots={at: len(PoolStore(table, workspace, at).read().holders) for at in step_counts.pools},
        inbox=sum(1 for _ in inbox(table, workspace)),
        sweep_age=max((services.clock() - last.at).total_seconds(), 0) if last else None,
        totals=read_totals(table, workspace),
    )
