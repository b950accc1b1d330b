"""Pushes a run's work to a branch. It never forces, and a repeat finds that all is done."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from orchestrate.runner.git import patches
from orchestrate.runner.git.history import History
from orchestrate.runner.git.merging import Conflicted, commit_tree, merge
from orchestrate.runner.git.program import Git, GitError, GitRefusal
from orchestrate.runner.git.publish_checks import check_commits, check_paths
from orchestrate.runner.git.remote import Connection
from orchestrate.runner.git.users_repository import UsersRepository
from orchestrate.wire.checkouts import Publish

SQUASH_TRAILER = "Orchestrate-Work"
_MOST_PUSHES = 5


def publish(history: History, task: Publish) -> dict[str, Any]:
    """Check the work and push it, and return the step's result."""
    history.load([task["work"]])
    git, branch = history.git, task["branch"]
    base, work = history.base["commit"], history.commit(task["work"])
    is_checked = not task["squash"] and bool(patches.changed_paths(git, base, work))
    if is_checked:  # before the remote is even asked
        check_commits(git, task, base, work)
    connection = Connection(git, task["remote"])
    for _ in range(_MOST_PUSHES):
        tip = _tip_of(git, connection, branch)
        commit = _commit_to_publish(git, task, base, work, tip)
        if commit is None:
            return {"published": False, "branch": branch, "commit": work}
        if not is_checked:
            check_commits(git, task, base, commit)
        if tip:
            commit = _merged_with_branch(git, task, tip, commit)
        if commit == tip or connection.push(commit, branch):
            return {"published": True, "branch": branch, "commit": commit}
    raise GitError(f"The branch '{branch}' moved {_MOST_PUSHES} times while it was being pushed.")


def _tip_of(git: Git, connection: Connection, branch: str) -> str | None:
    """Fetch the branch and return its commit, if it exists. Refuse one that may not be pushed."""
    name = f"refs/heads/{branch}"
    refs = connection.refs(name)
    defaults = {refs.get("default", "").removeprefix("refs/heads/")}
    if connection.is_path:
        own = UsersRepository(Path(connection.url))
        defaults = own.default_branches()
        if branch in own.checked_out() - defaults:
            raise GitRefusal(
                f"The branch '{branch}' is checked out in {connection.url}, so nothing was "
                "pushed. Switch to another branch there and retry, or publish to another."
            )
    if branch in defaults:
        raise GitRefusal(
            f"'{branch}' is the repository's default branch, so nothing was pushed. "
            "Publish to another branch, and merge that."
        )
    if name not in refs:
        return None
    connection.fetch(name, "refs/tip")
    return git.commit_of("refs/tip")


def _commit_to_publish(
    git: Git, task: Publish, base: str, work: str, tip: str | None
) -> str | None:
    """Return the commit that the branch must contain, or None if there is no change to publish.

    Work that is back at the base still counts if it undoes what an earlier turn published.
    """
    unchanged = not patches.changed_paths(git, base, work)
    if not task["squash"]:
        on_branch = tip and git.answer("merge-base", tip, work)
        undoes = on_branch and not git.is_ancestor(on_branch, base)
        return None if unchanged and not undoes else work
    earlier = _earlier_squash(git, base, work, tip) if tip else None
    if earlier and not patches.changed_paths(git, earlier, work):
        return earlier
    if unchanged and not earlier:
        return None
    message = f"{task['squash'].strip()}\n\n{SQUASH_TRAILER}: {work}"
    return commit_tree(git, f"{work}^{{tree}}", [earlier or base], message, dated_as=[work])


def _earlier_squash(git: Git, base: str, work: str, tip: str) -> str | None:
    """Return the latest commit on the branch that is a squash of this work, or of a part of it.

    A later turn's squash goes on top of it. Beside it, the two would conflict.
    """
    form = f"--format=%H %(trailers:key={SQUASH_TRAILER},valueonly,separator=%x20)"
    own = set(git.text("rev-list", work, f"^{base}").split())
    for line in git.text("log", "--topo-order", form, tip, f"^{base}").split("\n"):
        commit, *squashed = line.split() or [""]
        if (
            squashed
            and squashed[-1] in own
            and not patches.changed_paths(git, commit, squashed[-1])
        ):
            return commit
    return None


def _merged_with_branch(git: Git, task: Publish, tip: str, commit: str) -> str:
    branch = task["branch"]
    try:
        merged = merge(git, tip, commit, f"Merge the work of a run into {branch}")
    except Conflicted as conflict:
        raise GitRefusal(
            f"The branch '{branch}' has moved, and conflicts with the work in {conflict}. Nothing "
            "was pushed. Publish to another branch, or run again with this branch as the ref."
        ) from None
    if merged not in (tip, commit):  # a merge follows renames, which may lead to a denied path
        ours = set(patches.changed_paths(git, tip, merged))
        check_paths(git, task, ours.intersection(patches.changed_paths(git, commit, merged)))
    return merged
