"""The stored state of a run's control flow: ledgers, foreach tallies and receipts.

A scope is the top level of a workflow, one foreach item, or one plan. Its items are its tasks and
groups, and an item's position is its index in the scope's graph. A turn is one pass of a goto loop
over an item, counted from 1. A round is one retry of the run, and is 0 before any retry.

Each scope has one `Ledger`. `rules/flow/scope_flow.py` computes the ledger's next `Progress` and
the `Effect`s to carry out, and those effects are stored in a `Receipt`.
"""

import base64
import sys
import zlib
from array import array
from collections.abc import Iterable
from enum import IntEnum
from typing import Annotated, Any, NamedTuple

from pydantic import AwareDatetime, Field, PlainSerializer, PlainValidator

from orchestrate.model.records import Record, Stored, Value


class Mark(IntEnum):
    """The state of an item in its current turn. The numbers are stored, so never change them.

    A task goes from WAITING to RUNNING to a final mark. A group goes from WAITING through RUNNING,
    OPEN and JOINING to a final mark. Final marks have the highest numbers, which
    `scope_flow.is_over` relies on.
    """

    WAITING = 0
    HELD = 1  # ready, but its group is at max_concurrency
    RUNNING = 2  # for a group: started, but its children are not yet released
    JUMPED = 3  # a goto that loops back, until the new turn begins
    # Groups only. A skipped group still waits for its children, since a pointer may lead to one.
    OPEN = 4  # its children are released
    ENTERED = 5  # a child runs, although the group itself was not started in this turn
    BYPASSED = 6  # skipped, and waiting for its children to be decided
    ABANDONED = 7  # bypassed because of a failure
    JOINING = 8  # all of its children have ended, and its own step has yet to end
    # Final marks.
    COMPLETED = 16
    DECLINED = 17  # completed without branching: a false condition, or a goto at its limit
    TOLERATED = 18  # failed, with allow_failure
    FAILED = 19
    SKIPPED = 20
    BLOCKED = 21  # cancelled, or skipped because of that or a failure, which it passes on
    DORMANT = 22  # cannot be reached from the run's start


class Decision(IntEnum):
    """Whether an item was started in its current turn, or why not. The numbers are stored.

    The mark is not enough: a group's mark is overwritten when the group is entered or ends, and a
    loop that leads back inside the group needs the original decision.
    """

    NONE = 0  # not decided yet, or skipped because nothing led to it
    STARTED = 1
    BLOCKED = 2  # skipped because of a failure
    JUMPED_OVER = 3  # skipped by a forward goto


class Action(IntEnum):
    """What the engine must do after a change to a ledger or a tally. The numbers are stored."""

    START = 0  # create the item's step and run it
    SKIP = 1  # record the item's step as skipped
    JOIN = 2  # finish a group, since all of its children have ended
    SUPERSEDE = 3  # close an open group's step, since a new turn starts the group again
    BEGIN_ITEM = 4  # begin a foreach item; the effect's position is the item's index
    END_SCOPE = 5  # finish the run or the foreach item, since every mark is final
    JOIN_ITEMS = 6  # finish a foreach, since all of its items have ended
    CONFIRM = 7  # tell the ledger that the skips before this effect have been recorded
    RESUME = 8  # start a foreach again, for only some of its items


class Effect(NamedTuple):
    """One action for the engine to carry out, with the item and the turn that it applies to."""

    action: Action
    position: int = 0
    turn: int = 0


def _pack(numbers: list[int]) -> str:
    words = array("I", numbers)
    if sys.byteorder == "big":
        words.byteswap()
    return base64.b64encode(zlib.compress(words, 1)).decode()


def _unpack(value: Any) -> list[int]:
    if not isinstance(value, str):
        return list(value)
    words = array("I", zlib.decompress(base64.b64decode(value)))
    if sys.byteorder == "big":
        words.byteswap()
    return words.tolist()


# A list of integers that is stored compressed, so that a scope of 10,000 items is a row of
# a few kilobytes.
Numbers = Annotated[list[int], PlainValidator(_unpack), PlainSerializer(_pack, when_used="json")]


class Progress(Record):
    """The whole control-flow state of one scope.

    The first four lists have one entry for each item, indexed by its position in the graph.
    """

    marks: Numbers  # each a `Mark`
    decisions: Numbers  # each a `Decision`
    turns: Numbers  # each item's current turn
    ended_in: Numbers  # the latest turn in which each item ended, or 0
    jumps: dict[int, int] = Field(default_factory=dict)  # how often each goto has looped back
    # By item: the gotos that jumped to it or into it, each as (position, turn of the jump).
    summons: dict[int, list[tuple[int, int]]] = Field(default_factory=dict)
    recent: list[int] = Field(default_factory=list)  # the items that ended last, oldest first
    unconfirmed: int = 0  # batches of skips whose steps may not be written yet
    cancelled: list[int] = Field(default_factory=list)  # cancelled by a person, and marked BLOCKED
    first_failure: tuple[int, int] | None = None  # position and turn


class Origin(Record):
    """Where a nested scope comes from: the foreach item, or the plan, that it runs for."""

    scope: str  # the scope that contains the foreach
    foreach: str  # the id of the foreach's step
    position: int  # the foreach's position in that scope
    plan: Value | None = None  # the scope's workflow, if a planner wrote it
    template: str | None  # the template's id; None for the top level of a plan
    number: int  # which of its foreach's scopes this is
    index: int | None
    item: Value | None
    handed: Value  # the value that the template reads as `result`
    # The artifacts that the scope starts with: the foreach's own, and the previous item's.
    relayed: tuple[Value, ...] = ()
    work: Value | None = None  # the `Handover` that it starts with, if the run has a repository


class Ledger(Stored):
    """The stored row of one scope. The top-level scope has no `origin`."""

    scope: str
    origin: Origin | None
    progress: Progress
    round: int = 0
    updated_at: AwareDatetime


class Tally(Stored):
    """Which of a foreach's items have begun, and which of those are still running."""

    size: int
    round: int = 0
    only: Numbers | None = None  # the items of this round, if not all
    cancelled: bool = False  # a step of one of its items was cancelled
    begun: int = 0  # how many of this round's items have begun
    open: Numbers = Field(default_factory=list)  # the indexes of items begun and not ended


class StepQuota(Stored):
    """A count of steps claimed against the run's limit: in all, or for one foreach or loop turn."""

    steps: int


class Receipt(Stored):
    """The effects of one change, stored with it so that a repeated call gets the same effects."""

    packed: Numbers  # action, position and turn of each effect, flattened
    round: int = 0

    @classmethod
    def of(cls, effects: Iterable[Effect], round_: int) -> "Receipt":
        return cls(packed=[number for effect in effects for number in effect], round=round_)

    @property
    def effects(self) -> list[Effect]:
        triples = zip(self.packed[::3], self.packed[1::3], self.packed[2::3], strict=True)
        return [Effect(Action(action), position, turn) for action, position, turn in triples]
