"""Book the second in which a container may be launched, under a limit on launches per second.

The rate is split between lanes. Each lane is a row of its own, so that concurrent launches seldom
write the same row.
"""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import NamedTuple

_MOST_LANES = 20


class Booking(NamedTuple):
    at: datetime  # a whole second, since a Wait state on AWS drops the fraction
    lane: int
    free_at: float  # the Unix time at which the lane is free after this booking


def next_booking(
    free_at: Mapping[int, float], rate: int, now: datetime, index: int | None, chance: float
) -> Booking:
    """Book a launch in the earliest second in which some lane has room.

    `free_at` has a Unix time for each lane that was ever used, and `chance` is a random number in
    [0, 1). A foreach's items book at the same moment, so each first tries the lane of its `index`.
    """
    second, lanes = math.floor(now.timestamp()), min(rate, _MOST_LANES)
    starts = [max(free_at.get(lane, 0), second) for lane in range(lanes)]
    earliest = math.floor(min(starts))
    open_lanes = [lane for lane, start in enumerate(starts) if start < earliest + 1]
    if index is None or (lane := index % lanes) not in open_lanes:
        lane = open_lanes[int(chance * len(open_lanes))]
    # Each lane's rate is a whole number, or all lanes would spend their fractions in one second.
    lane_rate = rate // lanes + (lane < rate % lanes)
    taken = round((starts[lane] - earliest) * lane_rate) + 1
    return Booking(datetime.fromtimestamp(earliest, UTC), lane, earliest + taken / lane_rate)


def next_second(now: datetime) -> datetime:
    return datetime.fromtimestamp(math.floor(now.timestamp()) + 1, UTC)
