"""The one request that a worker makes with its key."""

from orchestrate.client.connection import Connection
from orchestrate.model.workers import Claim, Claimed, Worker


class Claims(Connection):
    """A worker's connection to the API."""

    def claim(self, worker: Worker) -> Claim | None:
        """Lease the next step that waits for such a worker, or return None if there is none."""
        reply = self._call("POST", "/claims", worker.model_dump(mode="json"))
        return Claimed.model_validate(reply).claim
