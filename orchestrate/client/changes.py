"""The client's methods for what a run has changed in its repository."""

from pathlib import Path

from orchestrate.client.arguments import FilePath
from orchestrate.client.connection import Connection, run_path
from orchestrate.model.checkouts import Commits, DiffReply, DiffView, Fetched


class Changes(Connection):
    """The part of `Client` that reads a run's work in git."""

    def diff(self, run_id: str, *, step: str | None = None, attempt: int | None = None) -> DiffView:
        """Return what a run has changed since its base, or what the steps of one task have.

        `attempt` picks one attempt of that task's latest step, even one that failed.
        """
        reply = DiffReply(**self._call("GET", run_path(run_id, "diff"), step=step, attempt=attempt))
        if reply.url:
            return DiffView.model_validate_json(self._transfer("GET", reply.url))
        return DiffView(**dict(reply))

    def fetch(
        self,
        run_id: str,
        into: FilePath = ".",
        *,
        branch: str | None = None,
        step: str | None = None,
        attempt: int | None = None,
    ) -> Fetched:
        """Make a branch of a run's work, or of one task's, in the repository at `into`.

        It needs git on this machine, and switches nothing. The branch is by default
        `orchestrate/RUN`.
        """
        from orchestrate.local_repositories import default_branch, fetch_into

        reply = self._call("GET", run_path(run_id, "commits"), step=step, attempt=attempt)
        branch = branch or default_branch(run_id, step, attempt)
        return fetch_into(Path(into), branch, Commits(**reply), self._download)
