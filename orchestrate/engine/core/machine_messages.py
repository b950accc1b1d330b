"""What travels through the state machines: ids, and nothing that grows with the user's data."""

import hashlib
from typing import Any, Literal

from pydantic import AwareDatetime

from orchestrate.model.records import ROOT_SCOPE, Record, RunRef
from orchestrate.model.step_kinds import StepKind

Json = dict[str, Any]


class Cause(Record):
    """Something that moves the flow on. Each is taken in once, however often it is told."""

    kind: Literal["begun", "opened", "ended", "item_ended", "confirmed", "retried"]
    scope: str  # that begins or ends, or that `step` is in
    step: str | None = None  # for an item's scope, its foreach
    index: int | None = None  # of that item
    of: str | None = None  # the cause whose skips are confirmed
    round: int = 0
    done: int = 0  # how many of its effects have been carried out

    @property
    def name(self) -> str:
        subject = self.step if self.kind in ("opened", "ended") else self.of or self.scope
        return f"{self.kind}#{subject}" + (f"@{self.round}" if self.round else "")


class Visit(Record):
    """What a chain does next."""

    action: StepKind | Literal["advance", "done"]
    step: str | None = None
    cause: Cause | None = None
    generation: int = 0  # a chain of an earlier one than the run's has been replaced, and ends
    not_before: AwareDatetime | None = None


BEGINNING = Cause(kind="begun", scope=ROOT_SCOPE)
DONE = Visit(action="done")


def chain_input(run: RunRef, visit: Visit, spent: int = 0) -> Json:
    """`spent` is an upper estimate of the history events that the execution has used."""
    visiting = visit.model_dump(mode="json", exclude_none=True)
    return {"run": run._asdict(), "visit": visiting, "spent": spent}


def chain_start(run: RunRef, visit: Visit) -> Json:
    """A new chain's name and input. The same visit gets the same name, and so starts once."""
    timeless = visit.model_dump_json(exclude={"not_before"})
    digest = hashlib.sha256(f"{run.workspace}/{timeless}".encode()).hexdigest()
    label = (visit.step or visit.action)[:32]
    return {"name": f"{run.id[:24]}-{label}-{digest[:20]}", "input": chain_input(run, visit)}


def first_chain(run: RunRef, generation: int = 0) -> Json:
    return chain_start(run, Visit(action="advance", cause=BEGINNING, generation=generation))


def lone_task(run: RunRef, step: str, generation: int) -> Json:
    """The start of a task execution that no chain waits for: a sub-agent's."""
    given = {"run": run._asdict(), "step": step, "generation": generation, "since": 0, "reply": ""}
    return {"name": f"{run.id[:20]}-{step}-{generation}", "input": given}
