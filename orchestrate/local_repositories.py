"""The user's own repositories: looks up a run's base in one, bundles it, and fetches work into one.

The command and the client both use this, on the user's machine.
"""

import io
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from orchestrate.errors import OrchestrateError, Refused
from orchestrate.formats.load import LoadedWorkflow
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


def base_for_local_run(loaded: LoadedWorkflow, warn: Warn) -> str | None:
    """Check that this machine has git, and return the base commit if the repository is a path."""
    with _as_own_errors():
        program()
        repository = _local_repository(loaded)
        return _resolve(repository, warn, _read_by(loaded)) if repository else None


def for_deployment(loaded: LoadedWorkflow, upload: Callable[[bytes], str], warn: Warn) -> Workflow:
    """Return the workflow with an upload in place of its repository's path, if it has one."""
    workflow = loaded.workflow
    if not (repository := _local_repository(loaded)):
        return workflow

    def with_upload(digest: str) -> Workflow:
        fields = {"url": None, "ref": None, "auth": None, "upload": digest}
        return workflow.model_copy(update={"repository": repository.model_copy(update=fields)})

    if why := why_it_cannot_start(with_upload("none yet")):
        raise Refused(why)
    return with_upload(upload(bundle_of(repository, warn, _read_by(loaded))))


def bundle_of(repository: Repository, warn: Warn, read: Collection[Path] = ()) -> bytes:
    """Return the git bundle of a local repository at its ref. `read` is as for `_resolve`."""
    with _as_own_errors(), tempfile.TemporaryDirectory() as folder:
        commit = _resolve(repository, warn, read)
        git, bundle = Git.new_bare(Path(folder)), io.BytesIO()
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
        others = {f"{branch}-{at[:12]}": at for at in commits.others}
        commit = fetch_branch(own, branch, commits.base, commits.heads, others, packs)
    return Fetched(branch=branch, commit=commit, path=str(own.folder), others=tuple(others))


def default_branch(run_id: str, step: str | None, attempt: int | None) -> str:
    """Return the branch that `fetch` makes unless it is given a name."""
    parts = filter(None, (run_id, step, attempt))
    return as_branch_name("orchestrate", "-".join(map(str, parts)))


def _local_repository(loaded: LoadedWorkflow) -> Repository | None:
    repository, hidden = loaded.workflow.repository, loaded.workflow.sensitive
    if not (repository and repository.url and is_path(repository.url)):
        return None
    return filled_in(repository, {k: v for k, v in loaded.input.items() if k not in hidden})


def _read_by(loaded: LoadedWorkflow) -> set[Path]:
    return {
        Path(at).resolve() for at in loaded.fingerprints.workflows | loaded.fingerprints.prompts
    }


def _resolve(repository: Repository, warn: Warn, read: Collection[Path]) -> str:
    """Return the commit of the repository's ref, and warn of changes that it does not have.

    `read` has the workflow's own files, whose changes the run does see.
    """
    own = UsersRepository(Path(repository.url or ""))
    commit = own.resolve(repository.ref)
    if changed := [path for path in own.uncommitted() if own.folder / path not in read]:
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
