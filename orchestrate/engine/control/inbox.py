"""The steps that need a person: those that wait for one, and those that ran out of attempts."""

from collections.abc import Iterator

from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.queries.runs import fields_of, summary_of
from orchestrate.errors import WrongState
from orchestrate.model.records import Step
from orchestrate.model.states import StepState
from orchestrate.model.views import InboxEntry, RunSummary
from orchestrate.rules.attempts.human_waits import commands_for
from orchestrate.store.change import Change
from orchestrate.store.runs import inbox

_ORDER = (StepState.AWAITING_HUMAN, StepState.FAILED)


def entries(
    services: Services, workspace: str, after: str | None = None
) -> Iterator[tuple[str, InboxEntry | None]]:
    """Waiting steps first. Each has a cursor, and is None in the pass that is not its own."""
    first, _, place = (after or "0").partition(".")
    for number in range(int(first), len(_ORDER)):
        for ref, step_id in inbox(services.table, workspace, place.replace(".", "#") or None):
            run = load_run(services, ref)
            [step] = run.store.steps([step_id])
            entry = _entry(run, step) if step and step.state is _ORDER[number] else None
            if not (step_id or number):
                entry = _of_the_run(run)
            yield f"{number}.{ref.id}.{step_id}", entry
        place = ""


def dismiss(run: RunContext, actor: str, *, step: str | None = None) -> RunSummary:
    """Take failed steps off the list. They stay failed, and can still be retried."""
    listed = _listed(run, step)
    failed = [at for at in listed if at.state is StepState.FAILED]
    if listed and not failed:
        raise WrongState(
            f"'{listed[0].task}' waits for a person, and unlisted would wait for ever. "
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


def _entry(run: RunContext, step: Step) -> InboxEntry:
    # Naming a foreach's template would redo the items that succeeded too.
    alone = step.state is StepState.AWAITING_HUMAN or step.foreach is None
    kind = step.hold.kind if step.hold else "attempts"
    name = step.task if kind == "attempts" else step.id
    return InboxEntry(
        **fields_of(step) | {"at": step.updated_at, "run": run.ref.id, "step": step.id},
        container=step.container_id,
        command=commands_for(kind, run.ref.id, name if alone else None)[0],
    )


def _of_the_run(run: RunContext) -> InboxEntry | None:
    record = run.store.run()
    if (waits_for := summary_of(record).waits_for) is None:
        return None
    return InboxEntry(
        at=record.updated_at,
        run=record.id,
        state=record.state,
        waits_for=waits_for,
        command=commands_for(waits_for.kind, record.id, None)[0],
    )
