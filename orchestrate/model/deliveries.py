"""Webhook traffic: the replies to inbound calls, and the deliveries of outbound events."""

from typing import Literal

from pydantic import AwareDatetime

from orchestrate.model.records import Record, Stored
from orchestrate.model.views import Moment, RunSummary


class Received(Record):
    status: Literal["started", "duplicate", "ping"]
    run: str | None = None


class Triggered(Record):
    """The runs that an event started, and why any other target did not start."""

    runs: list[RunSummary]
    refusals: list[str]  # why some targets could not start


class Delivery(Stored):
    """One event for one outbound webhook. It is deleted once it has arrived."""

    id: str  # the message's id, which stays the same in every attempt
    workspace: str
    webhook: str
    run: str
    cursor: int
    event: str  # the event's type
    attempts: int = 0
    error: str | None = None
    created_at: AwareDatetime
    next_attempt_at: AwareDatetime | None  # None once it has been given up


class DeliveryView(Record):
    """An event that an outbound webhook has not delivered."""

    id: str
    webhook: str
    run: str
    event: str
    state: Literal["pending", "failed"]
    attempts: int
    error: str | None
    created_at: Moment
    next_attempt_at: Moment | None
