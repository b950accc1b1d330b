"""The event log's work for one run: number what is new, and put it on the bus."""

from itertools import islice

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.queries.runs import read_events
from orchestrate.ports import Bus

_AT_ONCE = 100


def publish(run: RunContext, bus: Bus) -> None:
    """At least once: a reader tells a repeat by its run and cursor."""
    run.store.logs.collect()
    events = read_events(run, run.store.events.published())
    while batch := list(islice(events, _AT_ONCE)):
        about = {"workspace": run.ref.workspace}
        bus.publish([event.model_dump(mode="json") | about for event in batch])
        run.store.events.mark_published(batch[-1].cursor)
