"""A container that outlives its first attempt, to serve more steps of the same run."""

from pydantic import AwareDatetime

from orchestrate.model.records import Stored


class Environment(Stored):
    id: str  # the lease that the container was launched for: STEP.EPOCH
    kind: str  # a digest of the container's launch settings
    container_id: str
    epoch: int = 1  # how many attempts it has been leased to
    holder: tuple[str, int] | None = None  # a step and its epoch; None while it is vacant
    vacant_since: AwareDatetime
    retired: bool = False
