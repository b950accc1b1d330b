"""Applies `--repo` and `--ref` to a loaded workflow."""

from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from orchestrate.errors import Problem, Refused
from orchestrate.formats.checking.repository import absolute
from orchestrate.formats.load import LoadedWorkflow
from orchestrate.model.definitions import Repository
from orchestrate.rules.text.git_names import is_path, literal_origin
from orchestrate.rules.validation.repository import repository_problems


def with_repository(loaded: LoadedWorkflow, url: str | None, ref: str | None) -> LoadedWorkflow:
    """Return the workflow with this url, ref or both. A path is taken from the current folder.

    The file's `auth` is for the host that the file names, and is dropped for another.
    """
    if url is None and ref is None:
        return loaded
    written, warnings = loaded.workflow.repository or Repository(), loaded.warnings
    try:
        given = Repository(url=url, ref=ref)
    except ValidationError:
        raise Refused("Give --repo a path or a URL, and --ref a name, each on one line.") from None
    repository = written.model_copy(update={"ref": given.ref or written.ref})
    if given.url:
        is_local = is_path(given.url)
        url = absolute(given.url, Path.cwd()) if is_local else given.url
        repository = repository.model_copy(update={"url": url, "upload": None})
        meant_for = literal_origin(written.url or "")
        if written.auth and not is_local and meant_for not in (None, literal_origin(url)):
            repository = repository.model_copy(update={"auth": None})
            message = f"The secret {written.auth} is for {meant_for}, and is not sent to --repo."
            warnings = (*warnings, Problem(message))
    for _, problem in repository_problems(repository):
        raise Refused(problem)
    workflow = loaded.workflow.model_copy(update={"repository": repository})
    return replace(loaded, workflow=workflow, warnings=warnings)
