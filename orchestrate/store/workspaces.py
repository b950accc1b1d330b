"""Store whether each workspace is in use or deleted, and guard the writes of a deletion."""

from collections.abc import Iterator, Mapping, Sequence

from orchestrate.errors import OrchestrateError
from orchestrate.model.access import Presence, WorkspaceState
from orchestrate.ports import TRANSACTION_ACTIONS, Delete, Key, Page, Put, Row, Table
from orchestrate.store import keys, rows


class AlreadyErased(OrchestrateError):
    """Another process finished the deletion, so the name may belong to a new workspace."""


def presence_of(table: Table, workspace: str) -> Presence:
    return rows.get(table, Presence, keys.presence(workspace)) or Presence(workspace=workspace)


def in_state(table: Table, state: WorkspaceState) -> Iterator[Presence]:
    found = (rows.decode(Presence, row) for row in rows.scan(table, keys.WORKSPACES, ""))
    return (presence for presence in found if presence.state is state)


def state_write(presence: Presence, state: WorkspaceState) -> Put:
    """Return the write that sets the state. It fails if the row has changed since it was read."""
    deletions = presence.deletions + (state is WorkspaceState.DELETED)
    changed = rows.with_fields(presence, state=state, deletions=deletions)
    return rows.put(keys.presence(presence.workspace), changed)


def set_state(table: Table, presence: Presence, state: WorkspaceState) -> None:
    table.transact([state_write(presence, state)])


class ErasingTable:
    """The table as a deletion sees it: a write succeeds only while the deletion is unfinished.

    So a slow process cannot delete the rows of a new workspace of the same name.
    """

    def __init__(self, table: Table, workspace: str) -> None:
        self._table = table
        self._workspace = workspace

    def require_unfinished(self) -> Presence:
        presence = presence_of(self._table, self._workspace)
        if presence.state is not WorkspaceState.DELETING:
            raise AlreadyErased
        return presence

    def delete_other_rows(self) -> None:
        """Delete the workspace's pools, totals, sweep log and browser sessions."""
        for partition, prefix in keys.other_rows_of(self._workspace):
            rows.delete_all(self, partition, prefix)

    def get(self, key: Key) -> Row | None:
        return self._table.get(key)

    def get_many(self, keys: Sequence[Key]) -> Mapping[Key, Row]:
        return self._table.get_many(keys)

    def query(
        self,
        partition: str,
        prefix: str,
        *,
        after: str | None = None,
        limit: int | None = None,
        descending: bool = False,
    ) -> Page:
        return self._table.query(partition, prefix, after=after, limit=limit, descending=descending)

    def transact(self, actions: Sequence[Put | Delete]) -> None:
        """Apply the actions. A full transaction is split, to leave room for the check."""
        size = TRANSACTION_ACTIONS - 1
        for start in range(0, len(actions), size):
            check = state_write(self.require_unfinished(), WorkspaceState.DELETING)
            self._table.transact([check, *actions[start : start + size]])
