"""The inputs of the state machines. They carry ids, and nothing that grows with the user's data."""

import hashlib
from typing import Any, Literal

from pydantic import AwareDatetime

from orchestrate.model.records import ROOT_SCOPE, Record, RunRef
from orchestrate.model.step_kinds import StepKind

Json = dict[str, Any]


class Cause(Record):
    """An event that moves the flow on. It is applied once, however often it is delivered."""

    kind: Literal["begun", "opened", "ended", "item_ended", "confirmed", "retried"]
    scope: str  # the scope that begins or ends, or the one that `step` is in
    step: str | None = None  # if `scope` is an item's, the foreach that it belongs to
    index: int | None = None  # that item's position in the foreach
    of: str | None = None  # for "confirmed", the name of the cause whose skips are confirmed
    round: int = 0
    done: int = 0  # how many of its effects have been carried out

    @property
    def name(self) -> str:
        """The key of this cause's receipt, by which a repeated delivery is recognised."""
        subject = self.step if self.kind in ("opened", "ended") else self.of or self.scope
        return f"{self.kind}#{subject}" + (f"@{self.round}" if self.round else "")


class Visit(Record):
    """What a chain does next: run a step of some kind, advance the flow, or end."""

    action: StepKind | Literal["advance", "done"]
    step: str | None = None
    cause: Cause | None = None
    generation: int = 0  # a chain older than the run's generation has been replaced, and ends
    not_before: AwareDatetime | None = None


BEGINNING = Cause(kind="begun", scope=ROOT_SCOPE)
DONE = Visit(action="done")


def chain_input(run: RunRef, visit: Visit, spent: int = 0) -> Json:
    """Return a chain's input. `spent` is an upper estimate of the history events it has used."""
    fields = visit.model_dump(mode="json", exclude_none=True)
    return {"run": run._asdict(), "visit": fields, "spent": spent}


def chain_start(run: RunRef, visit: Visit) -> Json:
    """Return a new chain's name and input. Equal visits get one name, and so start only once."""
    identity = visit.model_dump_json(exclude={"not_before"})
    digest = hashlib.sha256(f"{run.workspace}/{identity}".encode()).hexdigest()
    label = (visit.step or visit.action)[:32]
    return {"name": f"{run.id[:24]}-{label}-{digest[:20]}", "input": chain_input(run, visit)}


def first_chain(run: RunRef, generation: int = 0) -> Json:
    """Return the name and input of the chain that begins a generation of the run."""
    return chain_start(run, Visit(action="advance", cause=BEGINNING, generation=generation))


def lone_task(run: RunRef, step: str, generation: int, edition: int) -> Json:
    """Return the name and input of the `task` execution of a step that no chain waits for.

    `edition` counts how often a repository step was opened again, since each time needs a new name.
    """
    payload = {
        "run": run._asdict(),
        "step": step,
        "generation": generation,
        "since": 0,
        "reply": "",
    }
    name = f"{run.id[:20]}-{step}-{generation}" + (f"-{edition}" if edition else "")
    return {"name": name, "input": payload}
