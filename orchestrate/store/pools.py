"""Store a pool of slots. Its row names each holder, and the first ticket of each queue lane."""

from collections.abc import Iterator
from datetime import datetime
from itertools import islice

from orchestrate.model.pools import Pool, Waiting
from orchestrate.model.records import Ticket
from orchestrate.ports import Delete, Key, Put, Table
from orchestrate.rules.assignment.queueing import next_in_line
from orchestrate.store import keys, rows
from orchestrate.store.conflicts import retry_on_conflict


def busy_pools(table: Table) -> Iterator[Pool]:
    """Return the pools of every workspace that have a holder or a queue."""
    pools = (rows.decode(Pool, row) for row in rows.scan(table, keys.POOLS, ""))
    return (pool for pool in pools if pool.holders or pool.heads)


def has_pools(table: Table, workspace: str) -> bool:
    return bool(table.query(keys.POOLS, f"{workspace}#", limit=1).rows)


class PoolStore:
    def __init__(self, table: Table, workspace: str, pool_id: str) -> None:
        self._table = table
        self._empty = Pool(workspace=workspace, id=pool_id)
        self._key = Key(keys.POOLS, f"{workspace}#{pool_id}")
        self._queue = f"queue#{workspace}#{pool_id}"

    def read(self) -> Pool:
        return rows.get(self._table, Pool, self._key) or self._empty

    @retry_on_conflict
    def enter(self, ticket: Ticket) -> bool:
        """Take a free slot, or else join the queue. Return whether the ticket holds a slot."""
        pool = self.read()
        if ticket.name in pool.holders:
            return True
        if not pool.heads and len(pool.holders) < ticket.limit and pool.takes(ticket):
            self._table.transact([self.slot_write(pool, ticket)])
            return True
        if self._table.get(self._queue_key(ticket)) is None:
            first = min(ticket, pool.heads.get(ticket.lane, ticket), key=self._queue_key)
            self._write(
                pool,
                rows.put(self._queue_key(ticket), Waiting(ticket=ticket)),
                heads=pool.heads | {ticket.lane: first},
                waiting=pool.waiting + 1,
            )
        return False

    def slot_write(self, pool: Pool, ticket: Ticket) -> Put:
        """Return the write that gives the ticket a slot. It fails if the pool has changed."""
        return rows.put(
            self._key, pool.model_copy(update={"holders": (*pool.holders, ticket.name)})
        )

    @retry_on_conflict
    def set(self, **fields: object) -> Pool:
        """Change fields of the pool, and return the changed pool."""
        self._write(pool := self.read(), **fields)
        return rows.with_fields(pool, **fields)

    @retry_on_conflict
    def admit_next(self, now: datetime) -> Ticket | None:
        """Give a free slot to the next queued ticket and return that ticket, if there is one."""
        pool = self.read()
        if ticket := next_in_line(pool, now):
            self._dequeue(pool, ticket, holders=(*pool.holders, ticket.name))
        return ticket

    @retry_on_conflict
    def leave(self, name: str, ticket: Ticket | None = None) -> None:
        """Free the slot held under `name`, or else remove `ticket` from the queue."""
        pool = self.read()
        if name in pool.holders:
            self._write(pool, holders=tuple(other for other in pool.holders if other != name))
        elif ticket and ticket.lane in pool.heads and self._table.get(self._queue_key(ticket)):
            self._dequeue(pool, ticket, holders=pool.holders)

    def _dequeue(self, pool: Pool, ticket: Ticket, holders: tuple[str, ...]) -> None:
        heads = {lane: head for lane, head in pool.heads.items() if lane != ticket.lane}
        lane = rows.scan(self._table, self._queue, f"{ticket.lane}#", page_size=2)
        key = self._queue_key(ticket)
        for row in islice((row for row in lane if row.key != key), 1):
            heads[ticket.lane] = rows.decode(Waiting, row).ticket
        self._write(pool, Delete(key, 1), holders=holders, heads=heads, waiting=pool.waiting - 1)

    def _write(self, pool: Pool, *also: Put | Delete, **fields: object) -> None:
        self._table.transact([rows.put(self._key, rows.with_fields(pool, **fields)), *also])

    def _queue_key(self, ticket: Ticket) -> Key:
        return Key(self._queue, f"{ticket.lane}#{keys.moment(ticket.since)}#{ticket.name}")
