"""Collects a run's base from a repository: one commit's history, its tags and its submodules."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from urllib.parse import urljoin, urlsplit

from orchestrate.runner.git.bundles import MOST_REFS, SHALLOW, SUBMODULES
from orchestrate.runner.git.program import Git, GitRefusal
from orchestrate.runner.git.remote import Connection
from orchestrate.runner.git.users_repository import UsersRepository
from orchestrate.wire.checkouts import Remote

MOST_SUBMODULES = 200
Warn = Callable[[str], None]


def collect(
    git: Git, remote: Remote, ref: str | None, commit: str | None, warn: Warn
) -> dict[str, str]:
    """Fetch a ref into an empty repository, and return the refs of its bundle.

    `commit` is what the ref of a local repository was resolved to before, if it was.
    """
    connection = Connection(git, remote)
    if connection.is_path:
        own, remote = UsersRepository(Path(connection.url)), {**remote, "url": connection.url}
        commit, branch = commit or own.resolve(ref), own.branch_of(ref)
        connection.fetch(commit, "refs/base", tags=True)
    else:
        commit, branch = _fetch_ref(git, connection, ref)
    refs = {"HEAD": commit} | ({branch: commit} if branch else {})
    for module in _submodules(git, remote, commit, warn):
        refs[SUBMODULES + module] = module
    if (shallow := git.folder / "shallow").exists():
        refs |= {SHALLOW + edge: edge for edge in shallow.read_text().split()}
    newest = (f"--count={max(MOST_REFS - len(refs), 1)}", "--sort=-creatordate")
    form = "--format=%(refname) %(objectname)"
    tags = git.text("for-each-ref", *newest, form, f"--merged={commit}", "refs/tags")
    if git.answer("grep", "-q", "filter=lfs", commit, "--", ":(glob)**/.gitattributes") is not None:
        warn(
            "The repository uses Git LFS. Steps get its pointer files, and not what they point to."
        )
    return refs | dict(line.partition(" ")[::2] for line in tags.split("\n") if line)


def _fetch_ref(git: Git, connection: Connection, ref: str | None) -> tuple[str, str | None]:
    """Fetch a ref from a URL. Return its commit, and its full name if it is a branch."""
    names = ["HEAD"] if ref in (None, "HEAD") else [f"refs/heads/{ref}", f"refs/tags/{ref}", ref]
    refs = connection.refs(*filter(None, names))
    name = next((name for name in names if name in refs and name != "default"), None)
    commit = None
    if name:
        connection.fetch(name, "refs/base", tags=True)
        commit = git.commit_of("refs/base")
    elif ref and re.fullmatch("[0-9a-f]{7,40}", ref):
        commit = connection.fetch_commit(ref, "refs/base", tags=True)
    if commit:
        branch = refs.get("default") if name == "HEAD" else name
        return commit, branch if branch and branch.startswith("refs/heads/") else None
    if names == ["HEAD"]:
        raise GitRefusal(
            f"{connection.url} is empty, or has no default branch. Push a first commit, or name a "
            "ref."
        )
    raise GitRefusal(f"{connection.url} has no branch, tag or commit '{ref}'. Check the ref.")


def _submodules(git: Git, remote: Remote, commit: str, warn: Warn) -> Iterator[str]:
    """Fetch the submodules of a commit, and theirs, and yield the commit of each."""
    found = [(remote, commit, "")]
    for parent, parent_commit, folder in found:  # the list grows
        for path, url, pinned in _listed_in(git, parent_commit):
            if len(found) > MOST_SUBMODULES:
                raise GitRefusal(
                    f"The repository has over {MOST_SUBMODULES} submodules. Use fewer."
                )
            if (source := _source_of(parent["url"], path, url)) is None:
                why = (
                    "it is not checked out. Run `git submodule update --init --recursive`"
                    if parent["url"].startswith("/")
                    else "it is on another host than the repository"
                )
                warn(f"The submodule {folder}{path} is left empty: {why}.")
                continue
            module: Remote = {**parent, "url": source}
            if not Connection(git, module).fetch_commit(pinned, SUBMODULES + pinned):
                raise GitRefusal(
                    f"{source} lacks the commit {pinned} of the submodule {folder}{path}. "
                    "Push it there, or update the submodule."
                )
            found.append((module, pinned, f"{folder}{path}/"))
            yield pinned


def _listed_in(git: Git, commit: str) -> Iterator[tuple[str, str, str]]:
    """Yield the path, URL and commit of each submodule that a commit's .gitmodules lists."""
    listed = git.answer("config", "--no-includes", "-z", "--blob", f"{commit}:.gitmodules", "-l")
    settings = dict(entry.partition("\n")[::2] for entry in (listed or "").split("\0"))
    for key, path in settings.items():
        if key.endswith(".path"):
            entry = git.answer("--literal-pathspecs", "ls-tree", "-z", commit, "--", path) or ""
            if link := re.fullmatch(rf"160000 commit (\w+)\t{re.escape(path)}\0", entry):
                yield path, settings.get(key.removesuffix("path") + "url", ""), link[1]


def _source_of(parent: str, path: str, url: str) -> str | None:
    """Return where to fetch a submodule from, or None if that is no place we may use.

    Whoever wrote .gitmodules must not choose another host, or another folder of this machine.
    """
    if parent.startswith("/"):
        folder = Path(parent, path)
        return str(folder) if folder.resolve() == folder and (folder / ".git").exists() else None
    home = urlsplit(parent)
    if url.startswith(("./", "../")):
        url = urljoin(parent.rstrip("/") + "/", url)
    named = re.fullmatch(r"(?:\w+://)?(?:[^@/]+@)?([^/:@]+)(?::\d+/|[:/])/?([!-~]+)", url)
    if not named or named[1].lower() != home.hostname:
        return None
    return f"{home.scheme}://{home.netloc}/{named[2]}"  # also for an ssh address on that host
