"""The messages between a runner and the engine. All of them are plain JSON."""

from __future__ import annotations

from typing import IO, Literal, Protocol, TypedDict

INLINE_BYTES = 64 * 1024
"""Content above this size travels as a blob."""


class Part(TypedDict, total=False):
    """Some content: either `text` itself, or the name of a `blob` for `Link.open`."""

    text: str
    blob: str
    private: str  # like `text`, and never to be stored on its way


class WantedTool(TypedDict):
    name: str  # of its program
    version: str | None  # None accepts any
    check: list[str] | None
    install: list[str] | None


class Provisions(TypedDict, total=False):
    """What only some containers are given."""

    masked: list[str]  # values that must not leave the attempt
    inputs: Part | None  # JSON: the blob of each manifest of artifacts, by its folder
    tools: list[WantedTool]
    snapshot: bool  # whether to save the working folder
    restore: str | None  # the blob of a saved one, to begin with in place of `files`


class Assignment(Provisions):
    command: list[str]
    before_run: list[str] | None
    after_run: list[str] | None
    prompt: Part
    context: list[Part]  # joined in order, they are the context file
    files: Part | None  # a gzipped tar, always a blob
    env: dict[str, str]
    timeout: float  # seconds
    heartbeat: float  # the longest silence between two reports, in seconds
    result_limit: int  # bytes of standard output
    pauses: list[float] | None  # between the tries of one call, if the task sets them
    allow: list[str]  # what the proxy lets through; with nothing, there is no proxy
    browser: bool


class Progress(TypedDict):
    percent: float
    text: str


class Report(TypedDict, total=False):
    """News from a running attempt. With nothing but `sequence`, it is a heartbeat."""

    sequence: int  # from 1; a repeated delivery repeats the number, and counts once
    log: str  # at most INLINE_BYTES as UTF-8
    progress: Progress
    checkpoint: Part  # JSON
    snapshot: str  # the blob of the working folder, or "" if that could not be saved


class _NextModel(TypedDict, total=False):
    next_model: bool  # the model is at fault, so a fallback may do better


class Failure(_NextModel):
    """What the agent said with `orchestrate-agent fail`."""

    reason: str
    prompt: str
    final: bool


class _Continued(TypedDict, total=False):
    continued: bool  # the agent called `continue`
    overrun: str  # a sentence on the limit of memory or disk that stopped it
    artifacts: str  # the blob of their manifest


class Outcome(_Continued):
    # exited: the command ended by itself. before_run: that command failed. oversized: standard
    # output passed the limit. lost: the runner could not start or supervise it, see `detail`.
    ending: Literal["exited", "before_run", "timeout", "oversized", "lost"]
    exit_code: int | None  # 128 + N after signal N
    output: Part | None  # standard output, when it exited with 0 and did not call `fail`
    failure: Failure | None
    detail: str  # the last 2,000 characters of the log, or why it was lost


def unfit(reason: str, detail: str = "") -> Outcome:
    """For a container that lacks something, or left too much: no other attempt would differ."""
    failure: Failure = {"reason": reason, "prompt": detail, "final": True}
    return {"ending": "exited", "exit_code": None, "output": None, "failure": failure, "detail": ""}


class Call(TypedDict):
    """A call of `orchestrate-agent` that the engine answers."""

    id: str  # the same whenever this call is repeated or asked again, and no other call's
    name: str
    arguments: dict[str, list[str]]  # by option, without its dashes; "" has those without one


class Reply(TypedDict):
    pending: bool  # there is no answer yet: ask again in a while
    exit_code: int
    text: Part  # for standard output after exit code 0, else for standard error


class LeaseLost(Exception):
    """The attempt is over for the engine: cancelled, or given to another runner. Stop at once."""


class Unreachable(Exception):
    """The engine is busy, failing or cut off. That tends to pass: call again."""


ROUTES = "/api/v1/runner"
"""Where a runner on another machine finds its link, with its lease's token as bearer:

POST /begin             the Assignment
POST /report, /finish   a Report, an Outcome; 204
POST /call              a Call; its Reply
POST /hand-back         from a worker that is leaving; 204
POST /next              {"token"} of a reused container's next attempt, or null for now
GET  /blobs/NAME        {"url"}, to fetch without the token
POST /blobs             {"sha256", "size"}; {"url", "headers"} to PUT it to. Its name is the digest.
GET  /destinations      {"allow"}, for the proxy, whose bearer is one of the lease's `passes`
GET  /program           the runner, as a zipapp

401 means `LeaseLost`.
"""


class Link(Protocol):
    """One attempt's line to the engine. Calls may be repeated, and each may raise `LeaseLost`."""

    def begin(self) -> Assignment: ...

    def report(self, report: Report) -> None: ...

    def finish(self, outcome: Outcome) -> None: ...

    def call(self, call: Call) -> Reply: ...

    def open(self, blob: str) -> IO[bytes]: ...

    def upload(self, data: bytes) -> str:
        """Store content, and return its name as a blob."""

    def upload_file(self, file: IO[bytes], size: int, sha256: str) -> None:
        """The same from where the file stands, without holding it in memory."""
