"""Follows the flow to find the work that a step is handed, and the work of a whole scope."""

from collections.abc import Sequence

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.repository.work import combined, independent, read_handover, store_handover
from orchestrate.model.checkouts import Handover
from orchestrate.model.ledger import Ledger, Mark
from orchestrate.model.records import ROOT_SCOPE, Step, Value
from orchestrate.model.states import StepState
from orchestrate.rules.flow.readiness import direct_sources
from orchestrate.rules.flow.work_sources import (
    Turn,
    current_turns,
    last_turn_of_loops,
    outermost,
)
from orchestrate.store.ids import item_scope, step_id_for

_LEDGERS_PER_READ = 500


def handed_to(run: RunContext, ledger: Ledger, position: int) -> Handover:
    """Return the work of the steps that an item follows. Call it when the item's step is created.

    Those are the steps whose artifacts it gets. The first in a group begins where the group did.
    """
    graph, progress = run.graph(ledger), ledger.progress
    outer = read_handover(run, ledger.origin.work if ledger.origin else _rejected_work(run, ledger))
    sources: list[Step] = []
    for at in (position, *graph.ancestors(position)):
        # A group that a retry has only entered again was handed its work in an earlier round.
        is_open = at != position and progress.marks[at] == Mark.OPEN
        [group] = _steps_at(run, ledger, [(at, progress.turns[at])]) if is_open else [None]
        if group and group.work:
            outer = read_handover(run, group.work.given)
            break
        parent = graph.nodes[at].parent
        in_order = parent is None or graph.nodes[parent].item.merge
        turns, follows_one = direct_sources(graph, progress, at, after_siblings=in_order)
        looped = _steps_at(run, ledger, last_turn_of_loops(graph, progress, at))
        direct = filter(None, _steps_at(run, ledger, turns))
        sources = [*direct, *_not_taken_up(run, ledger, looped), *sources]
        if follows_one:
            outer = Handover()
            break
    handed = [handed_on_by(run, step) for step in sources]
    return combined(run, [outer, *handed], dict.fromkeys(step.id for step in sources))


def handed_on_by(run: RunContext, step: Step) -> Handover:
    """Return the work that a step hands on. One that did not complete hands on what it was handed.

    Work that only waits for a verdict or an approval counts, since that is what a person reviews.
    """
    if not (work := step.work):
        return Handover()
    given = read_handover(run, work.hands_on or work.given)
    under_review = step.state is StepState.VERIFYING or (
        step.hold is not None and step.hold.kind in ("after", "verdict")
    )
    has_own = step.state is StepState.COMPLETED or (under_review and run.task(step).commit)
    if step.traits.has_attempts and has_own and work.latest:
        # Once one of them has been chosen, the others are of no further use.
        apart = given.apart if given.apart and not run.task(step).checkout else None
        return Handover(heads=(work.latest,), apart=apart)
    if step.traits.has_scopes and not work.hands_on and run.task(step).merge:
        return combined(run, [given, *work_of_items(run, step)])
    return given


def work_of_scopes(run: RunContext, ledgers: Sequence[Ledger]) -> list[Handover]:
    """Return for each scope the work that none of its later steps has taken up."""
    ids = [_ids_at(run, ledger, current_turns(ledger.progress)) for ledger in ledgers]
    found = iter(run.store.steps([id_ for of_scope in ids for id_ in of_scope]))
    handovers = []
    for ledger, of_scope in zip(ledgers, ids, strict=True):
        ends = _not_taken_up(run, ledger, [next(found) for _ in of_scope])
        at_start = [] if ends or not ledger.origin else [read_handover(run, ledger.origin.work)]
        handed = at_start or [handed_on_by(run, step) for step in ends]
        handovers.append(combined(run, handed, (step.id for step in ends[-1:])))
    return handovers


def store_work_of_run(run: RunContext) -> Value | None:
    """Store the work at which the run stands, if it has a repository."""
    if not run.initial_record.repository:
        return None
    [work] = work_of_scopes(run, [run.store.ledger(ROOT_SCOPE)])
    return store_handover(run, Handover(heads=work.heads))


def _rejected_work(run: RunContext, ledger: Ledger) -> Value | None:
    """Return the work that a person last sent back, at which the run's first steps now begin."""
    redos = run.store.run().redos[: ledger.round] if ledger.round else ()
    return next((redo.work for redo in reversed(redos) if redo.work), None)


def work_of_items(run: RunContext, step: Step) -> list[Handover]:
    """Return the work of each item of a foreach that has begun, or of a plan."""
    size = len(run.items_of(step.items)) if step.items else 0
    scopes = [item_scope(step, index) for index in range(size)]
    batches = (scopes[at : at + _LEDGERS_PER_READ] for at in range(0, size, _LEDGERS_PER_READ))
    return [
        at for batch in batches for at in work_of_scopes(run, run.store.existing_ledgers(batch))
    ]


def work_of_children(
    run: RunContext, ledger: Ledger, given: Handover, children: Sequence[Step | None]
) -> Handover:
    """Return the work of those of a group's children that no other of them has taken up.

    It includes what the group was `given` if no child began there, as when pointers led to them.
    """
    starts = [read_handover(run, at.work.given) for at in children if at and at.work]
    begun_at = {head for start in starts for head in start.heads}
    left = [head for head in given.heads if head not in begun_at]
    latest = independent(run, [*left, *begun_at]) if left else ()
    untaken = Handover(heads=tuple(head for head in left if head in latest))
    ends = (handed_on_by(run, at) for at in _not_taken_up(run, ledger, children))
    return combined(run, [untaken, *ends])


def _not_taken_up(run: RunContext, ledger: Ledger, found: Sequence[Step | None]) -> list[Step]:
    """Return those of one scope's steps whose work no other of them begins at, or has collected."""
    graph = run.graph(ledger)
    steps = {graph.position[step.task]: step for step in found if step and step.work}
    closed = {at for at, step in steps.items() if step.work and step.work.hands_on}
    given = (read_handover(run, step.work.given) for step in steps.values() if step.work)
    taken = {id_ for handover in given for id_ in handover.steps}
    return [steps[at] for at in outermost(graph, steps, closed) if steps[at].id not in taken]


def _steps_at(run: RunContext, ledger: Ledger, turns: Sequence[Turn]) -> list[Step | None]:
    return run.store.steps(_ids_at(run, ledger, turns))


def _ids_at(run: RunContext, ledger: Ledger, turns: Sequence[Turn]) -> list[str]:
    nodes = run.graph(ledger).nodes
    return [step_id_for(ledger.scope, nodes[at].item.id, turn) for at, turn in turns]
