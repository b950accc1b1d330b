"""Move an old run's rows from the table into one blob, and read them from there."""

import bisect
import gzip
import io
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

from orchestrate.model.records import Run, RunRef, Stored
from orchestrate.ports import Conflict, Delete, Key, Page, Put, Row, Table
from orchestrate.store import keys, rows
from orchestrate.store.ids import id_prefix
from orchestrate.store.values import Values

# The shortest retention is one day. Half of that is a margin for clocks that disagree.
_NEVER_ARCHIVED_WITHIN = timedelta(hours=12)


def ended_by(table: Table, cutoff: datetime) -> Iterator[tuple[RunRef, datetime]]:
    """Yield the runs that ended by `cutoff` and await archiving, with their ends, oldest first."""
    for row in rows.scan(table, keys.ENDED, "", page_size=20):
        moment, workspace, run_id = row.key.sort.split("#")
        if (ended_at := datetime.fromisoformat(moment)) > cutoff:
            return
        yield RunRef(workspace, run_id), ended_at


def remove_from_ended(table: Table, run: RunRef, ended_at: datetime) -> None:
    rows.delete_all(table, *keys.ended(run, ended_at))


def postpone(table: Table, run: RunRef, listed_at: datetime, until: datetime) -> None:
    """List a run as if it had ended at `until`, which puts it behind the runs that ended before."""
    if until > listed_at:
        with suppress(Conflict):  # another process has archived or moved it
            table.transact(
                [Delete(keys.ended(run, listed_at), 1), rows.put(keys.ended(run, until), Stored())]
            )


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
    rows.delete_all(table, *keys.inbox_entry(run, ""))
    for partition in keys.archived_partitions(run):
        rows.delete_all(table, partition)


class RunTable:
    """The table as one run sees it: once the run is archived, its rows come from the archive.

    Another process may archive the run at any time, and only the run's own row tells. That row
    is checked after a read that may have missed something, since it is written before any row
    is deleted. The check is skipped while the run cannot have ended long enough ago.
    """

    def __init__(
        self, table: Table, values: Values, ref: RunRef, clock: Callable[[], datetime]
    ) -> None:
        self._table = table
        self._values = values
        self._ref = ref
        self._clock = clock
        self._partitions = keys.archived_partitions(ref)
        self._archived: dict[str, list[Row]] = {}
        self._earliest_end: datetime | None = None

    def read_run(self) -> Run | None:
        """Return the run's record, and load its archive if it has one."""
        now = self._clock()
        plausible = self._ref.id.isascii() and 0 < len(self._ref.id) <= 64
        if not plausible or not (run := rows.get(self._table, Run, keys.run(self._ref))):
            return None
        if run.archive and not self._archived:
            archived: dict[str, list[Row]] = {partition: [] for partition in self._partitions}
            with self._values.open_blob(run.archive) as stream, gzip.open(stream) as lines:
                for partition, sort, version, body in map(json.loads, lines):
                    archived[partition].append(Row(Key(partition, sort), version, body))
            self._archived = archived
        self._earliest_end = run.completed_at or now
        return run

    def get(self, key: Key) -> Row | None:
        if key.partition not in self._archived:
            row = self._table.get(key)
            if row or not self._is_archived(key.partition):
                return row
        archived = self._archived[key.partition]
        at = bisect.bisect_left(archived, key.sort, key=lambda row: row.key.sort)
        return archived[at] if at < len(archived) and archived[at].key == key else None

    def get_many(self, keys: Sequence[Key]) -> Mapping[Key, Row]:
        if not self._archived:
            found = self._table.get_many(keys)
            if not any(map(self._is_archived, {at.partition for at in keys if at not in found})):
                return found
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
        """Return a page of the table, or all matching rows of the archive whatever the `limit`."""
        if partition not in self._archived:
            page = self._table.query(
                partition, prefix, after=after, limit=limit, descending=descending
            )
            if not self._is_archived(partition):
                return page
        found = [row for row in self._archived[partition] if row.key.sort.startswith(prefix)]
        if descending:
            found = [row for row in reversed(found) if after is None or row.key.sort < after]
        else:
            found = [row for row in found if after is None or row.key.sort > after]
        return Page(found, None)

    def transact(self, actions: Sequence[Put | Delete]) -> None:
        self._table.transact(actions)

    def _is_archived(self, partition: str) -> bool:
        """Return whether the partition has moved to the archive, which is then loaded."""
        cutoff = self._clock() - _NEVER_ARCHIVED_WITHIN
        too_young = self._ref.id >= id_prefix(cutoff)  # an id starts with its creation time
        ended_too_late = self._earliest_end is not None and self._earliest_end > cutoff
        if partition in self._partitions and not (too_young or ended_too_late):
            self.read_run()
        return partition in self._archived
