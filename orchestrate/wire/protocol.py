"""The JSON messages between a runner and the engine, and the `Link` that carries them.

Each message is declared only here: `api/wire_models.py` derives the API's validation from it, and
its docstring appears in openapi.json. A new field from the runner must be optional, since older
runners do not send it. Python 3.9 has no `NotRequired`, so optional fields go in a base class.
"""

from __future__ import annotations

from typing import IO, Annotated, Literal, Protocol, TypedDict

from orchestrate.wire.checkouts import Checkout, Clone, Merge, Publish

INLINE_BYTES = 64 * 1024
"""Content above this size travels as a blob."""
RECENT_CHARACTERS = 2000
"""How much of the end of the log, and of standard output, an outcome carries."""


class Limits:
    """The limits that the API puts on a field, as keyword arguments of pydantic's `Field`."""

    def __init__(self, **constraints: float | str) -> None:
        self.constraints = constraints


Text = Annotated[str, Limits(max_length=INLINE_BYTES)]
Digest = Annotated[str, Limits(pattern="^[0-9a-f]{64}$")]  # SHA-256, which names a blob


class Part(TypedDict, total=False):
    """A piece of content: inline `text`, or the name of a `blob` for `Link.open`."""

    text: str
    blob: str
    private: str  # like `text`, but must never be stored in transit


class WantedTool(TypedDict):
    """A tool that must be present before the command starts, and how to check and install it."""

    name: str  # the name of the tool's program
    version: str | None  # None accepts any version
    check: list[str] | None
    install: list[str] | None


class Grace(TypedDict):
    """The seconds between SIGTERM and SIGKILL."""

    stop: float  # when the attempt is cancelled, or stopped otherwise from outside
    timeout: float | None  # at its timeout; None leaves it to the runner


class _OptionalAssignmentFields(TypedDict, total=False):
    """The fields of `Assignment` that only some attempts need."""

    masked: list[str]  # secret values, to mask in all that leaves the attempt
    inputs: Part | None  # JSON: maps each input folder to the blob of its artifact manifest
    tools: list[WantedTool]
    snapshot: bool  # whether to save the working folder
    restore: str | None  # the blob of a snapshot to unpack instead of `files`
    grace: Grace  # an engine that does not send it accepts no `stop`, `warnings` or `output_end`
    verifier: list[str] | None  # `command` without its redirection of standard output to the log
    context_size: int | None  # in bytes; given if the file is to be written only when it is opened
    abridged_context: Part | None  # what a harness needs of such a context file
    checkout: Checkout | None  # if set, `restore` and the snapshot are only the ignored files
    operation: Clone | Merge | Publish | None  # for the runner to do itself, in place of a command
    warnings: list[str]  # what the engine has to say about this attempt


class Assignment(_OptionalAssignmentFields):
    """What a runner is to run, and with which files, variables and limits.

    A part has `text`, the name of a `blob`, or `private` text that was never stored.
    """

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
    pauses: list[float] | None  # seconds between retries of an engine call, if the task sets them
    allow: list[str]  # the proxy's allow-list; if it is empty, no proxy is started
    browser: bool


class Progress(TypedDict):
    """What the agent reported with `orchestrate-agent progress`."""

    percent: Annotated[float, Limits(ge=0, le=100)]
    text: Text


class _OptionalReportFields(TypedDict, total=False):
    log: Text  # at most INLINE_BYTES as UTF-8
    progress: Progress
    checkpoint: Part  # JSON
    # Set once the lease is lost: the command is tidying up, or all of its processes have ended.
    stop: Literal["begun", "done"]
    snapshot: (
        Digest | Literal[""]
    )  # the blob of the working folder, or "" if that could not be saved
    work: Digest  # the work record of the attempt's commit


class Report(_OptionalReportFields):
    """An update from a running attempt. With only `sequence`, it is a heartbeat."""

    # A retried report keeps its number, so the engine applies it once.
    sequence: Annotated[int, Limits(ge=1, lt=2**31)]


class _OptionalFailureFields(TypedDict, total=False):
    next_model: bool  # the model is at fault, so a fallback may do better


class Failure(_OptionalFailureFields):
    """What the agent reported with `orchestrate-agent fail`."""

    reason: Text
    prompt: Text
    final: bool


class _OptionalOutcomeFields(TypedDict, total=False):
    continued: bool  # the agent called `continue`
    overrun: Text  # a sentence that names the memory or disk limit that stopped the command
    artifacts: Digest  # the blob of the artifact manifest, also of a failed attempt
    output_end: Text  # the last 2,000 characters of standard output, if that is no result
    warnings: list[Text]  # what went wrong without failing the attempt, such as `after_run`
    context_late: bool  # it was lost because the context file was not ready in time
    context_opened: bool  # it failed, and had opened a context file that was not yet written


class Outcome(_OptionalOutcomeFields):
    """How an attempt ended."""

    # exited: the command ended by itself. before_run: that command failed. oversized: standard
    # output passed the limit. lost: the runner could not start or supervise it, see `detail`.
    ending: Literal["exited", "before_run", "timeout", "oversized", "lost"]
    exit_code: Annotated[int, Limits(gt=-(2**31), lt=2**31)] | None  # 128 + N after signal N
    output: Part | None  # standard output, when it exited with 0 and did not call `fail`
    failure: Failure | None
    detail: Text  # the last 2,000 characters of the log, or why it was lost


def permanent_failure(reason: str, detail: str = "") -> Outcome:
    """Return a failed outcome that forbids retries, since another attempt would end the same way.

    Examples are a missing tool, and artifacts that are over a limit.
    """
    failure: Failure = {"reason": reason, "prompt": detail, "final": True}
    return {"ending": "exited", "exit_code": None, "output": None, "failure": failure, "detail": ""}


class Call(TypedDict):
    """A call of `orchestrate-agent` that the engine answers."""

    # Unique to the call, and unchanged when the call is retried or polled.
    id: Annotated[str, Limits(pattern=r"^[\w-]{1,64}$")]
    name: Annotated[str, Limits(max_length=80)]
    arguments: dict[str, list[str]]  # by option name without dashes; "" holds positional ones


class Reply(TypedDict):
    """The engine's answer to a call of `orchestrate-agent`."""

    pending: bool  # there is no answer yet: ask again in a while
    exit_code: int
    text: Part  # for standard output after exit code 0, else for standard error


class LeaseLost(Exception):
    """The attempt was cancelled or given to another runner, so this runner must stop."""


class Unreachable(Exception):
    """The engine is busy, failing or cut off. This is usually temporary, so retry the call."""


ROUTES = "/api/v1/runner"
"""The prefix of the routes for a runner on another machine. Its bearer is the lease's token.

POST /begin             the Assignment
POST /report, /finish   a Report, an Outcome; 204
POST /call              a Call; its Reply
POST /hand-back         from a worker that is leaving; 204
POST /next              {"token"} of a reused container's next attempt, or null for now
GET  /blobs/NAME        {"url"}, to fetch without the token
POST /blobs             {"sha256", "size"}; {"url", "headers"} to PUT it to. Its name is the digest.
GET  /destinations      {"allow"}, for the proxy, whose bearer is a token from `proxy_tokens.py`
GET  /program           the runner, as a zipapp

401 means `LeaseLost`.
"""


class Link(Protocol):
    """An attempt's connection to the engine. Calls are safe to retry, and may raise `LeaseLost`."""

    def begin(self) -> Assignment: ...

    def report(self, report: Report) -> None: ...

    def finish(self, outcome: Outcome) -> None: ...

    def call(self, call: Call) -> Reply: ...

    def open(self, blob: str) -> IO[bytes]: ...

    def upload(self, data: bytes) -> str:
        """Store content, and return its name as a blob."""

    def upload_file(self, file: IO[bytes], size: int, sha256: str) -> None:
        """Store a file as a blob, from its current position, without holding it in memory."""
