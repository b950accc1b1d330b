"""`orchestrate-checkout`: fills the working folder from git, and packs what was changed in it.

It runs in the sandbox, as the agent's user, so git never meets an agent's files anywhere else. The
runner verifies the pack. This file is copied next to the agent and run alone:

    orchestrate-checkout fill PLAN      prints what `capture` must later be told, as JSON
    orchestrate-checkout capture PLAN   prints the name of a file: a line of JSON, then the pack

`capture` uses a repository of its own, so it does not depend on what became of `.git`.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import shutil
import stat
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import IO, Any

IDENTITY = (("NAME", "Orchestrate"), ("EMAIL", "agent@orchestrate.invalid"))
PACK_PREFIX = ".orchestrate-pack-"
NO_GIT = 69  # the exit code for an image without git
_SUBMODULE = "160000"
_MERGED_CLEANLY = ("--cached", "--name-only", "--no-renames", "--diff-filter=u")
_MOST_EXCLUDES = 2000  # git tries each on every path

Plan = dict[str, Any]


class Failed(Exception):
    """A git command failed."""


class Repository:
    """Git for one working folder, with its own files in `folder`, and none of the agent's setup."""

    def __init__(self, folder: Path, work: Path, plan: Plan) -> None:
        """Create the repository, empty but for the objects that the runner lends it."""
        self.folder, self.work, self.errors = folder, work, ""
        self.env = {
            "PATH": plan["path"],
            "LC_ALL": "C",
            "GIT_DIR": str(folder),
            "GIT_CONFIG_GLOBAL": os.devnull,
            "GIT_CONFIG_NOSYSTEM": "1",
            "GIT_NO_REPLACE_OBJECTS": "1",
        }
        self.git("init", "--quiet", "--template=")
        self.env["GIT_WORK_TREE"] = str(work)
        identity = "".join(f"\t{key.lower()} = {value}\n" for key, value in IDENTITY)
        # With GIT_DIR set, `init` takes any name but .git to be that of a bare repository.
        self.add_to("config", f"[core]\n\tbare = false\n[user]\n{identity}[gc]\n\tauto = 0\n")
        self.add_to("config", "[checkout]\n\tworkers = 4\n")
        self.add_to("objects/info/alternates", plan["objects"] + "\n")
        if plan["shallow"]:
            self.add_to("shallow", "".join(f"{commit}\n" for commit in plan["shallow"]))

    def add_to(self, name: str, text: str) -> None:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (self.folder / name).open("ab") as file:
            file.write(os.fsencode(text))

    def git(self, *arguments: str, given: str = "", into: IO[bytes] | None = None) -> str:
        done = subprocess.run(
            ["git", *arguments],
            cwd=self.work,
            env=self.env,
            input=os.fsencode(given),
            stdout=into or subprocess.PIPE,
            stderr=subprocess.PIPE,
            check=False,
        )
        self.errors = done.stderr.decode(errors="replace").strip()
        if done.returncode:
            raise Failed(f"git {arguments[0]} failed: {self.errors}")
        return os.fsdecode(done.stdout or b"").removesuffix("\n")

    def answer(self, *arguments: str) -> str | None:
        """Return a command's output, or None if it fails, which is how git says no."""
        try:
            return self.git(*arguments)
        except Failed:
            return None

    def entries(self, *arguments: str) -> list[str]:
        """Return the output of a command that ends each entry with NUL."""
        return self.git(arguments[0], "-z", *arguments[1:]).split("\0")[:-1]

    def update_index(self, *options: str, entries: Iterable[str]) -> None:
        if given := "".join(f"{entry}\0" for entry in entries):
            self.git("update-index", "-z", *options, given=given)

    def tree_of(self, commit: str) -> str:
        return self.git("rev-parse", f"{commit}^{{tree}}")

    def is_ancestor(self, older: str, newer: str) -> bool:
        return self.answer("merge-base", "--is-ancestor", older, newer) is not None

    def submodules(self) -> dict[str, str]:
        """Return the commit of each submodule in the index, by path."""
        if not (self.work / ".gitmodules").exists():
            return {}
        staged = (entry.partition("\t") for entry in self.entries("ls-files", "--stage"))
        return {path: about.split()[1] for about, _, path in staged if about[:6] == _SUBMODULE}


def fill(plan: Plan) -> dict[str, Any]:
    """Make the current folder a checkout. It may already have ignored files, or an earlier one."""
    work = Path.cwd()
    _remove(work / ".git")
    repository = Repository(work / ".git", work, plan)
    for name, commit in {**plan["branches"], plan["branch"]: plan["start"]}.items():
        with suppress(OSError):  # one name may be in the way of another
            repository.add_to(f"refs/heads/{name}", f"{commit}\n")
    repository.add_to("packed-refs", "".join(f"{at} {tag}\n" for tag, at in plan["tags"].items()))
    (work / ".git/HEAD").write_bytes(os.fsencode(f"ref: refs/heads/{plan['branch']}\n"))
    if Path(plan["index"]).exists():  # with it, git writes only the files that differ
        shutil.copy2(plan["index"], work / ".git/index")
    repository.git("read-tree", "--reset", "-u", plan["start"])
    conflicts = _begin_merge(repository, plan["merging"]) if plan["merging"] else []
    submodules = dict(_fill_submodules(repository, plan))
    overlaid = _lay_files_over(repository, plan) if Path(plan["files"]).exists() else {}
    # What is here before the agent, and is not ignored, came from the image or from `files`.
    kept_out = {*overlaid, *repository.entries("ls-files", "--others", "--exclude-standard")}
    patterns = [re.sub(r"([][*?\\ ])", r"\\\1", path) for path in sorted(kept_out)]
    usable = [f"/{pattern}\n" for pattern in patterns[:_MOST_EXCLUDES] if "\n" not in pattern]
    repository.add_to("info/exclude", "".join(usable))
    return {
        "kept_out": sorted(kept_out),
        "overlaid": overlaid,
        "submodules": submodules,
        "conflicts": {path: _blob_id(work / path) for path in conflicts},
        "merged": repository.entries("diff", *_MERGED_CLEANLY) if conflicts else [],
    }


def _begin_merge(repository: Repository, theirs: str) -> list[str]:
    """Merge a commit as far as git can, and return the files that are left in conflict."""
    repository.answer("merge", "--no-commit", "--no-ff", theirs)
    if not (repository.folder / "MERGE_HEAD").exists():
        raise Failed(f"git merge failed: {repository.errors}")
    return repository.entries("diff", "--name-only", "--diff-filter=U")


def _fill_submodules(parent: Repository, plan: Plan) -> Iterator[tuple[str, str]]:
    """Check out the submodules whose commits the run has, and yield each path and commit."""
    for path, commit in parent.submodules().items():
        if parent.answer("cat-file", "-e", commit) is None:
            continue
        parent.git("config", "submodule.active", ".")
        work = parent.work / path
        work.mkdir(parents=True, exist_ok=True)
        module = Repository(work / ".git", work, plan)
        (work / ".git/HEAD").write_text(f"{commit}\n")
        module.git("read-tree", "--reset", "-u", commit)
        yield path, commit
        yield from ((f"{path}/{inner}", at) for inner, at in _fill_submodules(module, plan))


def _lay_files_over(repository: Repository, plan: Plan) -> dict[str, str | None]:
    """Copy the workflow's `files` in, and return the blob id of each by path.

    One that the base has just so is left to git, or naming it would hide every change to it.
    """
    listed = (entry.partition("\t") for entry in repository.entries("ls-tree", "-r", plan["base"]))
    at_base = {path: about.split()[2] for about, _, path in listed}
    top, overlaid = Path(plan["files"]), {}
    for source in sorted(top.rglob("*")):
        path = source.relative_to(top)
        target = repository.work / path
        if ".git" in path.parts:
            continue
        if _is_folder(source):
            if not _is_folder(target):
                _remove(target)
                target.mkdir()
        elif (blob := _blob_id(source)) != at_base.get(str(path)):
            _remove(target)
            shutil.copy(source, target, follow_symlinks=False)
            overlaid[str(path)] = blob
    tracked = set(repository.entries("ls-files")).intersection(overlaid)
    repository.update_index("--skip-worktree", "--stdin", entries=tracked)
    return overlaid


def capture(plan: Plan) -> str:
    """Commit the working folder, and write the new objects to a file. Return the file's name."""
    work, outputs = Path(plan["work"]), Path(plan["outputs"])
    for folder in (work, outputs, Path(plan["temp"])):
        _add_permissions(folder, 0o700)
    with tempfile.TemporaryDirectory(dir=plan["temp"]) as temp:
        repository = Repository(Path(temp, "git"), work, plan)
        shutil.copy2(plan["index"], repository.folder / "index")
        with suppress(OSError):  # tools list their scratch files there
            if (excluded := work / ".git/info/exclude").is_file():
                repository.add_to("info/exclude", os.fsdecode(excluded.read_bytes()))
        head, others = _agents_commits(repository, plan) if plan["own_commits"] else (None, [])
        tree = _write_tree(repository, plan, head)
        warnings = list(_uncommittable(repository, plan, Path(temp)))
        start = plan["start"]
        if (
            not head
            and len(others) == 1
            and (both := _combined(repository, start, others[0], tree))
        ):
            head, tree = others.pop(), both  # it committed on a branch, and then switched back
        if plan["own_commits"]:
            others += _stashes(repository)
        commit = _commit(repository, plan, tree, head)
        header = {"start": start, "commit": commit, "others": others, "warnings": warnings}
        header["untouched"] = _untouched_conflicts(repository, plan)
        name = PACK_PREFIX + "".join(chr(97 + byte % 26) for byte in os.urandom(12))
        with (outputs / name).open("xb", buffering=0) as file:
            file.write(json.dumps(header).encode() + b"\n")
            if commit != start or others:
                wanted = "".join(f"{at}\n" for at in (commit, *others, f"^{start}"))
                repository.git("pack-objects", "--revs", "-q", "--stdout", given=wanted, into=file)
    return name


def _agents_commits(repository: Repository, plan: Plan) -> tuple[str | None, list[str]]:
    """Return the agent's HEAD if it has new commits, and its other branches that have some."""
    theirs = repository.work / ".git"
    repository.add_to("objects/info/alternates", f"{theirs}/objects\n")
    for source in (theirs / "HEAD", theirs / "packed-refs", *(theirs / "refs/heads").rglob("*")):
        if source.is_file():
            target = repository.folder / source.relative_to(theirs)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
    start = plan["start"]

    def is_new(commit: str) -> bool:
        return commit != start and repository.answer("merge-base", start, commit) not in (
            None,
            commit,
        )

    head = repository.answer("rev-parse", "-q", "--verify", "HEAD^{commit}")
    tips = repository.git("for-each-ref", "--format=%(objectname)", "refs/heads").split()
    unseen = set(tips) - {head, *plan["branches"].values()}
    others = [
        at for at in sorted(unseen) if is_new(at) and not repository.is_ancestor(at, head or start)
    ]
    return head if head and is_new(head) else None, others


def _combined(repository: Repository, start: str, branch: str, tree: str) -> str | None:
    """Return a branch's tree with the changes from `start` to `tree`, if no file has both."""
    if not repository.is_ancestor(start, branch):
        return None
    repository.git("read-tree", branch)
    merged = repository.answer("read-tree", "-m", "-i", "--aggressive", start, branch, tree)
    return None if merged is None else repository.answer("write-tree")


def _stashes(repository: Repository) -> list[str]:
    log = repository.work / ".git/logs/refs/stash"
    listed = (
        re.findall(rb"^\w{40} (\w{40}) ", log.read_bytes(), re.MULTILINE) if log.is_file() else []
    )
    return [at for at in map(bytes.decode, listed) if repository.answer("cat-file", "-e", at) == ""]


def _in_agents_index(repository: Repository, plan: Plan, *options: str) -> set[str] | None:
    """Return what `git ls-files` lists of the agent's index, or None if it has left that alone."""
    index = repository.work / ".git/index"
    with suppress(OSError, Failed):
        if index.is_file() and index.stat().st_mtime_ns != Path(plan["index"]).stat().st_mtime_ns:
            theirs = copy(repository)
            theirs.env = {**repository.env, "GIT_INDEX_FILE": str(index)}
            return set(theirs.entries("ls-files", *options))
    return None


def _untouched_conflicts(repository: Repository, plan: Plan) -> list[str]:
    """Return the files in conflict that the agent has neither changed nor marked as resolved."""
    as_filled = [
        at for at, blob in plan["conflicts"].items() if _blob_id(repository.work / at) == blob
    ]
    if not as_filled or (unmerged := _in_agents_index(repository, plan, "--unmerged")) is None:
        return as_filled
    paths = {entry.partition("\t")[2] for entry in unmerged}
    return [path for path in as_filled if path in paths]


def _write_tree(repository: Repository, plan: Plan, head: str | None) -> str:
    """Stage the working folder, less what git ignores and what is kept out, and return its tree."""
    if head:  # what the agent has committed stays tracked, even if it is ignored
        repository.git("read-tree", "--reset", head)
    present = (path for path in repository.submodules() if (repository.work / path).is_dir())
    with suppress(Failed):  # it is in conflict
        repository.update_index("--skip-worktree", "--stdin", entries=present)
    kept_out = set(plan["kept_out"])
    try:
        _stage(repository, kept_out)
    except Failed:
        _make_readable(repository.work)
        _stage(repository, kept_out)
    if forced := _in_agents_index(repository, plan, "--cached", "--ignored", "--exclude-standard"):
        with suppress(Failed):  # these were staged with `git add --force`
            repository.update_index("--add", "--remove", "--stdin", entries=forced - kept_out)
    repository.update_index("--index-info", entries=_to_undo(repository, plan["start"], kept_out))
    return repository.git("write-tree")


def _stage(repository: Repository, kept_out: set[str]) -> None:
    def listed(*arguments: str) -> list[str]:
        entries = repository.entries(*arguments)
        if "Permission denied" in repository.errors:  # git would go on without that folder
            raise Failed(repository.errors)
        return entries

    _stage_tracked(repository)
    empty = None
    while True:
        new = [
            at for at in listed("ls-files", "--others", "--exclude-standard") if at not in kept_out
        ]
        if not (nested := [path for path in new if path.endswith("/")]):
            break
        # Git looks inside another repository only once it tracks a file there.
        empty = empty or repository.git("hash-object", "-w", "--stdin")
        stand_ins = (f"100644 {empty}\t{path}{PACK_PREFIX}" for path in nested)
        repository.update_index("--index-info", entries=stand_ins)
        kept_out = kept_out | set(nested)
    repository.update_index("--add", "--remove", "--replace", "--stdin", entries=new)
    if empty:
        _stage_tracked(repository)


def _stage_tracked(repository: Repository) -> None:
    """Do as `git add --update`, which would copy each file that is as new as the index."""
    listed = repository.entries("diff-files", "--name-status", "--ignore-submodules=dirty")
    changes = dict(zip(listed[1::2], listed[::2]))
    removed = (path for path, status in changes.items() if status == "D")
    repository.update_index("--force-remove", "--stdin", entries=removed)
    changed = (path for path, status in changes.items() if status != "D")
    repository.update_index("--add", "--remove", "--replace", "--stdin", entries=changed)


def _to_undo(repository: Repository, start: str, kept_out: set[str]) -> Iterator[str]:
    """Yield the entries, as they were at the start, whose staged change is not the agent's."""
    raw = repository.entries("diff-index", "--cached", "--no-renames", start)
    for about, path in zip(raw[::2], raw[1::2]):
        mode, new_mode, blob, _, _ = about[1:].split()
        # A file whose line endings break .gitattributes counts as changed without being touched.
        same = mode == new_mode != _SUBMODULE and _blob_id(repository.work / path) == blob
        if same or path in kept_out:
            yield f"{mode} {blob}\t{path}"


def _commit(repository: Repository, plan: Plan, tree: str, head: str | None) -> str:
    """Return a commit of the tree that has the start, and the agent's commits, in its history."""
    parents = list(dict.fromkeys(filter(None, (plan["start"], plan["merging"], head))))
    if len(parents) > 1:
        needed = repository.git("merge-base", "--independent", *parents).split()
        parents = [parent for parent in parents if parent in needed]
    if len(parents) == 1 and tree == repository.tree_of(parents[0]):
        return str(parents[0])
    options = (word for parent in parents for word in ("-p", parent))
    return repository.git("commit-tree", *options, tree, given=plan["message"].strip() + "\n")


def _uncommittable(repository: Repository, plan: Plan, temp: Path) -> Iterator[str]:
    """Yield a warning for each change that no commit can hold. A submodule's becomes a patch."""
    for path, blob in plan["overlaid"].items():
        if _blob_id(repository.work / path) not in (blob, None):
            yield f"The change to {path} is in no commit: that is one of the workflow's files."
    for number, (path, commit) in enumerate(plan["submodules"].items()):
        if not (repository.work / path).is_dir():
            continue
        module = Repository(temp / str(number), repository.work / path, plan)
        module.git("read-tree", commit)
        module.answer("add", "--all", "--ignore-errors")
        if patch := module.git("diff", "--cached", "--binary", "--ignore-submodules", commit):
            artifact = Path(plan["outputs"], "submodules", f"{path}.patch")
            artifact.parent.mkdir(parents=True, exist_ok=True)
            artifact.write_bytes(os.fsencode(patch + "\n"))
            yield (
                f"Changes inside the submodule {path} cannot be committed here. They are in the "
                f"artifact submodules/{path}.patch."
            )


def _blob_id(path: Path) -> str | None:
    """Return the id that git gives a file's or a link's very bytes, or None if it is neither."""
    with suppress(OSError):
        status = path.lstat()
        digest = hashlib.sha1(b"blob %d\0" % status.st_size, usedforsecurity=False)
        if stat.S_ISLNK(status.st_mode):
            digest.update(os.readlink(bytes(path)))  # noqa: PTH115 (Path would tidy it)
            return digest.hexdigest()
        if stat.S_ISREG(status.st_mode):
            with path.open("rb") as file:
                while chunk := file.read(1024**2):
                    digest.update(chunk)
            return digest.hexdigest()
    return None


def _make_readable(top: Path) -> None:
    for parent, folders, files in os.walk(top):
        for names, permissions in ((folders, 0o500), (files, 0o400)):
            for name in names:
                _add_permissions(Path(parent, name), permissions)


def _add_permissions(path: Path, permissions: int) -> None:
    with suppress(OSError):
        if (mode := path.lstat().st_mode) & permissions != permissions:
            path.chmod(mode | permissions)


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _remove(path: Path) -> None:
    if _is_folder(path):
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def main() -> int:
    action, plan = sys.argv[1], json.loads(Path(sys.argv[2]).read_bytes())
    if not shutil.which("git", path=plan["path"]):
        return NO_GIT
    try:
        print(json.dumps(fill(plan)) if action == "fill" else capture(plan))
    except (Failed, OSError) as error:
        print(f"orchestrate: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
