"""Reads a repository on the user's machine. Its files, index, HEAD and settings are not touched."""

from __future__ import annotations

from pathlib import Path

from orchestrate.runner.git.program import Git, GitRefusal, program

_USUAL_DEFAULTS = ("main", "master")


class UsersRepository:
    """The repository at a path, or around it. `folder` is its top."""

    def __init__(self, path: Path) -> None:
        program()
        if not path.is_dir():
            raise GitRefusal(f"There is no folder {path}. Give the path of a git repository.")
        git = Git.of_user(path)
        found = git.run("rev-parse", "--absolute-git-dir", may_fail=True)
        if found.code:
            why = "" if "not a git repository" in found.error else f" Git said: {found.error}"
            raise GitRefusal(
                f"{path} is not a git repository. Give the path of one, or make it one with "
                f"`git init` and a commit.{why}"
            )
        top = git.answer("rev-parse", "--show-toplevel")
        self._is_bare = not top
        self.folder = Path(top or git.text("rev-parse", "--absolute-git-dir"))
        self.git = Git.of_user(self.folder)

    def resolve(self, ref: str | None) -> str:
        """Return the commit that a ref, or else HEAD, stands for."""
        commit = self.git.commit_of(ref or "HEAD")
        if commit is None and ref:
            commit = self.git.commit_of(f"refs/remotes/origin/{ref}")  # as `git checkout` would
        if commit is None and ref and self.git.commit_of("HEAD"):
            raise GitRefusal(f"{self.folder} has no branch, tag or commit '{ref}'. Check the ref.")
        if commit is None:
            raise GitRefusal(
                f"{self.folder} has no commit{f' named {ref!r}' if ref else ''} yet, and a run "
                "begins at one. Commit its files, or use `git commit --allow-empty`."
            )
        if len(commit) != 40:
            raise GitRefusal(f"{self.folder} has SHA-256 ids. Use a repository with SHA-1 ids.")
        return commit

    def branch_of(self, ref: str | None) -> str | None:
        """Return the full name of the branch that a ref, or else HEAD, stands for, if it is one."""
        options = ("-q", "--verify", "--symbolic-full-name", "--end-of-options")
        name = self.git.answer("rev-parse", *options, ref or "HEAD")
        return name if name and name.startswith("refs/heads/") else None

    def uncommitted(self) -> list[str]:
        """Return the paths whose changes are in no commit."""
        if self._is_bare:
            return []
        listed = self.git.answer("status", "--porcelain", "-z", "--no-renames") or ""
        return [entry[3:] for entry in listed.split("\0") if entry]

    def checked_out(self) -> set[str]:
        """Return the branches that are checked out, in any of its working folders."""
        listed = self.git.text("worktree", "list", "--porcelain", "-z").split("\0")
        prefix = "branch refs/heads/"
        return {line.removeprefix(prefix) for line in listed if line.startswith(prefix)}

    def default_branches(self) -> set[str]:
        """Return the branches that count as its default one.

        With a working folder, HEAD is only what is checked out, so its origin is asked instead.
        """
        pointer = "HEAD" if self._is_bare else "refs/remotes/origin/HEAD"
        if name := self.git.answer("symbolic-ref", "-q", pointer):
            return {name.removeprefix("refs/heads/").removeprefix("refs/remotes/origin/")}
        usual = filter(None, (*_USUAL_DEFAULTS, self.git.answer("config", "init.defaultBranch")))
        return {name for name in usual if self.git.commit_of(f"refs/heads/{name}")}
