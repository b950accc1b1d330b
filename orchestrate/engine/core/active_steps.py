"""Find the steps that a run is waiting for, without reading those that have ended."""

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
    """The steps that a run is waiting for, in every open scope, with their sub-agents."""

    moved_at: datetime  # when the flow last moved
    steps: list[Step] = field(default_factory=list)
    owed: bool = False  # the engine has decided something that it has not yet carried out


def active_steps_of(run: RunContext) -> ActiveSteps:
    active = ActiveSteps(run.initial_record.created_at)
    scopes = [ROOT_SCOPE]
    while scopes:
        ledgers = run.store.existing_ledgers(scopes)
        active.owed |= len(ledgers) < len(scopes)
        ids = [id_ for ledger in ledgers for id_ in _awaited_step_ids(run, ledger, active)]
        steps = [step for step in run.store.steps(ids) if step]
        active.owed |= len(steps) < len(ids)
        active.steps += steps
        active.moved_at = max([active.moved_at, *(step.created_at for step in steps)])
        scopes = [scope for step in steps for scope in _open_scopes(run, step, active)]
    for step in active.steps:  # the list grows, so sub-agents of any depth are reached
        active.steps += filter(None, run.store.steps(step.children))
    return active


def _awaited_step_ids(run: RunContext, ledger: Ledger, active: ActiveSteps) -> list[str]:
    """Return the ids of the steps that one scope waits for, and update `active` from its ledger."""
    progress, nodes = ledger.progress, run.graph(ledger).nodes
    positions = scope_flow.active_items(progress)
    ids = [step_id_for(ledger.scope, nodes[at].item.id, progress.turns[at]) for at in positions]
    active.moved_at = max(active.moved_at, ledger.updated_at)
    active.owed |= scope_flow.has_pending_effects(progress)
    # A group that is not open waits for the engine, which has yet to open it or to end it.
    active.owed |= any(
        isinstance(nodes[at].item, Group) and progress.marks[at] != Mark.OPEN for at in positions
    )
    return ids


def _open_scopes(run: RunContext, step: Step, active: ActiveSteps) -> list[str]:
    """Return the scopes under `step` that are still running, and update `active.owed`."""
    if not step.traits.has_scopes or step.joined or step.state.final or not step.items:
        return []
    tally = run.store.tally(step.id)
    active.owed |= tally is None or not tally.open or tally.round != step.round
    return [item_scope(step, index) for index in (tally.open if tally else ())]


def has_begun(run: RunContext) -> bool:
    """Return whether the run's flow has begun, which is when its root scope gets a ledger."""
    return bool(run.store.existing_ledgers([ROOT_SCOPE]))
