"""Repeat a read and a write until no other writer comes between them."""

import functools
import random
import time
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from orchestrate.errors import Unavailable
from orchestrate.ports import Conflict

P = ParamSpec("P")
R = TypeVar("R")

_TRIES = 30
_LONGEST_PAUSE = 0.5


def retry_on_conflict(attempt: Callable[P, R]) -> Callable[P, R]:
    """Decorate a function that reads, decides and writes, to repeat it on `Conflict`.

    The pauses are random and grow. Raise `Unavailable` when the tries are used up.
    """

    @functools.wraps(attempt)
    def retrying(*args: P.args, **kwargs: P.kwargs) -> R:
        for tries in range(_TRIES):
            began = time.monotonic()
            try:
                return attempt(*args, **kwargs)
            except Conflict:
                # Other writers take about as long as this try, so a shorter pause collides again.
                took = max(time.monotonic() - began, 0.0005)
                time.sleep(random.uniform(0, min(took * 2 ** (tries + 1), _LONGEST_PAUSE)))
        raise Unavailable("The store is too busy with this run. Try again.")

    return retrying
