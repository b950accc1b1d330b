"""A run's work in git: what steps hand to one another, and how users read it."""

from pydantic import Field

from orchestrate.model.records import Record, Value, Work

REPOSITORY_IMAGE = "public.ecr.aws/docker/library/python:3.13"
"""The default image of a run with a repository. The slim one has no git."""


class Handover(Record):
    """The work that a step is handed, or hands on. It is stored as a value of the run."""

    heads: tuple[Work, ...] = ()  # to be merged in this order; none means the base
    apart: Value | None = None  # JSON: the works that `merge: false` kept apart, by branch name
    steps: tuple[str, ...] = ()  # the steps of its scope from which it was taken


class FileChange(Record):
    """A changed file. A binary one has no counts."""

    path: str
    added: int | None
    removed: int | None


class DiffView(Record):
    """What a run, or one of its tasks, has changed."""

    base: str = Field(description="The commit at which the run began.")
    commit: str | None = Field(description="Null while parallel work has not been merged.")
    files: tuple[FileChange, ...]
    patch: str = Field(description="As `git diff` prints it, with secrets masked.")
    truncated: bool = Field(description="The patch lacks some files, being over its limit.")


class DiffReply(DiffView):
    """A large diff has no `files` or `patch` here. Its JSON is at `url`, which needs no key."""

    url: str | None


class Commits(Record):
    """What is needed to put a run's work into another repository."""

    base: str
    heads: tuple[str, ...] = Field(description="The work is the merge of these commits, in order.")
    others: tuple[str, ...] = Field(description="Commits that agents left aside, as on a branch.")
    packs: tuple[str, ...] = Field(
        description="URLs, to fetch without the key: the base as a git bundle, and then thin "
        "packs, each after those that it needs."
    )


class Fetched(Record):
    """The branch that `fetch` made."""

    branch: str
    commit: str
    path: str
    others: tuple[str, ...] = ()  # branches of the commits that a step's agent left aside
