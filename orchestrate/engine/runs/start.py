"""Start a run: store it with a frozen copy of its workflow, and start its first chain."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from orchestrate.engine.assignment.harness import check_harnesses
from orchestrate.engine.assignment.secret_env import require_secrets
from orchestrate.engine.core.executions import start_first_chain
from orchestrate.engine.core.failures import logging_failure
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.sensitive_input import split_input
from orchestrate.engine.core.services import Services
from orchestrate.engine.runs.source import source_of
from orchestrate.errors import Refused, Unavailable
from orchestrate.model import jsontext
from orchestrate.model.definitions import Workflow
from orchestrate.model.records import Card, Run, RunRef
from orchestrate.model.states import RunState
from orchestrate.ports import Put
from orchestrate.rules.assignment.complexity import thresholds_of, why_unsplit
from orchestrate.rules.validation.agents import containers_in_use
from orchestrate.store.catalog import CatalogStore
from orchestrate.store.change import Change
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.idempotency import IdempotencyKey
from orchestrate.store.ids import new_id

_MAX_WARNINGS = 20


def start_run(
    services: Services,
    workspace: str,
    workflow: Workflow,
    inputs: Mapping[str, Any],
    *,
    files: str | None = None,
    base: str | None = None,
    actor: str,
    idempotency: IdempotencyKey | None = None,
    after: Sequence[str] = (),
    after_any: bool = False,
    card: Card | None = None,
    warnings: Sequence[str] = (),
    also: Callable[[str], Sequence[Put]] = lambda _run_id: (),
) -> Run:
    """Check that the workflow can run here, then create the run and start it.

    `files` is the digest of an uploaded archive. `base` is the commit that the ref of a local
    repository stands for, if the caller has looked it up. `after` lists the runs to wait for. With
    `idempotency`, a repeated request returns the first one's run. `also` takes the run's id, and
    returns more rows to write in the same transaction. `warnings` are those from reading the
    workflow, for a caller who can be told of them only by the run's events.
    """
    if why := next(filter(None, map(services.refusal, containers_in_use(workflow))), None):
        raise Refused(why)
    check_harnesses(services, workspace, workflow)
    repository = source_of(services, workspace, workflow, inputs, base)
    thresholds = thresholds_of(CatalogStore(services.table, services.blobs, workspace).current())
    unsplit = [text for task in workflow.tasks if (text := why_unsplit(task, thresholds))]
    told = "\n".join(warnings[:_MAX_WARNINGS])
    warnings = [*warnings, *(text for text in unsplit[:_MAX_WARNINGS] if text not in told)]

    @retry_on_conflict
    def create() -> Run:
        if idempotency and (earlier := _created_with(services, workspace, idempotency)):
            return earlier
        require_secrets(services, workspace, workflow)
        now = services.clock()
        run = load_run(services, RunRef(workspace, new_id(now)))
        shown, sealed = split_input(run, inputs, workflow.sensitive)
        record = Run(
            workspace=workspace,
            id=run.ref.id,
            name=workflow.name and workflow.name[:200],
            state=RunState.PENDING,
            workflow=run.values.put(workflow.model_dump_json(exclude_defaults=True)),
            input=run.values.put(jsontext.dumps(shown)),
            sealed=sealed,
            files=files,
            repository=repository,
            thresholds=thresholds,
            after=tuple(after),
            after_any=after_any,
            card=card,
            lease_key=secrets.token_hex(32),
            created_at=now,
            updated_at=now,
        )
        change = Change(record.id, record, now, actor).created()
        for warning in warnings[:_MAX_WARNINGS]:
            change.note("warning", {"message": warning})
        if services.sandbox:
            change.also.append(run.store.sandbox_write(services.sandbox))
        claim = [idempotency.claim(record.id)] if idempotency else []
        return run.store.commit(change, [*claim, *also(record.id)])

    return _ensure_started(services, create())


def earlier_run(services: Services, workspace: str, idempotency: IdempotencyKey) -> Run | None:
    """Return the run that an earlier request with this idempotency key created, if any."""
    earlier = _created_with(services, workspace, idempotency)
    return _ensure_started(services, earlier) if earlier else None


def _created_with(services: Services, workspace: str, idempotency: IdempotencyKey) -> Run | None:
    earlier = idempotency.earlier(services.table)
    return load_run(services, RunRef(workspace, earlier.created)).store.run() if earlier else None


def _ensure_started(services: Services, stored: Run) -> Run:
    # A repeated request starts the chain too: the first may have died just after its commit.
    if not stored.state.final:
        # The run exists, so an error would tell the caller something false.
        with logging_failure("The run %s is stored, and the sweep will start it", stored.id):
            try:
                start_first_chain(services, stored)
            except Unavailable:  # the sweep takes minutes, so a second try is worth its while
                start_first_chain(services, stored)
    return stored
