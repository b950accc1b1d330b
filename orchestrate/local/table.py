"""The table port on one SQLite file, with DynamoDB's limits."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from orchestrate.errors import DiskFull, Refused, Unavailable
from orchestrate.port_limits import check_key, check_query, check_transaction, row_bytes
from orchestrate.ports import PAGE_BYTES, Conflict, Delete, Key, Page, Put, Row

SCHEMA_VERSION = 1
BUSY_SECONDS = 60

# Not WITHOUT ROWID: bodies are large, and would then sit in the tree that every lookup walks.
_SCHEMA = """
CREATE TABLE records (
    pk TEXT NOT NULL, sk TEXT NOT NULL, version INTEGER NOT NULL, body TEXT NOT NULL,
    PRIMARY KEY (pk, sk)
)"""
_GET = "SELECT version, body FROM records WHERE pk = ? AND sk = ?"
_RANGE = (
    "SELECT sk, version, body FROM records"
    " WHERE pk = ? AND sk >= CAST(? AS TEXT) AND sk < CAST(? AS TEXT) ORDER BY sk"
)
_RANGE_DESCENDING = _RANGE + " DESC"
_INSERT = "INSERT INTO records VALUES (?, ?, 1, ?) ON CONFLICT DO NOTHING"
_UPDATE = (
    "UPDATE records SET version = version + 1, body = ? WHERE pk = ? AND sk = ? AND version = ?"
)
_DELETE = "DELETE FROM records WHERE pk = ? AND sk = ? AND version = ?"

_PERMISSIONS = "Check that the file and its folder can be read and written by this user."
_DAMAGED = "The file is damaged. Restore it from a backup, or move it away to start empty."
_REMEDIES = {
    sqlite3.SQLITE_FULL: "Free some space on the disk and try again.",
    sqlite3.SQLITE_IOERR: "Check that the disk is healthy and has free space, and try again.",
    sqlite3.SQLITE_READONLY: _PERMISSIONS,
    sqlite3.SQLITE_CANTOPEN: _PERMISSIONS,
    sqlite3.SQLITE_PERM: _PERMISSIONS,
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
    sqlite3.SQLITE_ERROR: _DAMAGED,
}


class SqliteTable:
    """A table in SQLite. Threads can share it, and many processes can open it at once.

    `on_commit` stands in for a DynamoDB stream. It gets the rows that a transaction put, on the
    committing thread and outside any lock, so calls from two threads can arrive in either order.
    `on_full` hears of each `DiskFull` before it is raised.
    """

    def __init__(
        self,
        path: Path,
        on_commit: Callable[[Sequence[Row]], None] | None = None,
        on_full: Callable[[DiskFull], None] = lambda _: None,
    ) -> None:
        self._path = path
        self._on_commit = on_commit
        self._on_full = on_full
        # Two connections, so that no read queues behind an fsync or another process's write.
        self._read_lock = threading.Lock()
        self._write_lock = threading.Lock()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with ExitStack() as opened:
                self._writer = opened.enter_context(closing(_connect(path)))
                self._create_schema()
                self._reader = _connect(path)
                opened.pop_all()
        except OSError as error:
            raise Unavailable(
                f"Cannot create the folder of the database {path}: {error.strerror}. "
                "Choose a folder that this user can write to, on a disk with free space."
            ) from error
        except sqlite3.Error as error:
            raise self._unavailable(error) from error

    def get(self, key: Key) -> Row | None:
        check_key(key)
        try:
            with self._read_lock:
                record = self._reader.execute(_GET, key).fetchone()
        except sqlite3.Error as error:
            raise self._unavailable(error) from error
        return Row(key, *record) if record else None

    def get_many(self, keys: Sequence[Key]) -> Mapping[Key, Row]:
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
        check_query(partition, prefix, after, limit)
        statement = _RANGE_DESCENDING if descending else _RANGE
        arguments = (partition, *_bounds(prefix, after, descending))
        rows: list[Row] = []
        size = 0
        try:
            # A cursor left open would pin its snapshot, and later reads would miss new commits.
            with self._read_lock, closing(self._reader.execute(statement, arguments)) as cursor:
                for sort, version, body in cursor:
                    key = Key(partition, sort)
                    size += row_bytes(key, body)
                    if size > PAGE_BYTES and rows:
                        return Page(rows, rows[-1].key.sort)
                    rows.append(Row(key, version, body))
                    if len(rows) == limit:
                        return Page(rows, sort)
        except sqlite3.Error as error:
            raise self._unavailable(error) from error
        return Page(rows, None)

    def transact(self, actions: Sequence[Put | Delete]) -> None:
        if not actions:
            return
        check_transaction(actions)
        with self.writing():
            for action in actions:
                self._apply(action)
        if self._on_commit and (rows := [put.row for put in actions if isinstance(put, Put)]):
            self._on_commit(rows)

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """Run the block as one transaction. Reads go on meanwhile, and no other writer does."""
        try:
            # The connection commits on the way out, or rolls back after any failure.
            with self._write_lock, self._writer:
                self._writer.execute("BEGIN IMMEDIATE")
                yield self._writer
        except sqlite3.Error as error:
            raise self._unavailable(error) from error

    def select(self, statement: str, *arguments: object) -> list[Any]:
        """Return the rows of a query on another table of the same file."""
        try:
            with self._read_lock:
                return self._reader.execute(statement, arguments).fetchall()
        except sqlite3.Error as error:
            raise self._unavailable(error) from error

    def close(self) -> None:
        with self._write_lock, self._read_lock:
            self._reader.close()
            self._writer.close()

    def _apply(self, action: Put | Delete) -> None:
        if isinstance(action, Delete):
            key = action.key
            cursor = self._writer.execute(_DELETE, (*key, action.version))
        elif action.row.version == 1:
            key = action.row.key
            cursor = self._writer.execute(_INSERT, (*key, action.row.body))
        else:
            key = action.row.key
            cursor = self._writer.execute(_UPDATE, (action.row.body, *key, action.row.version - 1))
        if cursor.rowcount != 1:
            raise Conflict(f"The row {tuple(key)} was changed by someone else. Read it again.")

    def _create_schema(self) -> None:
        # The version is checked first, so that a file with a newer schema is left untouched.
        version = self._schema_version()
        _enter_wal_mode(self._writer)
        if version == 0:
            with self._writer:
                self._writer.execute("BEGIN IMMEDIATE")
                # Another process may have created it while this one waited for the lock.
                if self._schema_version() == 0:
                    self._writer.execute(_SCHEMA)
                    self._writer.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")

    def _schema_version(self) -> int:
        version: int = self._writer.execute("PRAGMA user_version").fetchone()[0]
        if version > SCHEMA_VERSION:
            raise Refused(
                f"The database {self._path} has schema version {version}, and this Orchestrate "
                f"reads up to version {SCHEMA_VERSION}. Upgrade Orchestrate."
            )
        return version

    def _unavailable(self, error: sqlite3.Error) -> Unavailable:
        code = _result_code(error)
        if code == sqlite3.SQLITE_BUSY:
            return Unavailable(
                f"Another process has held the database {self._path} for {BUSY_SECONDS} seconds. "
                "Resume or stop that process, and try again."
            )
        remedy = _REMEDIES.get(code, "Restart Orchestrate and try again.")
        message = f"Cannot use the database {self._path}: {str(error).rstrip('.')}. {remedy}"
        if code not in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):  # a quota gives the second
            return Unavailable(message)
        self._on_full(full := DiskFull(message))
        return full


def _connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(
        path, timeout=BUSY_SECONDS, isolation_level=None, check_same_thread=False
    )
    try:
        connection.execute("PRAGMA synchronous = FULL")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def _enter_wal_mode(connection: sqlite3.Connection) -> None:
    # SQLite skips its busy timeout when two processes make this switch at the same moment.
    deadline = time.monotonic() + BUSY_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL").fetchall()
            return
        except sqlite3.OperationalError as error:
            if _result_code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.005)


def _result_code(error: sqlite3.Error) -> int:
    """Return SQLite's primary result code, or 0 if the Python module itself raised the error."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _bounds(prefix: str, after: str | None, descending: bool) -> tuple[bytes, bytes]:
    """Return the half-open range of sort keys to read. 0xFF sorts last, as UTF-8 never has it."""
    low = prefix.encode()
    high = low + b"\xff"
    if after is None:
        return low, high
    if descending:
        return low, min(high, after.encode())
    return max(low, after.encode() + b"\0"), high
