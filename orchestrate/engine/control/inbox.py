"""The inbox: list what waits for a person or ran out of attempts, and look up a wait in it."""

from collections.abc import Iterator

from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.queries.runs import fields_of, summary_of
from orchestrate.errors import WrongState
from orchestrate.model.records import Run, RunRef, Step
from orchestrate.model.states import StepState
from orchestrate.model.views import InboxEntry, RunSummary
from orchestrate.rules.attempts.human_waits import (
    Verb,
    commands_for,
    wait_changed,
    wait_id,
    waits_meant,
)
from orchestrate.store.change import Change
from orchestrate.store.runs import inbox

_ORDER = (StepState.AWAITING_HUMAN, StepState.FAILED)


def entries(
    services: Services, workspace: str, after: str | None = None, run_id: str | None = None
) -> Iterator[tuple[str, InboxEntry | None]]:
    """Yield the inbox of a workspace, or of one run, with a cursor for each entry.

    The index is read twice, for waits and then for failures. An entry is None in the other pass.
    """
    if run_id is not None:
        load_run(services, RunRef(workspace, run_id)).store.run()  # raises `NotFound`
    first, _, place = (after or "0").partition(".")
    for number in range(int(first), len(_ORDER)):
        start = place.replace(".", "#") or None
        for ref, step_id in inbox(services.table, workspace, start, run_id):
            run = load_run(services, ref)
            [step] = run.store.steps([step_id])
            entry = _step_entry(run, step) if step and step.state is _ORDER[number] else None
            if not (step_id or number):
                entry = _run_entry(run.store.run())
            yield f"{number}.{ref.id}.{step_id}", entry
        place = ""


def entries_of(run: RunContext) -> list[InboxEntry]:
    """Return the entries of one run that wait for a person. A run that is ending has none."""
    record = run.store.run()
    steps = run.store.listed() if record.state.moving else []
    found = [_run_entry(record), *(_step_entry(run, step) for step in steps if step.hold)]
    return [entry for entry in found if entry]


def waits_to_decide(
    run: RunContext, verb: Verb, step: str | None, wait: str | None
) -> list[tuple[str | None, str]]:
    """Return the step id and wait id of each wait that a decision means. The run's has no step.

    Call it once, outside any retry, and check each id with `require_wait` in the deciding write.
    """
    candidates = None
    # Reading only the named step keeps deciding each item of a wide foreach linear.
    if wait and step and step.isascii() and len(step) <= 64 and run.store.run().state.moving:
        [named] = run.store.steps([step])
        if named and wait_id(run.ref.id, named) == wait:
            candidates = [_step_entry(run, named)]
    meant = waits_meant(candidates or entries_of(run), verb, step, wait)
    return [(at.step, at.waits_for.id) for at in meant if at.waits_for and at.waits_for.id]


def require_wait(run: RunContext, record: Step | Run, wait: str) -> None:
    """Raise `WrongState`, with what is asked now, unless `wait` is the record's current wait."""
    if wait_id(run.ref.id, record) != wait:
        raise wait_changed(wait, entries_of(run))


def dismiss(run: RunContext, actor: str, *, step: str | None = None) -> RunSummary:
    """Take failed steps out of the inbox. They stay failed, and can still be retried."""
    listed = _listed(run, step)
    failed = [at for at in listed if at.state is StepState.FAILED]
    if listed and not failed:
        raise WrongState(
            f"'{listed[0].task}' waits for a person, and would wait for ever if it were dismissed. "
            "Retry it, or reject it."
        )
    if not failed:
        raise WrongState("The inbox has no such entry. `orchestrate inbox` shows what it has.")

    def unlist(change: Change[Step]) -> None:
        if change.record.listed and change.record.state is StepState.FAILED:
            change.set(listed=False).note("dismissed", {})

    for each in failed:
        run.change_step(each.id, unlist, actor)
    return summary_of(run.store.run())


def _listed(run: RunContext, name: str | None) -> list[Step]:
    run.store.run()
    return [step for step in run.store.listed() if name in (None, step.id, step.task)]


def _step_entry(run: RunContext, step: Step) -> InboxEntry:
    fields = fields_of(run, step)
    if step.hold:
        name = step.task if step.hold.kind == "attempts" else step.id
        command = commands_for(fields["waits_for"], run.ref.id, name)[0]
    else:
        # Naming a foreach's template would redo the items that succeeded too.
        only = "" if step.foreach else f" --step {step.task}"
        command = f"orchestrate retry {run.ref.id}{only}"
    return InboxEntry(
        **fields | {"at": step.updated_at, "run": run.ref.id, "step": step.id},
        since=step.hold.since if step.hold else step.completed_at,
        container=step.container_id,
        command=command,
    )


def _run_entry(record: Run) -> InboxEntry | None:
    if (waits_for := summary_of(record).waits_for) is None:
        return None
    return InboxEntry(
        at=record.updated_at,
        since=record.hold.since if record.hold else record.exceeded_at,
        run=record.id,
        state=record.state,
        waits_for=waits_for,
        command=commands_for(waits_for, record.id, None)[0],
    )
