"""Store what all launches of a deployment share: rate bookings and the queue for the quota."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from orchestrate.model.records import RunRef, Step, Stored
from orchestrate.ports import Conflict, Delete, Key, Put, Table
from orchestrate.rules.assignment.launch_rate import next_booking
from orchestrate.store import keys, rows
from orchestrate.store.conflicts import retry_on_conflict

_LANES = "launch-lanes"


class _Lane(Stored):
    free_at: float


class Place(NamedTuple):
    """One step's place in the queue for the quota."""

    key: Key
    run: RunRef
    step: str
    epoch: int


@retry_on_conflict
def book(
    table: Table, rate: int, now: datetime, index: int | None, chance: Callable[[], float]
) -> datetime:
    """Book one launch under the rate limit and return its time. An unused booking is lost."""
    lanes = {int(row.key.sort): rows.decode(_Lane, row) for row in rows.scan(table, _LANES, "")}
    free_at = {number: lane.free_at for number, lane in lanes.items()}
    booking = next_booking(free_at, rate, now, index, chance())
    version = lanes[booking.lane].version if booking.lane in lanes else 0
    booked = _Lane(version=version, free_at=booking.free_at)
    table.transact([rows.put(Key(_LANES, str(booking.lane)), booked)])
    return booking.at


def enqueue_write(run: RunRef, step: Step, now: datetime, *, spot: bool) -> Put:
    """Return the write that puts a step at the back of the queue, in a row of its own."""
    key = Key(
        _queue_partition(spot),
        f"{keys.moment(now)}#{run.workspace}#{run.id}#{step.id}#{step.epoch}",
    )
    return rows.put(key, Stored())


def places(table: Table, *, spot: bool) -> Iterator[Place]:
    """Yield the places in the queue, oldest first."""
    for row in rows.scan(table, _queue_partition(spot), "", page_size=10):
        _, workspace, run, step, epoch = row.key.sort.split("#")
        yield Place(row.key, RunRef(workspace, run), step, int(epoch))


def remove_if_present(table: Table, place: Place) -> None:
    with suppress(Conflict):
        table.transact([Delete(place.key, 1)])


def _queue_partition(spot: bool) -> str:
    """Return the queue's partition. Spot capacity has its own quota, and so its own queue."""
    return "launch-line#spot" if spot else "launch-line#on-demand"
