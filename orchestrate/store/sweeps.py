"""Store the time of the last full sweep, and each workspace's log of what sweeps did."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from pydantic import AwareDatetime

from orchestrate.model.agent_tasks import LogEntry
from orchestrate.model.records import Stored
from orchestrate.ports import Delete, Key, Table
from orchestrate.store import keys, rows
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.ids import id_prefix, new_id

_LAST = Key("sweeps", "last")
_KEPT_FOR = timedelta(days=30)


class LastPass(Stored):
    """The latest sweep of all runs. Its `version` counts the sweeps."""

    at: AwareDatetime
    instance: str


class _Logged(Stored):
    entry: LogEntry


def last_pass(table: Table) -> LastPass | None:
    return rows.get(table, LastPass, _LAST)


@retry_on_conflict
def record_pass(table: Table, at: datetime, instance: str) -> None:
    before = last_pass(table)
    latest = LastPass(version=before.version if before else 0, at=at, instance=instance)
    table.transact([rows.put(_LAST, latest)])


@retry_on_conflict
def add_to_log(table: Table, workspace: str, entry: LogEntry) -> None:
    """Add an entry and delete a few expired ones, so the log needs no separate cleanup."""
    partition, cutoff = keys.sweep_log_partition(workspace), id_prefix(entry.created_at - _KEPT_FOR)
    old = [row for row in table.query(partition, "", limit=5).rows if row.key.sort < cutoff]
    added = rows.put(Key(partition, new_id(entry.created_at)), _Logged(entry=entry))
    table.transact([added, *(Delete(row.key, row.version) for row in old)])


def read_log(table: Table, workspace: str, before: str | None) -> Iterator[tuple[str, LogEntry]]:
    """Return the log's entries, newest first, each with its cursor."""
    found = rows.scan(
        table, keys.sweep_log_partition(workspace), "", after=before, page_size=100, descending=True
    )
    return ((row.key.sort, rows.decode(_Logged, row).entry) for row in found)
