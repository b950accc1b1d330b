"""The slots of an agent or a container, and the steps that wait for one."""

from typing import Literal

from pydantic import AwareDatetime, Field

from orchestrate.model.records import Record, Stored, Ticket

# The priority of a step that wants a slot back, such as a parent that waited for a sub-agent.
# It goes ahead of every step that has yet to start, since its container is already paid for.
RETURNING = 99


class Heartbeat(Record):
    """The latest heartbeat of an outside agent."""

    at: AwareDatetime
    status: Literal["healthy", "degraded"]
    memory_mb: float | None
    cpu_percent: float | None


class Waiting(Stored):
    """A ticket in a pool's queue."""

    ticket: Ticket


class Pool(Stored):
    """The slots of one agent or container: who holds them, and who is first in each lane."""

    workspace: str
    id: str  # "agent:ID" or "container:ID"
    holders: tuple[str, ...] = ()  # the names of the tickets that hold a slot
    heads: dict[str, Ticket] = Field(default_factory=dict)  # by lane
    waiting: int = 0
    closed: str | None = None  # why its agent was terminated
    heartbeat: Heartbeat | None = None

    def takes(self, ticket: Ticket) -> bool:
        """Return whether the pool accepts the ticket.

        A closed pool still accepts a returning parent, whose attempt could otherwise never finish.
        """
        return self.closed is None or ticket.priority == RETURNING
