"""Find the steps that a run is waiting for, without reading those that have ended."""

from dataclasses import dataclass, field
from datetime import datetime

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import item_ledgers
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
    repository = run.initial_record.repository and run.store.run().repository
    scopes = [ROOT_SCOPE]
    while scopes:
        ledgers = run.store.existing_ledgers(scopes)
        active.owed |= len(ledgers) < len(scopes)
        ids = [id_ for ledger in ledgers for id_ in _awaited_step_ids(run, ledger, active)]
        steps = [step for step in run.store.steps(ids) if step]
        active.owed |= len(steps) < len(ids)
        active.owed |= any(_waits_for_the_engine(run, ledgers, step) for step in steps)
        active.steps += steps
        active.moved_at = max([active.moved_at, *(step.created_at for step in steps)])
        scopes = [scope for step in steps for scope in _open_scopes(run, step, active)]
    if repository:
        own = [step for step in run.store.steps(repository.steps) if step]
        if not active.steps and any(step.id == repository.awaits for step in own):
            active.owed = False  # the flow is over, and the run ends after its last merge
        for step in active.steps:
            if step.awaits and step.awaits.step not in repository.steps:  # it is yet to be opened
                active.owed, active.moved_at = True, max(active.moved_at, step.updated_at)
        active.steps += own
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
    return ids


def _waits_for_the_engine(run: RunContext, ledgers: list[Ledger], step: Step) -> bool:
    """Return whether the step is a group that the engine has yet to open, or to end."""
    if step.traits.is_task or step.awaits:
        return False
    ledger = next(ledger for ledger in ledgers if ledger.scope == step.scope)
    return ledger.progress.marks[run.graph(ledger).position[step.task]] != Mark.OPEN


def _open_scopes(run: RunContext, step: Step, active: ActiveSteps) -> list[str]:
    """Return the scopes under `step` that are still running, and update `active.owed`."""
    if not step.traits.has_scopes or step.joined or step.state.final or not step.items:
        return []
    if step.awaits:  # its items have ended, and their work is being merged
        return []
    tally = run.store.tally(step.id)
    active.owed |= tally is None or not tally.open or tally.round != step.round
    if tally and not tally.open and tally.round == step.round:  # its last item may just have ended
        ended = (ledger.updated_at for batch in item_ledgers(run, step) for ledger in batch)
        active.moved_at = max([active.moved_at, *ended])
    return [item_scope(step, index) for index in (tally.open if tally else ())]


def has_begun(run: RunContext) -> bool:
    """Return whether the run's flow has begun, which is when its root scope gets a ledger."""
    return bool(run.store.existing_ledgers([ROOT_SCOPE]))
