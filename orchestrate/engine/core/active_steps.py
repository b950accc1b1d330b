"""The steps that a run is waiting for, found without reading those that have ended."""

from dataclasses import dataclass, field
from datetime import datetime

from orchestrate.engine.core.run_context import RunContext
from orchestrate.model.definitions import Group
from orchestrate.model.ledger import Ledger, Mark
from orchestrate.model.records import ROOT_SCOPE, Step
from orchestrate.rules.flow import scope_flow
from orchestrate.store.ids import item_scope, step_id_for


@dataclass
class ActiveSteps:
    moved_at: datetime  # when the flow last moved
    steps: list[Step] = field(default_factory=list)
    owed: bool = False  # something is decided, and not yet carried out


def active_steps_of(run: RunContext) -> ActiveSteps:
    frontier = ActiveSteps(run.as_begun.created_at)
    scopes = [ROOT_SCOPE]
    while scopes:
        ledgers = run.store.ledgers_so_far(scopes)
        frontier.owed |= len(ledgers) < len(scopes)
        ids = [id_ for ledger in ledgers for id_ in _awaited(run, ledger, frontier)]
        steps = [step for step in run.store.steps(ids) if step]
        frontier.owed |= len(steps) < len(ids)
        frontier.steps += steps
        frontier.moved_at = max([frontier.moved_at, *(step.created_at for step in steps)])
        scopes = [scope for step in steps for scope in _open_items(run, step, frontier)]
    for step in frontier.steps:  # which grows, down through the sub-agents
        frontier.steps += filter(None, run.store.steps(step.children))
    return frontier


def _awaited(run: RunContext, ledger: Ledger, frontier: ActiveSteps) -> list[str]:
    progress, nodes = ledger.progress, run.graph(ledger).nodes
    positions = scope_flow.awaited(progress)
    ids = [step_id_for(ledger.scope, nodes[at].item.id, progress.turns[at]) for at in positions]
    frontier.moved_at = max(frontier.moved_at, ledger.updated_at)
    frontier.owed |= scope_flow.has_pending_effects(progress)
    # Only an open group waits for others. Opening it and ending it are the engine's to do.
    frontier.owed |= any(
        isinstance(nodes[at].item, Group) and progress.marks[at] != Mark.OPEN for at in positions
    )
    return ids


def _open_items(run: RunContext, step: Step, frontier: ActiveSteps) -> list[str]:
    if not step.traits.has_scopes or step.joined or step.state.final or not step.items:
        return []
    tally = run.store.tally(step.id)
    frontier.owed |= tally is None or not tally.open or tally.round != step.round
    return [item_scope(step, index) for index in (tally.open if tally else ())]


def has_begun(run: RunContext) -> bool:
    return bool(run.store.ledgers_so_far([ROOT_SCOPE]))
