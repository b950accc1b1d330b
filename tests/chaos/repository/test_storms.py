"""CHAOS_REPOSITORY_SEEDS=FIRST:LAST chooses the seeds, and a failure's name has its own."""

import os

import pytest

from tests.chaos.repository.checks import check
from tests.chaos.repository.storm import RepositoryStorm

SEEDS = range(*map(int, os.environ.get("CHAOS_REPOSITORY_SEEDS", "0:100").split(":")))
pytestmark = pytest.mark.usefixtures("unhurried")


def weather(seed):
    with RepositoryStorm.blown(seed) as storm:
        check(storm)
    return storm


@pytest.mark.parametrize("seed", SEEDS)
def test_every_step_begins_at_the_right_work_and_none_is_lost(seed):
    weather(seed)
