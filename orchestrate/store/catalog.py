"""A workspace's catalogue: one row that names an immutable blob for each kind.

A write stores new blobs and then moves that row, so any number of definitions change at once.
"""

import hashlib
import heapq
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

from orchestrate.errors import Refused
from orchestrate.model import limits
from orchestrate.model.catalog import Catalog, Edit, Entry
from orchestrate.model.kinds import Kind
from orchestrate.model.records import Stored
from orchestrate.ports import Blobs, Delete, Key, Put, Table
from orchestrate.store import keys, rows

Snapshot = dict[str, str]
"""The digest of each kind's blob, by noun."""

_UNSETTLED = "unsettled"


class Head(Stored):
    """The row that names the current blob of each kind of definition."""

    revision: int = 0
    snapshot: Snapshot
    settled: Snapshot  # the last snapshot for which the schedules were updated


def unsettled(table: Table) -> list[str]:
    """Return the workspaces whose schedules have not yet been updated for the latest edits."""
    return [row.key.sort for row in rows.scan(table, _UNSETTLED, "")]


class CatalogStore:
    def __init__(self, table: Table, blobs: Blobs, workspace: str) -> None:
        self._table = table
        self._blobs = blobs
        self._workspace = workspace

    def head(self) -> Head:
        found = rows.get(self._table, Head, keys.catalog(self._workspace))
        return found or Head(snapshot={}, settled={})

    def at(self, snapshot: Snapshot) -> Catalog:
        """Return the catalogue as of a snapshot. Each kind's blob is read when first needed."""

        def load(kind: Kind) -> Mapping[str, Entry]:
            if kind.noun not in snapshot:
                return {}
            key = keys.snapshot(self._workspace, snapshot[kind.noun])
            return _read(self._blobs, key, kind)  # type: ignore[arg-type]  # hashed by identity

        return Catalog(load)

    def current(self) -> Catalog:
        return self.at(self.head().snapshot)

    def advance(self, head: Head, edits: Sequence[Edit], also: Sequence[Put]) -> None:
        """Store the edits. Raise `Conflict` if the catalogue has changed since `head` was read."""
        result, snapshot = self.at(head.snapshot).after(edits), dict(head.snapshot)
        for kind in {edit.kind for edit in edits}:
            if stored := [entry for entry in result.entries(kind).values() if entry.revision]:
                snapshot[kind.noun] = self._write(kind, stored)
            else:
                del snapshot[kind.noun]
        new_head = head.model_copy(update={"revision": head.revision + 1, "snapshot": snapshot})
        self._table.transact([*self._head_writes(head, new_head), *also])

    def mark_settled(self, head: Head) -> None:
        """Record that the schedules have been updated for the snapshot of `head`."""
        settled = head.model_copy(update={"settled": head.snapshot})
        self._table.transact([*self._head_writes(head, settled)])

    def run_index_write(self, target: Entry, run_id: str) -> Put:
        """Return the write that lists a new run under the stored definition that it runs."""
        return rows.put(
            keys.started(self._workspace, target.kind.noun, target.id, run_id), Stored()
        )

    def runs_of(self, targets: Iterable[Entry], before: str | None) -> Iterator[str]:
        """Return the ids of the runs of these definitions, newest first."""

        def ids(target: Entry) -> Iterator[str]:
            partition = keys.started(self._workspace, target.kind.noun, target.id, "").partition
            found = rows.scan(
                self._table, partition, "", after=before, page_size=100, descending=True
            )
            return (row.key.sort for row in found)

        return heapq.merge(*map(ids, targets), reverse=True)

    def _head_writes(self, old: Head, new: Head) -> Iterator[Put | Delete]:
        """Yield the write of the new head, and any change to the index of unsettled workspaces."""
        yield rows.put(keys.catalog(self._workspace), new)
        was_unsettled, is_unsettled = (head.settled != head.snapshot for head in (old, new))
        if was_unsettled != is_unsettled:
            key = Key(_UNSETTLED, self._workspace)
            yield rows.put(key, Stored()) if is_unsettled else Delete(key, 1)

    def _write(self, kind: Kind, entries: Iterable[Entry]) -> str:
        data = "\n".join(f"{at.id} {at.revision} {at.text}" for at in entries).encode()
        if len(data) > limits.CATALOG_BYTES:
            raise Refused(
                f"The stored {kind.plural} would pass the limit of "
                f"{limits.CATALOG_BYTES // limits.MIB} MiB. Delete some, or use another workspace."
            )
        digest = hashlib.sha256(data).hexdigest()
        self._blobs.put(keys.snapshot(self._workspace, digest), zlib.compress(data, 3))
        return digest


@lru_cache(maxsize=24)
def _read(blobs: Blobs, key: str, kind: Kind) -> Mapping[str, Entry]:
    with blobs.open(key) as stream:
        lines = zlib.decompress(stream.read()).decode().split("\n")
    parts = (line.split(" ", 2) for line in lines)
    return {id_: Entry(kind, id_, text, int(revision)) for id_, revision, text in parts}
