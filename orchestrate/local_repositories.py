"""The user's own repositories: looks up a run's base in one, bundles it, and fetches work into one.

The command and the client both use this, on the user's machine.
"""

import io
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from orchestrate.errors import OrchestrateError, Refused
from orchestrate.model.checkouts import Commits, Fetched
from orchestrate.model.definitions import Repository, Workflow
from orchestrate.rules.text.git_names import as_branch_name, filled_in, is_path
from orchestrate.rules.validation.repository import why_it_cannot_start
from orchestrate.runner.git import bundles, source
from orchestrate.runner.git.fetching import fetch_branch
from orchestrate.runner.git.merging import listed
from orchestrate.runner.git.program import Git, GitError, GitRefusal, program
from orchestrate.runner.git.users_repository import UsersRepository

Warn = Callable[[str], None]


def base_for_local_run(workflow: Workflow, inputs: Mapping[str, Any], warn: Warn) -> str | None:
    """Check that this machine has git, and return the base commit if the repository is a path."""
    with _as_own_errors():
        program()
        repository = _local_repository(workflow, inputs)
        return _resolve(repository, warn) if repository else None


def for_deployment(
    workflow: Workflow, inputs: Mapping[str, Any], upload: Callable[[bytes], str], warn: Warn
) -> Workflow:
    """Return the workflow with an upload in place of its repository's path, if it has one."""
    if not (repository := _local_repository(workflow, inputs)):
        return workflow

    def with_upload(digest: str) -> Workflow:
        fields = {"url": None, "ref": None, "auth": None, "upload": digest}
        return workflow.model_copy(update={"repository": repository.model_copy(update=fields)})

    if why := why_it_cannot_start(with_upload("none yet")):
        raise Refused(why)
    return with_upload(upload(bundle_of(repository, warn)))


def bundle_of(repository: Repository, warn: Warn) -> bytes:
    """Return the git bundle of a local repository at its ref."""
    with _as_own_errors(), tempfile.TemporaryDirectory() as folder:
        commit, git, bundle = _resolve(repository, warn), Git.new_bare(Path(folder)), io.BytesIO()
        remote: Any = {"url": repository.url, "credential": None, "private": None}
        bundles.write_bundle(git, source.collect(git, remote, repository.ref, commit, warn), bundle)
    return bundle.getvalue()


def fetch_into(
    path: Path, branch: str, commits: Commits, download: Callable[[str, IO[bytes]], None]
) -> Fetched:
    """Make a branch of the commits in the repository at `path`. `download` writes one pack."""
    with _as_own_errors():
        own = UsersRepository(path.expanduser().absolute())
        packs = [partial(download, pack) for pack in commits.packs]
        commit = fetch_branch(own, branch, commits.base, commits.heads, packs)
    return Fetched(branch=branch, commit=commit, path=str(own.folder))


def default_branch(run_id: str, step: str | None, attempt: int | None) -> str:
    """Return the branch that `fetch` makes unless it is given a name."""
    parts = filter(None, (run_id, step, attempt))
    return as_branch_name("orchestrate", "-".join(map(str, parts)))


def _local_repository(workflow: Workflow, inputs: Mapping[str, Any]) -> Repository | None:
    repository = workflow.repository
    if not (repository and repository.url and is_path(repository.url)):
        return None
    return filled_in(repository, {k: v for k, v in inputs.items() if k not in workflow.sensitive})


def _resolve(repository: Repository, warn: Warn) -> str:
    """Return the commit of the repository's ref, and warn of changes that it does not have."""
    own = UsersRepository(Path(repository.url or ""))
    commit = own.resolve(repository.ref)
    if changed := own.uncommitted():
        warn(
            f"{own.folder} has uncommitted changes, which the run does not see: "
            f"{listed(changed)}. It begins at the commit {commit[:12]}."
        )
    return commit


@contextmanager
def _as_own_errors() -> Iterator[None]:
    try:
        yield
    except GitRefusal as refusal:
        raise Refused(str(refusal)) from None
    except GitError as error:
        raise OrchestrateError(str(error)) from None
