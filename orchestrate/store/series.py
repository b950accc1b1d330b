"""Store each schedule's series and firings, with an index of all schedules by next time."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from orchestrate.model.firings import Firing, Series, StoredFiring
from orchestrate.model.records import Stored
from orchestrate.ports import Delete, Key, Put, Table, Timer
from orchestrate.store import rows

FIRINGS_KEPT = 1000

_DUE = "due"
_FIRINGS = "firing#"
_PAGE = 100


def get_series(table: Table, workspace: str, schedule: str) -> Series | None:
    return rows.get(table, Series, _key(workspace, schedule))


def all_series(table: Table, workspace: str) -> Iterator[Series]:
    return (rows.decode(Series, row) for row in rows.scan(table, *_key(workspace, "")))


def timer_of(series: Series | None) -> Timer | None:
    """Return the timer that the series needs, or None if nothing is due in future."""
    return Timer(series.workspace, series.id, series.due_at) if series and series.due_at else None


def save_series(
    table: Table, old: Series | None, new: Series, firings: Sequence[Firing] = ()
) -> Series:
    """Store the series, its new firings and its index entry, and return it as stored.

    One transaction writes all three, so the index cannot disagree with the series.
    """
    counted = new.model_copy(update={"firings": new.firings + len(firings)})
    actions: list[Put | Delete] = [rows.put(_key(new.workspace, new.id), counted)]
    for number, firing in enumerate(firings, new.firings):
        actions.append(rows.put(_firing_key(new, number), StoredFiring(firing=firing)))
        if number >= FIRINGS_KEPT:
            actions.append(Delete(_firing_key(new, number - FIRINGS_KEPT), 1))
    table.transact(actions + _index_writes(timer_of(old), timer_of(new)))
    return rows.next_version(counted)


def remove_series(table: Table, series: Series) -> None:
    delete = Delete(_key(series.workspace, series.id), series.version)
    table.transact([delete, *_index_writes(timer_of(series), None)])
    # If a crash leaves some firings behind, nothing ever reads them.
    while found := table.query(_firings_partition(series), _FIRINGS, limit=_PAGE).rows:
        table.transact([Delete(row.key, row.version) for row in found])


def newest_firings(table: Table, series: Series, limit: int) -> list[Firing]:
    page = table.query(_firings_partition(series), _FIRINGS, limit=limit, descending=True)
    return [rows.decode(StoredFiring, row).firing for row in page.rows]


def soonest_first(table: Table) -> Iterator[Timer]:
    """Yield the timers of all workspaces, soonest first.

    They are read a page at a time, so a caller that stops early pays little.
    """
    for row in rows.scan(table, _DUE, "", page_size=_PAGE):
        at, workspace, schedule = row.key.sort.split("#", 2)
        yield Timer(workspace, schedule, datetime.fromisoformat(at))


def _index_writes(old: Timer | None, new: Timer | None) -> list[Put | Delete]:
    actions: list[Put | Delete] = []
    if old and old != new:
        actions.append(Delete(_due_key(old), 1))
    if new and old != new:
        actions.append(rows.put(_due_key(new), Stored()))
    return actions


def _key(workspace: str, schedule: str) -> Key:
    return Key(f"series#{workspace}", schedule)


def _firings_partition(series: Series) -> str:
    return f"firings#{series.workspace}#{series.token}"


def _firing_key(series: Series, number: int) -> Key:
    return Key(_firings_partition(series), f"{_FIRINGS}{number:012d}")


def _due_key(timer: Timer) -> Key:
    return Key(_DUE, f"{timer.at.astimezone(UTC).isoformat()}#{timer.workspace}#{timer.schedule}")
