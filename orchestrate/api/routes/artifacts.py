"""List the files that a run's steps left, and fetch them."""

from typing import Annotated

from aws_lambda_powertools.event_handler.openapi.params import Query

from orchestrate.api.callers import User
from orchestrate.api.paging import DEFAULT_LIMIT, Limit, NumberCursor, page_of
from orchestrate.api.routing import Routes
from orchestrate.api.values import Download
from orchestrate.engine.queries import artifacts
from orchestrate.model.access import Role
from orchestrate.model.artifacts import ArtifactView
from orchestrate.model.replies import Page

routes = Routes("artifacts")


@routes.add("GET", "/runs/<run_id>/artifacts", Role.VIEWER)
def list_artifacts(
    user: User,
    run_id: str,
    step: Annotated[str | None, Query(description="A task or a step.")] = None,
    cursor: NumberCursor = "0",
    limit: Limit = DEFAULT_LIMIT,
    all_attempts: Annotated[
        bool, Query(description="Also list the failed attempts of steps that went on to succeed.")
    ] = False,
) -> Page[ArtifactView]:
    """List a run's artifacts, by step, attempt and path."""
    found = artifacts.list_artifacts(user.run(run_id), step, int(cursor), all_attempts=all_attempts)
    return page_of(found, limit)


@routes.add("GET", "/runs/<run_id>/steps/<step_id>/artifacts/<sha256>", Role.VIEWER)
def get_artifact(
    user: User,
    run_id: str,
    step_id: str,
    sha256: str,
    name: Annotated[str, Query(max_length=255, description="For a browser to save it as.")] = "",
) -> Download:
    """Get a URL to fetch an artifact from, without the key."""
    key = artifacts.key_of_artifact(user.run(run_id), step_id, sha256)
    return Download(url=user.transfers.download(key, name or sha256))
