"""Store the webhook deliveries that have not arrived, with an index by time of next attempt."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from orchestrate.model.deliveries import Delivery
from orchestrate.model.records import RunRef, Stored
from orchestrate.ports import TRANSACTION_ACTIONS, Delete, Key, Put, Table
from orchestrate.store import keys, rows

DELIVERIES_PER_WRITE = (TRANSACTION_ACTIONS - 1) // 2
DELIVERY_ID = "[a-z0-9_]{1,128}"


class Announced(Stored):
    """The cursor of the last of a run's events that was considered for one webhook."""

    cursor: int = 0


class Due(NamedTuple):
    """A delivery whose next attempt is due."""

    workspace: str
    webhook: str
    id: str


class DeliveryStore:
    def __init__(self, table: Table) -> None:
        self._table = table

    def announced(self, run: RunRef, webhook: str) -> Announced:
        return rows.get(self._table, Announced, keys.announced(run, webhook)) or Announced()

    def enqueue(
        self, run: RunRef, webhook: str, mark: Announced, new: Sequence[Delivery]
    ) -> Announced:
        """Store new deliveries and the webhook's cursor together, so no event is queued twice."""
        actions = [rows.put(keys.announced(run, webhook), mark)]
        for delivery in new:
            actions += [rows.put(_key(delivery), delivery), *_index_puts(delivery)]
        self._table.transact(actions)
        return rows.next_version(mark)

    def find(self, workspace: str, delivery_id: str) -> Delivery | None:
        if not re.fullmatch(DELIVERY_ID, delivery_id):
            return None
        return rows.get(self._table, Delivery, keys.delivery(workspace, delivery_id))

    def newest_first(self, workspace: str, before: str | None) -> Iterator[Delivery]:
        partition = keys.deliveries_partition(workspace)
        found = rows.scan(self._table, partition, "", after=before, page_size=100, descending=True)
        return (rows.decode(Delivery, row) for row in found)

    def due(self, now: datetime) -> Iterator[Due]:
        """Yield the due deliveries of every workspace, the longest overdue first."""
        for row in rows.scan(self._table, keys.DELIVERIES_DUE, "", page_size=200):
            moment, *rest = row.key.sort.split("#")
            if datetime.fromisoformat(moment) > now:
                return
            yield Due(*rest)

    def amend(self, delivery: Delivery, **fields: Any) -> Delivery:
        """Change fields of a delivery, and return it as stored."""
        changed = rows.with_fields(delivery, **fields)
        actions: list[Put | Delete] = [rows.put(_key(changed), changed)]
        if changed.next_attempt_at != delivery.next_attempt_at:
            actions += [*_index_deletes(delivery), *_index_puts(changed)]
        self._table.transact(actions)
        return rows.next_version(changed)

    def remove(self, delivery: Delivery) -> None:
        self._table.transact([Delete(_key(delivery), delivery.version), *_index_deletes(delivery)])


def _key(delivery: Delivery) -> Key:
    return keys.delivery(delivery.workspace, delivery.id)


def _index_puts(delivery: Delivery) -> list[Put]:
    if (at := delivery.next_attempt_at) is None:
        return []
    key = keys.delivery_due(at, delivery.workspace, delivery.webhook, delivery.id)
    return [rows.put(key, Stored())]


def _index_deletes(delivery: Delivery) -> list[Delete]:
    return [Delete(put.row.key, 1) for put in _index_puts(delivery)]
