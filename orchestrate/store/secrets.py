"""Store the names of a workspace's secrets. Their values are behind the secrets port."""

import re
from collections.abc import Iterator, Sequence

from orchestrate.model.fields import SECRET_NAME
from orchestrate.model.secrets import InputKey, Secret
from orchestrate.ports import Delete, Put, Table
from orchestrate.store import keys, rows


class SecretNames:
    def __init__(self, table: Table, workspace: str) -> None:
        self._table = table
        self._workspace = workspace

    def find(self, name: str) -> Secret | None:
        if not re.fullmatch(SECRET_NAME, name):
            return None
        return rows.get(self._table, Secret, keys.secret(self._workspace, name))

    def in_order(self, after: str | None) -> Iterator[Secret]:
        partition = keys.workspace_partition(self._workspace)
        start = None if after is None else keys.SECRETS + after
        found = rows.scan(self._table, partition, keys.SECRETS, after=start, page_size=100)
        return (rows.decode(Secret, row) for row in found)

    def write(self, secret: Secret, also: Sequence[Put] = ()) -> Secret:
        self._table.transact([rows.put(keys.secret(self._workspace, secret.id), secret), *also])
        return rows.next_version(secret)

    def remove(self, secret: Secret) -> None:
        self._table.transact([Delete(keys.secret(self._workspace, secret.id), secret.version)])

    def input_key(self) -> InputKey | None:
        """Return the record that names the key which encrypts sensitive input, if there is one."""
        return rows.get(self._table, InputKey, keys.input_key(self._workspace))

    def set_input_key(self, name: str, old: InputKey | None) -> None:
        """Record a new key in place of `old`. Raise `Conflict` if that is not the current one."""
        key = InputKey(name=name)
        if old:
            key = InputKey(name=name, earlier=(*old.earlier, old.name), version=old.version)
        self._table.transact([rows.put(keys.input_key(self._workspace), key)])

    def remove_input_key(self, key: InputKey) -> None:
        self._table.transact([Delete(keys.input_key(self._workspace), key.version)])
