"""The routes with which the dashboard draws a run, and keeps the drawing current."""

from collections.abc import Iterator
from itertools import islice
from typing import Annotated

from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import Field

from orchestrate.api.callers import User
from orchestrate.api.paging import DEFAULT_LIMIT, Limit, NumberCursor, page_of
from orchestrate.api.routing import Routes
from orchestrate.api.values import step_reply
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.queries import runs
from orchestrate.errors import NotFound
from orchestrate.model.access import Role
from orchestrate.model.records import Record, Step
from orchestrate.model.replies import Page, StepReply
from orchestrate.model.views import EventView
from orchestrate.rules.graphs.dependencies import Graph
from orchestrate.rules.graphs.diagram import Arrow, Box, arrows_of, boxes_of

routes = Routes("runs")

Within = Annotated[
    str | None, Query(max_length=128, description="A foreach's step, or a planned one.")
]


class Outline(Record):
    boxes: list[Box]
    arrows: list[Arrow]
    size: int | None = Field(description="How many items a foreach has, begun or not.")
    cursor: int = Field(description="Of the latest event. Read the steps, then follow from here.")


class Happening(Record):
    event: EventView
    step: StepReply | None = Field(
        description="As it now stands, with the page's first event on it."
    )


@routes.add("GET", "/runs/<run_id>/graph", Role.VIEWER)
def get_graph(user: User, run_id: str, within: Within = None) -> Outline:
    """Get the items at the top level of a run's workflow, or those of a template or a plan."""
    run = user.existing_run(run_id)
    step = runs.task_step(run, within) if within else None
    graph = _inner_graph(run, step) if step else run.layout.graphs[None]
    run.store.events.collect()
    return Outline(
        boxes=boxes_of(graph),
        arrows=arrows_of(graph),
        size=len(run.items_of(step.items)) if step and step.items else None,
        cursor=run.store.events.last(),
    )


@routes.add("GET", "/runs/<run_id>/changes", Role.VIEWER)
def list_changes(
    user: User, run_id: str, cursor: NumberCursor = "0", limit: Limit = DEFAULT_LIMIT
) -> Page[Happening]:
    """List a run's events with the steps that they name."""
    run = user.existing_run(run_id)
    # Read all events before any step, so that no step is older than an event of its page.
    events = list(islice(runs.read_events(run, int(cursor)), limit + 1))

    def happenings() -> Iterator[tuple[int, Happening]]:
        seen_steps: set[str | None] = set()
        for event in events:
            first_mention = event.type.startswith("task_") and event.step not in seen_steps
            seen_steps.add(event.step)
            step = runs.task_step(run, event.step) if first_mention and event.step else None
            reply = step_reply(user, run, step) if step else None
            yield event.cursor, Happening(event=event, step=reply)

    return page_of(happenings(), limit)


def _inner_graph(run: RunContext, step: Step) -> Graph:
    """Return the graph of a step's plan, or of a foreach's template."""
    if step.planned:
        return run.layout_of(step.planned).graphs[None]
    if not step.traits.has_template:
        raise NotFound(f"'{step.task}' has no template and no plan. Leave out `within`.")
    return run.layout_of(step.plan).graphs[run.task(step).foreach_template_task_id]
