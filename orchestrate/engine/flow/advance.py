"""Carry out what follows from a cause, and tell the chain where to go next.

Every effect is safe to repeat, so a call that dies halfway is simply made again.
"""

from orchestrate.engine.core.machine_messages import (
    BEGINNING,
    DONE,
    Cause,
    Json,
    Visit,
    chain_input,
    chain_start,
)
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.flow.effects import Effects
from orchestrate.engine.flow.run_dependencies import may_begin
from orchestrate.model.records import Step
from orchestrate.rules.assignment.launch_rate import next_second

# The most effects that one call carries out. This bounds the call's time and the size of its reply.
_EFFECTS_PER_CALL = 100
# Step Functions fails an execution at 25,000 history events. The margin is for retries.
_HAND_OVER_AT = 10_000
_EVENTS_PER_VISIT = 25
_EVENTS_PER_FORK = 10


def advance(run: RunContext, visit: Visit, spent: int) -> Json:
    """Move the flow on after a visit, and return the chain's next input.

    The chain continues with one of the next visits, and forks a new chain for each of the others.
    """
    cause = _ended_cause(run.store.step(visit.step)) if visit.step else visit.cause
    visits = carry_out(run, cause, visit.generation) if cause else []
    spent += _EVENTS_PER_VISIT + _EVENTS_PER_FORK * max(len(visits) - 1, 0)
    next_visit = visits.pop() if visits and spent < _HAND_OVER_AT else DONE
    forks = [chain_start(run.ref, other) for other in visits]
    return chain_input(run.ref, next_visit, spent) | {"forks": forks}


def carry_out(run: RunContext, cause: Cause, generation: int | None = None) -> list[Visit]:
    """Carry out a cause's effects, and return the visits that they lead to.

    Effects that do not fit into one call are returned as "advance" visits.
    """
    record = run.store.run()
    if not record.state.moving or generation not in (None, record.generation):
        return []
    causes = [cause]
    if cause == BEGINNING:
        if not may_begin(run, record):
            return []
        rounds = range(1, len(record.redos) + 1)
        causes += [Cause(kind="retried", scope=cause.scope, round=round_) for round_ in rounds]
    visits: list[Visit] = []
    pending = [Effects(run, each) for each in causes]
    for _ in range(_EFFECTS_PER_CALL):
        if not pending or len(visits) == run.services.launch_rate:
            break
        effects = pending[-1]
        outcome = effects.carry_out_next()
        if effects.finished:
            pending.pop()
        if isinstance(outcome, Cause):
            pending.append(Effects(run, outcome))
        elif outcome and record.generation and (outcome.over or outcome.round > effects.round):
            # A recovered run replays finished steps here, without an execution for each.
            pending += [Effects(run, past) for past in _causes_to_replay(outcome, effects.round)]
        elif outcome:
            visits.append(Visit(action=outcome.kind, step=outcome.id))
    # One wait for a second's worth of steps costs less than a wait for each step's launch.
    full = len(visits) == run.services.launch_rate
    later = next_second(run.services.clock()) if full else None
    visits += [Visit(action="advance", cause=at.rest, not_before=later) for at in reversed(pending)]
    return [visit.model_copy(update={"generation": record.generation}) for visit in visits]


def _ended_cause(step: Step) -> Cause | None:
    """Return the cause for the step's end, or None if the step is not over."""
    if not step.over:
        return None
    return Cause(kind="ended", scope=step.scope, step=step.id, round=step.round)


def _causes_to_replay(step: Step, round_: int) -> list[Cause]:
    """Return the causes that the step gave in an earlier generation, the last one first."""
    ended = Cause(kind="ended", scope=step.scope, step=step.id, round=round_)
    if step.traits.has_children and round_ >= max(step.edition, step.replayed_from):
        return [ended, ended.model_copy(update={"kind": "opened"})]
    return [ended]
