"""An old run's rows, moved out of the table into one blob, from which they are still read."""

import bisect
import gzip
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import IO

from orchestrate.model.records import RunRef
from orchestrate.ports import TRANSACTION_ACTIONS, Delete, Key, Page, Put, Row, Table
from orchestrate.store import keys, rows
from orchestrate.store.conflicts import retry_on_conflict


def ended_by(table: Table, cutoff: datetime) -> Iterator[tuple[RunRef, datetime]]:
    """Yield the runs that ended by `cutoff` and await archiving, with their ends, oldest first."""
    for row in rows.scan(table, keys.ENDED, "", page_size=20):
        moment, workspace, run_id = row.key.sort.split("#")
        if (ended_at := datetime.fromisoformat(moment)) > cutoff:
            return
        yield RunRef(workspace, run_id), ended_at


def remove_from_ended(table: Table, run: RunRef, ended_at: datetime) -> None:
    _delete_page(table, *keys.ended(run, ended_at))


def pack(table: Table, run: RunRef) -> bytes:
    """Return the run's rows as gzipped JSON lines: partition, sort key, version and body."""
    buffer = io.BytesIO()
    with gzip.GzipFile(fileobj=buffer, mode="wb", mtime=0) as archive:
        for partition in keys.archived_partitions(run):
            for row in rows.scan(table, partition, ""):
                archive.write(json.dumps([*row.key, row.version, row.body]).encode() + b"\n")
    return buffer.getvalue()


def delete_rows(table: Table, run: RunRef) -> None:
    """Delete the run's inbox entries and the rows that `pack` covers. Its own row stays."""
    while _delete_page(table, *keys.inbox_entry(run, "")):
        pass
    for partition in keys.archived_partitions(run):
        while _delete_page(table, partition, ""):
            pass


@retry_on_conflict
def _delete_page(table: Table, partition: str, prefix: str) -> bool:
    """Delete as many rows as fit in one transaction. Return whether more may be left."""
    page = table.query(partition, prefix, limit=TRANSACTION_ACTIONS)
    if page.rows:
        table.transact([Delete(row.key, row.version) for row in page.rows])
    return bool(page.rows or page.after)


class WithArchive:
    """The table, with some partitions answered from an archive once that is loaded."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._archived: dict[str, list[Row]] = {}

    @property
    def loaded(self) -> bool:
        return bool(self._archived)

    def load(self, stream: IO[bytes], partitions: Sequence[str]) -> None:
        archived: dict[str, list[Row]] = {partition: [] for partition in partitions}
        with gzip.open(stream) as lines:
            for partition, sort, version, body in map(json.loads, lines):
                archived[partition].append(Row(Key(partition, sort), version, body))
        self._archived = archived

    def get(self, key: Key) -> Row | None:
        if key.partition not in self._archived:
            return self._table.get(key)
        rows = self._archived[key.partition]
        at = bisect.bisect_left(rows, key.sort, key=_sort_key)
        return rows[at] if at < len(rows) and rows[at].key == key else None

    def get_many(self, keys: Sequence[Key]) -> Mapping[Key, Row]:
        if not self._archived:
            return self._table.get_many(keys)
        return {key: row for key in keys if (row := self.get(key))}

    def query(
        self,
        partition: str,
        prefix: str,
        *,
        after: str | None = None,
        limit: int | None = None,
        descending: bool = False,
    ) -> Page:
        if partition not in self._archived:
            return self._table.query(
                partition, prefix, after=after, limit=limit, descending=descending
            )
        rows = [row for row in self._archived[partition] if row.key.sort.startswith(prefix)]
        if descending:
            rows = [row for row in reversed(rows) if after is None or row.key.sort < after]
        else:
            rows = [row for row in rows if after is None or row.key.sort > after]
        return Page(rows, None)

    def transact(self, actions: Sequence[Put | Delete]) -> None:
        self._table.transact(actions)


def _sort_key(row: Row) -> str:
    return row.key.sort
