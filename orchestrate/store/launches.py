"""What the whole deployment's launches share: the rate's lanes, and the line for the quota."""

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
    key: Key
    run: RunRef
    step: str
    epoch: int


@retry_on_conflict
def book(
    table: Table, rate: int, now: datetime, index: int | None, chance: Callable[[], float]
) -> datetime:
    """The second of one launch. One that is not used is not given back."""
    lanes = {int(row.key.sort): rows.decode(_Lane, row) for row in rows.scan(table, _LANES, "")}
    free_at = {number: lane.free_at for number, lane in lanes.items()}
    booking = next_booking(free_at, rate, now, index, chance())
    version = lanes[booking.lane].version if booking.lane in lanes else 0
    booked = _Lane(version=version, free_at=booking.free_at)
    table.transact([rows.put(Key(_LANES, str(booking.lane)), booked)])
    return booking.at


def joining(run: RunRef, step: Step, now: datetime, *, spot: bool) -> Put:
    """A row of the step's own, at the back of the line."""
    key = Key(_line(spot), f"{keys.moment(now)}#{run.workspace}#{run.id}#{step.id}#{step.epoch}")
    return rows.put(key, Stored())


def places(table: Table, *, spot: bool) -> Iterator[Place]:
    for row in rows.scan(table, _line(spot), "", page_size=10):
        _, workspace, run, step, epoch = row.key.sort.split("#")
        yield Place(row.key, RunRef(workspace, run), step, int(epoch))


def remove_if_present(table: Table, place: Place) -> None:
    with suppress(Conflict):
        table.transact([Delete(place.key, 1)])


def _line(spot: bool) -> str:
    """Spot has a quota of its own."""
    return "launch-line#spot" if spot else "launch-line#on-demand"
