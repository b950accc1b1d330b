"""Read what a run has changed in its repository."""

from typing import Annotated

from aws_lambda_powertools.event_handler.openapi.params import Query

from orchestrate.api.callers import User
from orchestrate.api.paging import escaped_size
from orchestrate.api.routing import Routes
from orchestrate.engine.queries import changes
from orchestrate.model import limits
from orchestrate.model.access import Role
from orchestrate.model.checkouts import Commits, DiffReply

routes = Routes("changes")

_INLINE_BYTES = 3 * limits.MIB
Step = Annotated[str | None, Query(description="A task or a step. Without it, the run's work.")]
Attempt = Annotated[int | None, Query(ge=1, description="One attempt of that task's latest step.")]


@routes.add("GET", "/runs/<run_id>/diff", Role.VIEWER, refusals=[409])
def get_diff(user: User, run_id: str, step: Step = None, attempt: Attempt = None) -> DiffReply:
    """Get the change that a run, or one of its tasks, has made."""
    run = user.run(run_id)
    diff = changes.diff_of(run, step, attempt)
    if escaped_size(whole := diff.model_dump_json()) <= _INLINE_BYTES:
        return DiffReply(**dict(diff), url=None)
    url = user.transfers.download(run.key_of(run.values.put_blob(whole.encode())))
    return DiffReply(**dict(diff) | {"files": (), "patch": ""}, url=url)


@routes.add("GET", "/runs/<run_id>/commits", Role.VIEWER, refusals=[409])
def get_commits(user: User, run_id: str, step: Step = None, attempt: Attempt = None) -> Commits:
    """Get the git objects of a run's work, or of one task's, to fetch into a repository."""
    run = user.run(run_id)
    commits = changes.commits_of(run, step, attempt)
    urls = tuple(user.transfers.download(run.key_of(pack)) for pack in commits.packs)
    return commits.model_copy(update={"packs": urls})
