"""Store a workspace's API keys, with an index of the workspaces that have any."""

from collections.abc import Iterator, Sequence

from orchestrate.model.access import AccessKey
from orchestrate.model.records import Stored
from orchestrate.ports import Delete, Put, Table
from orchestrate.store import keys, rows


def workspaces_with_keys(table: Table) -> set[str]:
    return {row.key.sort.partition("#")[0] for row in rows.scan(table, keys.KEYED, "")}


class KeyStore:
    def __init__(self, table: Table, workspace: str) -> None:
        self._table = table
        self._workspace = workspace

    def find(self, key_id: str) -> AccessKey | None:
        if not (key_id.isascii() and key_id.isalnum() and len(key_id) <= 64):
            return None
        return rows.get(self._table, AccessKey, keys.access_key(self._workspace, key_id))

    def newest_first(self, *, before: str | None = None) -> Iterator[AccessKey]:
        found = rows.scan(
            self._table,
            keys.workspace_partition(self._workspace),
            keys.ACCESS_KEYS,
            after=None if before is None else keys.ACCESS_KEYS + before,
            page_size=100,
            descending=True,
        )
        return (rows.decode(AccessKey, row) for row in found)

    def create(self, key: AccessKey, also: Sequence[Put]) -> None:
        """Write the key and its index entry, in one transaction with `also`."""
        key_write = rows.put(keys.access_key(self._workspace, key.id), key)
        index_entry = rows.put(keys.key_listing(self._workspace, key.id), Stored())
        self._table.transact([key_write, index_entry, *also])

    def delete(self, key: AccessKey, also: Sequence[Put]) -> None:
        key_write = Delete(keys.access_key(self._workspace, key.id), key.version)
        index_entry = self._table.get(keys.key_listing(self._workspace, key.id))
        index_writes = [Delete(index_entry.key, index_entry.version)] if index_entry else []
        self._table.transact([key_write, *index_writes, *also])
