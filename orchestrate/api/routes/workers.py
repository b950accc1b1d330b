"""The route where `orchestrate worker` claims a step. It then uses the runners' routes."""

from typing import Annotated

from pydantic import Field

from orchestrate.api.callers import User
from orchestrate.api.routing import Body, Routes
from orchestrate.engine.attempts import worker_claims
from orchestrate.model.access import Role
from orchestrate.model.fields import Id
from orchestrate.model.workers import Claimed, Worker

routes = Routes("workers")

Name = Annotated[str, Field(min_length=1, max_length=255)]


class Claimant(Body):
    agent: Id
    name: Name = Field(description="For the step's events.")
    region: Name | None = None
    gpu: bool = False
    models: list[Name] = Field(default_factory=list, max_length=100)


@routes.add("POST", "/claims", Role.OPERATOR)
def claim_step(user: User, body: Claimant) -> Claimed:
    """Lease the next step that waits for such a worker. `claim` is null if there is none."""
    worker = Worker.model_validate(body.model_dump())
    return Claimed(
        claim=worker_claims.claim(user.services, user.key.workspace, worker, user.key.actor)
    )
