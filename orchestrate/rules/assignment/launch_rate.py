"""In which second a container may be launched, under a limit on launches a second.

The rate is split between lanes, each a row of its own, so that launches seldom write the same one.
"""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import NamedTuple

_MOST_LANES = 20


class Booking(NamedTuple):
    at: datetime  # a whole second, since a Wait state on AWS drops the fraction
    lane: int
    free_at: float  # the lane's, afterwards


def next_booking(
    free_at: Mapping[int, float], rate: int, now: datetime, index: int | None, chance: float
) -> Booking:
    """`free_at` has a Unix time for each lane that was ever used. `chance` lies in [0, 1).

    A foreach's items book at the same moment, so each first tries the lane of its `index`.
    """
    second, lanes = math.floor(now.timestamp()), min(rate, _MOST_LANES)
    starts = [max(free_at.get(lane, 0), second) for lane in range(lanes)]
    first = math.floor(min(starts))
    open_then = [lane for lane, start in enumerate(starts) if start < first + 1]
    if index is None or (lane := index % lanes) not in open_then:
        lane = open_then[int(chance * len(open_then))]
    # Whole launches, or all lanes would spend their fractions in the same second.
    share = rate // lanes + (lane < rate % lanes)
    taken = round((starts[lane] - first) * share) + 1
    return Booking(datetime.fromtimestamp(first, UTC), lane, first + taken / share)


def next_second(now: datetime) -> datetime:
    return datetime.fromtimestamp(math.floor(now.timestamp()) + 1, UTC)
