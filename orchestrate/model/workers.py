"""Workers: what one has, the steps on offer to workers, and the claim that a worker is handed."""

from typing import Any

from orchestrate.model.definitions import Container, Requirements
from orchestrate.model.endpoints import HarnessContainer
from orchestrate.model.records import Record, Stored, Ticket


class Worker(Record):
    agent: str
    name: str
    region: str | None = None
    gpu: bool = False
    models: tuple[str, ...] = ()


class Offer(Stored):
    """A step that waits for a worker."""

    ticket: Ticket
    needs: Requirements


class Claim(Record):
    workspace: str
    run: str
    step: str
    task: str
    epoch: int
    token: str  # the lease's token
    container: dict[str, Any]  # without `env`, which comes with the assignment

    def to_launch(self) -> Container:
        """Return the container that the worker must launch."""
        kind = HarnessContainer if "harness" in self.container else Container
        return kind.model_validate(self.container)


class Claimed(Record):
    claim: Claim | None
