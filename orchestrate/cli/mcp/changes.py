"""MCP tools for a run's work in git. The assistant sees each tool's docstring."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from orchestrate.cli.backends.protocol import open_backend
from orchestrate.cli.mcp.reading import RunId, Step
from orchestrate.cli.mcp.truncate import LONG, Json, cut_fields

Attempt = Annotated[
    int | None, Field(ge=1, description="One attempt of `step`, even a failed one.")
]


def diff(run: RunId, step: Step = None, attempt: Attempt = None, stat: bool = False) -> Json:
    """Get what a run, or one `step`, has changed in its repository. With `stat`, only the files."""
    with open_backend() as backend:
        view = backend.diff(run, step=step, attempt=attempt)
    return cut_fields(view.model_dump(mode="json", exclude={"patch"} if stat else None), LONG)


def fetch(
    run: RunId,
    into: Annotated[str, Field(description="The path of a git repository on this machine.")],
    branch: Annotated[str | None, Field(description="By default orchestrate/RUN.")] = None,
    step: Step = None,
    attempt: Attempt = None,
) -> Json:
    """Make a branch of a run's work in a local repository. No file there changes."""
    with open_backend() as backend:
        fetched = backend.fetch(run, Path(into), branch=branch, step=step, attempt=attempt)
    return fetched.model_dump(mode="json")
