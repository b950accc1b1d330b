"""Read a workspace's stored definitions of any kind, and commit edits to them."""

from collections.abc import Iterator, Sequence

from orchestrate.engine.core.services import Services
from orchestrate.engine.workspace import registry
from orchestrate.model.catalog import Catalog, Edit, Entry, Shown
from orchestrate.model.definitions import Webhook
from orchestrate.model.kinds import SCHEDULE, WEBHOOK, WORKFLOW, WORKSPACE, Kind
from orchestrate.ports import Put
from orchestrate.rules.catalog import editing
from orchestrate.rules.catalog.showing import show, with_webhook_url
from orchestrate.rules.scheduling.stored_schedules import with_inline_schedules
from orchestrate.store.catalog import CatalogStore
from orchestrate.store.series import get_series
from orchestrate.store.uploads import Uploads


def current(services: Services, workspace: str) -> Catalog:
    return CatalogStore(services.table, services.blobs, workspace).current()


def get(services: Services, workspace: str, kind: Kind, id_: str) -> Shown:
    catalog = _catalog_for(services, workspace, kind)
    return _shown(services, workspace, catalog, editing.existing(catalog, kind, id_))


def list_(services: Services, workspace: str, kind: Kind, *, after: str = "") -> Iterator[Shown]:
    """Return the definitions of one kind, in order of id."""
    catalog = _catalog_for(services, workspace, kind)
    entries = catalog.entries(kind)
    later = (entries[id_] for id_ in sorted(entries) if id_ > after)
    return (_shown(services, workspace, catalog, entry) for entry in later)


def _catalog_for(services: Services, workspace: str, kind: Kind) -> Catalog:
    """Return the catalogue that holds a kind, including schedules declared inside other items."""
    catalog = CatalogEdit(services, workspace, kind).catalog
    return with_inline_schedules(catalog) if kind is SCHEDULE else catalog


def _shown(services: Services, workspace: str, catalog: Catalog, entry: Entry) -> Shown:
    """Return an entry as users see it. A schedule's `paused` is its current state."""
    shown = with_webhook_url(show(catalog, entry), entry.kind, workspace)
    series = get_series(services.table, workspace, entry.id) if entry.kind is SCHEDULE else None
    if not series or series.paused == shown.fields.get("paused", False):
        return shown
    return shown.model_copy(update={"fields": shown.fields | {"paused": series.paused}})


class CatalogEdit:
    """One read of the catalogue that holds a kind, and at most one write on top of it."""

    def __init__(self, services: Services, workspace: str, kind: Kind | None = None) -> None:
        owner = registry.REGISTRY if kind is WORKSPACE else workspace
        self._uploads = Uploads(services.blobs, workspace)
        self._store = CatalogStore(services.table, services.blobs, owner)
        self._head = self._store.head()
        self.revision = self._head.revision + 1
        self.catalog = self._store.at(self._head.snapshot)
        if kind is WORKSPACE:
            self.catalog = registry.with_implied(services, self.catalog)

    def commit(self, edits: Sequence[Edit], also: Sequence[Put] = ()) -> None:
        """Store the edits with `also`. Raise `Conflict` if the catalogue has changed meanwhile."""
        for edit in edits:
            if edit.kind is WORKFLOW and edit.after and (files := edit.after.definition.files):
                self._uploads.require(files)
        if edits:
            self._store.advance(self._head, edits, also)


def webhooks_of(services: Services, workspace: str) -> dict[str, Webhook]:
    """Return the workspace's webhooks by id. If there are none, this costs one row read."""
    entries = CatalogStore(services.table, services.blobs, workspace).current().entries(WEBHOOK)
    return {id_: entry.definition for id_, entry in entries.items()}
