"""Start a run: freeze its workflow, and set the first chain walking."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from orchestrate.engine.assignment.harness import check_harnesses
from orchestrate.engine.assignment.secret_env import require_secrets
from orchestrate.engine.core.executions import start_first_chain
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.sensitive_input import split_input
from orchestrate.engine.core.services import Services
from orchestrate.errors import Refused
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

_MOST_WARNINGS = 20


def start_run(
    services: Services,
    workspace: str,
    workflow: Workflow,
    inputs: Mapping[str, Any],
    *,
    files: str | None = None,
    actor: str,
    once: IdempotencyKey | None = None,
    after: Sequence[str] = (),
    after_any: bool = False,
    card: Card | None = None,
    also: Callable[[str], Sequence[Put]] = lambda _run_id: (),
) -> Run:
    """`files` is the digest of an uploaded archive. `after` are runs that it waits for.

    `also` gives rows to write with the run, given its id.
    """
    if why := next(filter(None, map(services.refusal, containers_in_use(workflow))), None):
        raise Refused(why)
    check_harnesses(services, workspace, workflow)
    thresholds = thresholds_of(CatalogStore(services.table, services.blobs, workspace).current())
    warnings = [text for task in workflow.tasks if (text := why_unsplit(task, thresholds))]

    @retry_on_conflict
    def create() -> Run:
        if once and (earlier := _made_by(services, workspace, once)):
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
            thresholds=thresholds,
            after=tuple(after),
            after_any=after_any,
            card=card,
            lease_key=secrets.token_hex(32),
            created_at=now,
            updated_at=now,
        )
        change = Change(record.id, record, now, actor).created()
        for warning in warnings[:_MOST_WARNINGS]:
            change.note("warning", {"message": warning})
        claim = [once.claim(record.id)] if once else []
        return run.store.commit(change, [*claim, *also(record.id)])

    return _walking(services, create())


def replayed(services: Services, workspace: str, once: IdempotencyKey) -> Run | None:
    """The run that this request made before, if it did."""
    earlier = _made_by(services, workspace, once)
    return _walking(services, earlier) if earlier else None


def _made_by(services: Services, workspace: str, once: IdempotencyKey) -> Run | None:
    earlier = once.earlier(services.table)
    return load_run(services, RunRef(workspace, earlier.created)).store.run() if earlier else None


def _walking(services: Services, stored: Run) -> Run:
    # On a replay too: the first request may have died between its commit and this.
    if not stored.state.final:
        start_first_chain(services, stored)
    return stored
