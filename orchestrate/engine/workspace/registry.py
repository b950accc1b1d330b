"""Tell which workspaces exist: the default, those that were created, and any that has a key."""

from orchestrate.engine.core.services import Services
from orchestrate.model.access import DEFAULT_WORKSPACE
from orchestrate.model.catalog import Catalog, Entry, Workspace
from orchestrate.model.kinds import BY_NOUN, WORKSPACE
from orchestrate.store.access import KeyStore, workspaces_with_keys
from orchestrate.store.catalog import CatalogStore
from orchestrate.store.runs import unfinished

REGISTRY = "_workspaces"
"""The name under which the catalogue of workspaces is stored. No workspace can have it."""


def with_implied(services: Services, register: Catalog) -> Catalog:
    """Return the register plus the default workspace and those that only have keys."""
    names = {DEFAULT_WORKSPACE, *workspaces_with_keys(services.table)}
    implied = {name: Entry.of(WORKSPACE, Workspace(id=name)) for name in names}
    return Catalog(lambda kind: {**implied, **register.entries(kind)} if kind is WORKSPACE else {})


def contents(services: Services, workspace: str) -> list[str]:
    """Describe each thing that keeps a workspace from being deleted."""
    keys = KeyStore(services.table, workspace).newest_first()
    stored = CatalogStore(services.table, services.blobs, workspace).head().snapshot
    return [
        *(f"its stored {BY_NOUN[noun].plural}" for noun in stored),
        *(f"key '{key.id}'" for key in keys),
        *(f"run '{run.id}'" for run in unfinished(services.table) if run.workspace == workspace),
    ]
