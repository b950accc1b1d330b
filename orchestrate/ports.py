"""The interfaces (ports) through which the engine uses storage, timers and containers.

`local` and `aws` supply the adapters that implement them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import IO, Any, Literal, NamedTuple, Protocol
from urllib.parse import quote

from orchestrate.errors import OrchestrateError, Unavailable
from orchestrate.model.definitions import Container

# DynamoDB's limits. Every table adapter enforces them, so what fits on a laptop fits on AWS.
ROW_BYTES = 400 * 1024
PARTITION_KEY_BYTES = 2048
SORT_KEY_BYTES = 1024
TRANSACTION_ACTIONS = 100
TRANSACTION_BYTES = 4 * 1024 * 1024
PAGE_BYTES = 1024 * 1024


class Key(NamedTuple):
    partition: str
    sort: str


@dataclass(frozen=True)
class Row:
    """One table row. `version` starts at 1 and rises with each write, for optimistic locking."""

    key: Key
    version: int
    body: str


@dataclass(frozen=True)
class Put:
    """Write `row` if the stored version is one less. Version 1 means that there is no row yet."""

    row: Row


@dataclass(frozen=True)
class Delete:
    """Remove the row if it has this version."""

    key: Key
    version: int


@dataclass(frozen=True)
class Page:
    """One page of a query's rows, in key order.

    While `after` is set there may be more pages, even if `rows` is empty.
    """

    rows: Sequence[Row]
    after: str | None


class Conflict(OrchestrateError):
    """Another writer changed a row first, so none of the transaction was applied. Read again."""


class OverLimit(OrchestrateError):
    """A row or a transaction is larger than DynamoDB takes, or names one row twice."""


class Table(Protocol):
    """A store of versioned rows with transactions, modelled on DynamoDB.

    Reads are strongly consistent. A store that is down or full raises `Unavailable`.
    """

    def get(self, key: Key) -> Row | None: ...

    def get_many(self, keys: Sequence[Key]) -> Mapping[Key, Row]:
        """Return the rows that exist. Any number of keys may be given."""

    def query(
        self,
        partition: str,
        prefix: str,
        *,
        after: str | None = None,
        limit: int | None = None,
        descending: bool = False,
    ) -> Page:
        """Return a page of rows whose sort key starts with `prefix`, continuing past `after`."""

    def transact(self, actions: Sequence[Put | Delete]) -> None:
        """Apply all of the actions, durably, or none."""


class Blobs(Protocol):
    """A store of files by key, modelled on S3.

    Keys are paths with '/' between their parts. A blob appears whole or not at all.
    """

    def put(self, key: str, data: bytes) -> None: ...

    def put_file(self, key: str, file: IO[bytes]) -> None:
        """Store the file from its current position to its end, without holding it in memory."""

    def open(self, key: str) -> IO[bytes]:
        """Return a stream of the blob, which the caller closes. Raises `NotFound`."""

    def size(self, key: str) -> int | None:
        """Return the blob's size in bytes, or None if there is no such blob."""


@dataclass(frozen=True)
class Upload:
    """Where to PUT some content, and the headers to send with it."""

    url: str
    headers: Mapping[str, str]


def attachment(name: str) -> str:
    """Return the Content-Disposition that makes a browser save a reply instead of rendering it."""
    return f"attachment; filename*=UTF-8''{quote(name, safe='', errors='replace')}"


class Transfers(Protocol):
    """Signs URLs for blobs too large to pass through the API. A URL is valid for 15 minutes."""

    def download(self, key: str, name: str | None = None) -> str:
        """Return a URL that serves the blob, as an attachment if `name` is given."""

    def upload(self, key: str, size: int, sha256: str) -> Upload:
        """Return a URL that accepts only content of this size and hexadecimal SHA-256 digest."""


class Undecryptable(Unavailable):
    """A secret is stored, but the key at hand does not decrypt it."""


class Secrets(Protocol):
    """A store of texts of up to 64 KiB, encrypted at rest. The caller validates names."""

    def put(self, workspace: str, name: str, value: str) -> None: ...

    def get(self, workspace: str, name: str) -> str | None:
        """Return the secret's value, or None if there is none. May raise `Undecryptable`."""

    def delete(self, workspace: str, name: str) -> None:
        """Delete the secret. A missing secret is not an error."""


class Bus(Protocol):
    """Publishes events to subscribers outside Orchestrate."""

    def publish(self, events: Sequence[Mapping[str, Any]]) -> None:
        """Publish any number of events, each with a `type`.

        Raises `Unavailable` unless all were accepted.
        """


class Timer(NamedTuple):
    """A request to check a schedule at the time `at`."""

    workspace: str
    schedule: str
    at: datetime


class Timers(Protocol):
    """One-shot timers for schedules.

    A timer may fire late, twice, or after it was disarmed, so the table decides what is due.
    """

    def arm(self, timer: Timer) -> None:
        """Set the timer to fire at its time, or soon if that has passed. Safe to repeat."""

    def disarm(self, timer: Timer) -> None:
        """Cancel the timer. A timer that is not armed is not an error."""


Machine = Literal["chain", "group", "task"]


class Executions(Protocol):
    """Starts and resumes executions of the state machines."""

    def start(self, machine: Machine, name: str, payload: Mapping[str, Any]) -> None:
        """Start an execution, unless one of this name was started before."""

    def wake(self, token: str, payload: Mapping[str, Any]) -> None:
        """Resume the execution that waits on this task token. An unused token is ignored.

        If `payload` has an `Error` and a `Cause`, the wait ends in that error. A Catch then
        branches on it, which saves the state transition that a Choice would cost.
        """


@dataclass(frozen=True)
class Lease:
    """The right to work on one step. A later launch of the step has a higher epoch."""

    workspace: str
    run: str
    step: str
    epoch: int
    token: str = field(default="", compare=False, repr=False)
    """Authenticates a remote runner to the API. It is the same for every launch of a lease."""


class NoCapacity(OrchestrateError):
    """Nothing was launched, because of a lack of capacity or a rate limit. A retry may work."""


class QuotaReached(NoCapacity):
    """Nothing can be launched until another container has stopped."""


class CannotLaunch(OrchestrateError):
    """Nothing was launched, and asking again will not help. The message gives the remedy."""


@dataclass(frozen=True)
class Stopped:
    """Why a container ended, as its back end saw it."""

    lease: Lease
    reason: str
    remedy: str = ""
    final: bool = False  # another attempt would end the same way


class Volumes(Protocol):
    """Deletes volumes. The containers adapter creates each one when a launch first needs it."""

    def discard_volumes(self, workspace: str, run: str) -> None:
        """Delete the volumes that last for this run only, if it has any. Safe to repeat."""

    def discard_workspace_volumes(self, workspace: str) -> None:
        """Delete a deleted workspace's own volumes, so that its name gets empty ones next."""


class Containers(Protocol):
    """Starts, stops and lists the containers in which attempts run."""

    def launch(self, lease: Lease, container: Container) -> str:
        """Start a runner for this lease and return its container's id.

        Repeated calls for one lease start only one runner. Raises `NoCapacity` or `CannotLaunch` if
        nothing was started. After any other error the runner may have started.
        """

    def stop(self, container_id: str) -> bool:
        """Tell the container to stop, and return whether it may still be running.

        Its command gets a grace period, which is not waited for. An unknown container is no error.
        """

    def running(self) -> Mapping[str, Lease]:
        """Return the lease of each container not yet stopped, by id. The answer may be stale."""
