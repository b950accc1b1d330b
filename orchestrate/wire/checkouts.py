"""How git commits travel between a runner and the engine, and what a runner does with them.

Each commit that a step hands on has a *work record*: a JSON blob that names the pack with its new
objects, and the records that it builds on. The first record of a run is its base.
"""

from __future__ import annotations

from typing import Literal, TypedDict

SOURCE_BYTES = 2 * 1024**3  # of the base's history, packed, with its submodules
PACK_BYTES = 1024**3  # of the objects that one attempt adds
LISTED_FILES = 10_000  # changed files that a record lists
PATCH_BYTES = 16 * 1024**2  # of the patch that is kept for reading


class WorkRecord(TypedDict):
    """One commit of a run. Other records are named by their blobs."""

    commit: str
    pack: str  # a thin pack that needs only the parents' objects; for the base, a git bundle
    others: list[str]  # commits in the pack that the agent left aside, which are no part of it
    parents: list[str]
    depth: int  # 0 for the base, and else one more than its deepest parent's
    task: str  # who made it, for messages
    since: str | None  # the record against which `files` and the patch `own` are taken
    files: list[str]
    patches: str | None  # the blob of its `Patches`, as gzipped JSON
    refs: dict[str, str]  # of the base: the bundle's refs


class FilePatch(TypedDict):
    """The change to one file. A binary file has no counts, and `text` is empty past the limit."""

    added: int | None
    removed: int | None
    text: str


class Patches(TypedDict):
    """A record's changes by path, so that the engine can show a diff without git.

    `total` has only the paths that differ from the first parent, each as changed since the base, or
    None if it is the same as there. Laid over those of its ancestors, it gives the run's diff.
    """

    own: dict[str, FilePatch]
    total: dict[str, FilePatch | None]


class Checkout(TypedDict):
    """The checkout in which an attempt's commands run, and what becomes of their changes."""

    command: list[str]  # not the assignment's own, which tells an older runner's user to upgrade
    start: str  # the record at which this attempt begins
    since: str | None  # the record at which the step began; None for where `merging` branched off
    merging: str | None  # a record to merge in, with the conflicts left for the agent
    branches: dict[str, str]  # records to offer as branches, by name
    keep: bool  # whether to store the changes, even if the agent does not ask to continue
    is_setup: bool
    message: str
    task: str


class Remote(TypedDict):
    """Where a repository is, and how it may be reached."""

    url: str  # or an absolute path on the runner's machine
    credential: str | None  # a token, or USER:PASSWORD
    private: list[str] | None  # the blocks of private addresses that are allowed; None allows all


class Clone(TypedDict):
    """Resolve the ref, and store the run's base. It comes from `remote`, or else from `upload`."""

    kind: Literal["clone"]
    remote: Remote | None
    upload: str | None  # the blob of a git bundle
    ref: str | None
    commit: str | None  # what `ref` was resolved to when the run started, if it was


class Merge(TypedDict):
    """Merge records in order. With `may_conflict`, stop at a conflict and give it as the result."""

    kind: Literal["merge"]
    heads: list[str]
    may_conflict: bool


class Conflict(TypedDict):
    """Where a merge stopped."""

    position: int  # of the head that conflicts with the merge of those before it
    text: str  # names the files and the tasks


class Publish(TypedDict):
    """Check a record's new commits, and push them to a branch."""

    kind: Literal["publish"]
    remote: Remote
    work: str
    branch: str
    allow_paths: list[str] | None
    deny_paths: list[str]
    max_changed_lines: int | None
    squash: str | None  # the message of the one commit, if they are to be squashed
    secrets: dict[str, list[str]]  # the values that no commit may hold, by the name to report
