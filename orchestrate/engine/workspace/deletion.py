"""Erase a deleted workspace's secrets and volumes, so that a new one of its name has none.

Its ended runs are kept. One write marks the workspace as deleted. The erasing follows, and is safe
to repeat: if it is interrupted, the sweep finishes it, and so does whoever uses the name next.
"""

from contextlib import suppress

from orchestrate.engine.core.failures import logging_failure
from orchestrate.engine.core.services import Services
from orchestrate.engine.workspace import registry
from orchestrate.model.access import DEFAULT_WORKSPACE, WorkspaceState
from orchestrate.ports import Put
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.deliveries import DeliveryStore
from orchestrate.store.secrets import SecretNames
from orchestrate.store.series import all_series, remove_series
from orchestrate.store.workspaces import (
    AlreadyErased,
    ErasingTable,
    in_state,
    presence_of,
    set_state,
    state_write,
)


def open_workspace(services: Services, workspace: str, *, creating: bool = False) -> list[Put]:
    """Erase what an earlier workspace of this name left, unless the workspace exists.

    Return the writes for the transaction that creates the workspace or a key of it. They conflict
    with a deletion in between. The first release left no record of a deletion, so its leftovers
    are erased only when `creating`: a key may be for a workspace that just had none for a while.
    """
    if workspace == DEFAULT_WORKSPACE:
        return []
    presence = presence_of(services.table, workspace)
    unrecorded = presence.state is WorkspaceState.UNRECORDED
    if creating and unrecorded and registry.may_be_deleted(services, workspace):
        set_state(services.table, presence, WorkspaceState.DELETING)
    elif presence.state is not WorkspaceState.DELETING:
        return [state_write(presence, WorkspaceState.IN_USE)]
    finish_deletion(services, workspace)
    return open_workspace(services, workspace)


def finish_deletions(services: Services) -> None:
    """Finish the deletions that were interrupted."""
    for presence in list(in_state(services.table, WorkspaceState.DELETING)):
        with logging_failure("Could not erase the deleted workspace %s", presence.workspace):
            finish_deletion(services, presence.workspace)


@retry_on_conflict
def finish_deletion(services: Services, workspace: str) -> None:
    """Erase a workspace that is marked as deleted. Do nothing to any other."""
    erasing = ErasingTable(services.table, workspace)
    with suppress(AlreadyErased):
        _erase_secrets(services, erasing, workspace)
        if services.volumes:
            erasing.require_unfinished()
            services.volumes.discard_workspace_volumes(workspace)
        deliveries = DeliveryStore(erasing)
        for delivery in deliveries.newest_first(workspace, None):
            deliveries.remove(delivery)
        for series in all_series(erasing, workspace):
            remove_series(erasing, series)
        erasing.delete_other_rows()
        set_state(services.table, erasing.require_unfinished(), WorkspaceState.DELETED)


def _erase_secrets(services: Services, erasing: ErasingTable, workspace: str) -> None:
    """Delete each value before its name, since nothing could find a value without a name."""
    names = SecretNames(erasing, workspace)
    for secret in names.in_order(None):
        erasing.require_unfinished()
        services.secrets.delete(workspace, secret.id)
        names.remove(secret)
    if key := names.input_key():
        erasing.require_unfinished()
        for name in (*key.earlier, key.name):
            services.secrets.delete(workspace, name)
        names.remove_input_key(key)
