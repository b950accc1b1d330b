"""Health checks, for monitors and load balancers."""

import logging
from typing import Literal

from orchestrate.api.callers import Anyone, Caller, TokenKind
from orchestrate.api.routing import Routes
from orchestrate.errors import Unavailable
from orchestrate.model.agent_tasks import Camel
from orchestrate.model.records import Record
from orchestrate.model.views import Moment
from orchestrate.rules.attempts.deadlines import swept_lately
from orchestrate.store.sweeps import LastPass, last_pass

routes = Routes("health", prefix="")

logger = logging.getLogger(__name__)


class Health(Record):
    status: Literal["ok"]


class Cycles(Camel):
    active: bool
    last_cycle: Moment
    cycle_count: int


class CoordinatorHealth(Camel):
    status: Literal["healthy"]
    coordinator: Cycles
    database: Literal["connected"]


@routes.add("GET", "/health", TokenKind.ANYONE)
def get_health(caller: Anyone) -> Health:
    """Check that the table can be read."""
    _last_pass(caller)
    return Health(status="ok")


@routes.add("GET", "/health/coordinator", TokenKind.ANYONE)
def get_coordinator_health(caller: Anyone) -> CoordinatorHealth:
    """Check that a sweep has passed over every run in the last three minutes."""
    last = _last_pass(caller)
    if not (last and swept_lately(last.at, caller.services.clock())):
        since = f"since {last.at:%Y-%m-%dT%H:%M:%SZ}" if last else "yet"
        raise Unavailable(
            f"No sweep has finished {since}, so deadlines are not enforced. "
            "Read the log of `serve`, or of the sweeper function."
        )
    cycles = Cycles(active=True, last_cycle=last.at, cycle_count=last.version)
    return CoordinatorHealth(status="healthy", coordinator=cycles, database="connected")


def _last_pass(caller: Caller) -> LastPass | None:
    try:
        return last_pass(caller.services.table)
    except Exception as error:
        # The cause may name paths and accounts, and anyone may ask.
        logger.error("The table cannot be read: %s", error, exc_info=True)
        raise Unavailable("The table cannot be read. The server's log says why.") from error
