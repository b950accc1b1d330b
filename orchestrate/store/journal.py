"""Store a run's events or logs, numbered with no gap and no repeat.

A transaction cannot number its own entries without writing a row that all steps share. It leaves
them in an outbox instead, and `collect` moves them to numbered pages.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, Generic, TypeVar

from orchestrate.model.records import Event, LogChunk, RunRef, Stored
from orchestrate.ports import ROW_BYTES, TRANSACTION_ACTIONS, Delete, Put, Table
from orchestrate.store import keys, rows, totals
from orchestrate.store.conflicts import retry_on_conflict

Entry = TypeVar("Entry", Event, LogChunk)


class _Batch(Stored):
    entries: list[dict[str, Any]]


class _Head(Stored):
    last: int = 0


class Journal(Generic[Entry]):
    def __init__(self, table: Table, run: RunRef, name: str, kind: type[Entry]) -> None:
        self._table = table
        self._run = run
        self._name = name
        self._kind: type[Entry] = kind

    def outbox_write(
        self, entries: Sequence[Entry], at: datetime, subject: str, version: int
    ) -> Put:
        """Return the write that puts entries in the outbox, for one version of `subject`."""
        batch = _Batch(entries=[entry.model_dump(mode="json") for entry in entries])
        return rows.put(keys.outbox_entry(self._run, self._name, at, subject, version), batch)

    def collect(self) -> None:
        """Number every entry in the outbox. Any number of callers may do so at once."""
        while self._collect_a_page():
            pass

    def read(self, after: int) -> Iterator[tuple[int, Entry]]:
        """Yield the collected entries after a cursor, each with its own cursor."""
        start = keys.journal_page(self._run, self._name, after)
        prefix = f"{self._name}#"
        for row in rows.scan(self._table, start.partition, prefix, after=start.sort, page_size=50):
            entries = rows.decode(_Batch, row).entries
            first = int(row.key.sort.removeprefix(prefix)) - len(entries) + 1
            for cursor, entry in enumerate(entries, first):
                if cursor > after:
                    yield cursor, self._kind.model_validate(entry)

    def last(self) -> int:
        """Return the cursor of the latest collected entry."""
        head = rows.get(self._table, _Head, keys.journal_head(self._run, self._name))
        return head.last if head else 0

    def published(self) -> int:
        """Return the cursor of the last entry that was put on the event bus."""
        mark = rows.get(self._table, _Head, keys.journal_published(self._run, self._name))
        return mark.last if mark else 0

    @retry_on_conflict
    def mark_published(self, cursor: int) -> None:
        key = keys.journal_published(self._run, self._name)
        mark = rows.get(self._table, _Head, key) or _Head()
        if cursor > mark.last:
            self._table.transact([rows.put(key, mark.model_copy(update={"last": cursor}))])

    @retry_on_conflict
    def _collect_a_page(self) -> bool:
        """Move one transaction's worth of the outbox to a page. Return whether more is left."""
        limit = TRANSACTION_ACTIONS - 3
        page = self._table.query(keys.outbox_partition(self._run), f"{self._name}#", limit=limit)
        deletes: list[Delete] = []
        entries: list[dict[str, Any]] = []
        size = 0
        for row in page.rows:
            size += len(row.body.encode())
            if deletes and size > ROW_BYTES * 0.9:
                break
            deletes.append(Delete(row.key, row.version))
            entries += rows.decode(_Batch, row).entries
        if deletes:
            head_key = keys.journal_head(self._run, self._name)
            head = rows.get(self._table, _Head, head_key) or _Head()
            last = head.last + len(entries)
            page_write = rows.put(
                keys.journal_page(self._run, self._name, last), _Batch(entries=entries)
            )
            head_write = rows.put(head_key, head.model_copy(update={"last": last}))
            writes: list[Put] = [page_write, head_write]
            if self._kind is Event:
                writes += totals.writes_for(self._table, self._run, entries)
            self._table.transact([*deletes, *writes])
        return page.after is not None or len(deletes) < len(page.rows)
