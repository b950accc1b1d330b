"""Decide which way a condition or a goto sends the flow."""

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import StepContext
from orchestrate.model.definitions import Task
from orchestrate.model.records import Step
from orchestrate.rules.attempts.escalation import AttemptFailure, permanent_failure, too_many_steps
from orchestrate.rules.text.expressions import Expression, ExpressionError, describe


def route(run: RunContext, step: Step) -> bool | AttemptFailure | None:
    """Return a condition's value, or whether a goto jumps. Return None for any other step."""
    if not step.traits.can_branch:
        return None
    task = run.task(step)
    if task.condition is not None:
        return _condition(run, step, task.condition)
    if task.goto_target_task_id is not None:
        return _goto(run, step, task)
    return None


def _condition(run: RunContext, step: Step, source: str) -> bool | AttemptFailure:
    try:
        value = StepContext(run, step).evaluate(Expression(source), result=step.result)
    except ExpressionError as error:
        return permanent_failure(str(error))
    if not isinstance(value, bool):
        return permanent_failure(
            f"The condition `{source}` gives {describe(value)}, not true or false.",
            "Compare it with something, as in `result == 'yes'`.",
        )
    return value


def _goto(run: RunContext, step: Step, task: Task) -> bool | AttemptFailure:
    level = StepContext(run, step).own
    node, progress = level.graph.nodes[level.position], level.ledger.progress
    if node.target is None or not node.loops_back:
        return True
    if progress.jumps.get(level.position, 0) + 1 >= task.max_turns:
        if task.next_task:
            return False
        return permanent_failure(
            f"'{task.goto_target_task_id}' has had all of its {task.max_turns} turns (max_turns).",
            f"Raise max_turns of '{task.id}', or give it a next_task to follow at the limit.",
        )
    # Reserve steps only for the tasks that got one in this turn: the others still have theirs.
    used = 1 + sum(
        isinstance(level.graph.nodes[at].item, Task) and progress.ended_in[at] == progress.turns[at]
        for at in level.graph.redone_from(node.target).items
    )
    return run.store.claim_steps(step.id, used) or too_many_steps()
