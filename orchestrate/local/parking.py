"""Which runs `serve` must look at, and when. A run that only waits is parked until it is due.

This is a second table in the SQLite file. Triggers keep it, so a write to a parked run makes it
due in the same transaction, whichever process or version of Orchestrate makes the write.
"""

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime

from orchestrate.local.table import SqliteTable
from orchestrate.model.records import RunRef

# `due` is a Unix time, or one of these. Runs that are due are taken in this order.
_ACTIVE = 0  # a process executes it, or did: each sweep checks
_CHANGED = 1
_UNSEEN = 2
_PAGE = 100

_MAKE_DUE = f"UPDATE parking SET due = {_CHANGED} WHERE due > {_CHANGED} AND run ="
_OF_A_RUN = f"WHEN new.pk GLOB 'run#*' BEGIN {_MAKE_DUE} substr(new.pk, 5); END"
_SCHEMA = (
    "CREATE TABLE parking (run TEXT PRIMARY KEY, due REAL NOT NULL) WITHOUT ROWID",
    "CREATE INDEX parking_by_due ON parking (due)",
    f"""CREATE TRIGGER run_begun AFTER INSERT ON records WHEN new.pk = 'unfinished'
        BEGIN INSERT OR IGNORE INTO parking VALUES (new.sk, {_ACTIVE}); END""",
    f"""CREATE TRIGGER run_changed AFTER UPDATE ON records
        WHEN new.pk GLOB 'workspace#*' AND new.sk GLOB 'run#*'
        BEGIN {_MAKE_DUE} substr(new.pk, 11) || substr(new.sk, 4); END""",
    f"CREATE TRIGGER row_of_run_added AFTER INSERT ON records {_OF_A_RUN}",
    f"CREATE TRIGGER row_of_run_changed AFTER UPDATE ON records {_OF_A_RUN}",
    f"INSERT INTO parking SELECT sk, {_UNSEEN} FROM records WHERE pk = 'unfinished'",
)
_EXISTS = "SELECT 1 FROM sqlite_master WHERE name = 'parking'"
_SET = "INSERT OR REPLACE INTO parking VALUES (?, ?)"
_REMOVE = """DELETE FROM parking WHERE run = ?1
    AND NOT EXISTS (SELECT 1 FROM records WHERE pk = 'unfinished' AND sk = ?1)"""
_NEXT_PAGE = f"""SELECT due, run FROM parking WHERE (due, run) > (?, ?) AND due <= ?
    ORDER BY due, run LIMIT {_PAGE}"""


class Parking:
    """A row for each run, from its creation until `serve` has seen its end."""

    def __init__(self, table: SqliteTable, left_behind: Iterable[RunRef]) -> None:
        """Create the table if it is missing, with the unfinished runs and those `left_behind`."""
        self._table = table
        if not table.select(_EXISTS):
            with table.writing() as database:
                if not database.execute(_EXISTS).fetchall():
                    for statement in _SCHEMA:
                        database.execute(statement)
                    database.executemany(_SET, ((_name(run), _UNSEEN) for run in left_behind))

    def active(self) -> Iterator[RunRef]:
        """Yield the runs that are not parked. Their process may have died."""
        return self._between(_ACTIVE, _ACTIVE)

    def due(self, now: datetime) -> Iterator[RunRef]:
        """Yield the parked runs that have changed, and then those whose time has come."""
        return self._between(_CHANGED, now.timestamp())

    def park(self, run: RunRef, idle_until: Callable[[], datetime | None]) -> bool:
        """Park the run until the time that `idle_until` returns, and return whether there is one.

        No process can write during that call, so no change is missed.
        """
        with self._table.writing() as database:
            if until := idle_until():
                _set(database, run, until.timestamp())
        return until is not None

    def activate(self, run: RunRef) -> None:
        with self._table.writing() as database:
            _set(database, run, _ACTIVE)

    def put_off(self, run: RunRef, now: datetime) -> None:
        """Put the run behind those that are already due."""
        with self._table.writing() as database:
            _set(database, run, now.timestamp())

    def remove(self, run: RunRef) -> None:
        """Forget a run that has ended, unless it has been retried meanwhile."""
        with self._table.writing() as database:
            database.execute(_REMOVE, [_name(run)])

    def _between(self, first: float, last: float) -> Iterator[RunRef]:
        after = (first, "")
        while page := self._table.select(_NEXT_PAGE, *after, last):
            yield from (RunRef(*name.split("#")) for _, name in page)
            after = page[-1]


def _set(database: sqlite3.Connection, run: RunRef, due: float) -> None:
    database.execute(_SET, (_name(run), due))


def _name(run: RunRef) -> str:
    return f"{run.workspace}#{run.id}"
