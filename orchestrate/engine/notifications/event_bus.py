"""Publish a run's events on the event bus."""

from itertools import islice

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.queries.runs import read_events
from orchestrate.ports import Bus

_BATCH_SIZE = 100


def publish(run: RunContext, bus: Bus) -> None:
    """Number the run's new logs and events, and put the events on the bus.

    An event may be published twice. A reader can tell a repeat by its run and cursor.
    """
    run.store.logs.collect()
    events = read_events(run, run.store.events.published())
    while batch := list(islice(events, _BATCH_SIZE)):
        origin = {"workspace": run.ref.workspace}
        bus.publish([event.model_dump(mode="json") | origin for event in batch])
        run.store.events.mark_published(batch[-1].cursor)
