"""An attempt's checkout: has it filled before the commands run, and stores what they changed."""

from __future__ import annotations

import json
import os
import re
import shutil
import stat
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import IO, Any, Protocol

from orchestrate.runner.files.artifacts import is_foreign, make_readable
from orchestrate.runner.files.preparation import trying_to
from orchestrate.runner.files.unpacking import unpack
from orchestrate.runner.git import bundles
from orchestrate.runner.git.history import TOO_LARGE, History
from orchestrate.runner.git.merging import listed
from orchestrate.runner.git.patches import changed_paths
from orchestrate.runner.git.program import GitError, GitRefusal
from orchestrate.runner.link.delivery import Delivery
from orchestrate.runner.process.confinement import Confinement, Layout
from orchestrate.runner.process.supervision import Exit
from orchestrate.runner.scripts.checkout import NO_GIT, PACK_PREFIX
from orchestrate.wire.checkouts import PACK_BYTES
from orchestrate.wire.checkouts import Checkout as Assigned

_HEADER_BYTES = 1024**2
_COMMIT = re.compile("[0-9a-f]{40}")
_MARKER = "^(<{7,}|>{7,})( |$)"

RunScript = Callable[[str], Exit]
"""Runs `orchestrate-checkout` in the sandbox, with the given action."""


class Spare(Protocol):
    """Lets an attempt use the folder of an earlier one, which saves writing every file again."""

    def take(self, layout: Layout, restored: str | None) -> bool:
        """Put an earlier checkout, without anything that an agent wrote, and its index in place."""

    def note_filled(self, layout: Layout, restored_files: Collection[str]) -> None:
        """Remember the folder as it is before any command has run."""

    def give_back(self, layout: Layout) -> None:
        """Offer the folder to later attempts. Its commands must have ended."""


class Checkout:
    """The git side of one attempt. `head` is the record at which its work stands."""

    def __init__(
        self,
        assigned: Assigned,
        history: History,
        confinement: Confinement,
        run: RunScript,
        warn: Callable[[str], None],
        spare: Spare | None,
    ) -> None:
        self.head = assigned["start"]
        self.keeps_changes = assigned["keep"]
        self.is_setup = assigned["is_setup"]
        self._run = run
        self._assigned = assigned
        self._history = history
        self._confinement = confinement
        self._layout = confinement.outside
        self._warn = warn
        self._spare = None if assigned["merging"] else spare
        self._lock = threading.Lock()  # sub-agents are spawned on other threads
        self._plan: dict[str, Any] = {}
        self._untouched: list[str] = []  # conflicts that the agent has left as they were
        self._starts: dict[str, str] = {}  # by commit, the records that `head` has been

    def fill(self, files: str | None, restored: str | None) -> None:
        """Make the checkout, with the workflow's `files` and the ignored files in `restored`."""
        assigned, history, layout = self._assigned, self._history, self._layout
        history.load(filter(None, (self.head, assigned["merging"], *assigned["branches"].values())))
        restored_files = []
        if files:
            layout.overlay.mkdir()
            with trying_to("unpack the workflow's files"), history.delivery.open(files) as archive:
                unpack(archive, layout.overlay, history.git.check)
        if not (self._spare and self._spare.take(layout, restored)) and restored:
            with trying_to("restore the ignored files"), history.delivery.open(restored) as archive:
                restored_files = unpack(archive, layout.work, history.git.check, exact=True)
        self._plan = self._first_plan()
        self._move_head(self.head)
        self._plan |= json.loads(_output_of(self._run("fill"), "make the checkout"))
        self._write_plan()
        shutil.copy2(self._layout.work / ".git" / "index", self._layout.index)
        if self._plan["submodules"]:
            self._spare = None  # git would leave a removed submodule's files behind
        if self._spare:
            self._spare.note_filled(self._layout, restored_files)

    def capture(self, delivery: Delivery) -> str:
        """Commit the working folder once the commands have ended, and return the work's record.

        If the agent's own commits are damaged or unsafe, its files are still taken. If git refuses
        those too, the likely cause is .gitmodules.
        """
        self._history.delivery = delivery
        with suppress(OSError):  # the script could not even start in a folder that is closed
            make_readable(self._layout.work, 0o700)
        without_modules = [*self._plan["kept_out"], ".gitmodules"]
        fallbacks: list[tuple[dict[str, Any], str]] = [
            ({"own_commits": False}, "the agent's own commits"),
            ({"kept_out": without_modules}, "the change to .gitmodules"),
        ]
        while True:
            try:
                return self.take(_output_of(self._run("capture"), "commit the changes"))
            except GitRefusal:
                raise
            except GitError as error:
                if not fallbacks:
                    raise
                changes, left_out = fallbacks.pop(0)
                self._warn(f"The files are committed without {left_out}. {error}")
                self._plan |= changes
                self._write_plan()

    def take(self, name: str) -> str:
        """Verify and store what `orchestrate-checkout capture` wrote, and return the new head."""
        with self._lock, self._open(name) as file:
            header = _header_of(file.readline(_HEADER_BYTES), self._starts)
            self._untouched = header["untouched"]
            for warning in header["warnings"]:
                self._warn(warning)
            if header["commit"] != header["start"] or header["others"]:
                bundles.take_pack(self._history.git, file)
                self._store(header["start"], header["commit"], header["others"])
            return self.head

    def why_unresolved(self) -> str | None:
        """Return why the captured work does not resolve the merge that it began in, or None."""
        if not self._plan["conflicts"]:
            return None
        if marked := self._files_with_markers():
            return f"Conflict markers are left in {listed(marked)}. Resolve every one."
        if untouched := [path for path in self._plan["conflicts"] if path in self._untouched]:
            return (
                f"Still in conflict: {listed(untouched)}. Change each, or say what is to become of "
                "it with `git add` or `git rm`."
            )
        history, merged = self._history, self._plan["merged"]
        ours, work = history.commit(self._assigned["start"]), history.commit(self.head)
        if merged and set(merged).isdisjoint(changed_paths(history.git, ours, work)):
            return (
                f"The merge was undone, which drops the changes to {listed(merged)} although they "
                "had no conflict. Resolve the conflicts, and keep the rest."
            )
        return None

    def _files_with_markers(self) -> list[str]:
        """Return the files that were in conflict, and have more markers than either side had."""
        conflicts, history, git = self._plan["conflicts"], self._history, self._history.git

        def markers(name: str | None, path: str) -> int:
            commit = history.commit(name or self.head)
            found = git.answer("--literal-pathspecs", "grep", "-chIE", _MARKER, commit, "--", path)
            return int(found or 0)

        sides = (self._assigned["start"], self._assigned["merging"])
        return [
            at for at in conflicts if markers(None, at) > sum(markers(side, at) for side in sides)
        ]

    def paths_in_git(self) -> set[str]:
        """Return the work's files and folders, with "." and the workflow's files."""
        listing = ("ls-tree", "-r", "-t", "-z", "--name-only", self._history.commit(self.head))
        return {".", *self._history.git.text(*listing).split("\0"), *self._plan["kept_out"]}

    def give_back(self) -> None:
        if self._spare:
            self._spare.give_back(self._layout)

    def _store(self, start: str, commit: str, others: list[str]) -> None:
        history, assigned, git = self._history, self._assigned, self._history.git
        merging = assigned["merging"]
        parents = [self._starts[start], *filter(None, [merging])]
        if not all(git.is_ancestor(history.commit(parent), commit) for parent in parents):
            raise GitError("The commit does not build on the one at which the step began.")
        if self.head != parents[0]:  # two sub-agents were spawned at once
            trees = git.text(
                "rev-parse", *(f"{at}^{{tree}}" for at in (commit, self._plan["start"]))
            )
            if len(set(trees.split())) == 1:
                return
        if others:
            self._warn(
                "The agent left commits on another branch or in a stash, which are no part of the "
                f"work: {listed(others)}. `orchestrate fetch RUN --step TASK` gives you them."
            )
        since = assigned["since"] or history.branching_point([assigned["start"], merging or ""])
        self._move_head(history.store(commit, parents, since, assigned["task"], others))
        if self.is_setup:
            self._warn(
                "Of what setup leaves, steps get only the files that git ignores. These changes "
                f"are dropped: {listed(history.records[self.head]['files'])}."
            )

    def _move_head(self, record: str) -> None:
        self.head, commit = record, self._history.commit(record)
        self._starts[commit], self._plan["start"] = record, commit
        self._write_plan()

    def _first_plan(self) -> dict[str, Any]:
        history, assigned, inside = self._history, self._assigned, self._confinement.inside
        refs = history.base["refs"]
        branch = next(iter(bundles.under("refs/heads/", refs)), "refs/heads/work")
        return {
            "path": os.fsdecode(self._confinement.variables[b"PATH"]),
            "work": str(inside.work),
            "temp": str(inside.temp),
            "outputs": str(inside.outputs),
            "files": str(inside.overlay),
            "index": str(inside.index),
            "objects": str(inside.history / "objects"),
            "shallow": list(bundles.under(bundles.SHALLOW, refs).values()),
            "tags": bundles.under("refs/tags/", refs),
            "base": history.base["commit"],
            "branch": branch.removeprefix("refs/heads/"),
            "branches": {name: history.commit(at) for name, at in assigned["branches"].items()},
            "merging": assigned["merging"] and history.commit(assigned["merging"]),
            "message": assigned["message"],
            "own_commits": True,
        }

    def _write_plan(self) -> None:
        draft = self._layout.plan.with_suffix(".new")
        draft.write_text(json.dumps(self._plan))
        draft.replace(self._layout.plan)

    def _open(self, name: str) -> IO[bytes]:
        """Open a file that the sandbox left in the outputs, and remove it from there."""
        outputs = self._layout.outputs
        if not re.fullmatch(rf"{re.escape(PACK_PREFIX)}[a-z]+", name):
            raise GitError("The sandbox named no pack.")
        try:
            descriptor = os.open(outputs / name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        except OSError as error:
            raise GitError(f"The pack cannot be read: {error.strerror}.") from None
        file, status = os.fdopen(descriptor, "rb"), os.fstat(descriptor)
        (outputs / name).unlink(missing_ok=True)
        if stat.S_ISREG(status.st_mode) and not is_foreign(status, outputs.stat().st_uid):
            if status.st_size <= PACK_BYTES:
                return file
            problem: GitError = GitRefusal(TOO_LARGE)
        else:
            problem = GitError("The pack is no plain file.")
        file.close()
        raise problem


def _output_of(ended: Exit, purpose: str) -> str:
    if ended.code == NO_GIT:
        raise GitRefusal(
            "The step's container has no git, and a run with a repository needs it. Use an image "
            "that has git. On your own machine, install it under /usr."
        )
    if ended.ending != "exited" or ended.code:
        raise GitError(f"Could not {purpose}. The step's log says why.")
    return ended.output.decode(errors="replace").strip()


def _header_of(line: bytes, starts: Collection[str]) -> dict[str, Any]:
    """Parse the line before a pack. An agent may have written it, so nothing in it is believed."""
    try:
        header = json.loads(line)
        commits = [header["commit"], *header["others"]]
        if header["start"] in starts and all(map(_COMMIT.fullmatch, commits)):
            warnings = [str(warning) for warning in header["warnings"][:10]]
            lists = {"warnings": warnings, "untouched": list(map(str, header["untouched"]))}
            return {**header, **lists, "others": commits[1:100]}
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise GitError("The pack has no valid heading.")
