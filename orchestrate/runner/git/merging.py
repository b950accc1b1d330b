"""Merges commits without a working folder. The same commits always give the same merge."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

from orchestrate.runner.git.program import Git, GitError

_MOST_NAMED = 20


class Conflicted(Exception):
    """Two commits cannot be merged. `files` is empty if they have no history in common."""

    def __init__(self, files: list[str]) -> None:
        super().__init__(listed(files) if files else "histories that have nothing in common")
        self.files = files


def merge(git: Git, ours: str, theirs: str, message: str) -> str:
    """Return the merge of two commits, or the one that has the other. Raises `Conflicted`."""
    shared = git.answer("merge-base", ours, theirs)
    if shared is None:
        raise Conflicted([])
    if shared in (ours, theirs):
        return theirs if shared == ours else ours
    try:
        tree = _merged_tree(git, ours, theirs)
    except Conflicted as conflicted:
        # An attribute such as `merge=union` may settle it. Git reads those from a working folder.
        with tempfile.TemporaryDirectory() as folder:
            _write_attributes(git, ours, conflicted.files, Path(folder))
            tree = _merged_tree(git, ours, theirs, "-C", folder, "--work-tree=.")
    return commit_tree(git, tree, [ours, theirs], message, dated_as=[ours, theirs])


def _merged_tree(git: Git, ours: str, theirs: str, *settings: str) -> str:
    options = ("--write-tree", "--name-only", "--no-messages", "-z")
    result = git.run(*settings, "merge-tree", *options, ours, theirs, may_fail=True)
    tree, *files = result.output.decode(errors="replace").split("\0")[:-1] or [""]
    if result.code not in (0, 1) or not tree:
        raise GitError(f"git merge-tree failed: {result.error}")
    if result.code:
        raise Conflicted(files or ["a folder that was renamed"])
    return tree


def _write_attributes(git: Git, commit: str, files: Sequence[str], into: Path) -> None:
    """Write, as plain files, each .gitattributes of the commit that applies to one of the files."""
    for folder in {parent for file in files for parent in PurePosixPath(file).parents}:
        name = folder / ".gitattributes"
        is_inside = not folder.is_absolute() and ".." not in folder.parts
        if is_inside and (text := git.answer("cat-file", "blob", f"{commit}:{name}")):
            with suppress(OSError):
                (into / folder).mkdir(parents=True, exist_ok=True)
                (into / name).write_bytes(os.fsencode(text))


def commit_tree(
    git: Git, tree: str, parents: Sequence[str], message: str, *, dated_as: Sequence[str]
) -> str:
    """Make a commit with the date of the latest of `dated_as`, so a repeat gives the same id."""
    dates = git.text("log", "--no-walk", "--format=%ct", *dated_as).split()
    date = f"@{max(map(int, dates), default=0)} +0000"
    dated = git.using({"GIT_AUTHOR_DATE": date, "GIT_COMMITTER_DATE": date})
    options = (word for parent in parents for word in ("-p", parent))
    return dated.text("commit-tree", *options, tree, given=f"{message}\n".encode(errors="replace"))


def listed(names: Sequence[str]) -> str:
    """Join names for a message, and count those that are too many to show."""
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
