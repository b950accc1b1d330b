"""Creates the repository's own steps when they are needed: the clone, setup, merges and resolvers.

They belong to no scope's flow. The run's record lists the unfinished ones, so that the sweep and
recovery find them.
"""

from typing import Any

from orchestrate.engine.core.executions import start_first_chain, start_lone_task
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.sensitive_input import seal
from orchestrate.engine.repository.needs import is_due_again
from orchestrate.engine.steps.reopen import reopen
from orchestrate.model.definitions import Retry, Task
from orchestrate.model.records import Need, Run, Step, StepWork, SubAgent
from orchestrate.model.states import StepState
from orchestrate.store.change import Change

_OWN_RETRY = Retry(attempts=3, delay=2)
_OWN_TIMEOUT = 3600
_RESOLVE = (
    "The working folder is in the middle of a git merge. {about} Edit those files so that the "
    "work of both sides is kept, and leave no conflict markers."
)


def provide(run: RunContext, need: Need, asker: Step) -> Step:
    """Create the needed step, or open it again after a retry, and see that it is started.

    It reads the run as `asker` does: placeholders, the context file and budgets.
    """

    def create_or_reopen(change: Change[Run]) -> None:
        record, [step] = change.record, run.store.steps([need.step])
        if step and not is_due_again(step, record):
            return
        opened = Change(
            run.ref.id, step or _new_step(run, change, need, asker), change.now, change.actor
        )
        if step:
            work = StepWork(given=need.heads, generation=record.generation)
            advice = (record.redos[-1].prompt if record.redos else None) or step.advice
            reopen(opened, work, round=len(record.redos), edition=step.edition + 1, advice=advice)
        else:
            opened.created({"groups": (), "foreach": None})
        change.also += run.store.writes_of(opened)
        _set_repository(change, steps=(*_open_steps(record, but=need.step), need.step))

    record = run.change_run(create_or_reopen)
    if (step := run.store.step(need.step)).state is StepState.PENDING:
        start_lone_task(run, step.id, record.generation, step.edition)
    return step


def await_final_merge(change: Change[Run], need: Need) -> None:
    """Note that the run's flow is over, and that it ends once this step has."""
    steps = (*_open_steps(change.record, but=need.step), need.step)
    _set_repository(change, awaits=need.step, steps=steps)


def note_retry(change: Change[Run]) -> None:
    """Have the repository steps that ended badly before this generation run again when needed."""
    if change.record.repository:
        _set_repository(change, retried_in=change.record.generation)


def retire(run: RunContext, step_id: str) -> None:
    """Take an ended step off the run's list, and have the run end if it waits for nothing else."""

    def remove(change: Change[Run]) -> None:
        record, repository = change.record, change.record.repository
        [step] = run.store.steps([step_id])
        is_over = step.over if step else record.state.final or record.hold
        if repository and step_id in repository.steps and is_over:
            _set_repository(change, steps=_open_steps(record, but=step_id))
            if repository.awaits == step_id:
                # A new generation replays the flow to its end, where the merge is looked up again.
                change.set(generation=record.generation + 1)

    record = run.change_run(remove)
    if record.repository and record.repository.awaits == step_id and record.state.moving:
        start_first_chain(run.services, record)


def _open_steps(record: Run, *, but: str) -> tuple[str, ...]:
    return tuple(at for at in record.repository.steps if at != but) if record.repository else ()


def _set_repository(change: Change[Run], **fields: Any) -> None:
    assert change.record.repository
    change.set(repository=change.record.repository.model_copy(update=fields))


def _new_step(run: RunContext, change: Change[Run], need: Need, asker: Step) -> Step:
    task = _task_for(run, need)
    sub = SubAgent(
        role=need.role,
        parent="",
        anchor=asker.sub.anchor if asker.sub else asker.task,
        depth=0,
        task=task,
        brief=seal(run, _RESOLVE.format(about=need.about) if need.about else ""),
    )
    return Step(
        id=need.step,
        scope=asker.scope,
        task=task.id,
        kind="task",
        turn=1,
        state=StepState.PENDING,
        sub=sub,
        work=StepWork(given=need.heads, generation=change.record.generation),
        round=len(change.record.redos),
        created_at=change.now,
        updated_at=change.now,
    )


def _task_for(run: RunContext, need: Need) -> Task:
    workflow, id_ = run.layout.workflow, f"repository.{need.role}"
    assert workflow.repository
    if need.role == "resolver":
        task = workflow.items[workflow.repository.on_conflict or ""]
        assert isinstance(task, Task)
        return task
    if need.role == "setup" and (setup := workflow.repository.setup):
        return setup.as_task(id_)
    return Task(id=id_, agent="shell", retry=_OWN_RETRY, timeout=_OWN_TIMEOUT)
