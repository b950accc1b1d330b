"""Create a step that works for another: its sub-agent, its verifier or its planner."""

from typing import Literal

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.steps.step_work import work_for_child
from orchestrate.model.definitions import Task
from orchestrate.model.records import Step, SubAgent, Value
from orchestrate.model.states import StepState
from orchestrate.store.change import Change

_INHERITED = ("scope", "plan", "turn", "index", "item", "foreach", "groups")


def add_child(
    run: RunContext,
    parent: Change[Step],
    child_id: str,
    task: Task,
    brief: Value,
    role: Literal["helper", "verifier", "planner"] = "helper",
    work: str | None = None,
) -> None:
    """Create a child step, in the same transaction as the change of its parent.

    `work` is the record of what a parent that is still running has done in its checkout.
    """
    step = parent.record
    sub = SubAgent(
        role=role,
        parent=step.id,
        anchor=step.sub.anchor if step.sub else step.task,
        depth=step.sub.depth + 1 if step.sub else 1,
        task=task,
        brief=brief,
        handed=step.result if role == "verifier" else None,
    )
    child = Step(
        id=child_id,
        task=task.id,
        kind="task",
        state=StepState.PENDING,
        sub=sub,
        work=work_for_child(run, step, work),
        created_at=parent.now,
        updated_at=parent.now,
        **{name: getattr(step, name) for name in _INHERITED},
    )
    created = Change(run.ref.id, child, parent.now, parent.actor)
    created.created({"groups": child.groups, "foreach": child.foreach, "parent": step.id})
    parent.also += run.store.writes_of(created)
    parent.set(children=(*step.children, child_id), spawned=step.spawned + 1)
    if role != "helper":
        parent.set(assistant=child_id)
