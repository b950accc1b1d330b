"""Tell which workspaces exist: the default, those that were created, and any with keys or data."""

from orchestrate.engine.core.services import Services
from orchestrate.model.access import DEFAULT_WORKSPACE, WorkspaceState
from orchestrate.model.catalog import Catalog, Entry, Workspace
from orchestrate.model.kinds import BY_NOUN, WORKSPACE
from orchestrate.store.access import KeyStore, workspaces_with_keys
from orchestrate.store.catalog import CatalogStore
from orchestrate.store.pools import has_pools
from orchestrate.store.runs import newest_first, unfinished
from orchestrate.store.secrets import SecretNames
from orchestrate.store.workspaces import in_state

REGISTRY = "_workspaces"
"""The name under which the catalogue of workspaces is stored. No workspace can have it."""


def with_implied(services: Services, register: Catalog) -> Catalog:
    """Return the register plus the default workspace and those that a key brought about.

    One of those stays after its last key while it stores anything, so that it can be deleted.
    """
    names = {DEFAULT_WORKSPACE, *workspaces_with_keys(services.table)}
    in_use = {at.workspace for at in in_state(services.table, WorkspaceState.IN_USE)}
    names |= {name for name in in_use - names if _stores_anything(services, name)}
    implied = {name: Entry.of(WORKSPACE, Workspace(id=name)) for name in names}
    return Catalog(lambda kind: {**implied, **register.entries(kind)} if kind is WORKSPACE else {})


def contents(services: Services, workspace: str) -> list[str]:
    """Describe each thing that keeps a workspace from being deleted."""
    keys = KeyStore(services.table, workspace).newest_first()
    stored = CatalogStore(services.table, services.blobs, workspace).head().snapshot
    return [
        *(f"its stored {BY_NOUN[noun].plural}" for noun in stored),
        *(f"key '{key.id}'" for key in keys),
        *(f"run '{run.id}'" for run in unfinished(services.table, workspace)),
    ]


def may_be_deleted(services: Services, workspace: str) -> bool:
    """Return whether the first release may have deleted this workspace, which left no record.

    It cannot have if the workspace is listed or has `contents`, or if each write to the register
    added an entry.
    """
    store = CatalogStore(services.table, services.blobs, REGISTRY)
    head = store.head()
    listed = store.at(head.snapshot).entries(WORKSPACE)
    only_added = head.revision == sum(1 for entry in listed.values() if entry.revision)
    return not (only_added or workspace in listed or contents(services, workspace))


def _stores_anything(services: Services, workspace: str) -> bool:
    return bool(
        next(SecretNames(services.table, workspace).in_order(None), None)
        or next(newest_first(services.table, workspace), None)
        or has_pools(services.table, workspace)  # they record which agents are terminated
        or contents(services, workspace)
    )
