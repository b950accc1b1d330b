"""Write a workspace's stored definitions, of any kind.

To add a kind, write its model and give it an entry in `model/kinds.py`. That alone makes it a list
in workflow files and in their schema, something that `apply` stores, a collection in the API, a
noun for the client, and a topic of the command with a flag for each field. Beyond that:

- What it names goes in the entry's `refers`. Such a definition must exist, and cannot be deleted.
- A rule across fields is a pydantic validator of the model. One that needs the time or other
  definitions goes in `CHECKS` of `rules/catalog/editing.py`, which see only what changes.
- What must follow a write is called by `update_schedules`, after the commit and at least once:
  edits that it did not get through come again with the next write or sweep. So it must be safe to
  repeat. An entry's `revision` tells versions apart.

Any viewer can read a definition, and `apply` replaces it whole. So what is secret, or is state such
as a pause, belongs in rows of its own. A write takes a `Proposer`, which `formats/proposals.py`
makes from JSON. `store/catalog.py` makes it all or nothing.
"""

from orchestrate.engine.core.services import Services
from orchestrate.engine.triggers.schedules import apply_edits
from orchestrate.engine.workspace import registry
from orchestrate.engine.workspace.catalog import CatalogEdit
from orchestrate.engine.workspace.deletion import finish_deletion, open_workspace
from orchestrate.errors import Refused, WrongState
from orchestrate.model.access import DEFAULT_WORKSPACE, WorkspaceState
from orchestrate.model.catalog import Applied, Entry, Proposer, Shown
from orchestrate.model.kinds import KINDS, WORKSPACE, Kind
from orchestrate.ports import Conflict
from orchestrate.rules.catalog import editing
from orchestrate.rules.catalog.showing import difference, show, with_webhook_url
from orchestrate.store.catalog import CatalogStore
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.idempotency import IdempotencyKey
from orchestrate.store.workspaces import in_state, presence_of, set_state, state_write


def put(
    services: Services,
    workspace: str,
    kind: Kind,
    propose: Proposer,
    *,
    new: bool = False,
    if_match: str | None = None,
    idempotency: IdempotencyKey | None = None,
) -> Shown:
    """Store one definition. With `new`, refuse if its id is taken."""

    @retry_on_conflict
    def write() -> Shown:
        session = CatalogEdit(services, workspace, kind)
        catalog = session.catalog
        if idempotency and (earlier := idempotency.earlier(services.table)):
            if not (made := catalog.find(kind, earlier.created)):
                raise WrongState(f"The {kind.noun} that this request made was deleted since.")
            return show(catalog, made)
        proposal = propose(catalog)
        id_ = proposal.entries[0].id
        if new and (taken := catalog.find(kind, id_)) and taken.revision:
            raise WrongState(f"The {taken.label} exists already. Update it, or choose another id.")
        if if_match is not None:
            editing.existing(catalog, kind, id_, if_match)
        edits = editing.edits_for(catalog, proposal, session.revision, services.clock())
        also = open_workspace(services, id_, creating=True) if kind is WORKSPACE else []
        session.commit(edits, [*also, *([idempotency.claim(id_)] if idempotency else [])])
        result = catalog.after(edits)
        return show(result, result.entries(kind)[id_], proposal.warnings)

    shown = with_webhook_url(write(), kind, workspace)
    update_schedules(services, workspace)
    return shown


def delete(
    services: Services, workspace: str, kind: Kind, id_: str, *, if_match: str | None = None
) -> None:
    """Delete one definition. Refuse while another uses it."""

    @retry_on_conflict
    def write() -> None:
        session = CatalogEdit(services, workspace, kind)
        entry = editing.existing(session.catalog, kind, id_, if_match)
        if kind is WORKSPACE:
            _mark_deleted(services, session, entry)
        else:
            session.commit([editing.deletion(session.catalog, entry, services.clock())])

    if kind is not WORKSPACE:
        write()
        update_schedules(services, workspace)
        return
    # A request that repeats an interrupted deletion finishes it.
    if all(at.workspace != id_ for at in in_state(services.table, WorkspaceState.DELETING)):
        write()
    finish_deletion(services, id_)


def _mark_deleted(services: Services, session: CatalogEdit, entry: Entry) -> None:
    """Take a workspace off the list, and mark what it stored for erasing, in one write."""
    # Read before the contents are checked, so that a key issued in between makes this conflict.
    presence = presence_of(services.table, entry.id)
    editing.refuse_if_used(entry, registry.contents(services, entry.id))
    if entry.id == DEFAULT_WORKSPACE:
        raise Refused(f"The {entry.label} is built in, and cannot be deleted.")
    if entry.revision:
        mark = state_write(presence, WorkspaceState.DELETING)
        session.commit([editing.deletion(session.catalog, entry, services.clock())], [mark])
    else:
        set_state(services.table, presence, WorkspaceState.DELETING)


def apply(services: Services, workspace: str, propose: Proposer, *, dry_run: bool) -> Applied:
    """Store all of the definitions, or none."""

    @retry_on_conflict
    def write() -> Applied:
        session = CatalogEdit(services, workspace)
        proposal = propose(session.catalog)
        edits = editing.edits_for(session.catalog, proposal, session.revision, services.clock())
        if not dry_run:
            session.commit(edits)
        return Applied(
            dry_run=dry_run,
            changes=[difference(edit) for edit in edits],
            unchanged=len(proposal.entries) - len(edits),
            warnings=[str(warning) for warning in proposal.warnings],
        )

    applied = write()
    if not dry_run:
        update_schedules(services, workspace)
    return applied


def update_schedules(services: Services, workspace: str) -> None:
    """Apply to the schedules every edit of the catalogue that they have not seen yet."""
    store = CatalogStore(services.table, services.blobs, workspace)
    head = store.head()
    seen = head.settled
    # A slow writer may undo a later writer's update, so it goes on to apply those edits too.
    while seen != head.snapshot or head.settled != head.snapshot:
        kinds = [kind for kind in KINDS if seen.get(kind.noun) != head.snapshot.get(kind.noun)]
        edits = editing.between(store.at(seen), store.at(head.snapshot), kinds)
        apply_edits(services, workspace, edits)
        seen = head.snapshot
        try:
            store.mark_settled(head)
            return
        except Conflict:
            head = store.head()
