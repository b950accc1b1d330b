"""A schedule's stored state, the history of its firings, and its status as users see it."""

from enum import StrEnum

from pydantic import AwareDatetime

from orchestrate.model.definitions import Timing
from orchestrate.model.records import Record, Stored


class FiringOutcome(StrEnum):
    """Whether one of a schedule's times started a run."""

    STARTED = "started"
    SKIPPED = "skipped"
    MISSED = "missed"
    FAILED = "failed_to_start"


class Firing(Record):
    """What became of one of a schedule's times."""

    at: AwareDatetime  # the nominal time
    through: AwareDatetime | None = None  # it stands for every time from `at` to this one
    outcome: FiringOutcome
    run: str | None = None
    reason: str | None = None
    recorded_at: AwareDatetime


class PendingStart(Record):
    """A run that a schedule has decided to start, and that may not exist yet.

    Any process that finds this record may start the run, with the same result.
    """

    at: AwareDatetime
    after: tuple[str, ...] = ()  # the runs that it waits for
    replaces: tuple[str, ...] = ()  # the runs that it cancels


class Series(Stored):
    """The stored state of one schedule: its next time, whether it is paused, and its runs."""

    workspace: str
    id: str
    token: str  # distinguishes it from an earlier schedule of the same id
    timing: Timing
    since: AwareDatetime  # when these times were stored
    paused: bool = False
    written_pause: bool | None = None  # the definition's `paused`, when it was last stored
    next_at: AwareDatetime | None = None
    owed: PendingStart | None = None
    runs: tuple[str, ...] = ()  # the runs that it started and has not yet seen end
    firings: int = 0  # how many were ever recorded

    @property
    def due_at(self) -> AwareDatetime | None:
        if self.owed:
            return self.owed.at
        return None if self.paused else self.next_at


class StoredFiring(Stored):
    firing: Firing


class ScheduleStatus(Record):
    """A schedule's next time, and its latest firings."""

    id: str
    paused: bool
    next_at: AwareDatetime | None  # null while it is paused, and after its last time
    firings: list[Firing]  # newest first
