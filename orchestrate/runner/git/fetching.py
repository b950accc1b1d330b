"""Makes a branch of a run's work in a repository of the user's, and switches nothing."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO

from orchestrate.runner.git import bundles
from orchestrate.runner.git.merging import Conflicted, merge
from orchestrate.runner.git.program import Git, GitRefusal, lines
from orchestrate.runner.git.users_repository import UsersRepository

Download = Callable[[IO[bytes]], None]
"""Writes a pack to a file."""


def fetch_branch(
    own: UsersRepository,
    branch: str,
    base: str,
    heads: Sequence[str],
    others: Mapping[str, str],
    packs: Sequence[Download],
) -> str:
    """Point a branch at the merge of `heads`, and return that commit. `others` are more branches.

    The first of `packs` is the base's bundle, which is downloaded only if the repository lacks the
    base. The packs are verified in a repository of our own, from which the user's then fetches.
    """
    if branch.startswith("-") or own.git.answer("check-ref-format", f"refs/heads/{branch}") is None:
        raise GitRefusal(f"{branch!r} cannot be the name of a branch. Choose another.")
    with tempfile.TemporaryDirectory() as folder:
        git, has_base = Git.new_bare(Path(folder)), bool(own.git.commit_of(base))
        if has_base:
            _borrow_objects(git, own)
        for position, download in list(enumerate(packs))[has_base:]:
            with tempfile.TemporaryFile() as file:
                download(file)
                file.seek(0)
                if not position:
                    bundles.mark_shallow(git, bundles.read_refs(file))
                bundles.take_pack(git, file, is_base=not position)
        commit = _merged(git, heads)
        for name, at in {branch: commit, **others}.items():
            _check_branch(own, git, name, base, at)
            git.run("update-ref", f"refs/work/{name}", at)
        own.git.run(
            *("-c", "protocol.file.allow=always", "fetch", "--quiet", "--no-tags", "--no-prune"),
            *("--no-write-fetch-head", "--no-auto-gc", "--no-recurse-submodules"),
            *(() if has_base else ("--update-shallow",)),
            *("--", folder, "refs/work/*:refs/heads/*"),
        )
    return commit


def _borrow_objects(git: Git, own: UsersRepository) -> None:
    where = ("rev-parse", "--path-format=absolute", "--git-path")
    (git.folder / "objects/info/alternates").write_bytes(lines([own.git.text(*where, "objects")]))
    if (shallow := Path(own.git.text(*where, "shallow"))).exists():
        (git.folder / "shallow").write_bytes(shallow.read_bytes())


def _merged(git: Git, heads: Sequence[str]) -> str:
    commit = heads[0]
    try:
        for head in heads[1:]:
            commit = merge(git, commit, head, "Merge the work of several steps")
    except Conflicted as conflict:
        raise GitRefusal(
            f"The work of the run's steps conflicts in {conflict}. Fetch each with --step."
        ) from None
    return commit


def _check_branch(own: UsersRepository, git: Git, branch: str, base: str, commit: str) -> None:
    """Refuse a branch that exists, unless it holds an earlier state of this same work."""
    tip = own.git.commit_of(f"refs/heads/{branch}")
    is_earlier_work = tip and git.is_ancestor(tip, commit) and not git.is_ancestor(tip, base)
    if tip not in (None, commit) and not is_earlier_work:
        problem = "exists already, with other work"
    elif branch in own.checked_out():
        problem = "is checked out"
    else:
        return
    raise GitRefusal(
        f"The branch '{branch}' {problem} in {own.folder}. Name another with --branch."
    )
