"""Start a stored task, group or workflow, and list the runs that it has had."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.queries.runs import summary_of
from orchestrate.engine.runs.start import earlier_run, start_run
from orchestrate.errors import NotFound
from orchestrate.model.catalog import Catalog, Entry
from orchestrate.model.kinds import STARTABLE, TARGET, Kind
from orchestrate.model.records import Run, RunRef
from orchestrate.model.views import RunSummary
from orchestrate.rules.catalog import editing
from orchestrate.rules.catalog.freezing import enclosing_entries, freeze
from orchestrate.rules.text.nearest import suggestion
from orchestrate.rules.validation.references import resolve
from orchestrate.store.catalog import CatalogStore
from orchestrate.store.idempotency import IdempotencyKey

Inputs = Mapping[str, Any]


def start_stored(
    services: Services,
    workspace: str,
    target: str,
    inputs: Inputs,
    *,
    actor: str,
    idempotency: IdempotencyKey | None = None,
    kind: Kind | None = None,
    behind: Sequence[str] = (),
    override_defaults: Callable[[Inputs, Inputs], Inputs] = lambda defaults, given: {
        **defaults,
        **given,
    },
) -> Run:
    """Start a stored task, group or workflow, with a copy of every definition that it may use.

    Without a `kind`, a task or a group is preferred to a workflow with the same id. The run waits
    until the runs in `behind` have ended, in any state.
    """
    # Check this first, so that a repeated request gets its run even if the target is gone.
    if idempotency and (earlier := earlier_run(services, workspace, idempotency)):
        return earlier
    store = CatalogStore(services.table, services.blobs, workspace)
    catalog = store.current()
    entry = editing.existing(catalog, kind, target) if kind else _any_target(catalog, target)
    frozen = freeze(catalog, entry)
    return start_run(
        services,
        workspace,
        frozen.workflow,
        override_defaults(frozen.input, inputs),
        files=frozen.files,
        actor=actor,
        idempotency=idempotency,
        after=behind,
        after_any=bool(behind),
        also=lambda run_id: [store.run_index_write(entry, run_id)],
    )


def runs_of(
    services: Services, workspace: str, kind: Kind, id_: str, *, before: str | None = None
) -> Iterator[RunSummary]:
    """Return the runs of a target and of the groups and workflows that contain it, newest first."""
    store = CatalogStore(services.table, services.blobs, workspace)
    catalog = store.current()
    ids = store.runs_of(enclosing_entries(catalog, editing.existing(catalog, kind, id_)), before)
    return (summary_of(load_run(services, RunRef(workspace, run)).store.run()) for run in ids)


def _any_target(catalog: Catalog, target: str) -> Entry:
    if not (entry := resolve(catalog, TARGET, target)):
        hint = suggestion(target, (id_ for kind in STARTABLE for id_ in catalog.entries(kind)))
        remedy = hint or " Store it with `orchestrate apply`."
        raise NotFound(f"There is no stored task, group or workflow {target[:130]!r}.{remedy}")
    return entry
