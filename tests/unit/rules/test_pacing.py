from collections import Counter
from datetime import UTC, datetime

import pytest

from orchestrate.rules.assignment.launch_rate import next_booking, next_second


def at(seconds):
    return datetime.fromtimestamp(seconds, UTC)


@pytest.mark.parametrize(
    ("free_at", "rate", "chance", "booking"),
    [
        ({}, 2, 0, (100, 0, 101)),
        ({}, 2, 0.99, (100, 1, 101)),
        ({0: 7, 1: 101}, 2, 0.99, (100, 0, 101)),  # time that went unused is not saved up
        ({0: 103, 1: 102}, 2, 0, (102, 1, 103)),
        ({0: 101, 1: 100}, 1, 0, (101, 0, 102)),  # a lane from when the rate was higher
        ({0: 100.5}, 40, 0, (100, 0, 101)),
    ],
)
def test_a_launch_gets_the_first_second_with_room(free_at, rate, chance, booking):
    second, lane, then = booking
    assert next_booking(free_at, rate, at(100.7), None, chance) == (at(second), lane, then)


@pytest.mark.parametrize(("free_at", "lane"), [({}, 3), ({3: 101}, 0)])
def test_an_item_takes_the_lane_of_its_index_if_that_is_as_early(free_at, lane):
    assert next_booking(free_at, 20, at(100), 43, 0).lane == lane


@pytest.mark.parametrize("rate", [1, 7, 20, 21, 30, 40, 50, 60, 80])
def test_a_crowd_fills_each_second_to_the_rate(rate):
    free_at, seconds = {}, Counter()
    for number in range(3 * rate):
        booking = next_booking(free_at, rate, at(100), None, number * 0.37 % 1)
        free_at[booking.lane] = booking.free_at
        seconds[booking.at] += 1
    assert seconds == {at(second): rate for second in (100, 101, 102)}


@pytest.mark.parametrize("now", [100, 100.999])
def test_the_next_second_is_a_whole_one(now):
    assert next_second(at(now)) == at(101)
